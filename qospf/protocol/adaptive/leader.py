"""The leader: the router that computes an area's weights, and moves all routers from plan to plan.

The router that published the latest plan leads, or the highest router ID if there is no plan. So a
router that joins changes nothing. RFC 9667 elects an area leader for a similar job.

A new leader does not know which plans the routers still follow. It publishes the last plan that it
followed itself, and changes nothing until all routers have confirmed that plan.
"""

from collections.abc import Callable, Iterator
from math import inf

from qospf.lsdb.traffic import Plans, PublishedPlan, as_records, confirmed_by
from qospf.paths.adaptive.order import WeightPlan
from qospf.paths.adaptive.policy import Gain, Revision, revise
from qospf.paths.adaptive.transition import HopsInUse, next_step, with_hops_of
from qospf.paths.loads import Interface
from qospf.protocol.adaptive.capacity import add_taken
from qospf.protocol.adaptive.loads import other_familys_load, planned_classes, read_traffic
from qospf.protocol.adaptive.meter import HOLD_DOWN_S, WINDOW_S
from qospf.protocol.adaptive.sliced_job import PAUSE_S, SlicedJob
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.runtime import Runtime
from qospf.protocol.timers import Timer
from qospf.wire.address import IPV6
from qospf.wire.traffic import PLAN_INSTANCES, PlanPart, split_plan

CALM_S = 30  # how long a detour must be unnecessary before it is removed

_GATHER_S = 0.05
_LEAST_REST_S = 2
_REST_PER_SEARCH = 4
_REMEASURED_S = WINDOW_S + HOLD_DOWN_S + 2


