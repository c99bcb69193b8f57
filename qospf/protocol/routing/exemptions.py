"""Exemptions: packets that every router must route as best effort, whatever their class.

This host may forward some packets differently from OSPF. A class might bring them here although
best effort does not, and they would be dropped or misrouted. If the host sends them back into the
area, the next router's class route may return them. So we advertise an exemption for them. We also
exempt the outer packets of a tunnel that is an OSPF link, as a class might route them into the
tunnel itself.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Container, Iterable, Iterator
from itertools import chain, islice

from qospf.lsdb.destination import RouteKind
from qospf.protocol.host import HostRoute, HostTable, PrefixGroup
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import ClassTable, RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix
from qospf.wire.dscp import BEST_EFFORT
from qospf.wire.exemptions import ANYWHERE, Exemption, most_exemptions

_MOST_ALIKE = 1000  # More prefixes with one route are a BGP table, which other routers have too.


def tunnel_exemptions(ospf: Instance, classes: Iterable[ClassTable]) -> list[Exemption]:
    """The outer packets of our tunnels that a class could route into the tunnel itself."""
    links = [each.link for each in ospf.interfaces.values() if each.is_active]
    tunnels = [link.tunnel for link in links]
    if any(BEST_EFFORT in each.dscps for each in classes):
        tunnels += [link.plain_tunnel for link in links]
    return sorted({each for each in tunnels if each and each.family in (None, ospf.family)})


def _overridden(
    ospf: Instance, table: RoutingTable, prefix: Prefix, route: HostRoute
) -> Prefix | None:
    """The OSPF prefix whose packets the host's `route` diverts. None if it diverts none, or if the
    other routers already allow for it because we advertise it."""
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
    """Whether a host route needs an exemption. A route out of the OSPF network that overrides only
    the default route needs none, as it is better informed than the default."""
    return not (leads_out and prefix.length and not covering.length)


def _outermost(ordered: list[Prefix]) -> list[Prefix]:
    """The prefixes that no other prefix contains, ignoring the default route."""
    found: list[Prefix] = []
    for prefix in ordered:
        if prefix.length and not (found and found[-1].contains(prefix)):
            found.append(prefix)
    return found


def _within(group: PrefixGroup, outermost: list[Prefix]) -> Iterator[Prefix]:
    """The group's default route, and its prefixes inside `outermost`. It skips the others without
    reading them."""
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
    """The exemptions that this host needs, most important first."""
    yield from tunnel_exemptions(ospf, table.classes)
    yield from ospf.runtime.host.diverted
    yield from ospf.runtime.host.without_a_way_back
    groups = [each for each in ospf.runtime.host_routes.groups() if each[0] not in common]
    groups.sort(key=lambda each: (each[0].source is not ExternalSource.STATIC, each[0]))
    neighbors, has_default = ospf.neighbor_hops(), ospf.family.default_route in table.best_effort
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
                # Packets from this prefix fail the reverse-path check too, unless the route is only
                # an aggregate.
                if not any(map(prefix.contains, ordered[after : after + 1])):
                    yield Exemption(source=prefix)


class Exemptions:
    def __init__(self, ospf: Instance) -> None:
        self._ospf, self._runtime = ospf, ospf.runtime
        # Host routes that are shared by too many prefixes for any of those to be exempted.
        self._common: set[HostRoute] = set()

    def review(self, table: RoutingTable, in_several_areas: Iterable[Prefix]) -> None:
        """Advertises our exemptions. They include each prefix that lies in several areas, as two
        areas' classes could pass its packets back and forth."""
        self._common = _common_routes(self._runtime.host_routes)
        shared = (Exemption(prefix, is_route=True) for prefix in sorted(in_several_areas))
        wanted = chain(shared, own_exemptions(self._ospf, table, self._common))
        most = most_exemptions(self._ospf.family)
        asked = tuple(islice(wanted, most + 1))  # one more, so that `doctor` can tell
        self._ospf.announce(self._ospf.announced._replace(exemptions=asked))

    def may_change(self, table: RoutingTable, prefixes: Collection[Prefix]) -> bool:
        """Whether a change to the host's routes for these prefixes may change our exemptions."""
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
