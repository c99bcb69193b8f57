"""Each router's backup towards one destination, for when the link to its next hop fails.

A loop-free alternate (RFC 5286) is a neighbour whose own paths avoid the router, and its LAN.

A router that has none makes a U-turn: it sends the packet to a neighbour whose next hop it is. That
one sees that the packet would go back, and takes its *turn* instead: an edge to a router whose
paths avoid the first, or else one more U-turn. If the link has any way round it, such a chain
exists. No router after it leads to the failed link, so nothing loops.

A router has one turn for each link that such a packet may come by. So those nearest to the
destination choose first, as a way round them is also a way round the routers behind them. Every
router computes the same turns.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from enum import StrEnum
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

from qospf.paths.graph import Edge, EdgeKey, Goal
from qospf.paths.reroute.forwarding import Forwarding
from qospf.paths.reroute.towards import Hops, KnownPaths, Paths

_MOST_CANDIDATES = 16  # in a large area, where each takes a search


class BackupKind(StrEnum):
    EQUAL_COST = "equal-cost"  # The route has next hops on other links.
    NODE = "node"  # It avoids the next hop's router as well.
    LINK = "link"
    U_TURN = "u-turn"
    BEST_EFFORT = "best-effort"  # A class's packets arrive by best effort's route.


class Alternate(NamedTuple):
    kind: BackupKind
    edge: Edge | None = None


class Rerouters(Struct, frozen=True):
    protecting: Set[int] = frozenset()  # They have backups, and keep to their turn to converge.
    turning: Set[int] = frozenset()  # They make U-turns, and serve them.
    way_back: Mapping[EdgeKey, EdgeKey] = {}  # of the point-to-point edges between those


class Protection:
    def __init__(
        self, forwarding: Forwarding, goal: Goal, routers: Rerouters, *, whole: bool = False
    ) -> None:
        """With `whole` it knows every router's paths, even in a large area."""
        self._find_paths = partial(forwarding.whole if whole else forwarding.towards, goal)
        self._network, self._is_small = forwarding.network, forwarding.is_small
        self._leaving, self._ends = self._network.graph.leaving, dict(goal.exits)
        self.routers, self._turning = routers, frozenset[int]()
        self.waypoints = goal.waypoints
        self._turns: dict[Edge, Edge] = {}
        self._chains: dict[int, Hops] = {}
        if forwarding.is_small and forwarding.is_exact(goal):
            self._turning = frozenset(routers.turning).difference(goal.waypoints, self._ends)

    @cached_property
    def paths(self) -> Paths:
        return self._find_paths()

    def is_exit(self, router: int) -> bool:
        return router in self._ends

    def live_hops(self, router: int, lost: Set[EdgeKey]) -> Hops:
        """Those that its kernel takes while these edges are down."""
        if live := tuple(hop for hop in self.paths.possible_hops(router) if hop.key not in lost):
            return live
        alternate = self.alternate(router) if router in self.routers.protecting else None
        edge = alternate.edge if alternate else None
        return (edge,) if edge and edge.key not in lost else ()

    def alternate(
        self, router: int, hops: Hops | None = None, also: Iterable["Protection"] = ()
    ) -> Alternate | None:
        """`hops` are those that it has, if they may not be what the others reckon. The packets of
        the tables `also` take the same backup."""
        hops = self.paths.hops(router) if hops is None else hops
        if not hops:
            return None
        on_one_link = all(hop.port == hops[0].port for hop in hops)
        if not on_one_link and any(hop.target != hops[0].target for hop in hops):
            return Alternate(BackupKind.EQUAL_COST)
        found = list(self._loop_free(router, hops))
        for other in also:
            found = list(filter(other._way_round(router, hops), found))
        if found:
            best = min(found, key=self._rank(hops)) if len(found) > 1 else found[0]
            if self._avoids_routers(best, hops):
                return Alternate(BackupKind.NODE, best)
            if on_one_link:
                return Alternate(BackupKind.LINK, best)
        if not on_one_link:
            return Alternate(BackupKind.EQUAL_COST)
        chain = self._chain(router) if hops == self.paths.hops(router) else ()
        return Alternate(BackupKind.U_TURN, chain[0]) if chain else None

    def has_alternate(self, router: int) -> bool:
        """Quicker than finding the best."""
        is_bare = self._lacks_alternate(router, self.paths.hops(router))
        return not is_bare or bool(self._chain(router))

    def turn(self, hop: Edge, before: int | None = None) -> Edge | None:
        """Where its source sends a packet that comes back from this next hop. With `before`, only
        the routers that choose before that one count."""
        paths, arrival = self.paths, self.routers.way_back.get(hop.key)
        if not (arrival and isinstance(paths, KnownPaths) and hop.source in self._turning):
            return None

        if hop not in self._turns:
            ahead = [(len(paths.passed(r)), r) for r in paths.passed(hop.target) & self._turning]
            if before is not None:
                ahead = list(filter((len(paths.passed(before)), before).__gt__, ahead))
            chains = (self._chain(router) for _, router in sorted(ahead))
            steps = (step for chain in chains for step in pairwise(chain))
            if turn := next((after for edge, after in steps if edge.key == arrival), None):
                self._turns[hop] = turn
        return self._turns.get(hop)

    def sharing_link(self, router: int, hops: Hops) -> Set[int]:
        """The routers of a LAN, all of which lose it if its switch fails. Else there are none."""
        others = {e.target for e in self._leaving[router] if e.port == hops[0].port}
        return others | {router} if len(others) > 1 else frozenset()

    def _way_round(self, router: int, hops: Hops) -> Callable[[Edge], bool]:
        paths, lan = self.paths, self.sharing_link(router, hops)
        crossing = [n for n in lan if any(hop.target in lan for hop in paths.possible_hops(n))]
        ports, drained = {hop.port for hop in hops}, self._network.drained

        def leads_round(edge: Edge) -> bool:
            source, target = edge.source, edge.target
            if edge.port in ports if source == router else source in lan and target in lan:
                return False
            if target in drained and target not in self._ends:  # RFC 5286 3.5
                return False
            if paths.passes(target, router):
                return False
            return not (crossing and any(paths.passes(target, each) for each in crossing))

        return leads_round

    def _loop_free(self, router: int, hops: Hops) -> Iterator[Edge]:
        edges = self._leaving[router]
        if not self._is_small and len(edges) > _MOST_CANDIDATES:
            edges = sorted(edges, key=lambda edge: edge.cost)[:_MOST_CANDIDATES]
        return filter(self._way_round(router, hops), edges)

    def _avoids_routers(self, edge: Edge, hops: Hops) -> bool:
        return not any(self.paths.passes(edge.target, hop.target) for hop in hops)

    def _rank(self, hops: Hops) -> Callable[[Edge], tuple[bool, bool, int, Edge]]:
        excluded, weight_by = self._network.excluded, self.paths.weight_by
        return lambda e: (e in excluded, not self._avoids_routers(e, hops), weight_by(e), e)

    def _lacks_alternate(self, router: int, hops: Hops) -> bool:
        if len(hops) > 1 and any(hop.port != hops[0].port for hop in hops):
            return False
        return next(self._loop_free(router, hops), None) is None

    def _hop_back(self, edge: Edge) -> Edge | None:
        """If it is a next hop of the target's, and the target can take a turn."""
        if edge.target not in self._turning or edge.target in self._network.drained:
            return None
        for hop in self.paths.hops(edge.target):
            if hop.target == edge.source and hop.key == self.routers.way_back.get(edge.key):
                return hop
        return None

    def _chain(self, router: int) -> Hops:
        """Its U-turns and the way on from the last. Empty if it needs none, or has none."""
        if router not in self._chains:
            hops = self.paths.hops(router) if router in self._turning else ()
            is_needed = hops and self._lacks_alternate(router, hops)
            self._chains[router] = self._shortest_chain(router, hops) if is_needed else ()
        return self._chains[router]

    def _shortest_chain(self, router: int, hops: Hops) -> Hops:
        """It keeps to the turns that earlier routers have chosen."""
        leads_round, rank = self._way_round(router, hops), self._rank(hops)
        chains: list[Hops] = [(edge,) for edge in self._leaving[router]]
        seen = set[Edge]()
        while chains:
            previous, chains = chains, []
            for chain in previous:
                if (back := self._hop_back(chain[-1])) and back not in seen:
                    seen.add(back)
                    turn = self.turn(back, before=router)
                    chains += (
                        (*chain, e) for e in ([turn] if turn else self._leaving[back.source])
                    )
            if whole := [chain for chain in chains if leads_round(chain[-1])]:
                return min(whole, key=lambda chain: rank(chain[-1])) if whole[1:] else whole[0]
        return ()
