"""Checks whether a lab's routers have converged on the network as it is now."""

import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, permutations

from qospf.errors import QospfError
from qospf.fib.state import MAIN_TABLE
from qospf.lab.domain_convergence import behind_on_domains
from qospf.lab.kernel_state import routes_in, running_interfaces
from qospf.lab.namespaces import NAMESPACE_DIRECTORY, processes_in
from qospf.lab.record import NodeRecord, PortRecord
from qospf.lab.running import Lab
from qospf.paths.graph import Edge, Graph
from qospf.paths.spf import shortest_paths
from qospf.topology.model import NodeKind
from qospf.wire.address import IPV4, IPV6, Family, Prefix, parse_any_address


@dataclass(frozen=True, slots=True)
class Survey:
    carrier: set[tuple[str, str]]  # node and interface
    stopped: set[str]
    behind: dict[str, str]  # routers that have not converged, each with the reason

    @property
    def converged(self) -> bool:
        return not self.stopped and not self.behind


def _with_carrier(node: NodeRecord) -> set[tuple[str, str]]:
    if not (NAMESPACE_DIRECTORY / node.namespace).exists():
        return set()
    return {(node.name, name) for name in running_interfaces(node.namespace)}


def _is_running(lab: Lab, node: NodeRecord, alive: set[int]) -> bool:
    """Whether a node's daemons run. Records the new PID of a qospf router that was restarted."""
    if node.pids and alive.issuperset(node.pids):
        return True
    if node.kind == NodeKind.QOSPF and (pid := lab.listening_pid(node.name)) in alive:
        node.pids[:] = [pid]
        return True
    return False


def _missing_route(
    lab: Lab, node: NodeRecord, others: list[NodeRecord], family: Family
) -> str | None:
    """Names a router that this node has no route to. Between areas, a range or a default route
    counts as a route to that router."""
    live = (r for r in routes_in(node.namespace, family) if r.table == MAIN_TABLE and not r.dead)
    prefixes = {route.prefix for route in live if route.next_hops}
    for other in others:
        host = Prefix.host(parse_any_address(other.address_in(family) or ""))
        if other is not node and prefixes.isdisjoint(
            host.covering() if lab.record.has_areas else [host]
        ):
            return f"has no route to {other.name}"
    return None


def _unsettled(lab: Lab, node: NodeRecord, links: int, family: Family) -> str | None:
    if node.kind != NodeKind.QOSPF:
        return None
    try:
        client = lab.client(node.name)
        status = client.status(None if family is IPV4 else family)
    except QospfError as error:
        return str(error)
    # Virtual links add to the router's count, and the lab's record does not list them.
    if status["links"] < links or (status["links"] > links and not lab.record.has_areas):
        return f"knows {status['links']} one-way links, but the lab has {links}"
    return None if status["settled"] else "is still flooding or computing"


def _routers_behind(
    lab: Lab,
    routers: list[NodeRecord],
    links: Sequence[int],
    reaches: Sequence[Collection[int]],
    family: Family,
) -> Iterator[tuple[str, str]]:
    """The routers that have not converged, each with the reason. The daemons are asked first, as
    that is far cheaper than reading all their routes."""
    settled, which = [], " in IPv6" * (family is IPV6)
    for node, count, reach in zip(routers, links, reaches, strict=True):
        if reason := _unsettled(lab, node, count, family):
            yield node.name, reason + which
        else:
            settled.append((node, reach))
    for node, reach in settled:
        if reason := _missing_route(lab, node, [routers[n] for n in reach], family):
            yield node.name, reason + which


def _links_in_own_areas(routers: int, edges: Sequence[tuple[int, Edge]]) -> list[int]:
    counts = [0] * routers
    for area in {area for area, _ in edges}:
        graph = Graph(range(routers), (edge for own, edge in edges if own == area))
        for router in range(routers):
            counts[router] += sum(len(graph.leaving[n]) for n in shortest_paths(graph, router))
    return counts


def _behind_in(
    lab: Lab,
    family: Family,
    routers: list[NodeRecord],
    plugged: list[list[PortRecord]],
    *,
    whole: bool,
) -> dict[str, str]:
    numbers = {node.name: number for number, node in enumerate(routers)}
    peerings = [ends for ends in plugged if len({lab.node(port.node).domain for port in ends}) > 1]
    edges = [
        (a.area, Edge(numbers[a.node], numbers[b.node], 0, 1, 1))
        for ends in plugged
        if ends not in peerings
        for a, b in permutations(ends, 2)
    ]
    graph = Graph(numbers.values(), (edge for _, edge in edges))
    reaches = [shortest_paths(graph, number) for number in numbers.values()]
    links = [sum(len(graph.leaving[n]) for n in reach) for reach in reaches]
    if lab.record.has_areas:
        links = _links_in_own_areas(len(routers), edges)
    found = _routers_behind(lab, routers, links, reaches, family)
    behind = dict(islice(found, None if whole else 1))
    areas = {
        node.name: frozenset(routers[n].name for n in reach)
        for node, reach in zip(routers, reaches, strict=True)
        if node.domain and node.kind == NodeKind.QOSPF
    }
    if areas and family is IPV4 and not behind:
        behind = behind_on_domains(lab, areas, peerings)
    return behind


def survey(lab: Lab, *, whole: bool = True) -> Survey:
    """Checks every router, or without `whole` stops at the first that has not converged."""
    record = lab.record
    alive = processes_in(record.namespaces)
    stopped = {n.name for n in record.nodes if n.is_router and not _is_running(lab, n, alive)}
    carrier = {port for node in record.nodes for port in _with_carrier(node)}

    routers = [node for node in record.nodes if node.is_router and node.name not in stopped]
    names = {node.name for node in routers}
    plugged = [
        [port for port in ports if port.node in names and (port.node, port.interface) in carrier]
        for ports in record.links
    ]
    behind: dict[str, str] = {}
    for family in record.families:
        if whole or not behind:
            links = [ends for ends in plugged if ends and ends[0].runs(family)]
            behind = _behind_in(lab, family, routers, links, whole=whole) | behind
    return Survey(carrier, stopped, behind)


def wait_until_converged(lab: Lab, timeout_s: float) -> None:
    deadline = time.monotonic() + timeout_s
    while True:
        started = time.monotonic()
        state = survey(lab, whole=False)
        for name in sorted(state.stopped):
            raise lab.daemon_failure(name)
        if state.converged:
            return
        if started > deadline:
            name, reason = next(iter(state.behind.items()))
            raise QospfError(
                f"lab {lab.record.name} did not converge within {timeout_s:g} s: {name} {reason}"
            )
        time.sleep(min(0.5, 0.05 + time.monotonic() - started))  # Leave the CPUs to the routers.
