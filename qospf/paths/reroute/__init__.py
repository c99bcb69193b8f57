"""Fast reroute: backups for a failure, and the order in which routers leave their old routes.

`forwarding` says how all routers forward one table's packets, as a `towards.Paths` for each
destination. `protection` finds the backups in that, `delivery` follows a packet while links are
down, and `ordering` gives each router its turn to change.
"""
