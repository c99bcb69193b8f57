"""Steering a packet to its table: marks and rules, beside the host's rules and firewall."""
