"""The adaptive classes' traffic as plain data, and the findings of `qospf doctor` about it."""

import asyncio
from collections import Counter
from collections.abc import Iterator

from qospf.control.rows import DemandRow, FindingRow, UtilisationRow
from qospf.daemon.findings import note, problem
from qospf.paths.graph import Goal
from qospf.paths.spf import Reach, shortest_paths
from qospf.protocol.adaptive.loads import ClassLoad, class_loads
from qospf.protocol.adaptive.sliced_job import WORK_PER_SLICE
from qospf.protocol.router import Router
from qospf.protocol.routing.area_classes import class_problem
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.units import format_rate
from qospf.wire.address import format_address

TOPICS = ("demands", "utilisation", "doctor")  # the topics that need `refresh` first

_PATIENCE_S = 30  # how long routers may take to confirm new weights before that is a problem


class TrafficViews:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._demands: list[DemandRow] = []
        self._utilisation: list[UtilisationRow] = []

    async def refresh(self) -> None:
        """Recomputes the rows. In a large area that takes a second, so it yields to the router."""
        done = 0
        for work in self._read():
            if (done := done + work) >= WORK_PER_SLICE:
                done = 0
                await asyncio.sleep(0)

    def demands(self) -> list[DemandRow]:
        """The traffic between pairs of routers, highest rate first."""
        return self._demands

    def utilisation(self) -> list[UtilisationRow]:
        """The load on each link, highest utilisation first."""
        return self._utilisation

    def _read(self) -> Iterator[int]:
        demands, utilisation = list[DemandRow](), list[UtilisationRow]()
        routing = self._router.routing
        for number, area in routing.snapshot.areas.items():
            for load in (yield from class_loads(area, routing.in_other_family(number))):
                yield from self._add_demands(area, load, demands)
                utilisation += self._links(area, load)
        self._demands = sorted(demands, key=lambda row: -row["rate_bps"])
        self._utilisation = sorted(utilisation, key=lambda row: -row["utilisation"])

    def _add_demands(
        self, area: AreaSnapshot, load: ClassLoad, rows: list[DemandRow]
    ) -> Iterator[int]:
        reaches: dict[int, dict[int, Reach]] = {}

        def nearest(source: int, goal: Goal) -> int:
            if len(goal.exits) == 1:
                return goal.exits[0][0]
            if source not in reaches:
                reaches[source] = shortest_paths(area.graph, source)
            return min((reaches[source][router][0] + cost, router) for router, cost in goal.exits)[
                1
            ]

        rates_bps = Counter[tuple[int, int]]()
        for goal, offered in load.matrix.demands.items():
            for source, rate_bps in offered.items():
                known = len(reaches)
                rates_bps[source, nearest(source, goal)] += round(rate_bps)
                yield 1 + len(area.reach) * (len(reaches) - known)
        hostname_of = self._router.routing.snapshot.hostname_of
        for (source, destination), rate_bps in sorted(rates_bps.items()):
            rows.append(
                {
                    "class": load.name,
                    "area": format_address(area.area.id),
                    "source": format_address(source),
                    "source_hostname": hostname_of(source),
                    "destination": format_address(destination),
                    "destination_hostname": hostname_of(destination),
                    "rate_bps": rate_bps,
                }
            )
            yield 2

    def _links(self, area: AreaSnapshot, load: ClassLoad) -> Iterator[UtilisationRow]:
        hostname_of = self._router.routing.snapshot.hostname_of
        for (router, port), capacity_bps in sorted(load.traffic.capacities.items()):
            share = load.loading.utilisation.get((router, port), 0.0)
            ends = (edge.target for edge in area.graph.leaving[router] if edge.port == port)
            yield {
                "class": load.name,
                "area": format_address(area.area.id),
                "router_id": format_address(router),
                "hostname": hostname_of(router),
                "link": format_address(port),
                "to": [hostname_of(each) or format_address(each) for each in ends],
                "load_bps": round(share * capacity_bps),
                "capacity_bps": round(capacity_bps),
                "utilisation": share,
            }

    def findings(self) -> Iterator[FindingRow]:
        router = self._router
        own = format_address(router.router_id)
        for row in self._utilisation:
            if row["router_id"] == own and row["utilisation"] > 1:
                load, room = format_rate(row["load_bps"]), format_rate(row["capacity_bps"])
                text = (
                    f"it sends {load} towards {', '.join(row['to'])}, "
                    f"where it has room for only {room}"
                )
                advice = (
                    "if this lasts, no other path has spare capacity; add bandwidth, "
                    "or raise reservable"
                )
                yield note(f"class {row['class']}", text, advice)
        for _, name, goal in router.routing.suspended_detours:
            towards = format_address(goal.exits[0][0])
            text = f"its detour towards {towards} is suspended, as a large flow filled it"
            advice = (
                "the detour is tried again when OSPF's path is full; "
                "make a reservation for a flow that large"
            )
            yield note(f"class {name}", text, advice)
        for leader in router.adaptive.leaders.values():
            if (silent := leader.unconfirmed()) and leader.waited_s > _PATIENCE_S:
                text = (
                    f"new weights are held back, as {format_address(silent[0])} has not confirmed"
                )
                yield problem(
                    "adaptive", f"{text} the previous ones", "run 'qospf doctor' on that router"
                )
        for area in router.routing.snapshot.areas.values():
            for agreed in area.agreement.classes:
                if class_problem(area, agreed).too_large:
                    definition = agreed.definition
                    text = (
                        f"the area is too large for {definition.algorithm}, "
                        "so the class follows plain OSPF"
                    )
                    advice = "choose another algorithm, or split the area"
                    yield note(f"class {definition.name}", text, advice)
