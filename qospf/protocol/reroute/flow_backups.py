"""The backups of reserved flows, and keeping a flow on its backup until it has a new path.

From the backup's next hop on, a flow's packet is an ordinary one with any DSCP. So the backup must
be safe under every table. It must also avoid the upstream part of the flow's own path, where each
router pins the flow to a next hop and would send the packet this way again.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from functools import partial
from itertools import pairwise

from qospf.paths.graph import Edge, Goal
from qospf.paths.reroute.delivery import Delivery, Fate, lesser_losses, lost_with
from qospf.paths.reroute.protection import BackupKind, Protection
from qospf.protocol.output import Backup, FlowBackup, FlowWay, Match, NextHop, Pin
from qospf.protocol.reroute.areas import AreaView, Located, Locator, area_views
from qospf.protocol.reroute.switchover import Gateway
from qospf.protocol.reroute.transition import FIRST_TURN_S
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Clock, Timer

_MOST_REMEMBERED = 4096

_Upstreams = frozenset[tuple[int, ...]]


def _is_trap(upstreams: _Upstreams, view: AreaView, edge: Edge) -> bool:
    for routers in upstreams:
        if (edge.source, edge.target) in pairwise(routers):
            return True
        # The ingress matches a flow on any link, except the point-to-point link that it leaves by.
        if edge.target == routers[0]:
            links = sum(e.target == edge.target for e in view.area.graph.leaving[edge.source])
            is_direct = edge.key in view.routers(None).way_back and links == 1
            if not (is_direct and routers[1:2] == (edge.source,)):
                return True
    return False


def _choose(view: AreaView, goal: Goal, next_hop: NextHop, upstreams: _Upstreams) -> Backup | None:
    forwarding, own = view.forwarding(None), view.area.router_id
    if (hop := view.own_edges(forwarding).get(next_hop[:2])) is None:
        return None
    tables = [plain := Protection(forwarding, goal, view.routers(None), whole=True)]
    for name in view.classes:
        forwarding = view.forwarding(name)
        if not forwarding.is_known:
            return None
        tables.append(Protection(forwarding, goal, view.routers(name), whole=True))
    lost, is_trap = lost_with(view.area.graph, plain, hop), partial(_is_trap, upstreams, view)
    deliveries = [Delivery(table, plain, lost, is_trap) for table in tables]
    losses = lesser_losses(view.area.graph, plain, hop)
    otherwise = [Delivery(table, plain, each, is_trap) for table in tables for each in losses]
    offers = []
    for edge in view.area.graph.leaving[own]:
        if edge.key in lost or any(each.after(edge) is Fate.MAY_LOOP for each in otherwise):
            continue
        fates = [each.after(edge) for each in deliveries]
        if Fate.ARRIVES in fates and Fate.MAY_LOOP not in fates:
            back, on = (
                any(t.paths.passes(edge.target, r) for t in tables) for r in (own, hop.target)
            )
            offers.append((sum(fates), on, back, plain.paths.weight_by(edge), edge))
    if not offers:  # Discard its packets if the kernel would otherwise use best effort's route.
        return Backup(None) if plain.live_hops(own, lost) else None
    _, on, back, _, edge = min(offers)
    kind = BackupKind.U_TURN if back else BackupKind.LINK if on else BackupKind.NODE
    return Backup(kind, view.next_hops(edge))


class FlowBackups:
    def __init__(self, clock: Clock, routing: Routing) -> None:
        self._clock, self._routing = clock, routing
        self._pins: dict[Match, Pin] = {}  # those that have a next hop
        self._upstreams: dict[FlowWay, Counter[tuple[int, ...]]] = {}
        self._detours: dict[Match, Timer] = {}
        self._ended: dict[Match, Pin | None] = {}
        self._stale: set[FlowWay] = set()
        self._known: dict[tuple[Located, NextHop, _Upstreams], Backup | None] = {}
        self.backups: dict[FlowWay, FlowBackup] = {}
        self._changed: set[FlowWay] = set()

    def follow(
        self, changes: Mapping[Match, Pin | None], lost: Set[Gateway]
    ) -> dict[Match, Pin | None]:
        """Returns the pin changes for the kernel to make now. A flow that is running on its backup
        keeps its pin a little longer."""
        passed, self._ended = self._ended, {}
        for match, pin in changes.items():
            old = self._pins.get(match)
            if pin is None and old and self._has_detour(match, old, lost):
                timer = self._detours.setdefault(
                    match, Timer(self._clock, partial(self._end, match))
                )
                timer.soon(FIRST_TURN_S)  # The backup is safe only under the old routes.
                continue
            if timer_before := self._detours.pop(match, None):
                timer_before.stop()
            self._set(match, pin)
            passed[match] = pin
        return passed

    def _has_detour(self, match: Match, pin: Pin, lost: Set[Gateway]) -> bool:
        assert pin.next_hop
        known = self.backups.get(FlowWay(pin.next_hop, match.flow.destination_prefix))
        return bool(known and known.backup.next_hops and pin.next_hop[:2] in lost)

    def _end(self, match: Match) -> None:
        del self._detours[match]
        self._set(match, None)
        self._ended[match] = None

    def _set(self, match: Match, pin: Pin | None) -> None:
        old = self._pins.pop(match, None)
        if pin and pin.next_hop:
            self._pins[match] = pin
        for each, step in ((pin, 1), (old, -1)):
            if each and each.next_hop:
                self._count(
                    FlowWay(each.next_hop, match.flow.destination_prefix), each.upstream, step
                )

    def _count(self, way: FlowWay, upstream: tuple[int, ...], step: int) -> None:
        users = self._upstreams.setdefault(way, Counter())
        users[upstream] += step
        if users[upstream] == 1 == step:
            self._stale.add(way)
        elif not users[upstream]:
            del users[upstream]
        if not users:
            del self._upstreams[way]
            self._stale.discard(way)
            self._put(way, None)

    def _put(self, way: FlowWay, backup: FlowBackup | None) -> None:
        if self.backups.get(way) != backup:
            self._changed.add(way)
            if backup:
                self.backups[way] = backup
            else:
                del self.backups[way]

    def switch_over(self, lost: Set[Gateway]) -> None:
        for match, timer in list(self._detours.items()):
            # The flow's bandwidth is released.
            if not self._has_detour(match, self._pins[match], lost):
                timer.stop()
                self._end(match)
        for way, (backup, _) in list(self.backups.items()):
            is_lost = way.next_hop[:2] in lost and bool(backup.next_hops)
            self._put(way, FlowBackup(backup, is_in_use=is_lost))

    def forget_searches(self) -> None:
        self._known.clear()

    def review(self) -> None:
        """Marks every flow's backup as stale, after the tables got new backups."""
        self._stale.update(self._upstreams)

    def clear(self) -> None:
        self._stale.clear()
        for way in list(self.backups):
            self._put(way, None)

    @property
    def is_stale(self) -> bool:
        return bool(self._stale)

    def compute(self, lost: Set[Gateway]) -> Iterator[int]:
        """Computes the stale backups. The caller may drop the generator after any step."""
        snapshot = self._routing.snapshot
        locate, views = Locator(snapshot), area_views(snapshot, self._routing)
        while self._stale:
            next_hop, destination = way = self._stale.pop()
            if next_hop[:2] in lost:
                continue
            prefix, backup, work = snapshot.prefix_of(destination.address), None, 10
            if prefix and (located := locate(prefix)):
                if len(self._known) > _MOST_REMEMBERED:
                    self._known.clear()
                if (key := (located, next_hop, frozenset(self._upstreams[way]))) not in self._known:
                    view = views[located[0]]
                    self._known[key] = _choose(view, located[1], *key[1:])
                    work = 2 * len(view.area.reach) * (1 + len(view.classes))
                backup = self._known[key]
            self._put(way, FlowBackup(backup) if backup else None)
            yield work

    @property
    def has_ended_pins(self) -> bool:
        return bool(self._ended)

    def take_changes(self) -> dict[FlowWay, FlowBackup | None]:
        changed, self._changed = self._changed, set()
        return {way: self.backups.get(way) for way in changed}
