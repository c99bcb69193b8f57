"""Comparing class algorithms offline, with the code that the daemon runs. Internal.

May import `topology` and what lies below it. HiGHS and Matplotlib are imported when used.
"""
