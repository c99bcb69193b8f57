"""When routes are computed, and how the tables are put together.

Paths are recomputed in full, but routes only for the prefixes whose paths have changed. A class can
take a search per destination, so it is computed in slices, between which hellos go out. Until its
search ends, a class keeps those of its old next hops that are still up, and follows best effort
elsewhere. `balanced` and `adaptive` keep none, and follow best effort meanwhile.
"""

from collections.abc import Iterator, Mapping
from math import inf

from qospf.lsdb.database import Change
from qospf.lsdb.directory import Directory, describes_domain
from qospf.lsdb.traffic import PublishedPlan
from qospf.paths.balanced import Trees
from qospf.protocol.ospf.events import LsaChanged
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import ClassTable, Counted, RoutingTable, TableKey
from qospf.protocol.routing.area_classes import AreaClasses
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.border.classes import class_tables, external_goals
from qospf.protocol.routing.counted_routes import counting
from qospf.protocol.routing.exemptions import tunnel_exemptions
from qospf.protocol.routing.snapshot import Snapshot
from qospf.protocol.slices import work_off
from qospf.protocol.timers import Backoff
from qospf.wire.abandon import is_abandonment
from qospf.wire.address import Prefix, format_address
from qospf.wire.lsa_kinds import LsaKind, Scope, scope_of
from qospf.wire.traffic import PLAN_INSTANCES, describes_traffic

_EXTERNAL = (LsaKind.EXTERNAL, LsaKind.NSSA)
_SUMMARIES = (LsaKind.SUMMARY, LsaKind.ASBR_SUMMARY)
_FIRST_GAP_S = 0.005
_LONGEST_GAP_S = 0.5
_LONGEST_SLOW_GAP_S = 5  # RFC 8405's
_GAP_PER_RUN = 4
_WAIT_PER_LSA_S = 0.0001  # several times the cost of reading one LSA
_WORK_PER_SLICE = 10_000  # nodes visited: some tens of milliseconds
_WORK_BESIDE_BEST_EFFORT = 300


