"""From the database to the routes on which a flow is tried, or to the reason why there is none."""

from collections.abc import Mapping
from itertools import pairwise

from qospf.errors import QospfError
from qospf.lsdb.flow_graph import flow_graph
from qospf.paths.flow_paths import LCC, LOAD_BLIND, FlowPaths, Method, with_available
from qospf.paths.geography import FIBRE_KM_PER_S
from qospf.paths.graph import Graph
from qospf.paths.loads import Interface
from qospf.paths.shortfall import find_shortfall
from qospf.paths.spf import nearest_exits, preferred_exits
from qospf.paths.trees import Path, Tree
from qospf.protocol.output import Owner
from qospf.protocol.reservations.admission import MAX_FLOWS, AdmissionControl
from qospf.protocol.reservations.explanations import explain_detour, explain_shortfall, needs_of
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.routing.computation import Routing
from qospf.protocol.routing.external_rules import DEFAULT_ROUTE
from qospf.wire.address import format_address
from qospf.wire.domains import MAX_LENGTH_KM
from qospf.wire.signalling import MAX_ROUTERS_ON_PATH, Probe, Reserve, Route, Service, Step

_MOST_EGRESSES = 8


class Refusal(QospfError):
    """Why a flow cannot be reserved."""


def _route(path: Path, last: int) -> Route:
    return (*(Step(edge.source, edge.port) for edge in path), Step(last, 0))


