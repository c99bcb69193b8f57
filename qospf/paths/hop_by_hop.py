"""A class's next hops, where some routers are foreign and forward by plain OSPF.

Search backwards from the destination. A foreign router may use only its shortest-path next hops,
and is settled once all of them are, at the weight of the worst. Every router thus forwards only
to routers that were settled before it, so nothing loops. And all are settled in the end: of those
left, the nearest by OSPF distance has only settled next hops.

Where a class excludes links, a router with no way round them stays unsettled, and follows OSPF.
That brings a packet nearer at every hop until it meets a settled router, and those keep it.
"""

from collections.abc import Iterator, Set
from heapq import heappop, heappush

from msgspec import Struct

from qospf.paths.graph import Edge, Exits, Goal, Graph
from qospf.paths.metric import Metric
from qospf.paths.spf import distances_to, plain_next_hops, preferred_exits, shortest_edges
from qospf.paths.waypoints import keeps_to_waypoints

_LAST_RESORT = 1 << 512  # more than any path weighs


class ClassNetwork(Struct, frozen=True):
    graph: Graph
    metric: Metric
    foreign: Set[int] = frozenset()
    # Allow only hops that get nearer by OSPF distance. That is safe whatever the others believe.
    downhill: bool = False
    drained: Set[int] = frozenset()  # carry transit only where there is no other way
    excluded: Set[Edge] = frozenset()


def _settle(
    network: ClassNetwork, goal: Goal, weights: dict[int, int]
) -> Iterator[tuple[int, tuple[Edge, ...]]]:
    """It fills `weights`, with that of each router's path."""
    graph, prepend, exits = network.graph, network.metric.prepend, goal.exits
    entering, foreign, excluded = graph.entering, network.foreign, network.excluded
    if goal.waypoints:
        foreign = foreign | (goal.waypoints & graph.leaving.keys())
    distances = distances_to(graph, exits) if foreign or network.downhill else {}
    allowed = keeps_to_waypoints(graph, goal, distances) if distances and goal.waypoints else None
    forced = {node: shortest_edges(graph, distances, node) for node in foreign}
    heap: list[tuple[int, int, tuple[Edge, ...]]] = [
        (0, router, ()) for router in preferred_exits(graph, exits)
    ]
    closed: set[int] = set()
    while heap:
        weight, node, hops = heappop(heap)
        if node in weights:
            continue
        weights[node] = weight = weight + _LAST_RESORT * (bool(hops) and node in network.drained)
        yield node, hops
        if excluded and hops and node in network.drained:  # Best effort may have another way.
            closed.add(node)
            continue
        for edge in entering[node]:
            before = edge.source
            if before in weights or (excluded and edge in excluded):
                continue
            if before in foreign:
                hops = forced[before]
                if excluded and any(hop in excluded or hop.target in closed for hop in hops):
                    continue
                if edge in hops and all(hop.target in weights for hop in hops):
                    worst = max(prepend(hop, weights[hop.target]) for hop in hops)
                    heappush(heap, (worst, before, hops))
            elif (not network.downhill or distances[node] < distances[before]) and (
                allowed is None or allowed(edge)
            ):
                heappush(heap, (prepend(edge, weight), before, (edge,)))


def next_hops_to(
    network: ClassNetwork, exits: Exits, waypoints: frozenset[int] = frozenset()
) -> dict[int, tuple[Edge, ...]]:
    """Every router's next hops towards one destination. Those where it ends have none. Each
    router is listed after its next hops."""
    found = settled_hops(network, Goal(exits, waypoints))
    if network.excluded:
        plain = plain_next_hops(network.graph, exits)
        found |= {node: hops for node, hops in plain.items() if node not in found}
    return found


def settled_hops(network: ClassNetwork, goal: Goal) -> dict[int, tuple[Edge, ...]]:
    """Without the routers that the class leaves to best effort."""
    return dict(_settle(network, goal, {}))


def _first_hop_of_waypoint(network: ClassNetwork, source: int, goal: Goal) -> Edge | None:
    graph, prepend = network.graph, network.metric.prepend
    distances = distances_to(graph, goal.exits)
    if network.downhill or source not in distances or source in dict(goal.exits):
        return None
    weights: dict[int, int] = {}
    keeps = keeps_to_waypoints(graph, goal, distances)
    allowed = [e for e in graph.leaving[source] if keeps(e) and e not in network.excluded]
    waiting = {edge.target for edge in allowed}
    for node, _ in _settle(network, goal, weights):
        waiting.discard(node)
        if not waiting:
            break
    ways = ((prepend(e, weights[e.target]), e) for e in allowed if e.target in weights)
    return min(ways, default=(0, None))[1]


def searched_first_hop(network: ClassNetwork, source: int, goal: Goal) -> Edge | None:
    """One qospf router's share of `next_hops_to`, or its own choice if it is a waypoint."""
    if source in goal.waypoints:
        return _first_hop_of_waypoint(network, source, goal)
    hops = next((hops for node, hops in _settle(network, goal, {}) if node == source), ())
    return hops[0] if hops else None
