"""The backups of best effort's table and of each class's, computed a slice at a time."""

from collections.abc import Generator, Mapping
from typing import NamedTuple

from qospf.paths.graph import Goal
from qospf.paths.reroute.delivery import Delivery, Fate, lesser_losses, lost_with
from qospf.paths.reroute.protection import BackupKind, Protection
from qospf.paths.reroute.towards import Hops
from qospf.protocol.output import (
    BEST_EFFORT_TABLE,
    Backup,
    Backups,
    BackupTable,
    NextHops,
    TableKey,
)
from qospf.protocol.reroute.areas import AreaView, Locator
from qospf.protocol.reroute.tables import next_hops_in
from qospf.protocol.routing.computation import Routing
from qospf.protocol.runtime import Runtime
from qospf.wire.address import Prefix

_PREFIXES_PER_STEP = 100
_EQUAL_COST = Backup(BackupKind.EQUAL_COST)


class _Found(NamedTuple):
    """The backup and the U-turn routes (`turns`) for the prefixes of one destination."""

    backup: Backup | None = None
    turns: tuple[tuple[int, NextHops], ...] = ()  # by link


class _AreaBackups:
    """Caches one area's backups by destination, so that a new prefix costs little."""

    def __init__(self, view: AreaView) -> None:
        self.view = view
        self.found: dict[tuple[str | None, bool, Goal, NextHops], _Found] = {}


class _Search:
    """The search for one table's backups in one area. Its state may be large, so it is not kept."""

    def __init__(self, view: AreaView, name: str | None, *, steers: bool) -> None:
        self._view, self._own, self._routers = view, view.area.router_id, view.routers(name)
        self._forwarding = view.forwarding(name)
        self._plain = view.forwarding(None) if name else None
        # If our kernel does not steer packets into class tables, the classes' packets take best
        # effort's backups too.
        steered = name is not None or steers
        self._also = {each: view.forwarding(each) for each in (() if steered else view.classes)}
        self._is_known = all(e.is_known for e in (self._forwarding, *self._also.values()))
        self._edges = view.own_edges(self._forwarding)
        self._size, self._searches = len(view.area.graph.leaving), 0

    def work(self) -> int:
        """About how many nodes the last `find` has visited."""
        if self._forwarding.is_small:
            return 2 * self._size
        before, self._searches = self._searches, self._forwarding.plain.searches
        return 50 + self._size * (self._searches - before)

    def find(self, goal: Goal, next_hops: NextHops, *, is_marked: bool) -> _Found:
        """`is_marked` means that the table is a class's, even if this area has no such class."""
        hops = tuple(sorted(filter(None, (self._edges.get(hop[:2]) for hop in next_hops))))
        if len(hops) < len(next_hops) or not self._is_known:
            return _Found(_by_equal_cost(next_hops))
        view, own = self._view, self._own
        protection = Protection(self._forwarding, goal, self._routers)
        also = [Protection(each, goal, view.routers(name)) for name, each in self._also.items()]
        if alternate := protection.alternate(own, hops, also):
            onto = view.next_hops(alternate.edge) if alternate.edge else ()
            backup: Backup | None = Backup(alternate.kind, onto)
        else:
            backup = self._by_best_effort(goal, protection, hops)
        turns = [
            (view.next_hops(hop)[0].link_index, view.next_hops(turn))
            for hop in hops
            if (turn := protection.turn(hop))
        ]
        # A class's packet that we send back in a U-turn meets the same kernel check as one that is
        # sent back to us, so it needs a U-turn route too.
        if is_marked and backup and backup.kind is BackupKind.U_TURN:
            turns.append((backup.next_hops[0].link_index, backup.next_hops))
        return _Found(backup, tuple(turns))

    def _by_best_effort(self, goal: Goal, protection: Protection, hops: Hops) -> Backup | None:
        """Whether a class with no backup can fall back on best effort's route, as the kernel would.
        The next router may send the packet back by the class's route; if it might, we discard
        it."""
        if self._plain is None:
            return None
        own, graph = self._own, self._plain.problem.graph
        plain = Protection(self._plain, goal, self._view.routers(None))
        lost = lost_with(graph, protection, hops[0])
        if not (onward := plain.live_hops(own, lost)):
            return None
        fate = Fate.MAY_LOOP
        if self._forwarding.is_small:
            deliveries = [
                Delivery(protection, plain, each, lambda edge: edge.target == own)
                for each in (lost, *lesser_losses(graph, protection, hops[0]))
            ]
            fate = max(each.after(edge) for each in deliveries for edge in onward)
        if fate is Fate.IS_DROPPED:
            return None
        return Backup(BackupKind.BEST_EFFORT if fate is Fate.ARRIVES else None)


