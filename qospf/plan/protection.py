"""How much of an algorithm's routing fast reroute protects, by the daemon's own code."""

from collections import Counter

from qospf.paths.algorithms import ClassProblem
from qospf.paths.balanced import Trees
from qospf.paths.graph import Goal
from qospf.paths.reroute.forwarding import MAX_SMALL_ROUTERS, Forwarding
from qospf.paths.reroute.protection import Protection, Rerouters
from qospf.topology.graphs import router_numbers
from qospf.topology.model import NodeKind, Topology
from qospf.wire.describe import Plain

_MOST_PAIRS = MAX_SMALL_ROUTERS**2  # of a router and a destination


def destinations_judged(routers: int) -> int:
    return min(routers, _MOST_PAIRS // routers)


def _rerouters(topology: Topology) -> Rerouters:
    numbers, links = router_numbers(topology), topology.links
    own = [node for node in topology.routers if node.kind is NodeKind.QOSPF and node.fast_reroute]
    ends = [(place, end) for place, link in enumerate(links) for end in link.ends]
    multipoint = {end.node for _, end in ends if end.settings.is_unicast}
    turning = {node.name for node in own} - multipoint
    way_back = {
        (numbers[a], numbers[b], place): (numbers[b], numbers[a], place)
        for place, link in enumerate(links)
        if not link.is_lan and turning.issuperset(link.nodes)
        for a, b in (link.nodes, link.nodes[::-1])
    }
    protecting = frozenset(numbers[node.name] for node in own)
    turners = frozenset(numbers[name] for name in turning)
    return Rerouters(protecting, turners, way_back, turns_by_flow=not topology.ipv4)


def protection_figures(topology: Topology, problem: ClassProblem, trees: Trees) -> Plain:
    """The share of routes that have a backup, and where the others are. It counts routes to other
    routers, from routers with fast reroute."""
    names, routers = list(router_numbers(topology)), _rerouters(topology)
    forwarding, routes, bare = Forwarding(problem, trees=trees), 0, Counter[tuple[int, int]]()
    judged = destinations_judged(len(names))
    for destination in (n * len(names) // judged for n in range(judged)):
        protection = Protection(forwarding, Goal(((destination, 0),)), routers, whole=True)
        for router in routers.protecting - {destination}:
            routes += 1
            if not protection.has_alternate(router):
                bare[router, protection.paths.hops(router)[0].port] += 1
    return {
        "protected_share": 1 - bare.total() / routes if routes else None,
        "unprotected": [
            {
                "router": names[router],
                "to": [name for name in topology.links[place].nodes if name != names[router]],
                "destinations": count,
            }
            for (router, place), count in sorted(bare.items(), key=lambda each: (-each[1], each[0]))
        ],
    }