class PathSelector:
    def __init__(
        self, transport: SignallingTransport, routing: Routing, admission: AdmissionControl
    ) -> None:
        self._transport, self._ospf = transport, transport.ospf
        self._routing, self._admission = routing, admission
        self._egresses: tuple[object, dict[int, list[int]]] = None, {}  # by address, for a snapshot
        self._links: set[tuple[int, int, int]] = set()  # those of drained routers too
        # By priority, or None for no load; each with the database's state that it is for.
        self._paths: dict[int | None, tuple[object, FlowPaths]] = {}

    def paths(self, priority: int | None) -> FlowPaths:
        ospf, snapshot = self._ospf, self._routing.snapshot
        everything = (snapshot, self._routing.delay_changes, self._routing.load_changes)
        state = everything[:2] if priority is None else everything
        if priority not in self._paths or self._paths[priority][0] != state:
            graph = flow_graph(
                self._routing.loaded_map(), snapshot.usable, priority, ospf.router_id
            )
            if priority is None:
                self._links = {(edge.source, edge.port, edge.target) for edge in graph.edges()}
            if drained := snapshot.map.drained - {ospf.router_id}:
                graph = Graph(graph.leaving, (e for e in graph.edges() if e.source not in drained))
            old = self._paths[priority][1] if priority in self._paths else None
            self._paths[priority] = (
                state,
                old if old and old.graph == graph else FlowPaths(graph, ospf.router_id),
            )
        return self._paths[priority][1]

    def egresses_for(self, address: int) -> list[int]:
        """The routers at which a flow may end, the best first."""
        if address in self._ospf.own_addresses:
            raise Refusal(f"{format_address(address)} is this router's own address")
        if not self._ospf.runtime.host.steers:
            raise Refusal("this router's kernel does not follow its routes; see 'qospf doctor'")
        return self.egresses_inside(address)

    def egresses_inside(self, address: int) -> list[int]:
        snapshot = self._routing.snapshot
        if address in self._ospf.own_addresses or self._transport.host.way_out(address):
            return [self._ospf.router_id]
        if self._egresses[0] is not snapshot or len(self._egresses[1]) > MAX_FLOWS:
            self._egresses = snapshot, {}
        if address not in (known := self._egresses[1]):
            known[address] = self._advertisers(address)
        return known[address]

    def _advertisers(self, address: int) -> list[int]:
        snapshot = self._routing.snapshot
        if (destination := snapshot.destination_of(address)) is None:
            raise Refusal(f"there is no route to {format_address(address)}")
        exits = dict(destination.exits)
        for router in exits:
            if any(link.data == address for link in snapshot.map.routers[router].links):
                return [router]  # It is that router's own address on a link.
        if snapshot.prefix_of(address) == DEFAULT_ROUTE:
            # One uplink need not reach what another does, so keep to those of best effort.
            nearest = nearest_exits(snapshot.reach, destination.exits)[0]
            exits = {r: cost for r, cost in exits.items() if snapshot.reach[r][0] + cost == nearest}
        by_cost = self.paths(None).by_cost.distances
        preferred = preferred_exits(snapshot.graph, destination.exits)
        return sorted(
            exits,
            key=lambda router: (
                router not in by_cost,
                router in snapshot.map.drained,
                router not in preferred,
                by_cost.get(router, 0) + exits[router],
                router,
            ),
        )[:_MOST_EGRESSES]

    def egress_of(self, route: Route) -> int:
        return route[-1].router

    def why_move(self, path: Reserve, egresses: list[int]) -> str | None:
        """Why a flow should leave its path. `egresses` are where it may end now."""
        if not self.still_exists(path.route):
            return "a link on its path has left the database"
        if self.egress_of(path.route) not in egresses:
            return "its destination has moved"
        drained = self._routing.snapshot.map.drained
        if not drained or is_loose(path.route):
            return None
        own = {step[:2]: path.rate_bps for step in path.route}
        crosses = not drained.isdisjoint(step.router for step in path.route[1:-1])
        if crosses or path.route[-1].router in drained:
            better = (each for each in egresses if crosses or each not in drained)
            if any(self.why_none(each, path.service, own) is None for each in better):
                return "a router on its path is being drained"
        return None

    def _own_corrections(
        self, service: Service, owner: Owner | None, paths: FlowPaths
    ) -> dict[Interface, int]:
        """Our own links, where the graph is wrong about whether the flow fits."""
        corrections = {}
        for edge in paths.graph.leaving[paths.source]:
            if interface := self._transport.interface(edge.port):
                available_bps = self._admission.available_bps(interface, service.priority, owner)
                if (available_bps < service.rate_bps) != (edge.available_bps < service.rate_bps):
                    corrections[edge.source, edge.port] = available_bps
        return corrections

    def routes(
        self,
        egress: int,
        service: Service,
        method: Method,
        owner: Owner,
        known: Mapping[Interface, int],
    ) -> list[Route]:
        if egress == self._ospf.router_id:
            return [_route((), egress)]
        blind = method.algorithm in LOAD_BLIND
        paths = self.paths(None if blind else service.priority)
        corrections = known if blind else {**self._own_corrections(service, owner, paths), **known}
        found = (
            paths.find(egress, needs_of(service), method, corrections)
            if egress in paths.graph.leaving
            else []
        )
        return [_route(path, egress) for path in found if len(path) < MAX_ROUTERS_ON_PATH]

    def alternates(self, egress: int, count: int) -> list[Route]:
        """Whether they could carry a given flow or not."""
        if egress == self._ospf.router_id:
            return [_route((), egress)]
        paths = self.paths(None)
        found = paths.alternates(egress) if egress in paths.graph.leaving else []
        return [_route(path, egress) for path in found[:count] if len(path) < MAX_ROUTERS_ON_PATH]

    def improve(self, probe: Probe, place: int) -> Route | None:
        """LCC's way on from here, by our own tree and what our own links have now."""
        method = Method(LCC, lcc=self._ospf.settings.reservations.lcc)
        visited = {step.router for step in probe.route[:place]}
        for route in self.routes(
            probe.route[-1].router, probe.service, method, probe.path_id[:2], {}
        ):
            if place + len(route) <= MAX_ROUTERS_ON_PATH and not any(
                step.router in visited for step in route
            ):
                return route
        return None

    def length_km(self, router: int) -> int | None:
        """Of the path of least cost, from its links' delays."""
        if (path := self.paths(None).by_cost.path(router)) is None:
            return None
        return min(MAX_LENGTH_KM, round(sum(edge.delay_s for edge in path) * FIBRE_KM_PER_S))

    def delay_of(self, route: Route) -> float:
        leaving = self.paths(None).graph.leaving
        return sum(
            next(
                (edge.delay_s for edge in leaving.get(step.router, ()) if edge.port == step.port), 0
            )
            for step in route
        )

    def still_exists(self, route: Route) -> bool:
        self.paths(None)
        return all(
            (step.router, step.port, after.router) in self._links for step, after in pairwise(route)
        )

    def why_none(self, egress: int, service: Service, known: Mapping[Interface, int]) -> str | None:
        """None if the database shows a path that would do."""
        paths = self.paths(service.priority)
        name = self._transport.name
        snapshot = self._routing.snapshot
        if egress not in snapshot.reach:  # Nothing is, while our own LSA is flushed to wrap.
            return explain_detour([], [])
        if egress not in paths.by_cost.distances:
            plain = Tree(snapshot.graph, paths.source, lambda edge: edge.cost).path(egress) or ()
            routers = [paths.source, *(edge.target for edge in plain)]
            if drained := [each for each in routers[1:-1] if each in snapshot.map.drained]:
                return f"only a drained router leads there: {name(drained[0])}"
            return explain_detour(
                [name(each) for each in routers], [snapshot.map.kind_of(each) for each in routers]
            )
        needs = needs_of(service)
        shortfall = find_shortfall(
            with_available(paths.graph, {**self._own_corrections(service, None, paths), **known}),
            paths.source,
            egress,
            needs,
        )
        return shortfall and explain_shortfall(shortfall, needs, name)
