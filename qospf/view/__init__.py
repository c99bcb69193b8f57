"""`qospf view` and `qospf lab view`: a live map, served on loopback. Internal."""
