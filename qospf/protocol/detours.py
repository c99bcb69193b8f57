"""Packets that this host sends into the area otherwise than OSPF would.

The next router's class route may lead back here, though its best-effort route does not. So we ask
every router to leave these packets to best effort. The same goes for the outer packets of a tunnel
that is an OSPF link, which a class might otherwise route into the tunnel itself.
"""

from collections.abc import Iterator, Set

from qospf.protocol.area import Area
from qospf.protocol.output import NextHops, RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.exemptions import Exemption

_MOST_ALIKE = 1000  # Beyond that it is a BGP table, which the next router has too.


def tunnel_exemptions(area: Area) -> list[Exemption]:
    tunnels = (each.link.tunnel for each in area.interfaces.values() if each.is_active)
    return sorted({each for each in tunnels if each})


def _leads_to_any(next_hops: NextHops, neighbors: Set[tuple[int, int]]) -> bool:
    return any(hop[:2] in neighbors for hop in next_hops)


def own_exemptions(area: Area, table: RoutingTable) -> Iterator[Exemption]:
    """The most pressing first."""
    yield from tunnel_exemptions(area)
    neighbors = area.neighbor_hops()
    for packets, next_hops in area.host.diversions:
        if next_hops is None or _leads_to_any(next_hops, neighbors):
            yield packets
    routes = table.best_effort
    groups = area.host_routes.by_route.items()
    for route, prefixes in sorted(groups, key=lambda g: g[0].source is not ExternalSource.STATIC):
        if len(prefixes) <= _MOST_ALIKE and _leads_to_any(route.next_hops, neighbors):
            for prefix in prefixes:
                wins = not route.floating or prefix not in routes or prefix in area.left_to_host
                if wins and any(each in routes for each in prefix.covering()):
                    yield Exemption(prefix, is_route=True)
