"""Simulation. Internal.

`network` runs whole `Router`s on virtual time. The papers' experiments need millions of sessions,
so `sessions` leaves out packets, and calls the daemon's own paths and ledgers.
"""
