"""The state that a router's protocol modules share."""

from collections.abc import Iterator

from qospf.lsdb.database import Database
from qospf.protocol.externals import External
from qospf.protocol.interface import Interface
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.output import Datagram, Event
from qospf.protocol.settings import RouterSettings
from qospf.protocol.timers import Clock, Timer
from qospf.wire.address import Prefix, format_address
from qospf.wire.bodies import Body
from qospf.wire.lsa import LsaHeader, LsaKey, LsaType
from qospf.wire.packets import Message, encode_packet

# NSSA LSAs have no place in a normal area.
FLOODED_TYPES = frozenset(LsaType) - {LsaType.NSSA}


class Area:
    # Made by `Router`, which knows what each of them does.
    origination_timer: Timer
    expiry_timer: Timer
    removal_timer: Timer
    flows_timer: Timer
    domains_timer: Timer

    def __init__(self, settings: RouterSettings, now: float, epoch_s: float) -> None:
        self._epoch_s = epoch_s
        self.tracing = False
        self.settings = settings
        self.router_id = settings.router_id
        self.clock = Clock(now)
        self.database = Database()
        self.interfaces: dict[int, Interface] = {}  # by link index
        self.datagrams: list[Datagram] = []
        self.events: list[Event] = []
        self.routes_stale = True
        self.routes_follow_load = False  # Some class uses unreserved bandwidth.
        self.load_changes = self.delay_changes = 0  # in TE LSAs that are otherwise the same
        self.domain_changes = 0
        self.peering_timer = Timer(self.clock, lambda: None)  # A border router has its own.
        self.peering_lsas: dict[LsaKey, Body] = {}
        self.externals: dict[str, dict[Prefix, External]] = {}  # by where they come from
        # LSAs in our name that came from the network newer than our own, not yet answered.
        self.returned: dict[LsaKey, LsaHeader] = {}

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def wall_time_s(self) -> float:
        return self._epoch_s + self.clock.now

    def neighbors(self) -> Iterator[Neighbor]:
        for interface in self.interfaces.values():
            yield from interface.neighbors.values()

    def exchanging(self) -> bool:
        states = (NeighborState.Exchange, NeighborState.Loading)
        return any(neighbor.state in states for neighbor in self.neighbors())

    def database_for(self, key: LsaKey, interface: Interface) -> Database:
        return interface.database if key.type == LsaType.OPAQUE_LINK else self.database

    def owns_address(self, address: int) -> bool:
        return any(
            own.local == address
            for interface in self.interfaces.values()
            for own in interface.link.addresses
        )

    def links_changed(self) -> None:
        self.origination_timer.soon()
        self.flows_timer.soon()
        self.routes_stale = True

    def sweep_withdrawn(self) -> None:
        self.removal_timer.soon(0.5)  # once for a whole burst of flushes or acknowledgments

    def send(self, interface: Interface, destination: int, message: Message) -> None:
        payload = encode_packet(self.router_id, self.settings.area, message)
        source = interface.address.local
        self.datagrams.append(Datagram(interface.link.index, source, destination, payload))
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
        text = f"{interface.link.name}: dropped a packet {interface.last_drop}"
        self.report(f"drop {interface.link.name} {reason}", text, warning=True)
