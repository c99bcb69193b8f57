"""Redistribution: which of the host's routes we advertise as external routes, and when."""

from collections.abc import Collection, Iterable

from qospf.lsdb.destination import RouteKind
from qospf.protocol.ospf.announcements import External
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.routing.computation import Routing
from qospf.protocol.routing.external_rules import prefixes_taken, rule_for
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.protocol.timers import Timer
from qospf.wire.address import Prefix

# When a route fails, two routers may advertise their floating routes for it at once. If each
# withdrew in favour of the other they would never settle, so the one with the higher router ID
# keeps advertising for this long.
_STAND_S = 3


def _external(rule: ExternalRule) -> External:
    return External(rule.metric, rule.metric_type, 0, rule.tag)


class Redistribution:
    def __init__(self, ospf: Instance, routing: Routing) -> None:
        self._ospf, self._routing = ospf, routing
        self._steady: dict[Prefix, External] = {}
        self._floating: dict[Prefix, External] = {}  # announced only while OSPF has no route
        self._stand_until: dict[Prefix, float] = {}
        self._timer = Timer(ospf.clock, self.routes_changed)

    def choose(self) -> None:
        """Re-evaluates every host route, after a change of links, settings or the whole table."""
        ospf, rules = self._ospf, self._ospf.settings.externals
        self._steady, self._floating = {}, {}
        groups = ospf.runtime.host_routes.groups() if rules else ()
        self._sort_out(
            p for route, group in groups for p in prefixes_taken(rules, route.source, group)
        )
        self._announce()

    def host_routes_changed(self, prefixes: Collection[Prefix]) -> None:
        if self._ospf.settings.externals and self._sort_out(prefixes):
            self._announce()

    def _sort_out(self, prefixes: Iterable[Prefix]) -> bool:
        """Files each prefix as steady or floating. True if a rule matches any of them, or did."""
        ospf, rules, matters = self._ospf, self._ospf.settings.externals, False
        inside = {own.subnet for each in ospf.interfaces.values() for own in each.link.addresses}
        for prefix in prefixes:
            matters |= bool(self._steady.pop(prefix, None) or self._floating.pop(prefix, None))
            route = ospf.runtime.host_routes.get(prefix)
            if route and (rule := rule_for(rules, prefix, route.source)) and prefix not in inside:
                # A default route is an uplink and never floats, whatever metric DHCP gave it.
                floats = route.floating and prefix.length
                (self._floating if floats else self._steady)[prefix] = _external(rule)
                matters = True
        for rule in rules:
            if rule.source is ExternalSource.DEFAULT and rule.always:
                self._steady.setdefault(ospf.family.default_route, _external(rule))
        return matters

    def routes_changed(self) -> None:
        if self._floating:
            self._announce()

    def _announce(self) -> None:
        ospf, until = self._ospf, self._stand_until
        self._stand_until = {}
        needed = {p: each for p, each in self._floating.items() if self._is_needed(p, until.get(p))}
        ospf.set_externals("kernel", self._steady | needed)
        # OSPF's route for such a prefix must not replace the host route that we advertise.
        everything = ospf.family.default_route
        default = ospf.runtime.host_routes.get(everything) if everything in self._steady else None
        kept = frozenset((*needed, everything) if default and default.floating else needed)
        self._routing.leave_to_host(kept)

    def _is_needed(self, prefix: Prefix, stand_until: float | None) -> bool:
        ospf, snapshot = self._ospf, self._routing.snapshot
        announced = prefix in ospf.announced.externals.get("kernel", ())
        if prefix not in snapshot.routes or (rival := snapshot.destination_at(prefix)) is None:
            # With no other router in sight, we cannot know yet.
            return announced or len(snapshot.routers) > 1
        external = rival.kind in (RouteKind.EXTERNAL_1, RouteKind.EXTERNAL_2)
        if not (announced and external and rival.least_advertiser < ospf.router_id):
            return False
        if (stand_until := stand_until or ospf.now + _STAND_S) <= ospf.now:
            return False
        self._stand_until[prefix] = stand_until
        self._timer.no_later_than(stand_until)
        return True
