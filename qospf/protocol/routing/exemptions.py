"""Packets that this host forwards otherwise than OSPF would, and that classes must leave alone.

A class might bring them here though best effort does not, and have them dropped or sent astray.
If the host sends them back into the area, the next router's class route may return them. So we ask
every router to leave them to best effort. The same goes for the outer packets of a tunnel that is
an OSPF link, which a class might route into the tunnel itself.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator
from itertools import chain, islice

from qospf.lsdb.destination import RouteKind
from qospf.protocol.host import HostRoute, HostTable, PrefixGroup
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix
from qospf.wire.exemptions import ANYWHERE, MAX_EXEMPTIONS, Exemption

_MOST_ALIKE = 1000  # Beyond that it is a BGP table, which other routers have too.


def tunnel_exemptions(ospf: Instance) -> list[Exemption]:
    tunnels = (each.link.tunnel for each in ospf.interfaces.values() if each.is_active)
    return sorted({each for each in tunnels if each})


def _overridden(
    ospf: Instance, table: RoutingTable, prefix: Prefix, route: HostRoute
) -> Prefix | None:
    """The OSPF route from which a route of the host takes packets, unless the others know of it."""
    routes = table.best_effort
    covering = next((each for each in prefix.covering() if each in routes), None)
    if covering is None or not routes[covering].next_hops:
        return None
    if prefix in ospf.announced.externals.get("kernel", ()):  # As its advertiser we are a waypoint.
        internal = routes[covering].kind in (RouteKind.INTRA_AREA, RouteKind.INTER_AREA)
        return covering if covering == prefix and internal else None
    return None if covering == prefix and route.floating else covering


def _leads_out(route: HostRoute, neighbors: Container[tuple[int, int]]) -> bool:
    return bool(route.next_hops) and not any(hop[:2] in neighbors for hop in route.next_hops)


def _is_detour(prefix: Prefix, covering: Prefix, *, leads_out: bool) -> bool:
    """A way out that is more specific than a default route knows better than that does."""
    return not (leads_out and prefix.length and not covering.length)


def _outermost(ordered: list[Prefix]) -> list[Prefix]:
    """Those that no other holds, the default route apart."""
    found: list[Prefix] = []
    for prefix in ordered:
        if prefix.length and not (found and found[-1].contains(prefix)):
            found.append(prefix)
    return found


def _within(group: PrefixGroup, outermost: list[Prefix]) -> Iterator[Prefix]:
    """Its default route, and its prefixes inside those. It leaps over all that lie between."""
    members = group.starting_at(ANYWHERE)
    while (prefix := next(members, None)) is not None:
        after = bisect_right(outermost, prefix)
        if not prefix.length or (after and outermost[after - 1].contains(prefix)):
            yield prefix
        elif after < len(outermost):
            members = group.starting_at(outermost[after])
        else:
            return


def _common_routes(routes: HostTable) -> set[HostRoute]:
    sizes: Counter[HostRoute] = Counter()
    for route, group in routes.groups():
        sizes[route] += len(group)
    return {route for route, size in sizes.items() if size > _MOST_ALIKE}


def own_exemptions(
    ospf: Instance, table: RoutingTable, common: Container[HostRoute]
) -> Iterator[Exemption]:
    """The most pressing first."""
    yield from tunnel_exemptions(ospf)
    yield from ospf.runtime.host.diverted
    yield from ospf.runtime.host.without_a_way_back
    groups = [each for each in ospf.runtime.host_routes.groups() if each[0] not in common]
    groups.sort(key=lambda each: (each[0].source is not ExternalSource.STATIC, each[0]))
    neighbors, has_default = ospf.neighbor_hops(), ANYWHERE in table.best_effort
    # As at an exchange point, where each of many peers has a few hundred routes.
    are_many = sum(len(group) for _, group in groups) > max(_MOST_ALIKE, len(table.best_effort))
    ordered = sorted(table.best_effort) if are_many else []
    outermost = _outermost(ordered)
    for route, group in groups:
        leads_out = _leads_out(route, neighbors)
        leaps = are_many and (leads_out or not has_default)
        for prefix in _within(group, outermost) if leaps else group.starting_at(ANYWHERE):
            covering = _overridden(ospf, table, prefix, route)
            if covering and _is_detour(prefix, covering, leads_out=leads_out):
                yield Exemption(prefix, is_route=True)
            if (
                covering
                and ospf.runtime.host.checks_sources
                and not route.next_hops
                and prefix.length
            ):
                ordered = ordered or sorted(table.best_effort)
                after = bisect_right(ordered, prefix)
                # What comes from there fails the check too, unless the route is only an aggregate.
                if not any(map(prefix.contains, ordered[after : after + 1])):
                    yield Exemption(source=prefix)


class Exemptions:
    def __init__(self, ospf: Instance) -> None:
        self._ospf, self._runtime = ospf, ospf.runtime
        # Routes that too many prefixes have for any of them to be exempted.
        self._common: set[HostRoute] = set()

    def review(self, table: RoutingTable, in_several_areas: Iterable[Prefix]) -> None:
        """Two areas' classes could hand a prefix that lies in both back and forth."""
        self._common = _common_routes(self._runtime.host_routes)
        shared = (Exemption(prefix, is_route=True) for prefix in sorted(in_several_areas))
        wanted = chain(shared, own_exemptions(self._ospf, table, self._common))
        asked = tuple(islice(wanted, MAX_EXEMPTIONS + 1))  # one more, so that `doctor` can tell
        self._ospf.announce(self._ospf.announced._replace(exemptions=asked))

    def may_change(self, table: RoutingTable, prefixes: Collection[Prefix]) -> bool:
        """Whether a change to the host's routes for these prefixes may change them."""
        ospf, routes, common = self._ospf, self._runtime.host_routes, self._common
        asked = {p for each in ospf.announced.exemptions for p in (each.destination, each.source)}
        neighbors = ospf.neighbor_hops()
        for prefix in prefixes:
            route = routes.get(prefix)
            if prefix in asked:
                return True
            if route is None or route in common:
                continue
            covering = _overridden(ospf, table, prefix, route)
            if covering and _is_detour(prefix, covering, leads_out=_leads_out(route, neighbors)):
                return True
        return bool(common) and _common_routes(routes) != common
