"""What a `Router` gives its driver."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from msgspec import Struct

from qospf.lsdb.destination import RouteKind
from qospf.paths.graph import Goal
from qospf.paths.reroute.protection import BackupKind
from qospf.wire.address import Family, Prefix
from qospf.wire.exemptions import Exemption
from qospf.wire.signalling import SIGNALLING_TTL, Flow


class Repeat(NamedTuple):
    """How the driver may resend a periodic packet by itself while the router is busy."""

    period_s: float
    is_wanted: Callable[[], bool]  # true while the router would send another; thread-safe
    payload: Callable[[float], bytes]  # takes the time in seconds since 1970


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
    routed: bool = False  # The destination is not on this link, as with a virtual link.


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
    area: int = 0  # the area through which the route leads


class Counted(NamedTuple):
    """An adaptive class's traffic towards one destination."""

    area: int
    name: str
    goal: Goal


# Bytes that entered the area at this router, and bytes that came in over a `relaying` link.
CountedBytes = Mapping[Counted, tuple[int, int]]
# Bytes sent to each next hop of a split route. The keys have no weight.
SplitBytes = Mapping[Counted, Mapping[NextHop, int]]


class AreaLinks(NamedTuple):
    """Our links to other routers of an area."""

    inner: frozenset[int]  # Traffic that arrives on these has been counted already.
    relaying: frozenset[int]  # Traffic that arrives on these may have been counted already.


class Counting(NamedTuple):
    counters: dict[Prefix, Counted | None]
    links: dict[int, AreaLinks]  # by area


class ClassTable(NamedTuple):
    name: str
    dscps: tuple[int, ...]
    routes: dict[Prefix, NextHops]
    # Only for an adaptive class, each of whose flows takes one next hop, chosen by weight.
    counting: Counting | None = None


class RoutingTable(NamedTuple):
    best_effort: dict[Prefix, Route]
    classes: tuple[ClassTable, ...]
    # Packets that no class may route: they follow best effort.
    exemptions: tuple[Exemption, ...] = ()
    left_to_host: frozenset[Prefix] = frozenset()  # The host's route stays, whatever its metric.
    discards: frozenset[Prefix] = frozenset()  # ranges that we advertise (RFC 2328 11.1)
    # The link of each prefix that is on one of our LANs, although we have no address in it.
    on_link: Mapping[Prefix, int] = {}

    def exempt_prefixes(self, family: Family) -> set[Prefix]:
        """The prefixes for which a class's table passes the lookup on to best effort's."""
        listed = (each.destination for each in self.exemptions if each.is_route)
        return {each if each.length else family.default_route for each in listed}


TableKey = tuple[int, ...]  # a class's DSCPs
BEST_EFFORT_TABLE: TableKey = ()


class Backup(NamedTuple):
    kind: BackupKind | None  # None discards the packets, which might otherwise loop.
    next_hops: NextHops = ()  # none if its kind needs no route


class BackupTable(NamedTuple):
    backups: dict[Prefix, Backup]
    # U-turn routes, by incoming link: for a packet whose normal route would send it back out there.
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
    # At the ingress: the addresses of downstream routers. Their own packets are not pinned, as that
    # would send them back.
    downstream: frozenset[int] = frozenset()
    upstream: tuple[int, ...] = ()  # the routers of its path, from the ingress to us
    marks_ef: bool = False  # Mark the packets as EF, because the next router does not reserve.
