"""Predicts what our nftables chains would do with one packet. nftables cannot be queried for that,
so this works from the same data as the scripts."""

from collections.abc import Iterable

from qospf.fib.steering.policy import Packet
from qospf.protocol.diffserv import Sla
from qospf.protocol.output import Match, Pin
from qospf.wire.address import IPV6_BIT, IPV6_LINK_LOCAL, Prefix, family_of, is_ipv6_link_local
from qospf.wire.bfd import BFD_PORT
from qospf.wire.exemptions import ALL_PORTS, Exemption
from qospf.wire.flow import PROTOCOLS, Selector
from qospf.wire.ip import OSPF_PROTOCOL

_TCP, _UDP = PROTOCOLS["tcp"], PROTOCOLS["udp"]
SESSION_PORTS = {_TCP: (179, 646), _UDP: (646, BFD_PORT, 3785, 4784)}  # BGP, LDP and BFD
IPV6_ON_LINK = IPV6_LINK_LOCAL, Prefix(IPV6_BIT | 0xFF << 120, 8)  # and multicast
IPV6_LINK_MULTICAST = Prefix(IPV6_BIT | 0xFF02 << 112, 16)


def selector_of(packet: Packet) -> Selector:
    """The packet as a selector. An unknown port matches only selectors that take any port."""
    has_ports = packet.protocol in PROTOCOLS.values()
    ports = ((n, n) if n and has_ports else ALL_PORTS for n in (packet.port, packet.source_port))
    unspecified = family_of(packet.destination).default_route.address
    ends = Prefix.host(packet.destination), Prefix.host(packet.source or unspecified)
    return Selector(*ends, packet.protocol, next(ports), next(ports), packet.tos >> 2)


def is_routing_protocol(packet: Packet) -> bool:
    """Whether the packet is OSPF, or unmarked BGP, LDP or BFD. No class takes these."""
    ports = {packet.port, packet.source_port} if packet.protocol == _TCP else {packet.port}
    is_session = not packet.tos and not ports.isdisjoint(SESSION_PORTS.get(packet.protocol, ()))
    return is_session or packet.protocol == OSPF_PROTOCOL


def _has_link_scope(packet: Packet, destinations: Iterable[Prefix]) -> bool:
    is_to_link = any(each.holds(packet.destination) for each in destinations)
    return is_to_link or is_ipv6_link_local(packet.source or 0)


def stays_on_link(packet: Packet) -> bool:
    """Whether the packet is link-local or multicast IPv6. No class or pinned flow takes these."""
    return _has_link_scope(packet, IPV6_ON_LINK)


def sla_matches(sla: Sla, packet: Packet) -> bool:
    own = selector_of(packet)
    if _has_link_scope(packet, (IPV6_LINK_LOCAL, IPV6_LINK_MULTICAST)):
        return False

    def holds(prefixes: tuple[Prefix, ...], host: Prefix) -> bool:
        return not prefixes or any(p.family is host.family and p.contains(host) for p in prefixes)

    def within(ranges: tuple[tuple[int, int], ...], ports: tuple[int, int]) -> bool:
        return not ranges or any(low <= ports[0] and ports[1] <= high for low, high in ranges)

    return (
        holds(sla.sources, own.source)
        and holds(sla.destinations, own.destination)
        and sla.protocol in (None, own.protocol)
        and within(sla.ports, own.ports)
        and within(sla.source_ports, own.source_ports)
        and (not sla.dscps or own.dscp in sla.dscps)
    )


def exemption_for(packet: Packet, exemptions: Iterable[Exemption]) -> Exemption | None:
    own = selector_of(packet)
    return next((e for e in exemptions if not e.is_route and Selector(*e[:4]).contains(own)), None)


def pin_for(packet: Packet, entry: int | None, pins: dict[Match, Pin]) -> Match | None:
    """The most specific pinned flow that matches the packet. Of two equal flows, the one in transit
    wins over the one that enters the network here."""
    own, best = selector_of(packet), None
    for match, pin in () if stays_on_link(packet) else pins.items():
        selector = match.flow.selector
        if match.entry not in (None, entry) or packet.source in pin.downstream:
            continue
        is_narrower = best is None or best.flow.selector.contains(selector)
        is_tie = best is not None and best.flow == match.flow and match.entry is None
        if selector.contains(own) and is_narrower and not is_tie:
            best = match
    return best
