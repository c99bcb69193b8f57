"""What a daemon reports. This is the JSON of `qospf show`: add keys, and never change one."""

from typing import Any, TypedDict


class StatusRow(TypedDict):
    router_id: str
    hostname: str | None
    area: str
    diffserv: bool
    routers: int
    links: int
    lsas: int
    routes: int
    computations: int
    settled: bool


class NeighborRow(TypedDict):
    router_id: str
    hostname: str | None
    kind: str
    state: str
    role: str | None
    priority: int
    address: str
    interface: str
    state_age_s: float
    dead_in_s: float
    requests: int
    unacknowledged: int
    problem: str | None


class InterfaceRow(TypedDict):
    name: str
    index: int
    state: str
    carrier: bool
    network: str
    addresses: list[str]
    mtu: int
    cost: int
    bandwidth_bps: int | None
    reservable_bps: int | None
    delay_s: float | None
    hello_s: int
    dead_s: int
    priority: int
    dr: str | None
    bdr: str | None
    neighbors: int
    full_neighbors: int
    received: int
    sent: int
    dropped: dict[str, int]
    last_drop: str | None


class NextHopRow(TypedDict):
    address: str
    interface: str | None
    router_id: str | None
    hostname: str | None


RouteRow = TypedDict(
    "RouteRow",
    {
        "prefix": str,
        "class": str,
        "type": str,
        "cost": int | None,
        "external_cost": int | None,
        "next_hops": list[NextHopRow],
    },
)


class ClassRow(TypedDict):
    name: str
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


class QueueRow(TypedDict):
    interface: str
    queue: str
    dscp: list[str]
    rate_bps: int
    ceil_bps: int
    limit_bytes: int
    packets: int
    bytes: int
    drops: int
    backlog_bytes: int
