"""Reading a namespace's links and routes from its kernel, whichever daemon runs there."""

import socket
from contextlib import closing

from qospf.fib.links import read_running
from qospf.fib.netlink import Netlink
from qospf.fib.routes.messages import KernelRoute, read_routes
from qospf.lab.namespaces import entered
from qospf.wire.address import IPV4, Family


def running_interfaces(namespace: str) -> set[str]:
    """The names of the interfaces that have carrier."""
    with entered(namespace), closing(Netlink()) as netlink:
        running = read_running(netlink)
        return {name for index, name in socket.if_nameindex() if index in running}


def routes_in(namespace: str, family: Family = IPV4) -> list[KernelRoute]:
    with entered(namespace), closing(Netlink()) as netlink:
        return list(read_routes(netlink, family))
