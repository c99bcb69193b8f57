"""One router's next hops for one class. A choice of None leaves a destination to plain OSPF."""

from collections.abc import Generator, Iterable, Iterator

from qospf.paths.algorithms import BALANCED, METRICS, ClassProblem
from qospf.paths.balanced import balance
from qospf.paths.graph import Edge, Exits
from qospf.paths.hop_by_hop import searched_first_hop
from qospf.paths.spf import distances_to, nearest_exits, preferred_exits, shortest_paths


class SweptChooser:
    """Where no router is special, one sweep from the source serves every destination."""

    def __init__(self, problem: ClassProblem, source: int) -> None:
        self.problem, self._source = problem, source
        metric, graph = METRICS[problem.algorithm](problem.weights), problem.graph
        self._table = metric.sweep(graph, source) if source in graph.leaving else {}
        # An exit of each destination whose choice hangs on more of the graph than the table shows.
        self._uneven: set[int] = set()

    def prepare(self, _destinations: Iterable[Exits]) -> Iterator[int]:
        yield len(self._table)

    def choice(self, exits: Exits) -> Edge | None:
        best = None
        for router, cost in exits:
            if cost:
                return self._among_uneven(exits)
            if (way := self._table.get(router)) and (best is None or way < best):
                best = way
        return best[1] if best and (self._source, 0) not in exits else None

    def _among_uneven(self, exits: Exits) -> Edge | None:
        graph = self.problem.graph
        self._uneven.add(exits[0][0])
        if any(router not in graph.leaving for router, _ in exits):
            return None  # The destination is newer than this graph.
        return self.choice(tuple((router, 0) for router in preferred_exits(graph, exits)))

    def moved_since(self, old: "Chooser | None") -> set[int] | None:
        """Every choice that differs from one that `old` gave has an exit among these routers."""
        if old is self:
            return set()
        if not isinstance(old, SweptChooser):
            return None
        return {router for router, _ in self._table.items() ^ old._table.items()} | old._uneven


class SearchingChooser:
    """It makes its choices ahead and remembers them, so a new prefix costs little."""

    def __init__(self, problem: ClassProblem, source: int) -> None:
        self.problem, self._source = problem, source
        self._choices: dict[Exits, Edge | None] = {}
        self._balanced: dict[int, Edge] | None = None

    def prepare(self, destinations: Iterable[Exits]) -> Iterator[int]:
        """Yields now and then about how many nodes it has visited."""
        if self.problem.follows_ospf:
            return
        wanted = set(destinations)
        self._choices = {exits: edge for exits, edge in self._choices.items() if exits in wanted}
        if not (missing := sorted(wanted - self._choices.keys())):
            return
        if self.problem.algorithm == BALANCED:
            yield from self._choose_balanced(missing)
            return
        network = self.problem.network()
        for exits in missing:
            self._choices[exits] = searched_first_hop(network, self._source, exits)
            yield len(network.graph.leaving)

    def choice(self, exits: Exits) -> Edge | None:
        return self._choices.get(exits)

    def moved_since(self, _old: "Chooser | None") -> None:
        """Any choice may differ."""

    def _choose_balanced(self, destinations: list[Exits]) -> Generator[int, None, None]:
        problem, source = self.problem, self._source
        if self._balanced is None:
            trees = yield from balance(problem.graph, problem.foreign, downhill=problem.downhill)
            self._balanced = {to: hops[source][0] for to, hops in trees.items() if hops.get(source)}
        reach = shortest_paths(problem.graph, source)
        for exits in destinations:
            distance, _ = nearest_exits(reach, exits)
            nearest = next(router for router, cost in exits if reach[router][0] + cost == distance)
            edge = self._balanced.get(nearest)
            if edge is not None and len(exits) > 1:
                # The next router may follow another exit's tree, so OSPF's distance must fall.
                if edge.target not in distances_to(problem.graph, exits, distance - 1):
                    edge = None
                yield len(reach)
            self._choices[exits] = edge


Chooser = SweptChooser | SearchingChooser


def chooser_for(problem: ClassProblem, source: int) -> Chooser:
    searches = problem.algorithm == BALANCED or problem.is_mixed
    return (SearchingChooser if searches else SweptChooser)(problem, source)
