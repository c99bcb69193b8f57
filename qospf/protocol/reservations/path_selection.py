"""Picks the paths to probe for a flow from the database, or explains why there is none."""

from collections.abc import Mapping, Set
from itertools import chain, pairwise

from qospf.lsdb.flow_graph import flow_graph
from qospf.paths.flow_paths import LCC, LOAD_BLIND, FlowPaths, Method, with_available
from qospf.paths.geography import FIBRE_KM_PER_S
from qospf.paths.graph import Exits, Graph
from qospf.paths.loads import Interface
from qospf.paths.shortfall import find_shortfall
from qospf.paths.spf import distances_to, nearest_exits, preferred_exits, shortest_edges
from qospf.paths.trees import Path, Tree
from qospf.protocol.output import Owner
from qospf.protocol.reservations.admission import MAX_FLOWS, AdmissionControl
from qospf.protocol.reservations.bystanders import is_bystander, is_partial
from qospf.protocol.reservations.explanations import (
    explain_detour,
    explain_shortfall,
    link_name,
    needs_of,
    too_little,
)
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.reservations.partial_routes import PartialRoutes
from qospf.protocol.reservations.requests import Asked
from qospf.protocol.reservations.requests import Refusal as Refusal
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.computation import Routing
from qospf.wire.address import format_address
from qospf.wire.base_lsas import LinkType
from qospf.wire.domains import MAX_LENGTH_KM
from qospf.wire.flow import Flow
from qospf.wire.signalling import (
    MAX_ROUTERS_ON_PATH,
    Probe,
    Reserve,
    Route,
    Service,
    Step,
    is_beyond_first_release,
    is_same_way,
)

# The only reason to leave a path that still works.
BEING_DRAINED = "a router on its path is being drained"

_MOST_EGRESSES = 8


def _route(path: Path, last: int) -> Route:
    return (*(Step(edge.source, edge.port) for edge in path), Step(last, 0))


def _end_of_virtual_link(area: AreaSnapshot, exits: Exits) -> int | None:
    """If OSPF's path crosses a virtual link, the next router that hands the flow over to another
    area."""
    distances, router = distances_to(area.graph, exits), area.router_id
    while edges := shortest_edges(area.graph, distances, router):
        virtual = (hop for hop in area.map.hops_from[router] if hop.link.type == LinkType.VIRTUAL)
        if any((hop.target, hop.link.data) == (edges[0].target, edges[0].port) for hop in virtual):
            return edges[0].target if router == area.router_id else router
        router = edges[0].target
    return None


