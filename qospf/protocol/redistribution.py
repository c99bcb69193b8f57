"""Which of the host's routes we announce, and when."""

from collections.abc import Collection, Iterable

from qospf.lsdb.destinations import RouteKind
from qospf.protocol.area import Area
from qospf.protocol.externals import DEFAULT_ROUTE, External, prefixes_taken, rule_for
from qospf.protocol.routing import Routing
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.protocol.timers import Timer
from qospf.wire.address import Prefix

# When a route fails, two routers may announce their backups for it at once. If each gave way to
# the other they would never settle, so the one with the higher router ID waits this long.
_STAND_S = 3


def _external(rule: ExternalRule) -> External:
    return External(rule.metric, rule.metric_type, 0, rule.tag)


class Redistribution:
    def __init__(self, area: Area, routing: Routing) -> None:
        self._area, self._routing = area, routing
        self._steady: dict[Prefix, External] = {}
        self._floating: dict[Prefix, External] = {}  # announced only while OSPF has no route
        self._stand_until: dict[Prefix, float] = {}
        self._timer = Timer(area.clock, self.routes_changed)

    def choose(self) -> None:
        """After a change of our links or of the settings, or with all of the host's routes new."""
        area, rules = self._area, self._area.settings.externals
        self._steady, self._floating = {}, {}
        groups = area.host_routes.groups() if rules else ()
        self._sort_out(
            p for route, group in groups for p in prefixes_taken(rules, route.source, group)
        )
        self._announce()

    def host_routes_changed(self, prefixes: Collection[Prefix]) -> None:
        if self._area.settings.externals and self._sort_out(prefixes):
            self._announce()

    def _sort_out(self, prefixes: Iterable[Prefix]) -> bool:
        """True if a rule takes any of them, or did."""
        area, rules, matters = self._area, self._area.settings.externals, False
        inside = {own.subnet for each in area.interfaces.values() for own in each.link.addresses}
        for prefix in prefixes:
            matters |= bool(self._steady.pop(prefix, None) or self._floating.pop(prefix, None))
            route = area.host_routes.get(prefix)
            if route and (rule := rule_for(rules, prefix, route.source)) and prefix not in inside:
                # A default is an uplink, whatever metric DHCP gave it.
                floats = route.floating and prefix.length
                (self._floating if floats else self._steady)[prefix] = _external(rule)
                matters = True
        for rule in rules:
            if rule.source is ExternalSource.DEFAULT and rule.always:
                self._steady.setdefault(DEFAULT_ROUTE, _external(rule))
        return matters

    def routes_changed(self) -> None:
        if self._floating:
            self._announce()

    def _announce(self) -> None:
        area, until = self._area, self._stand_until
        self._stand_until = {}
        needed = {p: each for p, each in self._floating.items() if self._is_needed(p, until.get(p))}
        area.set_externals("kernel", self._steady | needed)
        # Our own route for such a prefix must not take the place of the one that we announce.
        default = area.host_routes.get(DEFAULT_ROUTE) if DEFAULT_ROUTE in self._steady else None
        kept = frozenset((*needed, DEFAULT_ROUTE) if default and default.floating else needed)
        if kept != area.left_to_host:
            area.left_to_host, area.details_stale = kept, True

    def _is_needed(self, prefix: Prefix, stand_until: float | None) -> bool:
        area, snapshot = self._area, self._routing.snapshot
        announced = prefix in area.externals.get("kernel", ())
        if prefix not in snapshot.routes:
            return announced or len(snapshot.reach) > 1  # At the start we cannot know yet.
        rival = snapshot.destinations.by_prefix[prefix]
        external = rival.kind in (RouteKind.EXTERNAL_1, RouteKind.EXTERNAL_2)
        if not (announced and external and rival.least_advertiser < area.router_id):
            return False
        if (stand_until := stand_until or area.now + _STAND_S) <= area.now:
            return False
        self._stand_until[prefix] = stand_until
        self._timer.no_later_than(stand_until)
        return True