def _by_equal_cost(next_hops: NextHops) -> Backup | None:
    return _EQUAL_COST if any(h.link_index != next_hops[0].link_index for h in next_hops) else None


def _turn_as_best_effort(
    tables: Mapping[TableKey, BackupTable], exempt: Prefix, covering: Prefix
) -> None:
    """Every class's packets to an exempt prefix take best effort's route for `covering`, and so its
    backups. They need its U-turn routes too, and not their class's."""
    plain = tables[BEST_EFFORT_TABLE].turns.items()
    by_link = {link: turns[covering] for link, turns in plain if covering in turns}
    for table in tables.values():
        for turns in table.turns.values():
            turns.pop(exempt, None)
        for link, turn in by_link.items():
            table.turns.setdefault(link, {})[exempt] = turn


class BackupTables:
    def __init__(self, runtime: Runtime, routing: Routing) -> None:
        self._runtime, self._routing = runtime, routing
        self._areas: dict[int, _AreaBackups] = {}

    def compute(self) -> Generator[int, None, Backups]:
        """Computes the backups of the current routes. Yields rough counts of visited nodes."""
        routing, before = self._routing, self._areas
        table, names, locate = routing.table, routing.class_names, Locator(routing.snapshot)
        self._areas = {}
        for number, area in routing.snapshot.areas.items():
            self._areas[number] = own = _AreaBackups(AreaView(area, routing))
            if number in before and before[number].view.basis == own.view.basis:
                own.found = before[number].found
        tables = {}
        for dscps, routes in next_hops_in(table).items():
            tables[dscps] = yield from self._table(
                routes, names.get(dscps, {}), locate, is_marked=dscps != BEST_EFFORT_TABLE
            )
        for prefix in table.exempt_prefixes(self._runtime.family):
            covering = next((each for each in prefix.covering() if each in table.best_effort), None)
            _turn_as_best_effort(tables, prefix, covering or prefix)
        return Backups(tables)

    def _table(
        self,
        routes: Mapping[Prefix, NextHops],
        names: Mapping[int, str],
        locate: Locator,
        *,
        is_marked: bool,
    ) -> Generator[int, None, BackupTable]:
        table, searches = BackupTable({}, {}), dict[int, _Search]()
        previous, found = None, _Found()
        for count, (prefix, next_hops) in enumerate(routes.items(), 1):
            if (asked := (located := locate(prefix), next_hops)) == previous:
                pass
            elif located is None:
                found = _Found(_by_equal_cost(next_hops))
            else:
                number, goal = located
                area, name = self._areas[number], names.get(number)
                if (key := (name, is_marked, goal, next_hops)) not in area.found:
                    if number not in searches:
                        searches[number] = _Search(
                            area.view, name, steers=self._runtime.host.steers
                        )
                    area.found[key] = searches[number].find(goal, next_hops, is_marked=is_marked)
                    yield searches[number].work()
                found = area.found[key]
            previous = asked
            if found.backup:
                table.backups[prefix] = found.backup
            for link, turn in found.turns:
                table.turns.setdefault(link, {})[prefix] = turn
            if not count % _PREFIXES_PER_STEP:
                yield _PREFIXES_PER_STEP
        return table
