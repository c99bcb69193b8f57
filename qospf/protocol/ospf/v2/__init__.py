"""What is particular to OSPFv2: its packets, its authentication and the form of our LSAs."""
