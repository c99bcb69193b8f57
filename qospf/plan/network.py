"""A topology and its traffic, ready to be loaded by one algorithm after another."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from qospf.errors import InputError
from qospf.paths.additive import SP
from qospf.paths.algorithms import every_routers_hops
from qospf.paths.balanced import Trees
from qospf.paths.graph import Graph
from qospf.paths.lin import OrderWeights
from qospf.paths.loads import Demands, Interface, edge_loads, uniform_demands, utilisations
from qospf.paths.spf import shortest_paths
from qospf.topology.graphs import advertised_graph, bandwidth_of, class_problem, router_numbers
from qospf.topology.model import Topology


@dataclass(frozen=True, slots=True)
class Outcome:
    trees: Trees
    utilisation: dict[Interface, float]  # under the demands as given
    bottleneck: Interface
    hops: float  # the sum of every demand times its hops
    capable_hops: float

    @property
    def scale(self) -> float:
        """By how much the demands can grow before a link is full."""
        return 1 / self.utilisation[self.bottleneck]


def cut_off(graph: Graph) -> list[int]:
    """The routers outside the largest connected part."""
    left, parts = set(graph.leaving), []
    while left:
        parts.append(shortest_paths(graph, min(left)).keys())
        left -= parts[-1]
    return sorted(graph.leaving.keys() - max(parts, key=len))


class PlanNetwork:
    def __init__(
        self, topology: Topology, matrix: Mapping[tuple[str, str], float] | None = None
    ) -> None:
        self.topology, self.matrix = topology, matrix
        self._numbers = numbers = router_numbers(topology)
        self.names = list(numbers)
        if len(numbers) < 2:
            raise InputError(f"{topology.name}: a plan needs at least two routers")
        self.capacities = {
            (numbers[end.node], place): bandwidth_of(end.settings)
            for place, link in enumerate(topology.links)
            for end in link.ends
            if end.node in numbers
        }

    @cached_property
    def graph(self) -> Graph:
        return advertised_graph(self.topology)

    @cached_property
    def demands(self) -> Demands:
        if self.matrix is None:
            return uniform_demands(list(self.graph.leaving))
        topology = self.topology
        # Some may have failed.
        ends = {name for pair in self.matrix for name in pair} & topology.nodes.keys()
        routers = {name: self._numbers[topology.router_of(name)] for name in ends}
        demands: dict[int, dict[int, float]] = {}
        for (source, target), rate in self.matrix.items():
            if (
                rate > 0
                and source in routers
                and target in routers
                and routers[source] != routers[target]
            ):
                row = demands.setdefault(routers[target], {})
                row[routers[source]] = row.get(routers[source], 0) + rate
        if not demands:
            raise InputError(f"{topology.name}: none of the demands crosses a link")
        return demands

    @cached_property
    def mean_demand(self) -> float:
        rates = [rate for row in self.demands.values() for rate in row.values()]
        return sum(rates) / len(rates)

    @cached_property
    def least_hops(self) -> float:
        return sum(
            row[source] * hops
            for destination, row in self.demands.items()
            # Links go both ways.
            for source, (hops, _) in SP.sweep(self.graph, destination).items()
            if source in row
        )

    def load(self, algorithm: str, weights: OrderWeights | None = None) -> Outcome:
        trees = every_routers_hops(class_problem(self.topology, algorithm, weights=weights))
        loads = edge_loads(trees, self.demands)
        shares = utilisations(loads, self.capacities)
        capable_hops = sum(load for edge, load in loads.items() if edge.capable)
        return Outcome(
            trees, shares, max(shares, key=shares.__getitem__), sum(loads.values()), capable_hops
        )
