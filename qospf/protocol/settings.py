"""A router's validated settings."""

from collections.abc import Iterable
from enum import StrEnum
from fnmatch import fnmatchcase
from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.geography import Position
from qospf.paths.lcc import LccTuning
from qospf.protocol.diffserv import Shares, Sla
from qospf.protocol.domain_settings import DomainSettings
from qospf.protocol.reservation_entry import ReservationEntry
from qospf.wire.address import IPV4, IPV6, Family, Prefix, family_of
from qospf.wire.authentication import MD5, PASSWORD, Key
from qospf.wire.dscp import EF
from qospf.wire.router_info import ClassDefinition

BACKBONE = 0
BEST_EFFORT_CLASS = "best-effort"
DEFAULT_CLASS = ClassDefinition("premium", (EF,), "ebsp", configured=False)
DEFAULT_UTILISATION_INTERVAL_S = 10
DEFAULT_GRACE_PERIOD_S = 120
DEFAULT_RESERVABLE = Fraction(3, 4)


class NetworkType(StrEnum):
    POINT_TO_POINT = "point-to-point"
    BROADCAST = "broadcast"
    POINT_TO_MULTIPOINT = "point-to-multipoint"
    NBMA = "nbma"


class AreaType(StrEnum):
    NORMAL = "normal"
    STUB = "stub"
    NSSA = "nssa"


class TranslatorRole(StrEnum):
    CANDIDATE = "candidate"
    ALWAYS = "always"


def _of_family(prefixes: Iterable[Prefix], family: Family) -> tuple[Prefix, ...]:
    return tuple(each for each in prefixes if each.family is family)


class AreaSettings(Struct, frozen=True):
    """An area's settings. All but `id` and `type` matter only on an area border router."""

    id: int
    type: AreaType = AreaType.NORMAL
    summaries: bool = True  # into a stub area or an NSSA, besides the default route
    default_cost: int = 1
    ranges: tuple[Prefix, ...] = ()
    hidden_ranges: tuple[Prefix, ...] = ()
    translator: TranslatorRole = TranslatorRole.CANDIDATE
    virtual_links: tuple[int, ...] = ()  # across it, to the routers with these IDs
    external_ranges: tuple[Prefix, ...] = ()  # of an NSSA's external routes
    hidden_external_ranges: tuple[Prefix, ...] = ()
    range_costs: tuple[tuple[Prefix, int], ...] = ()  # override the highest cost within a range
    default_metric_type: int = 2  # of an NSSA's default route

    def for_family(self, family: Family) -> "AreaSettings":
        return replace(
            self,
            ranges=_of_family(self.ranges, family),
            hidden_ranges=_of_family(self.hidden_ranges, family),
            external_ranges=_of_family(self.external_ranges, family),
            hidden_external_ranges=_of_family(self.hidden_external_ranges, family),
        )


class ExternalSource(StrEnum):
    CONNECTED = "connected"
    STATIC = "static"
    KERNEL = "kernel"
    DEFAULT = "default"


class ExternalRule(NamedTuple):
    source: ExternalSource
    prefixes: tuple[Prefix, ...] = ()  # takes only those within these; by default all
    always: bool = False  # advertise a default route even if the kernel has none
    metric: int = 20
    metric_type: int = 2
    tag: int = 0


class Limits(NamedTuple):
    lsas: int = 500_000
    neighbors: int = 1000  # on one interface
    packets: int = 20_000  # per second, on one interface


class KernelSettings(NamedTuple):
    route_metric: int = 110
    rule_priority: int = 32765  # the last before the main table, so the host's rules come first
    mark_mask: int = 0xFF000000


class BfdSettings(NamedTuple):
    enabled: bool = False
    interval_s: float = 0.1
    multiplier: int = 3


class Intervals(Struct, frozen=True):
    hello_s: float = 10  # whole seconds, or else less than one second
    dead_s: int = 40
    retransmit_s: int = 5


class InterfaceSettings(Struct, frozen=True):
    """None stands for a default that depends on the link."""

    pattern: str
    passive: bool = False
    network: NetworkType | None = None
    bandwidth_bps: int | None = None
    reservable: int | Fraction = DEFAULT_RESERVABLE  # bit/s, or a share of the bandwidth
    cost: int | None = None
    delay_s: float | None = None
    order: int | None = None
    priority: int = 1
    queues: bool = True
    shares: Shares = ()
    trusted: bool | None = None  # by default, unless it has an SLA
    intervals: Intervals = Intervals()
    keys: tuple[Key, ...] = ()
    bfd: BfdSettings = BfdSettings()
    area: int | None = None  # by default the router's
    address: int | None = None  # the source address of our OSPF packets
    neighbors: tuple[int, ...] = ()  # on a link without multicast
    mtu_ignore: bool = False
    groups: int = 0  # a bit for each administrative group
    ipv4: bool | None = None  # Whether it runs OSPFv2. By default, as the router does.
    ipv6: bool | None = None  # Likewise for OSPFv3.

    def for_family(self, family: Family) -> "InterfaceSettings":
        is_usable = self.address is not None and family_of(self.address) is family
        return replace(
            self,
            address=self.address if is_usable else None,
            neighbors=tuple(each for each in self.neighbors if family_of(each) is family),
            # RFC 7166 has only HMAC-SHA. The configuration's reader ensures that a key is left.
            keys=tuple(
                key for key in self.keys if family is IPV4 or key.algorithm not in (PASSWORD, MD5)
            ),
        )

    @property
    def is_unicast(self) -> bool:
        return self.network in (NetworkType.POINT_TO_MULTIPOINT, NetworkType.NBMA)


