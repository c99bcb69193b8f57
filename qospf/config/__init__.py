"""A router's configuration file, read and written. Internal.

May import `inputs` and, for their records, `protocol` and what lies below it.
"""
