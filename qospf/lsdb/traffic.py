"""Reads the `adaptive` classes' LSAs: each router's row of the traffic matrix, the leader's plan of
weights, and the routers' confirmations of that plan."""

from collections.abc import Collection, Iterator, Mapping

from msgspec import Struct

from qospf.lsdb.database import Database
from qospf.paths.adaptive.order import WeightPlan
from qospf.paths.graph import Goal
from qospf.wire.malformed import Malformed
from qospf.wire.traffic import (
    CONFIRMATION_INSTANCE,
    PLAN_INSTANCES,
    ROW_INSTANCES,
    ClassWeights,
    Demand,
    GoalWeights,
    PlanId,
    TrafficLsa,
    TrafficReport,
    join_plan,
    traffic_key,
)

Plans = Mapping[str, WeightPlan]  # by class

_NO_REPORT = TrafficReport()


class PublishedPlan(Struct, frozen=True):
    leader: int
    id: PlanId | None = None  # None until a whole plan has come from that leader
    wants_confirmation: bool = False
    plans: Plans = {}


def _report(database: Database, instance: int, router: int) -> TrafficReport:
    entry = database.get(traffic_key(instance, router, database.family))
    body = entry and not entry.withdrawn and entry.body
    return (body.report if isinstance(body, TrafficLsa) else None) or _NO_REPORT


def row_of(database: Database, router: int) -> Iterator[Demand]:
    for instance in ROW_INSTANCES:
        yield from _report(database, instance, router).demands


def confirmed_by(database: Database, router: int) -> PlanId | None:
    return _report(database, CONFIRMATION_INSTANCE, router).confirms


def goal_in(record: Demand | GoalWeights) -> Goal:
    return Goal(record.exits, frozenset(record.waypoints))


def as_records(plans: Plans) -> Iterator[ClassWeights]:
    for name, plan in plans.items():
        hops = sorted({hop for weights in plan.values() for hop in weights})
        places = {hop: place for place, hop in enumerate(hops)}
        goals = (
            GoalWeights(
                goal.exits,
                tuple(sorted(goal.waypoints)),
                tuple(places[hop] for hop in weights),
                bytes(weight - 1 for weight in weights.values()),
            )
            for goal, weights in plan.items()
        )
        yield ClassWeights(name, tuple(hops), tuple(goals))


def _plan_in(record: ClassWeights) -> WeightPlan:
    return {
        goal_in(each): {
            record.hops[place]: weight + 1
            for place, weight in zip(each.hops, each.weights, strict=True)
        }
        for each in record.goals
    }


def published_plan(
    database: Database, followers: Collection[int], last: PublishedPlan | None
) -> PublishedPlan | None:
    """The plan with the highest serial, as a returning router's plan may be long out of date. Until
    all its parts have arrived, `last` stays in force if it is from the same leader."""
    firsts = {router: _report(database, PLAN_INSTANCES[0], router).part for router in followers}
    own = [part for router, part in firsts.items() if part and part.plan.leader == router]
    if not own:
        return None
    first = max(own, key=lambda part: (part.plan.serial, part.plan.leader))
    leader = first.plan.leader
    if last and last.id == first.plan:
        return last
    reports = (_report(database, n, leader) for n in PLAN_INSTANCES[: first.parts])
    parts = [each.part for each in reports if each.part and each.part.plan == first.plan]
    if len(parts) < first.parts:
        return last if last and last.leader == leader else PublishedPlan(leader)
    try:
        plans = {record.name: _plan_in(record) for record in join_plan(parts)}
    except Malformed:
        plans = {}
    return PublishedPlan(leader, first.plan, first.wants_confirmation, plans)
