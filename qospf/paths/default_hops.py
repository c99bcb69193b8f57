"""What `balanced` and `adaptive` start from towards one destination, and where they may depart.

The default is plain OSPF. For a class that excludes links, it is the least cost without them.
"""

from collections.abc import Callable

from qospf.paths.graph import Edge, Goal
from qospf.paths.hop_by_hop import ClassNetwork, settled_hops
from qospf.paths.spf import distances_to, shortest_edges
from qospf.paths.waypoints import keeps_to_waypoints


class DefaultHops:
    def __init__(self, network: ClassNetwork, goal: Goal) -> None:
        self._network, graph = network, network.graph
        self._distances = distances = distances_to(graph, goal.exits)
        self.ends = {router for router, cost in goal.exits if distances[router] == cost}
        # Each router is listed after its next hops. An end may have some too, of equal cost.
        self.hops = {node: shortest_edges(graph, distances, node) for node in distances}
        self._keeps: Callable[[Edge], bool] = bool
        if goal.waypoints:
            self._keeps = keeps_to_waypoints(graph, goal, distances)
        # Those that keep to their default hops, and those that no detour may lead to.
        self.fixed = {*network.foreign, *goal.waypoints, *dict(goal.exits)}
        self._closed = {*network.drained, *dict(goal.exits)} - self.ends
        if network.excluded:
            settled = settled_hops(network, goal)
            stranded = {node: hops for node, hops in self.hops.items() if node not in settled}
            self.hops = settled | stranded
            self.fixed.update(stranded)
            self._closed.update(stranded)

    def choices(self, node: int) -> list[Edge]:
        """Whether a detour among them would close a loop depends on the others' choices."""
        network, distances, default = self._network, self._distances, self.hops[node]
        if node in self.fixed:
            return list(default)
        return [
            edge
            for edge in network.graph.leaving[node]
            if edge in default
            or (
                edge.target in distances
                and edge.target not in self._closed
                and not (network.excluded and edge in network.excluded)
                and (not network.downhill or distances[edge.target] < distances[node])
                and self._keeps(edge)
            )
        ]
