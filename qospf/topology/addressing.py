"""Addresses, interface names and router settings for a topology, from 198.18.0.0/15.

Router IDs rise in the order of the nodes and link addresses in the order of the links, so ties
between paths fall as they do in `topology.graphs`.
"""

from dataclasses import dataclass, replace

from qospf.errors import InputError
from qospf.protocol.settings import InterfaceSettings, NetworkType, RouterSettings
from qospf.topology.model import Node, Topology, slug
from qospf.wire.address import Prefix, parse_address

LINK_POOL = Prefix(parse_address("198.18.0.0"), 16)
LOOPBACK_POOL = Prefix(parse_address("198.19.0.0"), 16)


@dataclass(frozen=True, slots=True)
class Port:
    node: str
    link: int  # its place among the topology's links
    address: int
    subnet: Prefix
    settings: InterfaceSettings

    @property
    def interface(self) -> str:
        return self.settings.pattern


class Addressing:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        if len(topology.routers) >= 0xFFFF:
            raise InputError(f"{topology.name}: too many routers for {LOOPBACK_POOL}")
        self.router_ids = {
            node.name: LOOPBACK_POOL.address + n for n, node in enumerate(topology.routers, 1)
        }
        self.hostnames = _unique_slugs(list(topology.nodes))
        self.ports: dict[str, list[Port]] = {name: [] for name in topology.nodes}
        self.links: list[list[Port]] = []
        self._next_free = LINK_POOL.address
        for place in range(len(topology.links)):
            self._add_link(place)

    def _add_link(self, place: int) -> None:
        topology, link = self.topology, self.topology.links[place]
        host_bits = (len(link.ends) + 1).bit_length()
        subnet = Prefix(self._next_free + -self._next_free % (1 << host_bits), 32 - host_bits)
        if not LINK_POOL.holds(subnet.address):
            raise InputError(f"{topology.name}: too many links for {LINK_POOL}")
        self._next_free = subnet.address + (1 << host_bits)
        routers = sum(topology.nodes[name].is_router for name in link.nodes)
        ports = []
        for number, end in enumerate(link.ends, 1):
            settings = replace(
                end.settings,
                pattern=f"eth{len(self.ports[end.node]) + 1}",
                passive=routers < 2,
                network=NetworkType.BROADCAST if link.is_lan else NetworkType.POINT_TO_POINT,
                priority=topology.nodes[end.node].priority,
                shares=topology.nodes[end.node].shares,
                intervals=topology.intervals,
            )
            ports.append(Port(end.node, place, subnet.address + number, subnet, settings))
            self.ports[end.node].append(ports[-1])
        self.links.append(ports)

    def address_of(self, name: str) -> int | None:
        """A router's loopback address, or a host's first address."""
        return self.router_ids.get(name) or next((port.address for port in self.ports[name]), None)

    def gateway_of(self, host: str) -> int | None:
        neighbors = (other for port in self.ports[host] for other in self.links[port.link])
        return next((other.address for other in neighbors if other.node in self.router_ids), None)

    def router_settings(self, node: Node) -> RouterSettings:
        loopback = InterfaceSettings("lo", passive=True, intervals=self.topology.intervals)
        return RouterSettings(
            self.router_ids[node.name],
            (loopback, *(port.settings for port in self.ports[node.name])),
            hostname=self.hostnames[node.name],
            diffserv=node.diffserv,
            classes=node.classes,
            slas=node.slas,
            reservations=self.topology.reservations,
        )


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
