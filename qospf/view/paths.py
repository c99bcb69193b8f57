"""Finds each class's path between two lab nodes, by following the routes in their kernels."""

import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from qospf.errors import QospfError
from qospf.fib.routes.messages import KernelRoute
from qospf.fib.state import MAIN_TABLE
from qospf.lab.kernel_state import routes_in
from qospf.lab.namespaces import entered
from qospf.lab.running import Lab
from qospf.protocol.output import NextHops
from qospf.protocol.settings import BEST_EFFORT_CLASS
from qospf.topology.model import NodeKind
from qospf.wire.address import Family, format_address, parse_any_address
from qospf.wire.describe import Plain


def _tables(lab: Lab, source: str, family: Family) -> dict[str, int]:
    """Each class's kernel table number, from the source or else from any other qospf router."""
    ours = (node.name for node in lab.record.nodes if node.kind == NodeKind.QOSPF)
    for name in sorted(ours, key=lambda name: name != source):
        with suppress(QospfError):
            rows = lab.client(name).classes(family)
            return {row["name"]: row["table"] for row in rows if row["table"]}
    return {}


def class_paths(lab: Lab, source: str, destination: str, family: Family) -> list[Plain]:
    """For each class its hops, with every equal-cost branch, as link, from and to."""
    target, source = lab.node(destination), lab.node(source).name
    address = parse_any_address(lab.address(target.name, family))
    links = {(p.node, p.interface): n for n, link in enumerate(lab.record.links) for p in link}

    @cache
    def routes(name: str) -> list[KernelRoute]:
        held = routes_in(lab.node(name).namespace, family)
        found = [route for route in held if route.prefix.holds(address) and not route.dead]
        return sorted(found, key=lambda route: (-route.prefix.length, route.metric))

    def across(name: str, hops: NextHops) -> Iterator[tuple[int, str]]:
        """A link-local gateway names a neighbour only together with its interface."""
        with entered(lab.node(name).namespace):
            interfaces = dict(socket.if_nameindex())
        for hop in hops:
            interface = interfaces.get(hop.link_index, "")
            if after := lab.neighbor_at(name, interface, format_address(hop.gateway or address)):
                yield links[name, interface], after

    def next_hops(name: str, table: int) -> list[tuple[int, str]]:
        for each in (table, MAIN_TABLE):
            if (
                best := next((r for r in routes(name) if r.table == each), None)
            ) and best.next_hops:
                return list(across(name, best.next_hops))
        return []

    def walk(name: str, table: int) -> Plain:
        hops, order = [], [source]
        for here in order:
            for link, after in next_hops(here, table) if here != target.name else ():
                hops.append({"link": link, "from": here, "to": after})
                order += [after] * (after not in order)
        return {"name": name, "hops": hops, "arrives": target.name in order}

    return [
        walk(*each)
        for each in ({BEST_EFFORT_CLASS: MAIN_TABLE} | _tables(lab, source, family)).items()
    ]
