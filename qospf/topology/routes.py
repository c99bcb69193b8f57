"""The next hops that a topology's routers would choose, computed offline by the daemon's code."""

from collections.abc import Collection

from qospf.errors import InputError
from qospf.inputs.section import suggest
from qospf.paths.algorithms import ALGORITHMS
from qospf.paths.hop_by_hop import ClassNetwork, next_hops_to
from qospf.topology.graphs import advertised_graph, router_numbers
from qospf.topology.model import NodeKind, Topology

PLAIN_OSPF = "ospf"


def compute_routes(
    topology: Topology, algorithm: str = "ebsp", *, failed_links: Collection[int] = ()
) -> dict[str, dict[str, list[str]]]:
    """`routes[destination][router]` is the list of that router's next hops, all by name.

    `algorithm` is a class algorithm, or "ospf" for best effort. FRR and BIRD nodes forward by plain
    OSPF whatever it is. `failed_links` are places in `topology.links`, from 0.
    """
    if algorithm != PLAIN_OSPF and algorithm not in ALGORITHMS:
        raise InputError(
            f"there is no algorithm {algorithm!r}; {suggest(algorithm, [*ALGORITHMS, PLAIN_OSPF])}"
        )
    numbers = router_numbers(topology)
    names = list(numbers)
    foreign = {
        numbers[node.name]
        for node in topology.routers
        if algorithm == PLAIN_OSPF or node.kind is not NodeKind.QOSPF
    }
    network = ClassNetwork(
        advertised_graph(topology, failed_links),
        ALGORITHMS.get(algorithm, ALGORITHMS["wsp"]),
        foreign,
    )
    return {
        destination: {
            names[node]: list(dict.fromkeys(names[hop.target] for hop in hops))
            for node, hops in sorted(next_hops_to(network, ((number, 0),)).items())
            if hops
        }
        for destination, number in numbers.items()
    }
