"""The paths across transit areas to the other ends of our virtual links (RFC 2328 15, 16.1)."""

from collections.abc import Mapping

from qospf.protocol.ospf.announcements import VirtualPath
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import NextHops
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.wire.address import IPV4
from qospf.wire.base_lsas import LEAST_LINK_ADDRESS


def next_hops_to(area: AreaSnapshot, router: int) -> NextHops:
    edges = area.reach[router][1] if router in area.reach else ()
    return tuple(sorted({hop for edge in edges for hop in area.own_hops[edge.target, edge.port]}))


def _address_of(area: AreaSnapshot, router: int) -> int | None:
    """The router's address on the link over which our packets reach it. If that link is unnumbered,
    its address on another link."""
    reach = area.reach
    before = {
        edge.source
        for edge in area.graph.entering[router]
        if edge.source in reach and reach[edge.source][0] + edge.cost == reach[router][0]
    }
    hops = area.map.hops_from[router]
    ranked = ((hop.target not in before, hop.link.data) for hop in hops)
    return min((e for e in ranked if e[1] >= LEAST_LINK_ADDRESS), default=(0, None))[1]


def _ends(area: AreaSnapshot, interface: Interface, router: int) -> tuple[int, int] | None:
    """Our address and the router's. OSPFv3 takes both from the area's LSAs (RFC 5340 4.7)."""
    if area.map.family is IPV4:
        remote = _address_of(area, router)
        return (interface.address.local, remote) if remote else None
    ours, theirs = map(area.map.local_addresses, (area.router_id, router))
    return (ours[0], theirs[0]) if ours and theirs else None


def virtual_paths(
    ospf: Instance, areas: Mapping[int, AreaSnapshot]
) -> dict[tuple[int, int], VirtualPath]:
    found = {}
    for settings in ospf.settings.areas:
        for router in settings.virtual_links:
            area = areas[settings.id]
            next_hops = next_hops_to(area, router) if router in area.destinations.borders else ()
            interface = ospf.interfaces.get(next_hops[0].link_index) if next_hops else None
            if interface and interface.is_up and (ends := _ends(area, interface, router)):
                found[settings.id, router] = VirtualPath(
                    interface.link.index, *ends, area.reach[router][0]
                )
    return found
