"""Assigns a topology's addresses, from 198.18.0.0/15, its interface names and router settings.

Router IDs rise in the order of the nodes and link addresses in the order of the links, so ties
between paths are broken as in `topology.graphs`. With domains, each domain announces its own block
of each pool, and a peering link takes its addresses from its first endpoint's block.

IPv6 mirrors IPv4: each address ends in the 32 bits of its IPv4 twin, within 2001:2::/96. A node's
MAC and link-local addresses follow from its place on the link, so they repeat from link to link.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from qospf.errors import InputError
from qospf.paths.geography import is_on_earth
from qospf.protocol.domain_settings import DomainSettings, PeerSettings
from qospf.protocol.link import LinkAddress
from qospf.protocol.reservation_entry import ReservationEntry
from qospf.protocol.settings import (
    BACKBONE,
    AreaSettings,
    AreaType,
    InterfaceSettings,
    NetworkType,
    RouterSettings,
)
from qospf.topology.model import Node, NodeKind, Topology, slug
from qospf.wire.address import (
    IPV4,
    IPV6,
    IPV6_LINK_LOCAL,
    Family,
    Prefix,
    parse_address,
    parse_any_address,
)

LINK_POOL = Prefix(parse_address("198.18.0.0"), 16)
LOOPBACK_POOL = Prefix(parse_address("198.19.0.0"), 16)
IPV6_POOL = Prefix(parse_any_address("2001:2::"), 96)  # for benchmarks (RFC 5180), as are those


def as_ipv6(prefix: Prefix) -> Prefix:
    """An IPv4 prefix's twin. Twins nest as the originals do, and that of 0.0.0.0/0 is ::/0."""
    if not prefix.length:
        return IPV6.default_route
    return Prefix(in_family(prefix.address, IPV6), IPV6_POOL.length + prefix.length)


def in_family(address: int, family: Family) -> int:
    """An IPv4 address, or its twin."""
    return IPV6_POOL.address | address if family is IPV6 else address


@dataclass(frozen=True, slots=True)
class Port:
    node: str
    link: int  # index into the topology's links
    address: int
    subnet: Prefix
    settings: InterfaceSettings

    @property
    def interface(self) -> str:
        return self.settings.pattern

    @property
    def link_local(self) -> int:
        return _link_local(self.address - self.subnet.address)

    @property
    def mac(self) -> str:
        """The MAC address from which a kernel derives `link_local`, each time the link comes up."""
        return (2 << 40 | self.address - self.subnet.address).to_bytes(6).hex(":")

    def speaks_from(self, family: Family) -> int:
        """The source of its OSPF packets, which is also its neighbours' next hop."""
        return self.link_local if family is IPV6 else self.address


