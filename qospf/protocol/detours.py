"""Packets that this host forwards otherwise than OSPF would, and that classes must leave alone.

A class might bring them here though best effort does not, and have them dropped or sent astray.
If the host sends them back into the area, the next router's class route may return them. So we ask
every router to leave them to best effort. The same goes for the outer packets of a tunnel that is
an OSPF link, which a class might route into the tunnel itself.
"""

from bisect import bisect_right
from collections.abc import Iterator

from qospf.lsdb.destinations import RouteKind
from qospf.protocol.area import Area
from qospf.protocol.output import RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix
from qospf.wire.exemptions import Exemption

_MOST_ALIKE = 1000  # Beyond that it is a BGP table, which other routers have too.


def tunnel_exemptions(area: Area) -> list[Exemption]:
    tunnels = (each.link.tunnel for each in area.interfaces.values() if each.is_active)
    return sorted({each for each in tunnels if each})


def _overridden(area: Area, table: RoutingTable, prefix: Prefix) -> Prefix | None:
    """The OSPF route from which a route of the host takes packets, unless the others know of it."""
    routes = table.best_effort
    covering = next((each for each in prefix.covering() if each in routes), None)
    if covering is None or not routes[covering].next_hops:
        return None
    if prefix in area.externals.get("kernel", ()):  # As its advertiser we are a waypoint.
        internal = routes[covering].kind in (RouteKind.INTRA_AREA, RouteKind.INTER_AREA)
        return covering if covering == prefix and internal else None
    return None if covering == prefix and area.host_routes[prefix].floating else covering


def own_exemptions(area: Area, table: RoutingTable) -> Iterator[Exemption]:
    """The most pressing first."""
    yield from tunnel_exemptions(area)
    yield from area.host.diverted
    yield from area.host.without_a_way_back
    neighbors, groups = area.neighbor_hops(), area.host_routes.by_route.items()
    ordered: list[Prefix] = []
    for route, prefixes in sorted(groups, key=lambda g: g[0].source is not ExternalSource.STATIC):
        leads_out = route.next_hops and not any(hop[:2] in neighbors for hop in route.next_hops)
        for prefix in prefixes if len(prefixes) <= _MOST_ALIKE else ():
            covering = _overridden(area, table, prefix)
            # A way out that is more specific than a default route knows better than it does.
            if covering and not (leads_out and prefix.length and not covering.length):
                yield Exemption(prefix, is_route=True)
            if covering and area.host.checks_sources and not route.next_hops and prefix.length:
                ordered = ordered or sorted(table.best_effort)
                after = bisect_right(ordered, prefix)
                # What comes from there fails the check too, unless the route is only an aggregate.
                if not any(map(prefix.contains, ordered[after : after + 1])):
                    yield Exemption(source=prefix)
