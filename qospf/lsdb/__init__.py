"""The link-state database, its ageing, and the network that it describes. Internal.

May import `wire` and `paths`. Does no I/O and reads no clock: the time is passed in.
"""
