"""Each router's backup towards one destination, for when the link to its next hop fails.

A loop-free alternate (RFC 5286) is a neighbour whose own paths avoid the router, and its LAN.

A router with no such alternate makes a U-turn: it sends the packet to a neighbour that uses it as a
next hop. The neighbour sees that the packet would go straight back, and takes its U-turn route (a
`turn` in this module) instead. That is an edge to a router whose paths avoid the first router, or
else one more U-turn. If any path leads round the link, such a chain exists. No router after the
chain forwards over the failed link, so nothing loops.

A router has only one U-turn route for each link on which such a packet may arrive. So the routers
nearest to the destination choose their chains first, as a path round them is also a path round the
routers upstream of them. Every router computes the same U-turn routes.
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

_MOST_CANDIDATES = 16  # neighbours tried in a large area, where each takes a search


class BackupKind(StrEnum):
    EQUAL_COST = "equal-cost"  # The route has next hops on other links.
    NODE = "node"  # The backup avoids the next hop's router as well as the link.
    LINK = "link"
    U_TURN = "u-turn"
    BEST_EFFORT = "best-effort"  # A class's packets arrive by best effort's route.


class Alternate(NamedTuple):
    kind: BackupKind
    edge: Edge | None = None


class Rerouters(Struct, frozen=True):
    protecting: Set[int] = frozenset()  # routers that have backups, and wait for their update slots
    turning: Set[int] = frozenset()  # routers that make U-turns, and have U-turn routes
    # The reverse of each point-to-point edge between `turning` routers.
    way_back: Mapping[EdgeKey, EdgeKey] = {}
    # With several next hops, a router may notice a U-turn only in the flows that it would itself
    # send back, as older kernels do in IPv6. The other flows take its other next hops.
    turns_by_flow: bool = False


class Protection:
    def __init__(
        self, forwarding: Forwarding, goal: Goal, routers: Rerouters, *, whole: bool = False
    ) -> None:
        """With `whole`, every router's paths are computed up front, even in a large area."""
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
        """The next hops that the router's kernel uses while the `lost` edges are down."""
        if live := tuple(hop for hop in self.paths.possible_hops(router) if hop.key not in lost):
            return live
        alternate = self.alternate(router) if router in self.routers.protecting else None
        edge = alternate.edge if alternate else None
        return (edge,) if edge and edge.key not in lost else ()

    def alternate(
        self, router: int, hops: Hops | None = None, also: Iterable["Protection"] = ()
    ) -> Alternate | None:
        """The router's best backup. Pass `hops` if its actual next hops may differ from those that
        other routers compute for it. The backup must also be safe for the tables in `also`."""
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
        """Whether the router has any backup, which is quicker to find than its best."""
        is_bare = self._lacks_alternate(router, self.paths.hops(router))
        return not is_bare or bool(self._chain(router))

    def turn(self, hop: Edge, before: int | None = None) -> Edge | None:
        """The U-turn route: the edge on which `hop.source` forwards a packet that comes back over
        `hop`. With `before`, only the chains of routers that choose before that router count."""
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
        """The routers on the first hop's LAN, which all lose it if its switch fails. Empty if the
        link has only two routers."""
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
        """The reverse of `edge`, if the target uses it as a next hop and can serve a U-turn."""
        if edge.target not in self._turning or edge.target in self._network.drained:
            return None
        for hop in self.paths.hops(edge.target):
            if hop.target == edge.source and hop.key == self.routers.way_back.get(edge.key):
                return hop
        return None

    def _chain(self, router: int) -> Hops:
        """The edges of the router's U-turns, then the edge that leads on from the last. Empty if
        the router needs no U-turn, or has none."""
        if router not in self._chains:
            hops = self.paths.hops(router) if router in self._turning else ()
            is_needed = hops and self._lacks_alternate(router, hops)
            self._chains[router] = self._shortest_chain(router, hops) if is_needed else ()
        return self._chains[router]

    def _shortest_chain(self, router: int, hops: Hops) -> Hops:
        """The chain with the fewest U-turns that keeps the U-turn routes of earlier routers."""
        leads_round, rank = self._way_round(router, hops), self._rank(hops)
        chains: list[Hops] = [(edge,) for edge in self._leaving[router]]
        seen = set[Edge]()
        while chains:
            previous, chains = chains, []
            for chain in previous:
                if (back := self._hop_back(chain[-1])) and back not in seen:
                    seen.add(back)
                    others = (hop for hop in self.paths.hops(back.source) if hop != back)
                    if self.routers.turns_by_flow and not all(map(leads_round, others)):
                        continue
                    turn = self.turn(back, before=router)
                    chains += (
                        (*chain, e) for e in ([turn] if turn else self._leaving[back.source])
                    )
            if whole := [chain for chain in chains if leads_round(chain[-1])]:
                return min(whole, key=lambda chain: rank(chain[-1])) if whole[1:] else whole[0]
        return ()
