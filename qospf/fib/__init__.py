"""The wanted forwarding state as plain data, and what makes the kernel match it. Internal.

This is the only package that changes a router's kernel state: `routes`, `steering` (marks and
rules), `queues` and the `edge` (SLAs). Each part is given the whole of what is wanted and sends the
difference. Each follows the kernel's events to repair it, and can put back what it found.
docs/kernel.md lists what is ours.

Netlink messages are pyroute2's, by way of `codec`.

May import the records of `protocol`, and `wire`.
"""
