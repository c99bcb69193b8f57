"""The graph that a topology's routers would build from their LSAs, without running them."""

from collections.abc import Collection
from itertools import permutations

from qospf.paths.bandwidth import AdvertisedEdge, with_bandwidths
from qospf.paths.graph import Graph, default_cost
from qospf.protocol.link import ASSUMED_SPEED_BPS
from qospf.protocol.settings import InterfaceSettings
from qospf.topology.model import End, NodeKind, Topology
from qospf.wire.te import as_advertised


def bandwidth_of(settings: InterfaceSettings) -> int:
    return settings.bandwidth_bps or ASSUMED_SPEED_BPS


def cost_of(settings: InterfaceSettings) -> int:
    return settings.cost or default_cost(bandwidth_of(settings))


def router_numbers(topology: Topology) -> dict[str, int]:
    return {node.name: number for number, node in enumerate(topology.routers)}


def advertised_graph(topology: Topology, failed_links: Collection[int] = ()) -> Graph:
    """Nodes are numbered by `router_numbers`, and an edge's port is its link's place."""
    numbers = router_numbers(topology)

    def advertised(end: End) -> int | None:
        node = topology.nodes[end.node]
        silent = node.kind is NodeKind.BIRD or not node.te
        return None if silent else as_advertised(bandwidth_of(end.settings))

    edges = [
        AdvertisedEdge(
            numbers[near.node],
            numbers[far.node],
            place,
            cost_of(near.settings),
            advertised(near),
            advertised(far),
            link.is_lan,
        )
        for place, link in enumerate(topology.links)
        if place not in failed_links
        for near, far in permutations([end for end in link.ends if end.node in numbers], 2)
    ]
    return Graph(numbers.values(), with_bandwidths(edges))
