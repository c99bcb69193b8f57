"""What is particular to OSPFv3: its packets, its authentication and the form of our LSAs."""