class Addressing:
    def __init__(self, topology: Topology, *, old_frr: bool = False) -> None:
        """With `old_frr`, the OSPFv3 keys of FRR's links have `swapped_protocol_id`."""
        self.topology, self._old_frr = topology, old_frr and topology.ipv6
        self._places = {name: place for place, name in enumerate(topology.domains)}
        self.router_ids: dict[str, int] = {}
        taken: Counter[str | None] = Counter()
        for node in topology.routers:
            pool = self._block(LOOPBACK_POOL, node.domain)
            taken[node.domain] += 1
            self.router_ids[node.name] = pool.address + taken[node.domain]
            if not pool.holds(self.router_ids[node.name] + 1):
                raise InputError(f"{topology.name}: too many routers for {pool}")
        self._has_areas = bool(topology.areas) or topology.area_ids != [topology.area]
        self.hostnames = _unique_slugs(list(topology.nodes))
        self.ports: dict[str, list[Port]] = {name: [] for name in topology.nodes}
        self.links: list[list[Port]] = []
        self._next_free: dict[Prefix, int] = {}
        for place in range(len(topology.links)):
            self._add_link(place)

    def _block(self, pool: Prefix, domain: str | None) -> Prefix:
        if domain is None:
            return pool
        length = pool.length + max(4, (len(self._places) - 1).bit_length())
        return Prefix(pool.address + (self._places[domain] << 32 - length), length)

    def _add_link(self, place: int) -> None:
        topology, link = self.topology, self.topology.links[place]
        host_bits = (len(link.ends) + 1).bit_length()
        routers = [node for name in link.nodes if (node := topology.nodes[name]).is_router]
        pool = self._block(
            LINK_POOL, routers[0].domain if routers else next(iter(self._places), None)
        )
        free = self._next_free.get(pool, pool.address)
        subnet = Prefix(free + -free % (1 << host_bits), 32 - host_bits)
        if not pool.holds(subnet.address):
            raise InputError(f"{topology.name}: too many links for {pool}")
        self._next_free[pool] = subnet.address + (1 << host_bits)
        ports = []
        usual = NetworkType.BROADCAST if link.is_lan else NetworkType.POINT_TO_POINT
        network = link.ends[0].settings.network or usual
        # BIRD sends no multicast on a point-to-multipoint link, and listens to none.
        with_bird = any(node.kind is NodeKind.BIRD for node in routers)
        lacks_multicast = network is NetworkType.NBMA or (
            with_bird and network is NetworkType.POINT_TO_MULTIPOINT
        )
        speakers = [
            (n, _link_local(n) if family is IPV6 else subnet.address + n)
            for family in (topology.families_on(link) if lacks_multicast else ())
            for n, name in enumerate(link.nodes, 1)
            if name in self.router_ids
        ]
        keys = topology.keys
        if self._old_frr and any(node.kind is NodeKind.FRR for node in routers):
            keys = tuple(replace(key, swapped_protocol_id=True) for key in keys)
        for number, end in enumerate(link.ends, 1):
            settings = replace(
                end.settings,
                pattern=f"eth{len(self.ports[end.node]) + 1}",
                passive=len(routers) < 2 or topology.is_peering(link),
                network=network,
                neighbors=tuple(address for n, address in speakers if n != number),
                area=topology.area_of(link) if self._has_areas else None,
                priority=topology.nodes[end.node].priority,
                shares=topology.nodes[end.node].shares,
                intervals=topology.intervals,
                keys=keys,
                bfd=topology.bfd,
            )
            ports.append(Port(end.node, place, subnet.address + number, subnet, settings))
            self.ports[end.node].append(ports[-1])
        self.links.append(ports)

    def ineligible(self, name: str) -> set[tuple[str, int]]:
        """A node's neighbours with priority 0, which never become designated router, each as the
        node's interface and the neighbour's address."""
        return {
            (port.interface, other.speaks_from(family))
            for port in self.ports[name]
            for other in self.links[port.link]
            for family in Family
            if not other.settings.priority
        }

    def link_addresses(self, port: Port, family: Family) -> tuple[LinkAddress, ...]:
        """The addresses that a port has if the family runs on it. A link-local one comes first."""
        if family is IPV4:
            return (LinkAddress(port.address, port.subnet.length),)
        link_local = LinkAddress(port.link_local, 64)
        if self.topology.links[port.link].link_local_only:
            return (link_local,)
        return link_local, LinkAddress(in_family(port.address, IPV6), as_ipv6(port.subnet).length)

    def families_on(self, port: Port) -> tuple[Family, ...]:
        return self.topology.families_on(self.topology.links[port.link])

    def loopback(self, name: str, family: Family) -> int:
        return in_family(self.router_ids[name], family)

    def configured_addresses(self, name: str) -> Iterator[tuple[str, LinkAddress]]:
        """The addresses to give a node's interfaces. Its kernel makes the link-local ones."""
        for family in self.topology.families if name in self.router_ids else ():
            yield "lo", LinkAddress(self.loopback(name, family), family.bits)
        for port in self.ports[name]:
            for family in self.families_on(port):
                own = self.link_addresses(port, family)
                yield from ((port.interface, each) for each in own if each.local != port.link_local)

    def _ports_in(self, name: str, family: Family) -> Iterator[Port]:
        """A node's ports, less those of links that switch the family off."""
        return (port for port in self.ports[name] if getattr(port.settings, family) is not False)

    def address_of(self, name: str, family: Family = IPV4) -> int | None:
        """A router's loopback address, or a host's first address."""
        if name in self.router_ids:
            return self.loopback(name, family)
        return next((in_family(p.address, family) for p in self._ports_in(name, family)), None)

    def gateway_of(self, host: str, family: Family = IPV4) -> int | None:
        ports = (other for port in self._ports_in(host, family) for other in self.links[port.link])
        return next(
            (in_family(each.address, family) for each in ports if each.node in self.router_ids),
            None,
        )

    def _resolved(self, entry: ReservationEntry) -> ReservationEntry:
        family, names = entry.family, entry.packets[1:]
        return entry.with_addresses(*(self.address_of(n, family) if n else None for n in names))

    def router_settings(self, node: Node) -> RouterSettings:
        loopback = InterfaceSettings("lo", passive=True, intervals=self.topology.intervals)
        settings = RouterSettings(
            self.router_ids[node.name],
            (loopback, *(port.settings for port in self.ports[node.name])),
            hostname=self.hostnames[node.name],
            diffserv=node.diffserv,
            classes=node.classes,
            slas=node.slas,
            area=self.topology.area,
            area_type=self.topology.area_type,
            externals=node.externals,
            fast_reroute=node.fast_reroute,
            reservations=self.topology.reservations,
            reservation_entries=tuple(map(self._resolved, node.reservations)),
            position=node.position
            if node.domain and node.position and is_on_earth(node.position)
            else None,
            domain=self._border_settings(node),
            ipv4=self.topology.ipv4,
            ipv6=self.topology.ipv6,
        )
        return self._with_areas(node, settings) if self._has_areas else settings

    def _with_areas(self, node: Node, settings: RouterSettings) -> RouterSettings:
        topology, (loopback, *others) = self.topology, settings.interfaces
        interfaces = replace(loopback, area=topology.loopback_area(node.name)), *others
        listed = {each.id: each for each in topology.areas}
        areas = []
        for number in sorted({each.area or BACKBONE for each in interfaces}):
            pairs = (ends for area, *ends in topology.virtual_links if area == number)
            far = (
                name for ends in pairs if node.name in ends for name in ends if name != node.name
            )
            area = listed.get(number) or settings.for_area(number)
            areas.append(replace(area, virtual_links=tuple(self.router_ids[name] for name in far)))
        virtual = replace(settings.virtual_link, intervals=topology.intervals, keys=topology.keys)
        return replace(
            settings,
            interfaces=tuple(replace(each, area=each.area or None) for each in interfaces),
            area=BACKBONE,
            area_type=AreaType.NORMAL,
            areas=tuple(each for each in areas if each != AreaSettings(each.id)),
            virtual_link=virtual if any(e.virtual_links for e in areas) else settings.virtual_link,
        )

    def _border_settings(self, node: Node) -> DomainSettings | None:
        topology, peers = self.topology, []
        for port in self.ports[node.name]:
            if topology.is_peering(link := topology.links[port.link]):
                (far,) = (each for each in self.links[port.link] if each is not port)
                number = topology.domains[topology.nodes[far.node].domain or ""].number
                key = f"only-for-a-lab-{port.link:04}"
                peers.append(PeerSettings(port.interface, number, far.address, key, link.length_km))
        if not peers or node.domain is None:
            return None
        domain = topology.domains[node.domain]
        blocks = (self._block(pool, node.domain) for pool in (LINK_POOL, LOOPBACK_POOL))
        return replace(
            domain, prefixes=tuple(sorted({*domain.prefixes, *blocks})), peers=tuple(peers)
        )


def _link_local(place: int) -> int:
    return IPV6_LINK_LOCAL.address | 0xFFFE << 24 | place  # RFC 4291 appendix A


def _unique_slugs(names: list[str]) -> dict[str, str]:
    slugs = {name: name for name in names if slug(name) == name}
    taken = set(slugs)
    for number, name in enumerate(names, 1):
        if name not in slugs:
            candidate = slug(name) or f"node-{number}"
            while candidate in taken:
                candidate += f"-{number}"
            slugs[name] = candidate
            taken.add(candidate)
    return slugs
