"""`qospf lab view`: a live map of a lab, served on loopback. Internal."""
