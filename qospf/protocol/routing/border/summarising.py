"""The summaries that a border router sends into each area (RFC 2328 12.4.3, 3101 2.7, 3509)."""

from collections.abc import Mapping

from qospf.lsdb.destination import RouteKind
from qospf.protocol.ospf.announcements import External, IntoArea
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import Route
from qospf.protocol.routing.border.routes import BorderRoutes
from qospf.protocol.settings import BACKBONE, AreaType
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LS_INFINITY


class Summariser:
    """The summaries for one area. Call `update` with every new `BorderRoutes`, in order."""

    def __init__(self, ospf: Instance, area: int) -> None:
        self._ospf, self._area = ospf, area
        self._costs: dict[Prefix, int] = {}  # as if there were no ranges
        self._links: set[int] = set()
        self._basis: object = None

    def _takes(self, route: Route, border: BorderRoutes) -> bool:
        if route.area == self._area or route.cost >= LS_INFINITY:
            return False
        if route.kind is RouteKind.INTER_AREA and not border.by_backbone:
            return False
        return all(hop.link_index not in self._links for hop in route.next_hops)

    def _follow(self, border: BorderRoutes) -> None:
        interfaces = self._ospf.interfaces.items()
        # A backbone route may lead through a transit area. Any other route stays in its own area.
        links = {index for index, each in interfaces if each.area.id == self._area}
        self._links = links if self._area != BACKBONE else set()
        changed = border.changed
        if (basis := (self._links, border.by_backbone)) != self._basis:
            self._basis, self._costs, changed = basis, {}, set(border.internal)
        for prefix in changed:
            if (route := border.internal.get(prefix)) and self._takes(route, border):
                self._costs[prefix] = route.cost
            else:
                self._costs.pop(prefix, None)

    def _with_ranges(self, border: BorderRoutes) -> dict[Prefix, int]:
        costs = self._costs.copy()
        for number, ranges in border.ranges.items():
            # Into a transit area the backbone's prefixes are advertised singly, not as ranges.
            is_whole = number == BACKBONE and border.areas[self._area].is_transit
            if number != self._area and not is_whole:
                for prefix in ranges.covered:
                    costs.pop(prefix, None)
                costs |= ranges.advertised
        return costs

    def _boundary_routers(self, border: BorderRoutes) -> Mapping[int, int]:
        ways = border.externals.boundaries.items()
        return {router: way.route.cost for router, way in ways if self._takes(way.route, border)}

    def update(self, border: BorderRoutes) -> IntoArea:
        self._follow(border)
        settings = self._ospf.settings.for_area(self._area)
        if not border.is_border:
            return IntoArea()
        if settings.type is AreaType.NORMAL:
            return IntoArea(self._with_ranges(border), self._boundary_routers(border))
        costs = self._with_ranges(border) if settings.summaries else {}
        if settings.type is AreaType.NSSA and settings.summaries:
            # As an external route, so that one from inside the NSSA can beat it.
            default = External(settings.default_cost, settings.default_metric_type)
            return IntoArea(costs, external_default=default)
        return IntoArea(costs | {self._ospf.family.default_route: settings.default_cost})
