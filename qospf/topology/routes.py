"""The next hops that a topology's routers would choose, computed offline by the daemon's code."""

from collections.abc import Collection

from qospf.errors import QospfError
from qospf.paths.algorithms import ClassProblem, every_routers_hops, hops_towards
from qospf.paths.balanced import Trees
from qospf.paths.graph import Edge
from qospf.topology.families import links_without, only_family
from qospf.topology.graphs import class_problem, router_numbers
from qospf.topology.model import Topology

NamedRoutes = dict[str, dict[str, list[str]]]


def name_routes(topology: Topology, trees: Trees) -> NamedRoutes:
    names = list(router_numbers(topology))
    return {
        names[destination]: {
            names[node]: list(dict.fromkeys(names[hop.target] for hop in hops))
            for node, hops in sorted(next_hops.items())
            if hops
        }
        for destination, next_hops in trees.items()
    }


def compute_routes(
    topology: Topology,
    algorithm: str = "ebsp",
    *,
    failed_links: Collection[int] = (),
    family: str | None = None,
) -> NamedRoutes:
    """`routes[destination][router]` is the list of that router's next hops, all by name.

    `algorithm` is a class algorithm, or "ospf" for best effort. FRR and BIRD nodes forward by plain
    OSPF whatever it is. `failed_links` are indexes into `topology.links`, from 0.
    `family` is "ipv4" or "ipv6", and matters only if some links run just one of them.
    """
    failed_links = {*failed_links, *links_without(topology, family)}
    return name_routes(
        topology, every_routers_hops(class_problem(topology, algorithm, failed_links))
    )


def walk(
    topology: Topology, problem: ClassProblem, source: str, destination: str
) -> list[tuple[Edge, ...]]:
    """The next hops of each router along the path. Where there are several, the first is
    followed."""
    numbers = router_numbers(topology)
    node = numbers[topology.router_of(source)]
    next_hops = hops_towards(problem, numbers[topology.router_of(destination)])
    if node not in next_hops:
        raise QospfError(
            f"no path leads from {source!r} to {destination!r}: they are not connected"
        )
    steps = []
    while hops := next_hops[node]:
        steps.append(hops)
        node = hops[0].target
    return steps


def name_path(topology: Topology, edges: list[Edge], source: str, destination: str) -> list[str]:
    names = list(router_numbers(topology))
    ends = topology.node(source).name, topology.node(destination).name
    routers = [topology.router_of(source), *(names[edge.target] for edge in edges)]
    return [ends[0]] if ends[0] == ends[1] else list(dict.fromkeys([ends[0], *routers, ends[1]]))


def compute_path(
    topology: Topology,
    source: str,
    destination: str,
    algorithm: str = "ebsp",
    *,
    family: str | None = None,
) -> list[str]:
    """Node names from source to destination. Raises `QospfError` if there is no path."""
    topology = only_family(topology, family)
    steps = walk(topology, class_problem(topology, algorithm), source, destination)
    return name_path(topology, [hops[0] for hops in steps], source, destination)
