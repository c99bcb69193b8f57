"""Suspending a detour that one large flow has filled.

The leader's weights assume many small flows. A flow that is most of the traffic can be hashed to a
detour that was meant for a small share, and would then be worse off than under plain OSPF. So each
router counts what its next hops really carry. If that fills a link, and the default hops would be
less full with all the traffic, the router returns to the default hops. They are always part of the
loop-free order (`paths.adaptive.order`), so nothing can loop.
"""

from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from math import inf
from typing import NamedTuple

from qospf.paths.adaptive.order import edge_flows, safe_splits
from qospf.paths.graph import Edge, Goal
from qospf.paths.loads import Interface, utilisations
from qospf.protocol.adaptive.loads import ClassLoad, class_loads
from qospf.protocol.adaptive.meter import WINDOW_S
from qospf.protocol.adaptive.sliced_job import SlicedJob
from qospf.protocol.output import Counted, SplitBytes
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.computation import Routing
from qospf.protocol.runtime import Runtime
from qospf.wire.address import format_address

FIRST_HOLD_DOWN_S = 30

_LONGEST_HOLD_DOWN_S = 480
_FULL, _OVERLOADED = 0.9, 1.1
# TCP fills any link, so a full default path probably still carries the same large flow. Unless that
# path is overloaded, the detour stays suspended for at least this many hold-downs.
_PATIENCE_WHEN_ONLY_FULL = 10
_MUCH_FULLER = 1.1
_OVER_ITS_SHARE = 1.25
_LEAST_EXCESS = 0.02  # of the area's narrowest link

Rates = Mapping[Edge, float]  # in bit/s, on this router's next hops


class _Suspension(NamedTuple):
    since: float
    hold_down_s: float


class _Outlook:
    """Predicts link utilisation from how this router splits its traffic towards one goal."""

    def __init__(self, area: AreaSnapshot, load: ClassLoad, goal: Goal) -> None:
        self._load, self._default = load, load.traffic.default(goal)
        self._splits = safe_splits(self._default, area.plan_for(load.name).get(goal, {}))
        self._own_defaults = self._default.hops.get(area.router_id, ())
        flows = edge_flows(self._default, self._splits, load.traffic.demands.get(goal, {}))
        self.planned = {edge: flow for edge, flow in flows.items() if edge.source == area.router_id}

    def _utilisation(self, rates: Rates) -> dict[Interface, float]:
        onward = Counter[int]()
        for edge, rate_bps in rates.items():
            onward[edge.target] += round(rate_bps)
        flows = {**rates, **edge_flows(self._default, self._splits, onward)}
        return utilisations(flows, self._load.traffic.capacities)

    def fullest(self, rates: Rates) -> float:
        everyones, planned = self._load.loading.utilisation, self._utilisation(self.planned)
        own = self._utilisation(rates).items()
        return max((everyones.get(at, 0) - planned.get(at, 0) + u for at, u in own), default=0)

    def fullest_by_default(self, rates: Rates) -> float:
        total_bps, hops = sum(rates.values()), self._own_defaults
        return self.fullest({edge: total_bps / len(hops) for edge in hops})


def _own_weights(area: AreaSnapshot, counted: Counted) -> dict[Edge, int]:
    if not all(router in area.reach for router, _ in counted.goal.exits):
        return {}
    weights = area.plan_for(counted.name).get(counted.goal, {})
    return {e: weights[e.key] for e in area.graph.leaving[area.router_id] if e.key in weights}


def _is_lopsided(rates: Rates, weights: Mapping[Edge, int], least_excess_bps: float) -> bool:
    per_weight_bps = sum(rates.values()) / sum(weights.values())
    meant = ((rates.get(edge, 0), weight * per_weight_bps) for edge, weight in weights.items())
    return any(got > max(_OVER_ITS_SHARE * due, due + least_excess_bps) for got, due in meant)


