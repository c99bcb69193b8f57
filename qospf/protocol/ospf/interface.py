"""What we know of an interface and its neighbours (RFC 2328 sections 9 and 10)."""

from collections import Counter, deque
from math import inf

from msgspec import Struct

from qospf.lsdb.database import Database, Entry
from qospf.paths.graph import default_cost
from qospf.protocol.bfd.session import BfdSession
from qospf.protocol.link import ASSUMED_SPEED_BPS, Link, LinkAddress, Utilisation
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.states import InterfaceState, NeighborState
from qospf.protocol.output import NextHop
from qospf.protocol.settings import InterfaceSettings, NetworkType, reservable_rate
from qospf.protocol.timers import Timer
from qospf.protocol.token_bucket import TokenBucket
from qospf.wire.address import IPV6, Prefix, is_ipv6_link_local
from qospf.wire.lsa import OPAQUE_TYPES, OPTION_OPAQUE, LsaHeader, LsaKey, LsaTypeV3
from qospf.wire.lsa_kinds import Scope, scope_of
from qospf.wire.packets import Description
from qospf.wire.te import PRIORITIES
from qospf.wire.v3.lsas import LinkLsa

# RFC 2328's MinLSArrival, which FRR and BIRD enforce, and a margin for their timers.
FIRST_RETRY_S = 1.1
_SILENT = (InterfaceState.Down, InterfaceState.Loopback, InterfaceState.Passive)
_LINK_SCOPE = Scope.LINK


class Unacknowledged(Struct):
    entry: Entry
    due: float
    offered_at: float
    repeats: int = 0


class Neighbor:
    # `hello.add_neighbor` creates these timers and sets their actions.
    dead_timer: Timer
    description_timer: Timer
    request_timer: Timer
    retransmit_timer: Timer
    grace_timer: Timer

    def __init__(
        self, interface: "Interface", router_id: int, address: int, lan_id: int, now: float
    ) -> None:
        self.interface = interface
        self.router_id = router_id
        self.address = address
        self.lan_id = lan_id  # how hellos name it as the designated router or the backup
        self.state = NeighborState.Down
        self.met_at = self.state_since = now
        self.unsettled_since: float | None = now  # while it is neither 2-Way nor Full
        self.problem: str | None = None
        self.mtu = 0  # from its database descriptions; 0 until one arrives
        self.number = interface.number  # the instance of the TE LSA for the link to it
        self.greets_by_unicast = False
        self.helped = False  # We are the helper in its graceful restart.
        self.bfd: BfdSession | None = None
        self.auth_sequence = 0
        self.trailer_sequences: dict[int, int] = {}  # OSPFv3's, by type of packet

        # From its hellos.
        self.interface_id = 0  # in OSPFv3
        self.priority = 0
        self.designated = 0
        self.backup = 0

        # The database exchange.
        self.options = 0
        self.we_are_master = True
        self.sequence = int(now * 1000) & 0x7FFFFFFF
        self.last_received: tuple[int, int, int] | None = None
        self.last_sent: Description | None = None
        self.last_sent_at = -inf
        self.repeats = 0
        self.summary: deque[LsaKey] = deque()
        self.requests: dict[LsaKey, LsaHeader] = {}
        self.requested: set[LsaKey] = set()

        self.unacknowledged: dict[LsaKey, Unacknowledged] = {}

    @property
    def adjacent(self) -> bool:
        return self.state is NeighborState.Full or self.helped

    def understands(self, key: LsaKey) -> bool:
        return key.type not in OPAQUE_TYPES or bool(self.options & OPTION_OPAQUE)

    def await_acknowledgment(self, entry: Entry, due: float) -> None:
        self.unacknowledged[entry.key] = Unacknowledged(entry, due, entry.installed_at)
        self.retransmit_timer.no_later_than(due)

    def forget_request(self, key: LsaKey) -> None:
        del self.requests[key]
        self.requested.discard(key)
        if not self.requested:
            self.request_timer.soon()

    def forget_exchange(self) -> None:
        self.summary.clear()
        self.requests.clear()
        self.requested.clear()
        self.unacknowledged.clear()
        self.last_received = self.last_sent = None
        self.repeats = 0
        for timer in (self.description_timer, self.request_timer, self.retransmit_timer):
            timer.stop()


