"""Reading the OSPF part of an frr.conf, for `qospf import`."""
