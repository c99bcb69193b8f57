"""Peering between domains: who is there, and how best effort reaches them. Internal.

Each border router has a `Session` with each peer. Domains pass each other's descriptions on as a
path vector, so news that is withdrawn cannot go round in a circle. `Peering` turns what the
sessions hold into LSAs, and what the database holds into offers. Flows between domains are in
`qospf.protocol.flows`.
"""
