"""Routers of which we cannot know what they will do with a destination's packets.

A border router routes by areas that we do not see, and one that advertises an external route may
have nothing behind it. So a class may take a hop only if every waypoint that OSPF would come to
next from there is one that OSPF would come to next from here. Its packets then meet the same
waypoints as best effort's, in the same order, and fare no worse. The others reckon that a waypoint
follows OSPF, but that rule is all they rely on, so a border router of ours may choose by it too.
"""

from collections.abc import Callable

from qospf.paths.graph import Edge, Goal, Graph
from qospf.paths.spf import shortest_edges

_ARRIVED = frozenset({-1})  # at an exit that is no waypoint


def keeps_to_waypoints(
    graph: Graph, goal: Goal, distances: dict[int, int]
) -> Callable[[Edge], bool]:
    """`distances` are from `distances_to`, and so nearest first. OSPF's own hops always pass."""
    ahead: dict[int, frozenset[int]] = {}
    exits = dict(goal.exits)
    for node, distance in distances.items():
        if node in goal.waypoints:
            ahead[node] = frozenset({node})
        elif exits.get(node) == distance:
            ahead[node] = _ARRIVED
        else:
            onward = (ahead[edge.target] for edge in shortest_edges(graph, distances, node))
            ahead[node] = frozenset().union(*onward)

    def after(node: int) -> frozenset[int]:
        if node not in goal.waypoints:
            return ahead[node]
        onward = (ahead[edge.target] for edge in shortest_edges(graph, distances, node))
        return frozenset[int]().union(*onward)

    return lambda edge: edge.target in ahead and ahead[edge.target] <= after(edge.source)
