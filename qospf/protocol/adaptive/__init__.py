"""The `adaptive` classes at work.

Every router measures the traffic that enters the area through it, and floods that row of the
matrix. One router of the area leads: it computes everyone's weights, and floods those. `routing`
checks them against its own graph before it uses them, so no plan can make a loop.

Imports `routing` and `ospf`.
"""
