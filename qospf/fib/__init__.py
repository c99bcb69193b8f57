"""The wanted forwarding state as plain data, and what makes the kernel match it. Internal.

This is the only package that changes a router's kernel state. Each part is given the whole of what
is wanted and sends the difference. Each can read the kernel back to repair it, and can put back
what it found. docs/kernel.md lists what is ours.

Netlink messages are packed here and not by pyroute2, which would add 10 MB to every daemon and
installs routes forty times more slowly.

May import the records of `protocol`, and `wire`.
"""
