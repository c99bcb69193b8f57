"""An adaptive class in the kernel: its traffic is counted, and split among next hops by flow."""
