"""`adaptive`: weighted next hops that fit the measured traffic.

`order` says why no mixture of routers loops, `search` finds the weights, `policy` decides when they
are worth changing, and `transition` gets from one order to the next.
"""
