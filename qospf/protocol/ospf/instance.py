"""The state of one OSPF process (RFC 2328 section 5)."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count

from qospf.lsdb.database import Database
from qospf.protocol.ospf.announcements import Announcements, External
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.events import LinksChanged, OspfEvent, UnreservedChanged
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.states import NeighborState
from qospf.protocol.ospf.version import Version
from qospf.protocol.output import Datagram, Repeat
from qospf.protocol.runtime import Runtime
from qospf.protocol.settings import BACKBONE, RouterSettings
from qospf.protocol.timers import Pacer, Timer
from qospf.wire.address import Prefix, format_address
from qospf.wire.lsa import LsaHeader, LsaKey
from qospf.wire.packets import Hello, Message


class Instance:
    # `Speaker` creates these timers and sets their actions.
    origination_timer: Timer
    expiry_timer: Timer
    removal_timer: Timer
    helper_timer: Timer

    def __init__(
        self, runtime: Runtime, version: Version, notify: Callable[[OspfEvent], None]
    ) -> None:
        settings = runtime.settings
        self.runtime, self.clock, self.router_id = runtime, runtime.clock, runtime.router_id
        self.version, self.notify = version, notify
        self.family = runtime.family
        self.as_database = Database(self.family)
        self.areas = {n: Area(n, kind, self.as_database) for n, kind in settings.area_types.items()}
        # The databases of the areas and the AS, but not those of links.
        self.databases = (*(area.database for area in self.areas.values()), self.as_database)
        self.interfaces: dict[int, Interface] = {}  # by link index
        self.virtual_links: dict[tuple[int, int], Interface] = {}  # by transit area and neighbour
        self.own_addresses: set[int] = set()  # but not IPv6's link-local ones
        self.announced = Announcements(drained=settings.drain)
        # Self-originated LSAs that arrived newer than our own, and await our response (13.4).
        self.self_originated: dict[tuple[Database, LsaKey], LsaHeader] = {}
        self.restarting = False  # gracefully
        self.helped: set[Neighbor] = set()
        self.bfd_numbers = count(int(runtime.wall_time_s * 1000) + settings.router_id)
        # In a storm, fewer and fuller packets cost everyone less. The topology has a pace of its
        # own, so that no churn of other LSAs delays the flooding of a failure.
        self.topology_pace = Pacer(gap_s=0.05, burst=20)
        self.flood_pace = Pacer(gap_s=0.1, burst=8)
        self.lsas_shed = 0
        self.link_changes = 0
        self.address_moves = 0  # how often OSPF has moved by itself to another address of a link

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def settings(self) -> RouterSettings:
        return self.runtime.settings

    @property
    def lsa_count(self) -> int:
        return sum(map(len, self.databases))

    def all_interfaces(self) -> Iterable[Interface]:
        """Every interface, including the virtual links."""
        real = self.interfaces.values()
        return (*real, *self.virtual_links.values()) if self.virtual_links else real

    def attached_areas(self) -> set[int]:
        return {each.area.id for each in self.all_interfaces() if each.is_up}

    def is_border_router(self) -> bool:
        """Whether we are an area border router as RFC 3509 2.1 defines it, and as FRR does."""
        attached = self.attached_areas()
        return len(attached) > 1 and BACKBONE in attached

    def has_backbone_neighbor(self) -> bool:
        return any(each.adjacent for each in self.neighbors() if each.interface.area.id == BACKBONE)

    def neighbors(self) -> Iterator[Neighbor]:
        for interface in self.all_interfaces():
            yield from interface.neighbors.values()

    def neighbor_hops(self) -> set[tuple[int, int]]:
        """The link index and the address of each neighbour."""
        return {(each.interface.link.index, each.address) for each in self.neighbors()}

    def exchanging(self) -> bool:
        states = (NeighborState.Exchange, NeighborState.Loading)
        return any(neighbor.state in states for neighbor in self.neighbors())

    def announce(self, announced: Announcements) -> None:
        if announced != self.announced:
            self.announced = announced
            self.origination_timer.soon()

    def set_externals(self, origin: str, externals: dict[Prefix, External]) -> None:
        if externals != (before := self.announced.externals).get(origin, {}):
            self.announce(self.announced._replace(externals={**before, origin: externals}))

    def set_unreserved(self, interface: Interface, unreserved_bps: tuple[int, ...]) -> None:
        interface.unreserved_bps = unreserved_bps
        self.origination_timer.soon()
        self.notify(UnreservedChanged())

    def set_measured_delay(self, interface: Interface, delay_s: float) -> None:
        interface.measured_delay_s = delay_s
        self.origination_timer.soon()

    def links_changed(self, *, grew: bool = False) -> None:
        self.link_changes += 1
        self.origination_timer.soon()
        self.notify(LinksChanged(grew))

    def end_help(self, neighbor: Neighbor) -> None:
        neighbor.helped = False
        self.helped.discard(neighbor)
        neighbor.grace_timer.stop()
        self.links_changed()

    def sweep_withdrawn(self) -> None:
        self.removal_timer.soon(0.5)  # once for a whole burst of flushes or acknowledgments

    def flood_destination(self, neighbor: Neighbor) -> int:
        """The destination address for floods and delayed acknowledgments, which other neighbours on
        the link may receive too."""
        interface = neighbor.interface
        if interface.is_unicast or not interface.has_designated_router:
            return self.destination_of(neighbor)
        to_all = interface.is_dr_or_backup
        return self.version.all_spf_routers if to_all else self.version.all_d_routers

    def destination_of(self, neighbor: Neighbor) -> int:  # 8.1
        interface = neighbor.interface
        if interface.virtual_neighbor:
            return interface.address.subnet.address
        return self.version.all_spf_routers if interface.is_point_to_point else neighbor.address

    def send(self, interface: Interface, destination: int, message: Message) -> None:
        version, runtime = self.version, self.runtime
        packet = version.encode(interface, self.router_id, message, destination)
        source = interface.address.local
        payload, repeat = version.sign(interface, packet, source, runtime.wall_time_s), None
        if isinstance(message, Hello):
            repeat = Repeat(
                interface.settings.intervals.hello_s,
                lambda: interface.speaks and destination in interface.hello_destinations,
                partial(version.sign, interface, packet, source),
            )
        ends, routed = (source, destination), bool(interface.virtual_neighbor)
        runtime.datagrams.append(
            Datagram(interface.link.index, *ends, payload, repeat=repeat, routed=routed)
        )
        interface.sent += 1

    def send_to(self, neighbor: Neighbor, message: Message) -> None:
        self.send(neighbor.interface, self.destination_of(neighbor), message)

    def drop(self, interface: Interface, source: int, reason: str, detail: str) -> None:
        interface.dropped[reason] += 1
        interface.last_drop = f"from {format_address(source)}: {detail}"
        interface.last_drop_reason, interface.last_drop_at = reason, self.now
        text = f"{interface.link.name}: dropped a packet {interface.last_drop}"
        self.runtime.report(f"drop {interface.link.name} {reason}", text, warning=True)
