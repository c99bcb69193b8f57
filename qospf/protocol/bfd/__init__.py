"""Bidirectional Forwarding Detection (RFC 5880 and 5881). It knows nothing of OSPF. Internal."""
