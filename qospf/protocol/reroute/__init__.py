"""Fast reroute: what stands between the computed routes and the kernel. Internal.

`rerouting.Rerouting` joins the parts. `backup_tables` and `flow_backups` compute the backups once
the routes are done, `switchover` puts them in the place of lost next hops, and `transition` keeps
each old route until its turn. The algorithms are in `paths.reroute`.
"""
