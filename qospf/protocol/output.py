"""What a `Router` gives its driver."""

from typing import NamedTuple

from qospf.lsdb.destinations import RouteKind
from qospf.wire.address import Prefix


class Datagram(NamedTuple):
    link_index: int
    source: int
    destination: int
    payload: bytes


class Event(NamedTuple):
    topic: str
    text: str
    warning: bool = False


class NextHop(NamedTuple):
    link_index: int
    gateway: int
    onlink: bool = False  # no connected subnet holds the gateway


NextHops = tuple[NextHop, ...]


class Route(NamedTuple):
    kind: RouteKind
    cost: int
    next_hops: NextHops  # none where the prefix is on one of our own links
    external_cost: int | None = None


class ClassTable(NamedTuple):
    name: str
    dscps: tuple[int, ...]
    routes: dict[Prefix, NextHops]


class RoutingTable(NamedTuple):
    best_effort: dict[Prefix, Route]
    classes: tuple[ClassTable, ...]
