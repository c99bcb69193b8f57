"""What becomes of a packet while some links are down, and every router still has its old routes."""

from collections.abc import Callable, Set
from enum import IntEnum

from qospf.paths.graph import Edge, EdgeKey, Graph
from qospf.paths.reroute.protection import Protection
from qospf.paths.reroute.towards import Hops, KnownPaths


class Fate(IntEnum):
    """With several next hops, the worst fate counts."""

    ARRIVES = 0
    IS_DROPPED = 1
    MAY_LOOP = 2


def lost_with(graph: Graph, protection: Protection, hop: Edge) -> set[EdgeKey]:
    """The edges that may fail when the link of `hop` fails. On a LAN, that is every edge between
    two of its routers."""
    lan = protection.sharing_link(hop.source, (hop,))
    across = {e.key for node in lan - {hop.source} for e in graph.leaving[node] if e.target in lan}
    return _own_end(graph, protection, hop) | across


def lesser_losses(graph: Graph, protection: Protection, hop: Edge) -> list[set[EdgeKey]]:
    """What else a failure of a LAN may cost: only this router's end, or the LAN and no link beside
    it. A packet may loop over an edge that `lost_with` counts as down."""
    if not (lan := protection.sharing_link(hop.source, (hop,))):
        return []
    own, others = _own_end(graph, protection, hop), lan - {hop.source}
    edges = (edge for node in others for edge in graph.leaving[node])
    on_lan = {e.key for e in edges if protection.sharing_link(e.source, (e,)) == lan}
    return [own, own | on_lan]


def _own_end(graph: Graph, protection: Protection, hop: Edge) -> set[EdgeKey]:
    own = {e.key for e in graph.leaving[hop.source] if e.port == hop.port}
    return own | {protection.routers.way_back.get(hop.key, hop.key)}


class Delivery:
    def __init__(
        self,
        table: Protection,
        best_effort: Protection,
        lost: Set[EdgeKey],
        is_trap: Callable[[Edge], bool],
    ) -> None:
        """For best effort, `table` and `best_effort` are the same. A packet that takes an edge for
        which `is_trap` holds counts as one that may loop."""
        assert isinstance(table.paths, KnownPaths)
        self._table, self._paths, self._best_effort = table, table.paths, best_effort
        self._lost, self._is_trap = lost, is_trap
        self._fates: dict[Edge, Fate] = {}

    def from_router(self, router: int) -> Fate:
        if isinstance(onward := self._onward(router, None), Fate):
            return onward
        return max(map(self.after, onward))

    def after(self, first: Edge) -> Fate:
        fates, stack, opened = self._fates, [first], dict[Edge, Hops]()
        while stack:
            if (edge := stack[-1]) in fates:
                if hops := opened.pop(stack.pop(), None):
                    fates[edge] = max(fates[hop] for hop in hops)
                continue
            fates[edge] = Fate.MAY_LOOP  # Provisional: reaching this edge again means a loop.
            onward = Fate.MAY_LOOP if self._is_trap(edge) else self._onward(edge.target, edge)
            if isinstance(onward, Fate):
                fates[edge] = onward
            else:
                opened[edge] = onward
                stack += (hop for hop in onward if hop not in fates)
        return fates[first]

    def _onward(self, router: int, arrival: Edge | None) -> Hops | Fate:
        table, paths = self._table, self._paths
        if router in paths.unknown:
            return Fate.MAY_LOOP
        if not (hops := paths.hops(router)):
            return Fate.ARRIVES if table.is_exit(router) else Fate.IS_DROPPED
        back = arrival and table.routers.way_back.get(arrival.key)
        unnoticed: Hops = ()
        if returning := next((hop for hop in hops if hop.key == back), None):
            if table.routers.turns_by_flow:
                unnoticed = tuple(h for h in hops if h != returning and h.key not in self._lost)
            if (turn := table.turn(returning)) and turn.key not in self._lost:
                return (turn, *unnoticed)
            # The class has no U-turn route here, and never sends a packet back.
            if table is not self._best_effort:
                table = self._best_effort
        return table.live_hops(router, self._lost) + unnoticed or Fate.IS_DROPPED
