"""The class algorithms, by the names used in configuration and on the wire.

To add one that weighs paths, write a `Metric` and list it here.
"""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from qospf.paths.additive import BSP, SP
from qospf.paths.balanced import MAX_ROUTERS, Trees, balance
from qospf.paths.ebsp import Ebsp
from qospf.paths.graph import Edge, Exits, Graph
from qospf.paths.hop_by_hop import ClassNetwork, first_hops_from, next_hops_to
from qospf.paths.lin import CAPABLE_FIRST, COST_FIRST, OrderWeights, by_order
from qospf.paths.metric import Metric
from qospf.paths.spf import distances_to, nearest_exits, plain_next_hops, shortest_paths
from qospf.paths.wsp import Wsp

T = TypeVar("T")

PLAIN_OSPF = "ospf"
BALANCED = "balanced"
METRICS: dict[str, Callable[[OrderWeights], Metric]] = {
    "sp": lambda _: SP,
    "wsp": lambda _: Wsp(),
    "bsp": lambda _: BSP,
    "ebsp": lambda _: Ebsp(),
    "cost-first": lambda _: COST_FIRST,
    "capable-first": lambda _: CAPABLE_FIRST,
    "order": by_order,
}
ALGORITHMS = (*METRICS, BALANCED)

# Beside foreign routers each destination takes a search of its own, so the work is quadratic.
MAX_MIXED_ROUTERS = 2000

Choices = dict[Exits, Edge | None]  # None leaves a destination to plain OSPF


@dataclass(frozen=True, slots=True)
class ClassProblem:
    """All that a class's routes depend on."""

    graph: Graph
    algorithm: str
    foreign: frozenset[int] = frozenset()
    weights: OrderWeights = field(default_factory=OrderWeights)
    downhill: bool = False
    drained: frozenset[int] = frozenset()

    @property
    def too_large(self) -> bool:
        routers = len(self.graph.leaving)
        if self.algorithm == BALANCED:
            return routers > MAX_ROUTERS
        return routers > MAX_MIXED_ROUTERS and bool(self.foreign or self.downhill or self.drained)

    @property
    def follows_ospf(self) -> bool:
        return self.too_large or (self.algorithm == BALANCED and bool(self.drained))

    def network(self) -> ClassNetwork:
        return ClassNetwork(
            self.graph,
            METRICS[self.algorithm](self.weights),
            self.foreign,
            self.downhill,
            self.drained,
        )


def finish(steps: Generator[int, None, T]) -> T:
    """Runs a computation that offers pauses, without pausing."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        result: T = stop.value
        return result


def hops_towards(problem: ClassProblem, destination: int) -> dict[int, tuple[Edge, ...]]:
    """Every router's next hops towards one router. The algorithm may also be `PLAIN_OSPF`."""
    if problem.algorithm == PLAIN_OSPF or problem.follows_ospf:
        return plain_next_hops(problem.graph, ((destination, 0),))
    if problem.algorithm == BALANCED:
        return every_routers_hops(problem)[destination]
    return next_hops_to(problem.network(), ((destination, 0),))


def every_routers_hops(problem: ClassProblem) -> Trees:
    if problem.algorithm == BALANCED and not problem.follows_ospf:
        return finish(balance(problem.graph, problem.foreign, downhill=problem.downhill))
    return {node: hops_towards(problem, node) for node in problem.graph.leaving}


class Chooser:
    """One router's next hops for one problem. It remembers them, so a new prefix costs little."""

    def __init__(self, problem: ClassProblem, source: int) -> None:
        self.problem = problem
        self.choices: Choices = {}
        self._source = source
        self._balanced: dict[int, Edge] | None = None

    def choose(self, destinations: Iterable[Exits]) -> Generator[int, None, None]:
        """Fills `choices`, yielding now and then about how many nodes it has visited."""
        wanted = dict.fromkeys(destinations)
        self.choices = {exits: edge for exits, edge in self.choices.items() if exits in wanted}
        missing = [exits for exits in wanted if exits not in self.choices]
        if not missing or self.problem.follows_ospf:
            return
        if self.problem.algorithm == BALANCED:
            yield from self._choose_balanced(missing)
            return
        for exits, edge, work in first_hops_from(self.problem.network(), self._source, missing):
            self.choices[exits] = edge
            yield work

    def _choose_balanced(self, destinations: list[Exits]) -> Generator[int, None, None]:
        problem, source = self.problem, self._source
        if self._balanced is None:
            trees = yield from balance(problem.graph, problem.foreign, downhill=problem.downhill)
            self._balanced = {to: hops[source][0] for to, hops in trees.items() if hops.get(source)}
        reach = shortest_paths(problem.graph, source)
        for exits in destinations:
            distance = nearest_exits(reach, exits).distance
            nearest = next(
                router for router, cost in exits if reach[router].distance + cost == distance
            )
            edge = self._balanced.get(nearest)
            if edge is not None and len(exits) > 1:
                # The next router may follow another exit's tree, so OSPF's distance must fall.
                if edge.target not in distances_to(problem.graph, exits, distance - 1):
                    edge = None
                yield len(reach)
            self.choices[exits] = edge