class PathSelector:
    def __init__(
        self, transport: SignallingTransport, routing: Routing, admission: AdmissionControl
    ) -> None:
        self._transport, self._ospf = transport, transport.ospf
        self._routing, self._admission = routing, admission
        self._egresses: tuple[object, dict[int, list[int]]] = None, {}  # by address, for a snapshot
        self._links: dict[int, set[tuple[int, int, int]]] = {}  # by area; drained routers' too
        # By area and priority (None ignores load), each with the database state that it is for.
        self._paths: dict[tuple[int, int | None, bool], tuple[object, FlowPaths]] = {}
        self._partial = PartialRoutes(routing)

    def paths(
        self, priority: int | None, area: AreaSnapshot, asked: Asked | None = None
    ) -> FlowPaths:
        """The area's paths from here. With `asked`, only over routers that support that request."""
        wide = asked is not None and is_beyond_first_release(asked.flow, asked.service)
        own, routing, key = self._ospf.router_id, self._routing, (area.area.id, priority, wide)
        everything = (area, routing.delay_changes, routing.load_changes)
        state = everything[:2] if priority is None else everything
        if key not in self._paths or self._paths[key][0] != state:
            graph = flow_graph(area.loaded_map(), area.usable, priority, own, wide=wide)
            if priority is None and not wide:
                self._links[key[0]] = {(e.source, e.port, e.target) for e in graph.edges()}
            if drained := area.map.drained - {own}:
                graph = Graph(graph.leaving, (e for e in graph.edges() if e.source not in drained))
            old = self._paths[key][1] if key in self._paths else None
            self._paths[key] = state, old if old and old.graph == graph else FlowPaths(graph, own)
        return self._paths[key][1]

    def area_towards(self, router: int, other_than: int | None = None) -> AreaSnapshot:
        """The area by which to reach a router. A border router may be in several of our areas, but
        a path stays in one."""
        snapshot = self._routing.snapshot
        areas = [each for number, each in snapshot.areas.items() if number != other_than]
        if len(areas) < 2:
            return next(iter(areas), snapshot.first_area)
        reservable = (each for each in areas if router in self.paths(None, each).by_cost.distances)
        return next(chain(reservable, (each for each in areas if router in each.reach), areas))

    def is_border(self, router: int) -> bool:
        return any(
            router in each.destinations.borders for each in self._routing.snapshot.areas.values()
        )

    def egresses_of(self, flow: Flow) -> list[int]:
        if why := self._transport.host.division(flow.destination_prefix, abroad=False):
            raise Refusal(why)
        return self.egresses_for(flow.destination)

    def egresses_for(self, address: int) -> list[int]:
        """The routers at which a flow may end, the best first."""
        if address in self._ospf.own_addresses:
            raise Refusal(f"{format_address(address)} is this router's own address")
        if not self._ospf.runtime.host.steers:
            raise Refusal(
                "this router's kernel is not forwarding by qospf's routes; run 'qospf doctor'"
            )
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
        prefix = self._routing.snapshot.prefix_of(address)
        if prefix is None or (located := self._routing.snapshot.locate(prefix)) is None:
            raise Refusal(f"there is no route to {format_address(address)}")
        area, destination = located
        exits, nearest = dict(destination.exits), nearest_exits(area.reach, destination.exits)[0]
        if area.map.virtual_ends and (end := _end_of_virtual_link(area, destination.exits)):
            return [end]
        for router in exits:
            if address in area.map.addresses_of(router):
                return [router]  # It is that router's own address on a link.
        if not prefix.length:
            # One uplink may not reach what another does, so use only those that best effort uses.
            exits = {r: cost for r, cost in exits.items() if area.reach[r][0] + cost == nearest}
        by_cost = self.paths(None, area).by_cost.distances
        preferred = preferred_exits(area.graph, destination.exits)
        return sorted(
            exits,
            key=lambda router: (
                router not in by_cost,
                router in area.map.drained,
                router not in preferred,
                by_cost.get(router, 0) + exits[router],
                router,
            ),
        )[:_MOST_EGRESSES]

    def egress_of(self, route: Route) -> int:
        return route[-1].router

    def why_move(self, path: Reserve, egresses: list[int], start: int = 0) -> str | None:
        """Why a flow should leave our part of its path, which begins at the place `start`, or None.
        `egresses` are the routers at which that part may now end."""
        route = path.route[start : path.border + 1 if path.border else None]
        if not is_loose(route) and is_partial(route):
            return self._why_leave_partial(path, route, egresses, start)
        if not self.still_exists(route):
            return "a link on its path is no longer advertised as usable"
        if self.egress_of(route) not in egresses:
            return "its destination has moved"
        drained = {r for each in self._routing.snapshot.areas.values() for r in each.map.drained}
        if not drained or is_loose(route):
            return None
        own = {step[:2]: path.rate_bps for step in route}
        crosses = not drained.isdisjoint(step.router for step in route[1:-1])
        if crosses or route[-1].router in drained:
            better = (each for each in egresses if crosses or each not in drained)
            if any(self.why_none(each, path, own) is None for each in better):
                return BEING_DRAINED
        return None

    def _why_leave_partial(
        self, path: Reserve, route: Route, egresses: list[int], start: int
    ) -> str | None:
        """Bystanders do not report a change in how they route the flow, so we compute it."""
        if (egress := route[-1].router) not in egresses:
            return "its destination has moved"
        own = {step[:2]: path.rate_bps for step in route}
        earlier = {step.router for step in path.route[:start]}
        link = self._transport.interface(route[0].port)
        area = self._routing.snapshot.areas[link.area.id] if link else None
        best = area and self._partial.route(area, egress, path, own, earlier)
        if best and is_same_way(best[:-1], route[:-1]):
            kinds = ([is_bystander(step) for step in each] for each in (best, route))
            if next(kinds) == next(kinds):
                return None
        return (
            "the best partial path has changed, as routes or the routers that cannot reserve "
            "have changed"
        )

    def _own_corrections(
        self, service: Service, owner: Owner | None, paths: FlowPaths
    ) -> dict[Interface, int]:
        """The true available bandwidth of our own links, where the advertised value is wrong about
        whether the flow fits."""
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
        asked: Asked,
        method: Method,
        owner: Owner,
        known: Mapping[Interface, int],
    ) -> list[Route]:
        return self.routes_in(self.area_towards(egress), egress, asked, method, owner, known)

    def routes_in(
        self,
        area: AreaSnapshot,
        egress: int,
        asked: Asked,
        method: Method,
        owner: Owner,
        known: Mapping[Interface, int],
        earlier: Set[int] = frozenset(),
    ) -> list[Route]:
        """The routes to probe within one area. The flow has already passed the `earlier` routers,
        in another area."""
        if egress == self._ospf.router_id:
            return [_route((), egress)]
        service, blind = asked.service, method.algorithm in LOAD_BLIND
        needs, paths = (
            needs_of(service),
            self.paths(None if blind else service.priority, area, asked),
        )
        corrections = known if blind else {**self._own_corrections(service, owner, paths), **known}
        found = (
            paths.find(egress, needs, method, corrections) if egress in paths.graph.leaving else []
        )
        if not found and service.partial and not needs.bounded:
            route = self._partial.route(area, egress, asked, known, earlier)
            return [route] if route else []
        return [_route(path, egress) for path in found if len(path) < MAX_ROUTERS_ON_PATH]

    def alternates(self, egress: int, count: int) -> list[Route]:
        """Up to `count` alternate routes to the egress, regardless of their free bandwidth."""
        if egress == self._ospf.router_id:
            return [_route((), egress)]
        paths = self.paths(None, self.area_towards(egress))
        found = paths.alternates(egress) if egress in paths.graph.leaving else []
        return [_route(path, egress) for path in found[:count] if len(path) < MAX_ROUTERS_ON_PATH]

    def improve(self, probe: Probe, place: int) -> Route | None:
        """LCC's route onward from here, by our own tree and our own links' current bandwidth."""
        method = Method(LCC, lcc=self._ospf.settings.reservations.lcc)
        visited = {step.router for step in probe.route[:place]}
        for route in self.routes(probe.route[-1].router, probe, method, probe.path_id[:2], {}):
            if place + len(route) <= MAX_ROUTERS_ON_PATH and not any(
                step.router in visited for step in route
            ):
                return route
        return None

    def length_km(self, router: int) -> int | None:
        """The length of the least-cost path to a router, estimated from its links' delays."""
        if (path := self.paths(None, self.area_towards(router)).by_cost.path(router)) is None:
            return None
        return min(MAX_LENGTH_KM, round(sum(edge.delay_s for edge in path) * FIBRE_KM_PER_S))

    def delay_of(self, route: Route) -> float:
        leaving = self.paths(None, self.area_towards(route[-1].router)).graph.leaving
        return sum(
            next(
                (edge.delay_s for edge in leaving.get(step.router, ()) if edge.port == step.port), 0
            )
            for step in route
        )

    def still_exists(self, route: Route) -> bool:
        for area in self._routing.snapshot.areas.values():
            self.paths(None, area)
        links = {(step.router, step.port, after.router) for step, after in pairwise(route)}
        return any(links <= each for each in self._links.values())

    def why_none(self, egress: int, asked: Asked, known: Mapping[Interface, int]) -> str | None:
        """Why no path to the egress fits the request. None if the database shows one that does."""
        return self.why_none_in(self.area_towards(egress), egress, asked, known)

    def why_none_in(
        self, snapshot: AreaSnapshot, egress: int, asked: Asked, known: Mapping[Interface, int]
    ) -> str | None:
        service, name = asked.service, self._transport.name
        needs, paths = needs_of(service), self.paths(service.priority, snapshot, asked)
        # No router is while our LSA is flushed for a sequence wrap.
        if egress not in snapshot.reach:
            return explain_detour([], [])
        may_pass = service.partial and not needs.bounded and egress not in paths.by_cost.distances
        if may_pass and (edge := self._partial.bottleneck(snapshot, egress, asked, known)):
            link = link_name([name(edge.source), name(edge.target)], 0)
            is_short = edge.available_bps < service.rate_bps
            return too_little(link, edge.available_bps, service.rate_bps) if is_short else None
        if egress not in paths.by_cost.distances:
            plain = Tree(snapshot.graph, paths.source, lambda edge: edge.cost).path(egress) or ()
            routers = [paths.source, *(edge.target for edge in plain)]
            if drained := [each for each in routers[1:-1] if each in snapshot.map.drained]:
                return (
                    "the destination is reachable only through a drained router: "
                    f"{name(drained[0])}"
                )
            kinds = [snapshot.map.kind_of(each) for each in routers]
            if is_beyond_first_release(asked.flow, service):
                for place, router in enumerate(routers):
                    if kinds[place] != "foreign" and not self._transport.knows_wide_flows(router):
                        kinds[place] = "older"
            names = [name(each) for each in routers]
            return explain_detour(names, kinds, bounded=needs.bounded, partial=service.partial)
        shortfall = find_shortfall(
            with_available(paths.graph, {**self._own_corrections(service, None, paths), **known}),
            paths.source,
            egress,
            needs,
        )
        return shortfall and explain_shortfall(shortfall, needs, name)
