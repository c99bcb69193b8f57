"""When routes are computed, and how the tables are put together.

Best-effort routes are computed whole. Class routes can take a search per destination, so they are
computed a slice at a time, between which hellos go out. Until a class has its new answer it keeps
those old next hops that are still alive, and follows best effort for the rest.
"""

from collections.abc import Iterator
from math import inf

from qospf.lsdb.classes import AgreedClass
from qospf.paths.algorithms import ALGORITHMS
from qospf.paths.graph import Edge, Exits
from qospf.paths.hop_by_hop import ClassNetwork, first_hops_from
from qospf.protocol.area import Area
from qospf.protocol.output import ClassTable, NextHops, RoutingTable
from qospf.protocol.snapshot import Snapshot
from qospf.protocol.timers import Backoff
from qospf.wire.address import format_address

_FIRST_GAP_S = 0.005
_LONGEST_GAP_S = 0.5
_WORK_PER_SLICE = 10_000  # nodes visited: some tens of milliseconds


class Routing:
    def __init__(self, area: Area) -> None:
        self._area = area
        self._pace = Backoff(_FIRST_GAP_S, _LONGEST_GAP_S)
        self._choices: dict[str, dict[Exits, Edge | None]] = {}
        self._job: Iterator[int] | None = None
        self._job_snapshot = self.snapshot = Snapshot(area)
        self.table = RoutingTable({}, ())
        self.runs = 0

    @property
    def settled(self) -> bool:
        return self._job is None and not self._area.routes_stale

    def next_deadline(self) -> float:
        if self._job is not None:
            return self._area.now
        return self._pace.ready_at if self._area.routes_stale else inf

    def step(self) -> RoutingTable | None:
        """Do what is due. Returns the table if it has changed."""
        area = self._area
        news = area.routes_stale and area.now >= self._pace.ready_at
        if news:
            self._read_database()
        news |= self._work()
        if not news:
            return None
        classes = tuple(map(self._class_table, self._own_classes(self.snapshot)))
        before, self.table = self.table, RoutingTable(self.snapshot.routes, classes)
        return None if self.table == before else self.table

    def _read_database(self) -> None:
        area, hidden_before = self._area, self.snapshot.agreement.hidden
        area.routes_stale = False
        self._pace.ran(area.now)
        self.snapshot = Snapshot(area)
        self.runs += 1
        if hidden := self.snapshot.agreement.hidden - hidden_before:
            area.report(
                "hidden routers",
                f"no opaque LSAs from qospf router {format_address(min(hidden))}: until they come, "
                "classes use only next hops that are nearer by OSPF cost",
            )

    def _work(self) -> bool:
        """One slice. True if a job has finished. None is restarted, so churn starves none."""
        if self._job is None:
            if self._job_snapshot is self.snapshot:
                return False
            self._start_job()
        done = 0
        for work in self._job or ():
            done += work
            if done >= _WORK_PER_SLICE:
                return False
        self._job = None
        if self._job_snapshot is not self.snapshot:
            self._start_job()
        return True

    def _start_job(self) -> None:
        self._job_snapshot, self._job = self.snapshot, self._choose_next_hops(self.snapshot)

    def _own_classes(self, snapshot: Snapshot) -> list[AgreedClass]:
        return [
            each for each in snapshot.agreement.classes if each.definition.algorithm in ALGORITHMS
        ]

    def _choose_next_hops(self, snapshot: Snapshot) -> Iterator[int]:
        destinations = sorted({destination.exits for destination in snapshot.destinations.values()})
        choices: dict[str, dict[Exits, Edge | None]] = {}
        for agreed in self._own_classes(snapshot):
            definition = agreed.definition
            network = ClassNetwork(
                snapshot.unreserved_graph() if definition.use_unreserved else snapshot.graph,
                ALGORITHMS[definition.algorithm],
                agreed.foreign,
                downhill=bool(snapshot.agreement.hidden),
            )
            chosen = choices[definition.name] = {}
            for exits, edge, work in first_hops_from(network, snapshot.router_id, destinations):
                chosen[exits] = edge
                yield work
        self._choices = choices

    def _class_table(self, agreed: AgreedClass) -> ClassTable:
        snapshot, definition = self.snapshot, agreed.definition
        chosen: dict[Exits, NextHops] = {
            exits: (next_hop,)
            for exits, edge in self._choices.get(definition.name, {}).items()
            if edge is not None and (next_hop := snapshot.next_hop(edge))
            if all(router != snapshot.router_id for router, _ in exits)
        }
        routes = {
            prefix: chosen.get(snapshot.destinations[prefix].exits, route.next_hops)
            for prefix, route in snapshot.routes.items()
            if route.next_hops
        }
        return ClassTable(definition.name, definition.dscps, routes)