class ReservationSettings(Struct, frozen=True):
    algorithm: str = PARALLEL_PROBE
    probes: int = 6
    probe_wait_s: float = 0.05
    retries: int = 3
    refresh_s: float = 15
    lcc: LccTuning = LccTuning()
    improve: bool = False
    # When unreserved bandwidth is advertised.
    threshold: float = 0.1
    hold_down_s: float = 1
    period_s: float = 30


class RouterSettings(Struct, frozen=True):
    router_id: int
    interfaces: tuple[InterfaceSettings, ...]
    hostname: str | None = None
    area: int = 0
    diffserv: bool = True
    classes: tuple[ClassDefinition, ...] = (DEFAULT_CLASS,)
    min_lsa_arrival_s: float = 0
    slas: tuple[Sla, ...] = ()
    reservations: ReservationSettings = ReservationSettings()
    position: Position | None = None
    domain: DomainSettings | None = None  # of a border router
    area_type: AreaType = AreaType.NORMAL
    externals: tuple[ExternalRule, ...] = ()
    drain: bool = False
    helper: bool = True
    limits: Limits = Limits()
    kernel: KernelSettings = KernelSettings()
    areas: tuple[AreaSettings, ...] = ()  # only those with settings other than the defaults
    virtual_link: InterfaceSettings = InterfaceSettings("")  # their timers and keys
    rfc1583_compatibility: bool = False
    grace_period_s: int = DEFAULT_GRACE_PERIOD_S
    fast_reroute: bool = True
    reservation_entries: tuple[ReservationEntry, ...] = ()
    utilisation_interval_s: float = DEFAULT_UTILISATION_INTERVAL_S  # 0 advertises none
    ipv4: bool = True
    ipv6: bool = False
    family: Family = IPV4  # the one that a `Router` with these settings routes; see `for_family`

    def runs(self, family: Family, interface: InterfaceSettings) -> bool:
        if family is IPV6:
            return self.ipv6 if interface.ipv6 is None else interface.ipv6
        return self.ipv4 if interface.ipv4 is None else interface.ipv4

    @property
    def families(self) -> tuple[Family, ...]:
        """The families that get a `Router`. IPv4 always does, even if no interface runs OSPFv2."""
        return (IPV4, IPV6) if any(self.runs(IPV6, e) for e in self.interfaces) else (IPV4,)

    def for_family(self, family: Family) -> "RouterSettings":
        """The settings of one family's `Router`: the configured ones, less the other family's
        addresses and prefixes. Peering between domains is IPv4's alone."""
        rules = ((rule, _of_family(rule.prefixes, family)) for rule in self.externals)
        return replace(
            self,
            family=family,
            interfaces=tuple(each.for_family(family) for each in self.interfaces),
            virtual_link=self.virtual_link.for_family(family),
            areas=tuple(each.for_family(family) for each in self.areas),
            externals=tuple(r._replace(prefixes=own) for r, own in rules if own or not r.prefixes),
            domain=self.domain if family is IPV4 else None,
        )

    def for_area(self, area: int) -> AreaSettings:
        plain = AreaSettings(area, self.area_type if area == self.area else AreaType.NORMAL)
        return next((each for each in self.areas if each.id == area), plain)

    def area_of(self, interface: InterfaceSettings) -> int:
        return self.area if interface.area is None else interface.area

    @property
    def area_types(self) -> dict[int, AreaType]:
        """The type of every area that the router is in, ordered by area ID."""
        running = (each for each in self.interfaces if self.runs(self.family, each))
        used = set(map(self.area_of, running)) or {self.area}
        used.update(BACKBONE for each in self.areas if each.virtual_links)
        return {area: self.for_area(area).type for area in sorted(used)}

    def for_link(self, name: str) -> InterfaceSettings | None:
        """The link's settings, if this family runs on it. An exact name wins over patterns, and an
        earlier pattern over a later one."""
        exact = (each for each in self.interfaces if each.pattern == name)
        matches = (each for each in self.interfaces if fnmatchcase(name, each.pattern))
        found = next(exact, None) or next(matches, None)
        return found if found and self.runs(self.family, found) else None


def reservable_rate(reservable: int | Fraction, bandwidth_bps: int) -> int:
    if type(reservable) is Fraction:  # In integers, as every probe and LSA asks for it.
        reservable = bandwidth_bps * reservable.numerator // reservable.denominator
    return min(bandwidth_bps, int(reservable))
