"""The state that a router's protocol modules share."""

from collections.abc import Iterator
from functools import partial
from itertools import count

from qospf.lsdb.database import Database
from qospf.protocol.authentication import signed
from qospf.protocol.externals import External
from qospf.protocol.host import Host, HostRoutes, HostTable
from qospf.protocol.interface import Interface
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.output import Datagram, Event, Repeat
from qospf.protocol.overload import Overload
from qospf.protocol.settings import AreaType, RouterSettings
from qospf.protocol.timers import Clock, Pacer, Timer
from qospf.wire.address import Prefix, format_address
from qospf.wire.bodies import Body
from qospf.wire.exemptions import Exemption
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_NSSA, LsaHeader, LsaKey, LsaType
from qospf.wire.packets import Hello, Message, encode_packet

# For each type of area, its options and the LSAs that have no place in it.
_AREA_TYPES = {
    AreaType.NORMAL: (OPTION_EXTERNAL, {LsaType.NSSA}),
    AreaType.STUB: (0, {LsaType.NSSA, LsaType.EXTERNAL, LsaType.OPAQUE_AS}),
    AreaType.NSSA: (OPTION_NSSA, {LsaType.EXTERNAL, LsaType.OPAQUE_AS}),
}


class Area:
    # Made by `Router`, which knows what each of them does.
    origination_timer: Timer
    expiry_timer: Timer
    removal_timer: Timer
    flows_timer: Timer
    domains_timer: Timer
    helping_timer: Timer

    def __init__(self, settings: RouterSettings, now: float, epoch_s: float) -> None:
        self.epoch_s = epoch_s
        self.tracing = False
        self.settings = settings
        self.router_id = settings.router_id
        self.options, barred = _AREA_TYPES[settings.area_type]
        self.flooded_types = frozenset(LsaType) - barred
        self.draining = settings.drain
        self.helped: set[Neighbor] = set()
        self.discriminators = count(int((epoch_s + now) * 1000) + settings.router_id)
        self.lsas_shed = 0
        self.clock = Clock(now)
        self.database = Database()
        # In a storm, fewer and fuller packets cost everyone less. The topology has a pace of its
        # own, so that no churn of other LSAs delays the news of a failure.
        self.topology_pace = Pacer(gap_s=0.05, burst=20)
        self.flood_pace = Pacer(gap_s=0.1, burst=8)
        self.interfaces: dict[int, Interface] = {}  # by link index
        self.own_addresses: set[int] = set()
        self.datagrams: list[Datagram] = []
        self.events: list[Event] = []
        self.routes_stale, self.last_news_at = True, now
        self.growing_since: float | None = None  # if all the news since then is of what has come
        self.overload = Overload()
        self.details_stale = False  # external routes or loads, which are less urgent
        self.routes_follow_load = False  # Some class uses unreserved bandwidth.
        self.load_changes = self.delay_changes = 0  # in TE LSAs that are otherwise the same
        self.link_changes = self.domain_changes = 0
        self.address_moves = 0  # of OSPF from one address of a link to another, by itself
        self.peering_timer = Timer(self.clock, lambda: None)  # A border router has its own.
        self.peering_lsas: dict[LsaKey, Body] = {}
        self.externals: dict[str, dict[Prefix, External]] = {}  # by where they come from
        self.host = Host()
        self.host_routes: HostTable = HostRoutes()
        self.left_to_host: frozenset[Prefix] = frozenset()
        self.exemptions: tuple[Exemption, ...] = ()  # that we ask for
        # LSAs in our name that came from the network newer than our own, not yet answered.
        self.returned: dict[LsaKey, LsaHeader] = {}

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def wall_time_s(self) -> float:
        return self.epoch_s + self.clock.now

    @property
    def shuns_transit(self) -> bool:
        return self.draining or not self.host.forwards

    def neighbors(self) -> Iterator[Neighbor]:
        for interface in self.interfaces.values():
            yield from interface.neighbors.values()

    def neighbor_hops(self) -> set[tuple[int, int]]:
        """The link and the address of each."""
        return {(each.interface.link.index, each.address) for each in self.neighbors()}

    def exchanging(self) -> bool:
        states = (NeighborState.Exchange, NeighborState.Loading)
        return any(neighbor.state in states for neighbor in self.neighbors())

    def database_for(self, key: LsaKey, interface: Interface) -> Database:
        return interface.database if key.type == LsaType.OPAQUE_LINK else self.database

    def links_changed(self, *, grew: bool = False) -> None:
        self.link_changes += 1
        self.origination_timer.soon()
        self.flows_timer.soon()
        self.topology_changed(grew=grew)

    def topology_changed(self, *, grew: bool = False) -> None:
        if not (grew and self.routes_stale):
            self.growing_since = self.clock.now if grew else None
        self.routes_stale, self.last_news_at = True, self.clock.now

    def end_help(self, neighbor: Neighbor) -> None:
        neighbor.helped = False
        self.helped.discard(neighbor)
        neighbor.grace_timer.stop()
        self.links_changed()

    def set_externals(self, origin: str, externals: dict[Prefix, External]) -> None:
        if externals != self.externals.get(origin, {}):
            self.externals = self.externals | {origin: externals}
            self.origination_timer.soon()

    def sweep_withdrawn(self) -> None:
        self.removal_timer.soon(0.5)  # once for a whole burst of flushes or acknowledgments

    def send(self, interface: Interface, destination: int, message: Message) -> None:
        payload = packet = encode_packet(self.router_id, self.settings.area, message)
        if keys := interface.settings.keys:
            payload = signed(packet, keys, self.wall_time_s)
        repeat = None
        if isinstance(message, Hello):
            repeat = Repeat(message.hello_s, interface.hello_timer, partial(signed, packet, keys))
        index, source = interface.link.index, interface.address.local
        self.datagrams.append(Datagram(index, source, destination, payload, repeat=repeat))
        interface.sent += 1

    def send_to(self, neighbor: Neighbor, message: Message) -> None:
        self.send(neighbor.interface, neighbor.interface.destination_of(neighbor), message)

    def report(self, topic: str, text: str, *, warning: bool = False, **data: object) -> None:
        self.events.append(Event(topic, text, self.wall_time_s, data, warning))

    def trace(self, topic: str, text: str, **data: object) -> None:
        """For `qospf trace` and not for the log. Call it only while `tracing`."""
        self.events.append(Event(topic, text, self.wall_time_s, data, logged=False))

    def drop(self, interface: Interface, source: int, reason: str, detail: str) -> None:
        interface.dropped[reason] += 1
        interface.last_drop = f"from {format_address(source)}: {detail}"
        interface.last_drop_reason, interface.last_drop_at = reason, self.now
        text = f"{interface.link.name}: dropped a packet {interface.last_drop}"
        self.report(f"drop {interface.link.name} {reason}", text, warning=True)
