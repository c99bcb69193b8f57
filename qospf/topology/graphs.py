"""The graph that a topology's routers would build from their LSAs, without running them."""

from collections.abc import Collection
from itertools import permutations

from qospf.errors import InputError
from qospf.inputs.section import suggest
from qospf.lsdb.classes import agree_on_classes
from qospf.paths.algorithms import ALGORITHMS, PLAIN_OSPF, ClassProblem
from qospf.paths.bandwidth import AdvertisedEdge, with_bandwidths
from qospf.paths.graph import Graph, default_cost
from qospf.paths.lin import OrderWeights
from qospf.protocol.link import ASSUMED_SPEED_BPS
from qospf.protocol.settings import InterfaceSettings, NetworkType
from qospf.topology.areas import require_one_area
from qospf.topology.model import End, NodeKind, Topology
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.te import as_advertised

MAX_EDGES = 250_000  # A LAN has one from each of its routers to each other.


def bandwidth_of(settings: InterfaceSettings) -> int:
    return settings.bandwidth_bps or ASSUMED_SPEED_BPS


def cost_of(settings: InterfaceSettings) -> int:
    return settings.cost or default_cost(bandwidth_of(settings))


def router_numbers(topology: Topology) -> dict[str, int]:
    return {node.name: number for number, node in enumerate(topology.routers)}


def check_size(topology: Topology) -> None:
    sizes = [sum(topology.nodes[name].is_router for name in each.nodes) for each in topology.links]
    if (edges := sum(size * (size - 1) for size in sizes)) > MAX_EDGES:
        raise InputError(
            f"{topology.name}: its links join {edges:,} pairs of routers, and the limit is "
            f"{MAX_EDGES:,}; its largest link has {max(sizes):,} routers"
        )


def advertised_graph(topology: Topology, failed_links: Collection[int] = ()) -> Graph:
    """Nodes are numbered by `router_numbers`, and an edge's port is its link's place."""
    check_size(topology)
    require_one_area(topology)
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
            link.is_lan and near.settings.network is not NetworkType.POINT_TO_MULTIPOINT,
            topology.nodes[near.node].is_capable,
            near.settings.order if topology.nodes[near.node].kind is NodeKind.QOSPF else None,
        )
        for place, link in enumerate(topology.links)
        if place not in failed_links
        for near, far in permutations([end for end in link.ends if end.node in numbers], 2)
    ]
    return Graph(numbers.values(), with_bandwidths(edges))


def class_problem(
    topology: Topology,
    algorithm: str,
    failed_links: Collection[int] = (),
    weights: OrderWeights | None = None,
) -> ClassProblem:
    """Without `weights`, those of the topology's own `order` class are used, if it has one."""
    if algorithm not in (known := (*ALGORITHMS, PLAIN_OSPF)):
        raise InputError(f"there is no algorithm {algorithm!r}; {suggest(algorithm, known)}")
    numbers = router_numbers(topology)
    speakers = {
        numbers[node.name]: RouterInfoLsa(classes=node.classes)
        for node in topology.routers
        if node.kind is NodeKind.QOSPF
    }
    defined = (agreed.definition for agreed in agree_on_classes(speakers, ()))
    own = next((each.order_weights for each in defined if each.algorithm == algorithm), ())
    graph = advertised_graph(topology, failed_links)
    foreign = frozenset(numbers.values()).difference(speakers)
    return ClassProblem(graph, algorithm, foreign, weights or OrderWeights(*own))
