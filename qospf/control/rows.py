"""What a daemon reports. This is the JSON of `qospf show`: add keys, and never change one.

A row that belongs to IPv6 has the key `family`, with the value "ipv6". IPv4's rows lack that key.
"""

from ipaddress import IPv4Address, IPv6Address
from typing import Any, NotRequired, TypedDict

Address = str | IPv4Address | IPv6Address  # or a router's name

TRACE_KINDS = (
    "probe",
    "admission",
    "reservation",
    "lsa",
    "route",
    "neighbor",
    "interface",
    "peering",
    "adaptive",
    "warning",
)


ProtectionRow = TypedDict(
    "ProtectionRow",
    {
        "class": str,
        "routes": int,  # that have next hops
        "protected": int,
        "unprotected": list[str],  # the first 20 prefixes
    },
)


class StatusRow(TypedDict):
    router_id: str
    hostname: str | None
    area: str  # the first of `areas`
    area_type: str
    areas: list[str]
    border_router: bool
    diffserv: bool
    drained: bool
    steering: bool  # False while it routes as a plain OSPF router; `doctor` says why
    routers: int
    links: int
    lsas: int
    routes: int
    computations: int
    last_convergence_s: float | None
    last_compute_s: float | None  # Computing and installing are parts of it; the rest is waiting.
    last_install_s: float | None
    started_s: float  # since 1970
    restarting: bool  # gracefully, and so still forwarding by the last daemon's routes
    settled: bool
    fast_reroute: bool
    protected_share: float | None  # routes of all tables that survive the loss of their link
    protection: list[ProtectionRow]
    family: NotRequired[str]


class AreaRow(TypedDict):
    area: str
    type: str
    interfaces: list[str]
    routers: int
    links: int
    border_routers: list[str]
    lsas: int
    summaries_sent: int
    active_ranges: list[str]
    transit: bool  # A virtual link crosses it.
    translator: bool  # We translate this NSSA's external routes.
    routes_classes: bool  # False if this router forwards every class by plain OSPF in this area
    family: NotRequired[str]


class NeighborRow(TypedDict):
    router_id: str
    hostname: str | None
    kind: str
    state: str
    role: str | None
    priority: int
    address: str
    interface: str
    area: str
    state_age_s: float
    dead_in_s: float | None  # None if a restarting neighbour's dead interval has passed
    requests: int
    unacknowledged: int
    bfd: str | None
    restarting: bool
    problem: str | None
    family: NotRequired[str]


class InterfaceRow(TypedDict):
    name: str
    index: int
    area: str
    state: str
    carrier: bool
    network: str
    addresses: list[str]
    mtu: int
    cost: int
    bandwidth_bps: int | None
    reservable_bps: int | None
    unreserved_bps: list[int]
    delay_s: float | None
    groups: list[int]
    hello_s: float
    dead_s: int
    retransmit_s: int
    passive: bool
    authentication: list[str]  # its keys' algorithms
    bfd: bool
    priority: int
    dr: str | None
    bdr: str | None
    neighbors: int
    full_neighbors: int
    received: int
    sent: int
    dropped: dict[str, int]
    last_drop: str | None
    family: NotRequired[str]


class NextHopRow(TypedDict):
    address: str
    interface: str | None
    router_id: str | None
    hostname: str | None
    weight: int  # Flows are shared among a route's next hops in proportion to it.


RouteRow = TypedDict(
    "RouteRow",
    {
        "prefix": str,
        "class": str,
        "type": str,
        "cost": int | None,
        "external_cost": int | None,
        "area": str,
        "next_hops": list[NextHopRow],
        "backup": str | None,  # node, link, u-turn, equal-cost, best-effort or discard
        "backup_next_hops": list[NextHopRow],
        "family": NotRequired[str],
    },
)


