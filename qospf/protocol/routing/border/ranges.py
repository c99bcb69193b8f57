"""An area's address ranges, each of which stands for the prefixes inside it (RFC 2328 3.5)."""

from collections.abc import Mapping

from qospf.protocol.output import Route
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.settings import AreaSettings
from qospf.wire.address import Prefix


class Ranges:
    def __init__(
        self, settings: AreaSettings, area: AreaSnapshot, routes: Mapping[Prefix, Route]
    ) -> None:
        """`routes` are the router's, of which only those through this area count."""
        ranges = *settings.ranges, *settings.hidden_ranges
        self.covered: set[Prefix] = set()
        costs: dict[Prefix, int] = {}
        for prefix in area.destinations.inside if ranges else ():
            around = next((each for each in ranges if each.contains(prefix)), None)
            if around and (route := routes.get(prefix)) and route.area == settings.id:
                self.covered.add(prefix)
                costs[around] = max(route.cost, costs.get(around, 0))  # 12.4.3
        self.active = costs.keys()
        self.advertised = {each: cost for each, cost in costs.items() if each in settings.ranges}