class DetourGuard:
    def __init__(self, runtime: Runtime, routing: Routing) -> None:
        self._runtime, self._routing = runtime, routing
        self._job = SlicedJob(runtime.clock)
        # The latest for each class and destination.
        self._suspensions: dict[Counted, _Suspension] = {}
        self._loads: dict[int, tuple[AreaSnapshot, float, list[ClassLoad]]] = {}

    def count(self, counts: SplitBytes, over_s: float) -> None:
        areas, now = self._routing.snapshot.areas, self._runtime.now
        self._suspensions = {
            counted: each
            for counted, each in self._suspensions.items()
            if _own_weights(areas[counted.area], counted)
        }
        suspended = self._routing.suspended_detours & self._suspensions.keys()
        self._routing.suspend_detours(suspended)
        if self._job.is_running:
            return
        lasts = ((counted, self._suspensions[counted]) for counted in suspended)
        due = [counted for counted, last in lasts if now >= last.since + last.hold_down_s]
        suspects = dict(self._suspects(counts, over_s))
        if suspects or due:
            self._job.start(self._review(areas, suspects, due))
        else:
            self._loads.clear()

    def _suspects(self, counts: SplitBytes, over_s: float) -> Iterator[tuple[Counted, Rates]]:
        for number, area in self._routing.snapshot.areas.items() if counts else ():
            narrowest_bps = min((edge.bandwidth_bps for edge in area.graph.edges()), default=inf)
            for counted, by_hop in counts.items():
                if counted.area != number or not (weights := _own_weights(area, counted)):
                    continue
                rates = {
                    edge: size * 8 / over_s
                    for edge in area.graph.leaving[area.router_id]
                    if (size := by_hop.get(area.own_hops[edge.target, edge.port][0]))
                }
                is_new = counted not in self._routing.suspended_detours
                if is_new and _is_lopsided(rates, weights, _LEAST_EXCESS * narrowest_bps):
                    yield counted, rates

    def _outlook(
        self, area: AreaSnapshot, counted: Counted
    ) -> Generator[int, None, _Outlook | None]:
        known, now = self._loads.get(counted.area), self._runtime.now
        if known is None or known[0] is not area or now > known[1] + WINDOW_S:
            loads = yield from class_loads(area, self._routing.in_other_family(counted.area))
            known = self._loads[counted.area] = area, now, loads
        yield 8 * len(area.reach)
        load = next((each for each in known[2] if each.name == counted.name), None)
        return load and _Outlook(area, load, counted.goal)

    def _review(
        self,
        areas: Mapping[int, AreaSnapshot],
        suspects: Mapping[Counted, Rates],
        due: list[Counted],
    ) -> Iterator[int]:
        for counted, rates in suspects.items():
            if outlook := (yield from self._outlook(areas[counted.area], counted)):
                fullest = outlook.fullest(rates)
                if fullest > max(_FULL, _MUCH_FULLER * outlook.fullest_by_default(rates)):
                    self._suspend(counted, fullest)
        for counted in due:
            outlook = yield from self._outlook(areas[counted.area], counted)
            if outlook and (last := self._suspensions.get(counted)):
                fullest = outlook.fullest_by_default(outlook.planned)
                waited = (self._runtime.now - last.since) / last.hold_down_s
                if fullest > (_FULL if waited > _PATIENCE_WHEN_ONLY_FULL else _OVERLOADED):
                    self._routing.suspend_detours(self._routing.suspended_detours - {counted})

    def _suspend(self, counted: Counted, fullest: float) -> None:
        last = self._suspensions.get(counted)
        wait_s = min(2 * last.hold_down_s, _LONGEST_HOLD_DOWN_S) if last else FIRST_HOLD_DOWN_S
        self._suspensions[counted] = _Suspension(self._runtime.now, wait_s)
        self._routing.suspend_detours(self._routing.suspended_detours | {counted})
        self._runtime.report(
            "adaptive detour",
            f"class {counted.name}: the detour towards {format_address(counted.goal.exits[0][0])} "
            f"is suspended, as a large flow loads it to {fullest:.0%}; that traffic returns to "
            "the default next hops",
        )
