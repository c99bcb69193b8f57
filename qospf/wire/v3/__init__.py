"""OSPFv3's packets, its authentication trailer, and the LSA bodies that OSPFv2 does not share."""
