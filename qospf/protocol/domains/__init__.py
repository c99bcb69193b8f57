"""Peering between domains: who is there, and how traffic and flows reach them. Internal.

Each border router has a `Session` with each peer. Domains pass each other's descriptions on as a
path vector, so an offer that is withdrawn cannot go round in a circle. `Peering` turns what the
sessions hold into LSAs, and what the database holds into offers.

`Segments` is where a flow enters our domain, and `Exits` where it leaves.
"""