class Leader:
    """The leader's state for one area. It exists only while this router leads."""

    def __init__(
        self,
        runtime: Runtime,
        area: AreaSnapshot,
        inherited: PublishedPlan | None,
        announce: Callable[[], None],
        in_other_family: Callable[[], AreaSnapshot | None],
    ) -> None:
        self._in_other_family = in_other_family
        self._runtime, self._area, self._announce = runtime, area, announce
        self._timer = Timer(runtime.clock, self._work)
        self._job = SlicedJob(runtime.clock, self._finished)
        self._targets = dict(inherited.plans) if inherited else {}
        self._published: Plans = {}
        self._in_use: dict[str, HopsInUse] | None = None  # None until all have confirmed a plan
        self._has_arrived = True  # The published plans have reached the targets.
        self._needless_since: dict[str, float] = {}
        self._search_at = -inf  # when to search even if the traffic does not change
        self._rested_at = -inf  # A change of traffic starts no search before then.
        self._traffic_is_new = False
        # A serial from the clock is unlikely to match one that routers confirmed to an earlier
        # daemon on this router.
        self._serial = (
            inherited.id.serial if inherited and inherited.id else int(runtime.wall_time_s)
        )
        self._has_relayed = False
        self.parts: list[PlanPart] = []
        self._waiting_since: float | None = None  # for confirmations
        if inherited:
            self._publish(inherited.plans, wants_confirmation=True)
        self._timer.start(_GATHER_S)

    @property
    def is_idle(self) -> bool:
        return self._has_arrived and self._waiting_since is None and not self._job.is_running

    @property
    def waited_s(self) -> float:
        """How long the leader has been waiting for confirmations."""
        return 0 if self._waiting_since is None else self._runtime.now - self._waiting_since

    def resign(self) -> None:
        self._job.stop()
        self._timer.stop()

    def review(self, area: AreaSnapshot) -> None:
        before, self._area = self._area, area
        if (before.graph, before.agreement) != (area.graph, area.agreement):
            self._search_at = -inf
            self._wake(_GATHER_S)
        self.hear_confirmations()

    def traffic_changed(self) -> None:
        self._traffic_is_new = True
        self._wake(_GATHER_S)

    def unconfirmed(self) -> list[int]:
        """The routers whose confirmation the leader is waiting for."""
        if self._waiting_since is None:
            return []
        database, plan = self._area.area.database, self.parts[0].plan
        return sorted(r for r in self._area.followers if confirmed_by(database, r) != plan)

    def _search_due(self) -> float:
        return min(self._search_at, self._rested_at if self._traffic_is_new else inf)

    def _wake(self, delay_s: float) -> None:
        self._timer.no_later_than(max(self._search_due(), self._runtime.now + delay_s))

    def hear_confirmations(self) -> None:
        if self._waiting_since is not None and not (self._job.is_running or self.unconfirmed()):
            self._waiting_since = None
            self._in_use = {name: with_hops_of({}, plan) for name, plan in self._published.items()}
            self._timer.soon(PAUSE_S)

    def _work(self) -> None:
        if not self._job.is_running:
            self._job.start(self._plan())

    def _finished(self) -> None:
        self._wake(_GATHER_S)
        self.hear_confirmations()

    def _plan(self) -> Iterator[int]:
        started = self._runtime.now
        if started >= self._search_due():
            self._search_at, self._traffic_is_new = inf, False
            yield from self._revise_targets()
            took_s = self._runtime.now - started
            self._rested_at = self._runtime.now + max(_LEAST_REST_S, _REST_PER_SEARCH * took_s)
        if not self._has_arrived:
            yield from self._step()

    def _revise_targets(self) -> Iterator[int]:
        area, targets, self._has_relayed = self._area, {}, False
        taken: dict[Interface, float] = {}
        other, goes_second = self._in_other_family(), self._runtime.family is IPV6
        beside = yield from other_familys_load(area, other, with_weights=goes_second)
        for definition, network in planned_classes(area):
            name, old = definition.name, self._targets.get(definition.name, {})
            by_both = beside.taken_from(definition, taken)
            matrix, traffic = yield from read_traffic(area, definition, network, by_both)
            self._has_relayed |= matrix.has_relayed
            targets[name] = self._accept(name, old, (yield from revise(traffic, old)))
            add_taken(taken, (yield from traffic.load(targets[name])).flows)
        if (targets := {name: plan for name, plan in targets.items() if plan}) != self._targets:
            self._targets, self._has_arrived = targets, False

    def _accept(self, name: str, old: WeightPlan, revision: Revision) -> WeightPlan:
        """The plan to aim for. Shortening detours waits for `CALM_S`, so that traffic which pauses
        finds them still there."""
        now = self._runtime.now
        if revision.gain is Gain.SHORTER:
            due = self._needless_since.setdefault(name, now) + CALM_S
            if now < due:
                self._search_at = min(self._search_at, due)
                return old
        self._needless_since.pop(name, None)
        return revision.plan

    def _step(self) -> Iterator[int]:
        if self._in_use is None:
            if self._waiting_since is None:
                self._publish(self._published, wants_confirmation=True)
            return
        plans, is_last = {}, True
        for definition, network in planned_classes(self._area):
            name = definition.name
            in_use, current = self._in_use.get(name, {}), self._published.get(name, {})
            step = yield from next_step(network, in_use, current, self._targets.get(name, {}))
            plans[name], is_last = step.plan, is_last and step.is_last
        plans = {name: plan for name, plan in plans.items() if plan}
        self._has_arrived = is_last
        if plans != self._published or not (is_last or self._waiting_since is not None):
            self._publish(plans, wants_confirmation=not is_last)

    def _publish(self, plans: Plans, *, wants_confirmation: bool) -> None:
        runtime = self._runtime
        self._serial = (self._serial + 1) % (1 << 32)
        about = runtime.router_id, self._serial
        parts = split_plan(as_records(plans), *about, wants_confirmation=wants_confirmation)
        if len(parts) > len(PLAN_INSTANCES):
            runtime.report(
                "plan too large",
                "adaptive: the plan of weights is too large to flood, so it is not used",
                warning=True,
            )
            return
        if self._in_use is not None:
            for name, plan in plans.items():
                self._in_use[name] = with_hops_of(self._in_use.get(name, {}), plan)
        if plans != self._published:
            count = sum(map(len, plans.values()))
            runtime.report("adaptive", f"adaptive: new weights for {count} destination(s)")
            if self._has_relayed:  # Until they are measured again, the rows reflect the old plan.
                self._rested_at = max(self._rested_at, runtime.now + _REMEASURED_S)
        self._published, self.parts = plans, parts
        since = runtime.now if self._waiting_since is None else self._waiting_since
        self._waiting_since = since if wants_confirmation else None
        self._announce()