class Interface:
    # `interface_machine.new_interface` creates these timers and sets their actions.
    hello_timer: Timer
    election_timer: Timer
    flood_timer: Timer
    acknowledgment_timer: Timer

    def __init__(
        self, link: Link, settings: InterfaceSettings, area: Area, number: int, limit: int
    ) -> None:
        self.link = link
        self.area, self.family = area, area.database.family
        self.settings = settings
        self.number = number  # small and stable: the instance of its TE LSA
        self.state = InterfaceState.Down
        self.neighbors: dict[int, Neighbor] = {}  # by router ID
        self.designated = 0  # as in a hello
        self.backup = 0
        self.answered_at = -inf
        self.database = Database(self.family)  # the LSAs of link scope
        self.to_flood: dict[LsaKey, Entry] = {}
        self.to_acknowledge: dict[int, list[LsaHeader]] = {}  # by destination
        self.hello_destinations: frozenset[int] = frozenset()
        self.virtual_neighbor: int | None = None  # its router ID, if this is a virtual link
        self.virtual_id = 0  # a virtual link's Interface ID, in OSPFv3
        self.has_queues = settings.queues and not link.loopback  # until the driver reports it
        self.unreserved_bps: tuple[int, ...] | None = None  # as last advertised
        self.measured_delay_s: float | None = None
        # As last advertised. It starts at 0, so that an idle network floods nothing for it.
        self.utilisation: Utilisation | None = Utilisation()
        self.received = 0
        self.sent = 0
        self.dropped: Counter[str] = Counter()
        self.last_drop: str | None = None
        self.last_drop_reason, self.last_drop_at = "", -inf
        self.packet_limit = TokenBucket(limit)
        self.up_since = -inf
        self.shares_address = False  # with another of our OSPF links
        self.last_adjacent_on: Prefix | None = None  # the subnet

    @property
    def address(self) -> LinkAddress:
        """The address that OSPF runs on. `interface_machine` keeps it first in the list."""
        return self.link.addresses[0]

    @property
    def routable_addresses(self) -> list[LinkAddress]:
        return [each for each in self.link.addresses if not is_ipv6_link_local(each.local)]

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
        """Whether the interface runs OSPF when it is up: it is neither passive nor a loopback."""
        return not (self.settings.passive or self.link.loopback)

    @property
    def speaks(self) -> bool:
        return self.state not in _SILENT

    @property
    def network(self) -> NetworkType:
        if self.settings.network is not None:
            return self.settings.network
        if self.family is IPV6:  # A /128 says nothing, as DHCPv6 gives one on any LAN.
            room_for_two = {each.length for each in self.routable_addresses} == {127}
        else:
            room_for_two = any(address.length >= 31 for address in self.link.addresses[:1])
        if room_for_two or self.link.point_to_point:
            return NetworkType.POINT_TO_POINT
        return NetworkType.BROADCAST

    @property
    def has_designated_router(self) -> bool:
        """Whether the link has, or would elect, a designated router. Otherwise each neighbour is a
        link of its own."""
        return self.state is not InterfaceState.PointToPoint

    @property
    def is_point_to_point(self) -> bool:
        return self.state is InterfaceState.PointToPoint and not self.is_unicast

    @property
    def is_unicast(self) -> bool:
        """Whether the link is NBMA or point-to-multipoint, where each neighbour is sent its own
        packets."""
        return self.settings.is_unicast

    @property
    def is_dr_or_backup(self) -> bool:
        return self.state in (InterfaceState.DR, InterfaceState.Backup)

    @property
    def port(self) -> int:
        """The Link Data of this interface in our router LSA. In OSPFv3, its Interface ID."""
        return self.virtual_id or self.link.index if self.known_by_index else self.address.local

    @property
    def known_by_index(self) -> bool:
        return self.family is IPV6 or self.shares_address or self.address.unnumbered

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
        """Our MTU. With `mtu_ignore`, the lowest on the link, so that our packets reach
        everyone."""
        theirs = [each.mtu for each in self.neighbors.values()] if self.settings.mtu_ignore else []
        return min(self.link.mtu, 0xFFFF, *filter(None, theirs))

    def database_for(self, key: LsaKey) -> Database:
        if (scope := scope_of(key.type)) is _LINK_SCOPE:
            return self.database
        return self.area.by_scope.get(scope, self.area.database)

    def is_attached_to(self, address: int) -> bool:
        return any(own.subnet.holds(address) for own in self.link.addresses)

    def next_hop(self, gateway: int) -> NextHop:
        is_direct = is_ipv6_link_local(gateway) or self.is_attached_to(gateway)
        return NextHop(self.link.index, gateway, onlink=not is_direct)

    def link_lsa_of(self, router: int, interface_id: int) -> LinkLsa | None:
        entry = self.database.get(LsaKey(LsaTypeV3.LINK, interface_id, router))
        body = entry and not entry.withdrawn and entry.body
        return body if isinstance(body, LinkLsa) else None

    def address_on_lan(self, router: int, port: int) -> int | None:
        """The address of the router whose link to this LAN has that Link Data or Interface ID."""
        if self.family is not IPV6:
            return port
        lsa = self.link_lsa_of(router, port)  # RFC 5340 4.8.2
        is_usable = lsa and is_ipv6_link_local(lsa.link_local_address)
        return lsa.link_local_address if lsa and is_usable else None

    def has_two_way_neighbor(self) -> bool:
        return any(each.state >= NeighborState.TwoWay for each in self.neighbors.values())

    def full_neighbors(self) -> list[Neighbor]:
        return [each for _, each in sorted(self.neighbors.items()) if each.adjacent]

    def retry_delay_s(self, repeats: int) -> float:
        return min(FIRST_RETRY_S * (1 << min(repeats, 16)), self.settings.intervals.retransmit_s)
