"""Reservations: probing for a path, admitting a flow along it, and keeping it there. Internal.

The ingress sends a probe down each path that its algorithm offers, and every router adds what its
link has left. The last router picks one and sends a reservation back along it. So a router pins a
flow only once all after it have. A refresh is the same exchange on the one path, which is why it
also rebuilds whatever a router has lost.

`Ingress` is for our own reservations, `Transit` for every router on a path, `Egress` for the last,
and `AdmissionControl` for what is admitted here. `loose` describes the messages between domains,
which ride inside ours.
"""