class Routing:
    def __init__(self, ospf: Instance, beside: "Routing | None" = None) -> None:
        """`beside` is the same host's routing of the other family."""
        self._ospf, self._runtime = ospf, ospf.runtime
        self._other: Routing | None = beside
        if beside:
            beside._other = self
        self._topology_stale, self.last_change_at = True, ospf.now
        # Set while all pending changes only add links or routers.
        self._growing_since: float | None = None
        self._unread_changes = 0  # of the topology
        self._details_stale = False  # external routes or loads, which are less urgent
        self.load_changes = self.delay_changes = 0  # in TE LSAs that are otherwise the same
        self._domain_changes = 0
        self.left_to_host: frozenset[Prefix] = frozenset()
        self.suspended_detours: frozenset[Counted] = frozenset()
        self.adapts = True
        # Other routers may rely on our update slots, so even a new link is computed promptly.
        self.is_awaited = False
        self._pace = Backoff(_FIRST_GAP_S, _LONGEST_GAP_S)
        # External routes and loads back off separately, so that their churn does not delay the
        # response to a failure.
        self._details_pace = Backoff(_FIRST_GAP_S, _LONGEST_GAP_S)
        self._classes = {number: AreaClasses(ospf.runtime) for number in ospf.areas}
        self._job: Iterator[int] | None = None
        self._job_snapshot = self.snapshot = Snapshot(ospf)
        self.table = RoutingTable({}, ())
        self.class_names: dict[TableKey, Mapping[int, str]] = {}  # of each table, by area
        self.runs = self.searches = 0  # finished computations of best effort, and of the classes
        self._read_at = -inf
        self._directory: tuple[object, Directory] | None = None

    def topology_changed(self, *, grew: bool = False) -> None:
        self._unread_changes += 1
        if not (grew and self._topology_stale):
            self._growing_since = self._runtime.now if grew else None
        self._topology_stale, self.last_change_at = True, self._runtime.now

    def lsa_changed(self, event: LsaChanged) -> None:
        entry = event.entry
        kind, router = entry.kind, entry.key.router
        if kind in _EXTERNAL:
            self._details_stale = True
        elif (
            scope_of(entry.key.type) is Scope.LINK
            or (kind in _SUMMARIES and router == self._ospf.router_id)
            or is_abandonment(entry.key)
            or event.change is Change.UTILISATION
        ):
            return
        elif describes_domain(entry.key):
            self._domain_changes += 1
        elif describes_traffic(entry.key):
            self._details_stale |= entry.key.id & 0xFFFFFF in PLAN_INSTANCES
        elif event.change is Change.OTHER:
            self.topology_changed(grew=entry.only_adds_to(event.replaced))
            # A failure changes this LSA together with the router LSA, so they count as one report.
            self._unread_changes -= kind is LsaKind.INTRA_AREA_PREFIX
        else:
            self.load_changes += 1
            self.delay_changes += event.change is Change.DELAY
            self._details_stale |= any(
                each.unreserved_graph
                or (each.delays_us is not None and event.change is Change.DELAY)
                for each in self.snapshot.areas.values()
            )

    def leave_to_host(self, prefixes: frozenset[Prefix]) -> None:
        """Sets the prefixes for which our routes must not replace the host's own."""
        if prefixes != self.left_to_host:
            self.left_to_host, self._details_stale = prefixes, True

    def suspend_detours(self, which: frozenset[Counted]) -> None:
        """Sets the adaptive traffic that takes our default hops, whatever the plan's weights."""
        if which != self.suspended_detours:
            self.suspended_detours, self._details_stale = which, True

    def set_adapts(self, *, adapts: bool) -> None:
        """With `adapts` false, adaptive classes follow best effort."""
        if adapts != self.adapts:
            self.adapts, self._details_stale = adapts, True

    @property
    def has_weights(self) -> bool:
        return any(each.has_weights for each in self._classes.values())

    @property
    def directory(self) -> Directory:
        state = self.snapshot, self._domain_changes
        if self._directory is None or self._directory[0] != state:
            first = self.snapshot.first_area
            self._directory = state, Directory(first.area.database, first.reach)
        return self._directory[1]

    def in_other_family(self, area: int) -> AreaSnapshot | None:
        return self._other.snapshot.areas.get(area) if self._other else None

    def plan_in_use(self, area: int) -> PublishedPlan | None:
        """The plan that the area's routes follow. No weights of an earlier plan remain."""
        return self._classes[area].plan_in_use

    def balanced_trees(self, area: int, name: str) -> Trees | None:
        return self._classes[area].balanced_trees(name)

    @property
    def has_half_a_failure(self) -> bool:
        """Whether routes are about to be computed for a single change that may be a failure. The
        LSA from the link's other end is then likely to follow."""
        is_due = self._topology_stale and self._runtime.now >= self._due_at()
        return is_due and self._unread_changes == 1 and self._growing_since is None

    @property
    def is_searching(self) -> bool:
        """Whether the classes' routes are still being computed for the current snapshot."""
        return self._job is not None

    @property
    def settled(self) -> bool:
        return self._job is None and self._due_at() == inf

    def next_deadline(self) -> float:
        if self._job is not None:
            return self._runtime.now
        return self._due_at()

    def _due_at(self) -> float:
        """When the next computation is due. External routes and loads wait longer the more LSAs
        there are, so that a flood of them takes linear time."""
        if self._topology_stale:
            last_at, overload = self.last_change_at, self._runtime.overload
            if self._growing_since is None or self.is_awaited:
                return self._pace.due(last_at)
            return max(self._pace.due(last_at), overload.gather_until(self._growing_since, last_at))
        if self._details_stale:
            wait_s = _WAIT_PER_LSA_S * self._ospf.lsa_count
            return max(self._details_pace.ready_at, self._read_at + wait_s)
        return inf

    def note_duration(self, took_s: float) -> None:
        """Records how long a computation took, by the driver's clock, so that a slow router backs
        off further under churn."""
        longest_s = max(_LONGEST_GAP_S, _GAP_PER_RUN * took_s, self._pace.longest_s / 2)
        self._pace.longest_s = self._details_pace.longest_s = min(longest_s, _LONGEST_SLOW_GAP_S)

    def step(self) -> RoutingTable | None:
        """Do what is due. Returns the table if it has changed."""
        changed = self._runtime.now >= self._due_at()
        if changed:
            self._read_database()
        # Delay best effort's routes by about one search over the area, at most. A class that needs
        # more continues in later slices.
        first_slice = len(self.snapshot.first_area.reach) + _WORK_BESIDE_BEST_EFFORT
        changed |= self._work(min(first_slice, _WORK_PER_SLICE) if changed else _WORK_PER_SLICE)
        if not changed:
            return None
        snapshot, before, classes = self.snapshot, self.table, self._class_tables()
        # Our own tunnels need their exemptions even if the other routers do not support them.
        exemptions = tuple(sorted({*snapshot.exemptions, *tunnel_exemptions(self._ospf, classes)}))
        discards = snapshot.border.discards if snapshot.border else frozenset()
        self.table = RoutingTable(
            snapshot.routes,
            classes,
            exemptions,
            self.left_to_host,
            discards,
            snapshot.on_link(),
        )
        return None if self.table == before else self.table

    def _read_database(self) -> None:
        hidden_before = self.snapshot.hidden
        (self._pace if self._topology_stale else self._details_pace).ran(self._runtime.now)
        self._topology_stale = self._details_stale = False
        self._read_at, self._unread_changes = self._runtime.now, 0
        self.snapshot = Snapshot(self._ospf, self.snapshot)
        self.runs += 1
        if hidden := self.snapshot.hidden - hidden_before:
            self._runtime.report(
                "hidden routers",
                f"no opaque LSAs arrive from qospf router {format_address(min(hidden))}, so "
                "classes use only next hops that are nearer by OSPF cost; if this lasts, check "
                "that the routers in between flood opaque LSAs",
            )

    def _work(self, budget: int) -> bool:
        """Runs one slice of the classes' search, and returns True if the search finished. A running
        search is never restarted, so churn cannot starve it."""
        if self._job is None:
            if self._job_snapshot is self.snapshot:
                return False
            self._start_job()
        if self._job and not work_off(self._job, budget):
            return False
        self._job, self.searches = None, self.searches + 1
        if self._job_snapshot is not self.snapshot:
            self._start_job()
        return True

    def _start_job(self) -> None:
        self._job_snapshot, self._job = self.snapshot, self._choose_next_hops(self.snapshot)

    def _choose_next_hops(self, snapshot: Snapshot) -> Iterator[int]:
        for number, area in snapshot.areas.items():
            if snapshot.routes_classes_in(area):
                externals = external_goals(snapshot.border, area) if snapshot.border else ()
                yield from self._classes[number].search(area, externals, self.suspended_detours)

    def _class_tables(self) -> tuple[ClassTable, ...]:
        snapshot, border = self.snapshot, self.snapshot.border
        for number, area in snapshot.areas.items():
            is_plain = not snapshot.routes_classes_in(area)
            self._classes[number].update(
                area, is_plain=is_plain, is_border=border is not None, adapts=self.adapts
            )
        if border:
            tables = class_tables(border, self._classes)
        else:
            ((number, only),) = self._classes.items()
            tables = [
                (ClassTable(d.name, d.dscps, only.routes[d.name]), {number: d.name})
                for d in only.definitions
            ]
        self.class_names = {table.dscps: names for table, names in tables}
        return tuple(self._with_counting(*each) for each in tables)

    def _with_counting(self, table: ClassTable, names: Mapping[int, str]) -> ClassTable:
        adaptive = {n: name for n, name in names.items() if self._classes[n].is_adaptive(name)}
        return table._replace(counting=counting(self.snapshot, adaptive))
