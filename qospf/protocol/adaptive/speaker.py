"""What this router floods for the adaptive classes: its row, its confirmation, and any plan."""

from collections.abc import Iterator
from functools import partial

from qospf.lsdb.database import Change
from qospf.lsdb.traffic import PublishedPlan
from qospf.paths.graph import MAX_BANDWIDTH_BPS
from qospf.protocol.adaptive.detour_guard import DetourGuard
from qospf.protocol.adaptive.leader import Leader
from qospf.protocol.adaptive.meter import DemandMeter
from qospf.protocol.ospf.events import LsaChanged
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import CountedBytes, SplitBytes
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.traffic import (
    CONFIRMATION_INSTANCE,
    PLAN_INSTANCES,
    ROW_INSTANCES,
    Demand,
    PlanId,
    TrafficLsa,
    TrafficReport,
    describes_traffic,
    split_row,
    traffic_key,
)


class AdaptiveSpeaker:
    def __init__(
        self, ospf: Instance, routing: Routing, beside: "AdaptiveSpeaker | None" = None
    ) -> None:
        """`beside` is the same host's speaker of the other family."""
        self._other: AdaptiveSpeaker | None = beside
        if beside:
            beside._other = self
        self._ospf, self._routing, self._runtime = ospf, routing, ospf.runtime
        self._meter, self._guard = DemandMeter(), DetourGuard(ospf.runtime, routing)
        self._timer = Timer(ospf.clock, self._hear_confirmations)
        self._reviewed: object = None
        self._areas: dict[int, AreaSnapshot] = {}  # the areas in which we route an adaptive class
        self._followed: dict[int, PublishedPlan | None] = {}
        self._confirmed: dict[int, PlanId] = {}
        self.leaders: dict[int, Leader] = {}  # for the areas that we lead

    def count(self, counts: CountedBytes, splits: SplitBytes, over_s: float) -> None:
        self._guard.count(splits, over_s)
        own, areas = self._ospf.router_id, self._areas.values()
        widths_bps = (edge.bandwidth_bps for each in areas for edge in each.graph.leaving[own])
        narrowest_bps = min(widths_bps, default=MAX_BANDWIDTH_BPS)
        if self._meter.add(counts, over_s, self._ospf.now, narrowest_bps):
            self._announce()

    def lsa_changed(self, event: LsaChanged) -> None:
        if not (self.leaders or (self._other and self._other.leaders)):
            return
        key = event.entry.key
        instance = key.id & 0xFFFFFF if describes_traffic(key) else None
        if instance in ROW_INSTANCES:
            self._tell_other_family()
        if instance == CONFIRMATION_INSTANCE:
            self._timer.soon()
        elif event.change in (Change.LOAD, Change.DELAY) or instance in ROW_INSTANCES:
            for leader in self.leaders.values():
                leader.traffic_changed()

    def _tell_other_family(self) -> None:
        for leader in self._other.leaders.values() if self._other else ():
            leader.traffic_changed()

    def review(self) -> None:
        """Updates the leadership and our confirmations, after routes were computed."""
        own, snapshot = self._ospf.router_id, self._routing.snapshot
        if (snapshot, self._routing.searches) == self._reviewed:
            return
        self._reviewed, before = (snapshot, self._routing.searches), self._areas
        self._tell_other_family()  # Our paths or our plan may have changed.
        self._areas = {n: area for n, area in snapshot.areas.items() if own in area.followers}
        if not (before or self._areas):
            return
        for number in before.keys() - self._areas.keys():
            self._resign(number)
            self._followed.pop(number, None)
            self._confirmed.pop(number, None)
        for number, area in self._areas.items():
            self._elect(number, area)
            routed = self._routing.plan_in_use(number)
            if routed and routed.id and routed.wants_confirmation:
                self._confirmed[number] = routed.id
        self._announce()

    def _hear_confirmations(self) -> None:
        for leader in self.leaders.values():
            leader.hear_confirmations()

    def _elect(self, number: int, area: AreaSnapshot) -> None:
        followed = area.published or self._followed.get(number)
        self._followed[number] = area.published
        if area.leader != self._ospf.router_id:
            self._resign(number)
        elif number in self.leaders:
            self.leaders[number].review(area)
        else:
            self.leaders[number] = Leader(
                self._runtime,
                area,
                followed,
                self._announce,
                partial(self._routing.in_other_family, number),
            )

    def _resign(self, number: int) -> None:
        if leader := self.leaders.pop(number, None):
            leader.resign()

    def _reports(self, number: int, area: AreaSnapshot) -> Iterator[tuple[int, TrafficReport]]:
        names = {each.definition.name for each in area.adaptive_classes}
        demands = [
            Demand(name, goal.exits, tuple(sorted(goal.waypoints)), *rates_bps)
            for (counted_in, name, goal), rates_bps in self._meter.row.items()
            if counted_in == number and name in names
        ]
        reports = list(split_row(sorted(demands)))
        if len(reports) > len(ROW_INSTANCES):  # The smallest demands are left out.
            demands.sort(key=lambda each: -each.entering_bps - each.relayed_bps)
            reports = list(split_row(demands))
        yield from zip(ROW_INSTANCES, reports, strict=False)
        if number in self._confirmed:
            yield CONFIRMATION_INSTANCE, TrafficReport(confirms=self._confirmed[number])
        parts = self.leaders[number].parts if number in self.leaders else ()
        yield from zip(PLAN_INSTANCES, (TrafficReport(part=each) for each in parts), strict=False)

    def _announce(self) -> None:
        ospf = self._ospf
        lsas = {
            number: {
                traffic_key(instance, ospf.router_id, ospf.family): TrafficLsa(report)
                for instance, report in self._reports(number, area)
            }
            for number, area in self._areas.items()
        }
        ospf.announce(ospf.announced._replace(area_lsas=lsas))
