"""What we know of one OSPF interface (RFC 2328 section 9)."""

from collections import Counter
from enum import StrEnum
from math import inf

from qospf.lsdb.database import Database, Entry
from qospf.paths.graph import default_cost
from qospf.protocol.link import ASSUMED_SPEED_BPS, Link, LinkAddress
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.output import NextHop
from qospf.protocol.settings import InterfaceSettings, NetworkType, reservable_rate
from qospf.protocol.throttle import Throttle
from qospf.protocol.timers import Timer
from qospf.wire.address import Prefix
from qospf.wire.authentication import MAX_DIGEST_BYTES
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS, IP_HEADER_SIZE
from qospf.wire.lsa import LsaHeader, LsaKey
from qospf.wire.packets import OSPF_HEADER
from qospf.wire.te import PRIORITIES

# RFC 2328's MinLSArrival, which FRR and BIRD enforce, and a margin for their timers.
FIRST_RETRY_S = 1.1


class InterfaceState(StrEnum):
    Down = "Down"
    Loopback = "Loopback"
    Passive = "Passive"
    Waiting = "Waiting"
    PointToPoint = "Point-to-point"
    DROther = "DROther"
    Backup = "Backup"
    DR = "DR"


_SILENT = (InterfaceState.Down, InterfaceState.Loopback, InterfaceState.Passive)


class Interface:
    # Made by `links.add_interface`, which knows what each of them does.
    hello_timer: Timer
    election_timer: Timer
    flood_timer: Timer
    acknowledgment_timer: Timer

    def __init__(self, link: Link, settings: InterfaceSettings, number: int, limit: int) -> None:
        self.link = link
        self.settings = settings
        self.number = number  # small and stable: the instance of its TE LSA
        self.state = InterfaceState.Down
        self.neighbors: dict[int, Neighbor] = {}  # by router ID
        self.designated = 0  # addresses, as in a hello
        self.backup = 0
        self.greeted_at = -inf
        self.database = Database()  # link-scope opaque LSAs
        self.to_flood: dict[LsaKey, Entry] = {}
        self.to_acknowledge: list[LsaHeader] = []
        self.has_queues = settings.queues and not link.loopback  # until the driver knows better
        self.unreserved_bps: tuple[int, ...] | None = None  # as last advertised
        self.measured_delay_s: float | None = None
        self.peer_address: int | None = None  # on a peering link, while its session is up
        self.received = 0
        self.sent = 0
        self.dropped: Counter[str] = Counter()
        self.last_drop: str | None = None
        self.last_drop_reason, self.last_drop_at = "", -inf
        self.throttle = Throttle(limit)
        self.signals_sealed = 0
        self.up_since = -inf
        self.shares_address = False  # with another of our OSPF links
        self.last_adjacent_on: Prefix | None = None  # the subnet

    @property
    def address(self) -> LinkAddress:
        """The one that OSPF runs on, which `links` keeps first."""
        return self.link.addresses[0]

    @property
    def is_up(self) -> bool:
        return self.state is not InterfaceState.Down

    @property
    def delay_s(self) -> float | None:
        return self.measured_delay_s if self.settings.delay_s is None else self.settings.delay_s

    @property
    def advertised_unreserved_bps(self) -> tuple[int, ...]:
        reservable_bps = self.reservable_bps
        told = self.unreserved_bps or (reservable_bps,) * PRIORITIES
        return told if max(told) <= reservable_bps else tuple(min(n, reservable_bps) for n in told)

    @property
    def is_active(self) -> bool:
        """It speaks OSPF whenever it is up."""
        return not (self.settings.passive or self.link.loopback)

    @property
    def speaks(self) -> bool:
        return self.state not in _SILENT

    @property
    def network(self) -> NetworkType:
        if self.settings.network is not None:
            return self.settings.network
        room_for_two = any(address.length >= 31 for address in self.link.addresses[:1])
        if room_for_two or self.link.point_to_point:
            return NetworkType.POINT_TO_POINT
        return NetworkType.BROADCAST

    @property
    def is_point_to_point(self) -> bool:
        return self.state is InterfaceState.PointToPoint

    @property
    def leads(self) -> bool:
        return self.state in (InterfaceState.DR, InterfaceState.Backup)

    @property
    def port(self) -> int:
        """The Link Data of this interface in our router LSA."""
        return self.link.index if self.known_by_index else self.address.local

    @property
    def known_by_index(self) -> bool:
        return self.shares_address or self.address.unnumbered

    @property
    def bandwidth_bps(self) -> int:
        return self.settings.bandwidth_bps or self.link.speed_bps or ASSUMED_SPEED_BPS

    @property
    def reservable_bps(self) -> int:
        return reservable_rate(self.settings.reservable, self.bandwidth_bps)

    @property
    def cost(self) -> int:
        return 0 if self.link.loopback else self.settings.cost or default_cost(self.bandwidth_bps)

    @property
    def mtu(self) -> int:
        return min(self.link.mtu, 0xFFFF)

    @property
    def room(self) -> int:
        """Bytes for the body of one packet. Every IPv4 host reassembles 576."""
        return (
            max(self.mtu, 576)
            - IP_HEADER_SIZE
            - OSPF_HEADER.size
            - MAX_DIGEST_BYTES * bool(self.settings.keys)
        )

    @property
    def flood_destination(self) -> int:
        return ALL_SPF_ROUTERS if self.leads or self.is_point_to_point else ALL_D_ROUTERS

    def destination_of(self, neighbor: Neighbor) -> int:
        return ALL_SPF_ROUTERS if self.is_point_to_point else neighbor.address  # 8.1

    def is_attached_to(self, address: int) -> bool:
        return any(own.subnet.holds(address) for own in self.link.addresses)

    def next_hop(self, gateway: int) -> NextHop:
        return NextHop(self.link.index, gateway, onlink=not self.is_attached_to(gateway))

    def has_two_way_neighbor(self) -> bool:
        return any(each.state >= NeighborState.TwoWay for each in self.neighbors.values())

    def full_neighbors(self) -> list[Neighbor]:
        return [each for _, each in sorted(self.neighbors.items()) if each.adjacent]

    def retry_delay_s(self, repeats: int) -> float:
        return min(FIRST_RETRY_S * (1 << min(repeats, 16)), self.settings.intervals.retransmit_s)
