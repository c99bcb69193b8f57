"""A network as plain data. Events change it, so it always says how the twins should be now."""

from dataclasses import dataclass, field
from random import Random

from qospf.wire.address import IPV4, IPV6, Family
from tests.support.spelling import in_ipv6

SEAT, FRR, BIRD = "seat", "frr", "bird"
OUTSIDE = "outside"  # the host at the far end of every uplink
DEFAULT = "0.0.0.0/0"
FORWARDED_TARGET = "203.0.113.129"  # behind a route with a forwarding address
EXTERNAL_RANGES = ("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24")
UPLINK_RANGE = "198.19.128.0/17"
CLASSES = {"ef": 46, "af41": 34}
HELLO_S, DEAD_S = 1, 3


@dataclass
class Metric:
    value: int
    type: int


@dataclass
class Router:
    name: str
    kind: str
    number: int
    area: int  # of its loopback
    announces: dict[str, Metric] = field(default_factory=dict)  # static, connected or default
    always: bool = False
    virtual_link: tuple[int, str] | None = None  # the transit area, and the far router's ID
    extra_addresses: list[str] = field(default_factory=list)  # on its loopback
    strict_rp_filter: bool = False
    mark_mask: str | None = None
    firewall: list[str] = field(default_factory=list)  # rules, each led by its chain's name

    @property
    def address(self):
        return f"198.19.0.{self.number}"


@dataclass
class Port:
    node: str
    address: str
    length: int
    cost: int = 10
    peer: str | None = None
    ospf: bool = True
    plugged: bool = True
    metric: int = 0  # of its connected route
    second_address: str | None = None

    @property
    def ip_address(self):
        """The address in the syntax of `ip address`."""
        return (
            f"{self.address} peer {self.peer}/32" if self.peer else f"{self.address}/{self.length}"
        )


@dataclass
class Tunnel:
    endpoints: dict[str, str]
    inherits_tos: bool
    routed: bool  # Its outer packets follow OSPF's routes.


@dataclass
class Segment:
    """A point-to-point link or a LAN. Every node names its interface after the segment."""

    number: int
    role: str  # transit, stub, uplink or underlay
    area: int | None
    ports: list[Port]
    broadcast: bool = True
    multipoint: bool = False  # OSPF runs on this LAN as point-to-multipoint
    passive: bool = False
    bandwidth: str = "1gbit"
    tunnel: Tunnel | None = None

    @property
    def name(self):
        return f"{'vxlan' if self.tunnel else 'net'}{self.number}"

    def port(self, node):
        return next((port for port in self.ports if port.node == node), None)

    def speakers(self):
        """The routers that should be adjacent here."""
        return [port.node for port in self.ports if port.ospf and port.plugged and not self.passive]


@dataclass
class Host:
    name: str
    address: str
    gateway: str
    lan: Segment


@dataclass(frozen=True)
class Route:
    """Another program's route, which its router may announce."""

    router: str
    prefix: str
    gateway: str
    interface: str
    metric: int = 0
    protocol: str = "static"


@dataclass(frozen=True)
class Policy:
    """What a host's gateway does with its packets to one address, whatever their class."""

    host: str
    destination: str
    interface: str | None  # where the gateway sends them; None drops them


@dataclass(frozen=True)
class Flow:
    ingress: str
    destination: str
    port: int
    source: str | None


@dataclass
class Network:
    seed: int
    without: frozenset[str] = frozenset()
    family: Family = IPV4
    features: list[str] = field(default_factory=list)
    area: int = 0  # the area that the seats are in
    area_type: str = "normal"
    algorithms: dict[str, str] = field(default_factory=dict)
    routers: dict[str, Router] = field(default_factory=dict)
    hosts: dict[str, Host] = field(default_factory=dict)
    segments: list[Segment] = field(default_factory=list)
    routes: list[Route] = field(default_factory=list)
    commands: list[tuple[str, str]] = field(default_factory=list)  # run before the daemons start
    policies: list[Policy] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)

    @property
    def is_ipv6(self):
        return self.family is IPV6

    def spelt(self, text):
        """An address, a prefix or a command, in the network's family."""
        return in_ipv6(text) if self.is_ipv6 else text

    def random(self, purpose):
        """A random generator for each purpose, so that omitting a feature hardly affects others."""
        return Random(f"{self.seed} {purpose}")

    def draws(self, feature, chance):
        drawn = feature not in self.without and self.random(f"has {feature}").random() < chance
        if drawn:
            self.features.append(feature)
        return drawn

    def on_the_wire(self, dscp):
        """The DSCP to send. With the feature dscp-0, the class af41 uses DSCP 0, and best effort
        uses a DSCP that belongs to no class."""
        return {0: 1, CLASSES["af41"]: 0}.get(dscp, dscp) if "dscp-0" in self.features else dscp

    def seats(self):
        return [router for router in self.routers.values() if router.kind == SEAT]

    def home_routers(self):
        """The routers that have a link in the seats' area."""
        return [
            router
            for router in self.routers.values()
            if any(segment.area == self.area for segment, _ in self.ports_of(router.name))
        ]

    def is_seat(self, node):
        return node in self.routers and self.routers[node].kind == SEAT

    def ports_of(self, node):
        return [(segment, port) for segment in self.segments if (port := segment.port(node))]

    def sources(self):
        return {node.name: node.address for node in [*self.routers.values(), *self.hosts.values()]}

    def adjacencies(self, name):
        # A LAN has at most three routers, so all of them are fully adjacent.
        return bool(self.routers[name].virtual_link) + sum(
            len(segment.speakers()) - 1 for segment in self.segments if name in segment.speakers()
        )

    def add_router(self, kind, area):
        number = len(self.routers) + 1
        router = Router(f"{kind}{number}", kind, number, area)
        self.routers[router.name] = router
        self.targets.append(router.address)
        return router

    def add_segment(self, role, area, nodes, length=24, **options):
        number = len(self.segments) + 1
        subnet = f"198.19.{128 + number}" if role == "uplink" else f"198.18.{number}"
        ports = [
            Port(node, f"{subnet}.{place}", length, ospf=area is not None and node in self.routers)
            for place, node in enumerate(nodes, length != 31)
        ]
        self.segments.append(Segment(number, role, area, ports, **options))
        return self.segments[-1]

    def uplink(self, router):
        """The router's link to the outside, created on first use."""
        found = [segment for segment, _ in self.ports_of(router) if segment.role == "uplink"]
        return found[0] if found else self.add_segment("uplink", None, [router, OUTSIDE])

    def route_out(self, router, prefix, metric=0, protocol="static"):
        uplink = self.uplink(router)
        return Route(router, prefix, uplink.port(OUTSIDE).address, uplink.name, metric, protocol)