class ClassFields(TypedDict):
    name: str
    area: str
    dscp: list[str]
    algorithm: str
    bandwidth: str
    priority: int
    configured: bool
    order_weights: dict[str, int] | None
    defined_by: str
    defined_by_hostname: str | None
    own_definition: dict[str, Any] | None
    table: int | None
    routes: int
    foreign_routers: list[str]
    hidden_routers: list[str]
    min_bandwidth_bps: int | None
    exclude_groups: list[int]
    leader: str | None  # the router that computes an adaptive class's weights
    leader_hostname: str | None


class ClassRow(ClassFields):
    family: NotRequired[str]


DemandRow = TypedDict(
    "DemandRow",
    {
        "class": str,
        "area": str,
        "source": str,  # the router at which the traffic enters the area
        "source_hostname": str | None,
        "destination": str,  # where it leaves; of several such routers, the nearest
        "destination_hostname": str | None,
        "rate_bps": int,
        "family": NotRequired[str],
    },
)

UtilisationRow = TypedDict(
    "UtilisationRow",
    {
        "class": str,
        "area": str,
        "router_id": str,
        "hostname": str | None,
        "link": str,  # that router's address on it, or in OSPFv3 its Interface ID
        "to": list[str],  # by name, where they have one
        "load_bps": int,  # computed from the measured demands and the weights
        "capacity_bps": int,  # the bandwidth that the class may use
        "utilisation": float,
        "family": NotRequired[str],
    },
)


class QueueRow(TypedDict):
    interface: str
    queue: str
    discipline: str
    dscp: list[str]
    rate_bps: int
    ceil_bps: int
    limit_bytes: int
    packets: int
    bytes: int
    drops: int
    backlog_bytes: int


class SlaRow(TypedDict):
    name: str
    interface: str
    rate_bps: int | None
    peak_rate_bps: int | None
    shape: bool
    marks: dict[str, str]  # `marks`, `packets` and `bytes` are keyed by colour.
    packets: dict[str, int]
    bytes: dict[str, int]
    in_profile_packets: int
    out_of_profile_packets: int
    shaper_drops: int


class FindingRow(TypedDict):
    level: str  # "problem" or "note"
    subject: str
    text: str
    advice: str
    family: NotRequired[str]


class PeerRow(TypedDict):
    interface: str
    domain: int
    domain_name: str
    address: str
    router_id: str | None
    state: str
    state_age_s: float
    domains: int
    prefixes: int
    refused: dict[str, int]
    problem: str | None


class WayBackRow(TypedDict):
    """The reverse direction of a two-way reservation."""

    id: str | None  # its ID at its own ingress; None if that is in another domain
    state: str
    problem: str | None
    bandwidth_bps: int
    reserve_bps: int | None
    path: list[str]
    path_names: list[str]
    delay_bound_s: float | None
    unprotected: str | None


LinkRow = TypedDict("LinkRow", {"from": str, "to": str, "guaranteed": bool})


class ReservationRow(TypedDict):
    id: str
    name: str | None
    held_by: str | None  # command, client, configuration or way-back; only at the ingress
    until_s: float | None  # since 1970
    flow: str  # which packets the reservation matches, in words
    role: str
    state: str
    problem: str | None
    source: str | None  # an address or a prefix
    source_port: int | None  # the first, of a range
    last_source_port: int | None
    destination: str
    protocol: str
    port: int | None
    last_port: int | None
    dscp: int | None
    partial: bool
    way_back: WayBackRow | None
    links: list[LinkRow]
    bandwidth_bps: int
    burst_bytes: int
    priority: int
    algorithm: str | None
    path: list[str]
    path_names: list[str]
    reserve_bps: int | None
    delay_bound_s: float | None
    jitter_bound_s: float | None
    setup_s: float | None
    unprotected: str | None  # the parts of the path on which nothing is reserved, in words
    interface: str | None
    backup: str | None  # for the loss of that interface, as in a route
    packets: int
    bytes: int
    drops: int
    family: NotRequired[str]


