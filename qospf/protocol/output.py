"""What a `Router` gives its driver."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import Struct

from qospf.lsdb.destination import RouteKind
from qospf.paths.graph import Goal
from qospf.paths.reroute.protection import BackupKind
from qospf.wire.address import Prefix
from qospf.wire.exemptions import Exemption
from qospf.wire.signalling import SIGNALLING_TTL, Flow


class Repeat(NamedTuple):
    """How a driver that is kept busy may send a packet again by itself."""

    period_s: float
    is_wanted: Callable[[], bool]  # while the router means to send another; for any thread
    payload: Callable[[float], bytes]  # at a time since 1970


class Datagram(Struct, frozen=True):
    link_index: int
    source: int
    destination: int
    payload: bytes
    signalling: bool = False  # and not OSPF
    ttl: int = SIGNALLING_TTL  # on arrival; it does not matter for OSPF
    waited_s: float = 0  # since it arrived
    bfd: bool = False
    repeat: Repeat | None = None
    routed: bool = False  # It is not for a neighbour on this link, as that of a virtual link.


class Event(NamedTuple):
    topic: str
    text: str
    time_s: float
    data: dict[str, object]
    warning: bool = False
    logged: bool = True


class NextHop(NamedTuple):
    link_index: int
    gateway: int
    onlink: bool = False  # no connected subnet holds the gateway
    weight: int = 1  # among a route's next hops


NextHops = tuple[NextHop, ...]


class Route(Struct, frozen=True, gc=False):
    kind: RouteKind
    cost: int
    next_hops: NextHops  # none where the prefix is on one of our own links
    external_cost: int | None = None
    area: int = 0  # through which it leads


class Counted(NamedTuple):
    """An adaptive class's traffic towards one destination."""

    area: int
    name: str
    goal: Goal


# What has entered the area at this router, and what has come in over a link that is `relaying`.
CountedBytes = Mapping[Counted, tuple[int, int]]
# What each next hop of a split route has been given. The keys have no weight.
SplitBytes = Mapping[Counted, Mapping[NextHop, int]]


class AreaLinks(NamedTuple):
    """Our links to other routers of an area."""

    inner: frozenset[int]  # What comes in on these has been counted.
    relaying: frozenset[int]  # What comes in on these may have been.


class Counting(NamedTuple):
    counters: dict[Prefix, Counted | None]
    links: dict[int, AreaLinks]  # by area


class ClassTable(NamedTuple):
    name: str
    dscps: tuple[int, ...]
    routes: dict[Prefix, NextHops]
    # Only an adaptive class has it. Each of its flows is to take one next hop, by their weights.
    counting: Counting | None = None


class RoutingTable(NamedTuple):
    best_effort: dict[Prefix, Route]
    classes: tuple[ClassTable, ...]
    exemptions: tuple[Exemption, ...] = ()  # from every class
    left_to_host: frozenset[Prefix] = frozenset()  # The host's route stays, whatever its metric.
    discards: frozenset[Prefix] = frozenset()  # ranges that we advertise (RFC 2328 11.1)


TableKey = tuple[int, ...]  # a class's DSCPs
BEST_EFFORT_TABLE: TableKey = ()


class Backup(NamedTuple):
    kind: BackupKind | None  # None discards the packets, which might otherwise loop.
    next_hops: NextHops = ()  # none if its kind needs no route


class BackupTable(NamedTuple):
    backups: dict[Prefix, Backup]
    # By link: for a packet that has come by it, and whose route would send it back.
    turns: dict[int, dict[Prefix, NextHops]]


class Backups(NamedTuple):
    tables: dict[TableKey, BackupTable]

    def of(self, key: TableKey) -> BackupTable:
        return self.tables.get(key) or BackupTable({}, {})


class FlowWay(NamedTuple):
    """What reserved flows must have in common to share a route."""

    next_hop: NextHop
    destination: Prefix


class FlowBackup(NamedTuple):
    backup: Backup
    is_in_use: bool = False  # The next hop is lost, though its link may have carrier.


Owner = tuple[int, int]  # of a reservation: its ingress, and its number there


class Match(NamedTuple):
    flow: Flow
    entry: int | None  # the link on which its packets must come; None at the ingress


class Pin(NamedTuple):
    owner: Owner
    link_index: int
    next_hop: NextHop | None  # None on the last link, where the destination is connected
    rate_bps: int
    backlog_bytes: int
    # At the ingress: addresses of the routers further on, whose own packets it must not send back.
    downstream: frozenset[int] = frozenset()
    upstream: tuple[int, ...] = ()  # the routers of its path, from the ingress to us
    marks_ef: bool = False  # The next router does not know the flow.
