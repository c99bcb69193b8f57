"""OSPF packets out of capture files. Internal.

scapy opens the file and strips the link layer; `wire` does the rest, as in the daemon.
"""
