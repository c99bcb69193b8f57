"""Labs that make a point with real packets, and check it. Internal.

May import anything but `cli`.
"""