ProbeHopRow = TypedDict(
    "ProbeHopRow",
    {
        "from": str,
        "to": str,
        "available_bps": int,
        "guaranteed": bool,
        "domain": str | None,  # set if this hop stands for crossing another domain
        "capacity_bps": int | None,
        "delay_s": float,
        "passed_s": float,
    },
)


class ProbePathRow(TypedDict):
    path: list[str]
    path_names: list[str]
    hops: list[ProbeHopRow]
    winner: bool
    reason: str | None
    reserve_bps: int | None
    delay_bound_s: float | None


class ProbeRow(TypedDict):
    path: list[str] | None
    paths: list[ProbePathRow]
    round_trip_s: float
    family: NotRequired[str]


class TraceRow(TypedDict):
    time: float
    router_id: str
    hostname: str | None
    kind: str
    text: str
    data: dict[str, object]
    family: NotRequired[str]


Ports = int | str | range | tuple[int, int]  # one, "16384-16400", or the first and the last


class Modification(TypedDict, total=False):
    """As in `FlowOptions`. The text "none" removes a bound or a duration."""

    bandwidth: str | float | None
    back_bandwidth: str | float | None
    burst: str | int | None
    buffer: str | int | None
    delay: str | float | None
    jitter: str | float | None
    duration: str | float | None


class FlowOptions(TypedDict, total=False):
    """A quantity is text as tc writes it, or a number of bit/s, bytes or seconds."""

    protocol: str | int | None
    source: Address | None
    source_port: Ports | None
    dscp: str | int | None
    both_ways: bool
    back_bandwidth: str | float | None
    partial: bool
    name: str | None
    duration: str | float | None
    algorithm: str | None
    approximate: bool
    priority: int | None
    burst: str | int | None
    max_packet: str | int | None
    buffer: str | int | None
    delay: str | float | None
    jitter: str | float | None
    family: str | None  # in which routers' names are read: "ipv4" or "ipv6"


class LinkEndRow(TypedDict):
    """One end of a link, as its router advertises it. Without TE LSAs, only the address and the
    cost are known."""

    router_id: str
    hostname: str | None
    kind: str  # capable, incapable or foreign
    address: (
        str | None
    )  # None on an unnumbered link, and in IPv6 on one with only link-local addresses
    port: str  # the Link Data of its router LSA, or in OSPFv3 the Interface ID
    cost: int
    capacity_bps: int | None
    reserved_bps: int | None
    delay_s: float | None
    load_bps: int | None  # the total rate that this end sends
    loss: float | None  # the share of packets that its queues drop
    router_address: NotRequired[str | None]  # only in IPv6, where a router ID is no address


class AdvertisedLinkRow(TypedDict):
    area: str
    ends: list[LinkEndRow]
    family: NotRequired[str]


class ClassPathRow(TypedDict):
    name: str
    hops: list[list[str]]  # on all branches: [router ID, next router's ID, outgoing port]
    arrives: bool
    family: NotRequired[str]


class PacketOptions(TypedDict, total=False):
    dscp: str | int | None
    source: Address | None
    protocol: str | int | None
    port: int | None
    source_port: int | None
    interface: str | None  # on which the packet arrives
    mark: str | int | None  # the fwmark that the host's firewall sets
    family: str | None  # as in `FlowOptions`


ExplanationRow = TypedDict(
    "ExplanationRow",
    {
        "packet": str,
        "arrives_by": str | None,  # None if this router sends it
        "outcome": str,  # forwarded, delivered or dropped
        "sla": str | None,
        "dscp": str,  # after the SLA
        "class": str,
        "reservation": str | None,
        "rule": str | None,  # as `ip rule` prints it
        "table": int | None,
        "next_hop": str | None,
        "interface": str | None,
        "queue": str | None,
        "reasons": list[str],  # a sentence for each step
        "family": NotRequired[str],
    },
)
