"""One reading of the database and of our adjacencies, from which all routes are derived."""

from collections.abc import Iterator

from qospf.lsdb.area_map import AreaMap, LoadedMap
from qospf.lsdb.classes import Agreement, find_agreement
from qospf.lsdb.destinations import Destination, Destinations, RouteKind, Viewpoint
from qospf.lsdb.hops import Hop
from qospf.paths.graph import Edge, Goal, Graph
from qospf.paths.spf import Reach, nearest_exits, shortest_paths
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import NextHop, NextHops, Route
from qospf.wire.address import Prefix


def _live_next_hops(ospf: Instance, hops: list[Hop]) -> dict[tuple[int, int], NextHop]:  # 16.1.1
    by_port: dict[int, list[Interface]] = {}
    for interface in ospf.interfaces.values():
        if interface.speaks:
            by_port.setdefault(interface.port, []).append(interface)
    found: dict[tuple[int, int], NextHop] = {}
    for hop in hops:
        for interface in by_port.get(hop.link.data, ()):
            gateway, neighbor = hop.lan_address, interface.neighbors.get(hop.target)
            if gateway is None and neighbor and neighbor.adjacent:
                gateway = neighbor.address
            if gateway is not None:
                found.setdefault((hop.target, hop.link.data), interface.next_hop(gateway))
    return found


class Snapshot:
    def __init__(self, ospf: Instance, loads: LoadedMap, last: "Snapshot | None" = None) -> None:
        """It takes from the `last` whatever cannot have changed."""
        self.router_id = ospf.router_id
        self.area: Area = next(iter(ospf.areas.values()))
        self.map: AreaMap = AreaMap(self.area.database.by_router, last.map if last else None)
        self._find_paths(ospf, last)
        self._find_destinations(ospf, last)
        self._read_classes(loads, last)
        self._find_routes(ospf, last)

    def _find_destinations(self, ospf: Instance, last: "Snapshot | None") -> None:
        self.destinations: Destinations = Destinations(
            self.area.databases,
            self.map,
            self.reach.keys(),
            Viewpoint(self.router_id, ospf.own_addresses, in_backbone=self.area.id == 0),
            last.destinations if last else None,
        )

    def _find_paths(self, ospf: Instance, last: "Snapshot | None") -> None:
        own = self.router_id
        self._own_links: tuple[int, list[Hop]] = ospf.link_changes, self.map.hops_from.get(own, [])
        self.own_hops: dict[tuple[int, int], NextHop]  # by neighbour and port
        if last and last._own_links == self._own_links:
            self.own_hops = last.own_hops
        else:
            self.own_hops = _live_next_hops(ospf, self._own_links[1])
        self.graph: Graph = self.map.graph(self.usable, own)
        self.reach: dict[int, Reach] = {}
        if last and last.graph == self.graph:
            self.graph, self.reach = last.graph, last.reach
        elif own in self.map.routers:
            self.reach = shortest_paths(self.graph, own)

    def _read_classes(self, loads: LoadedMap, last: "Snapshot | None") -> None:
        self.agreement: Agreement
        alike = last and last.map.information is self.map.information
        if last and alike and last.reach.keys() == self.reach.keys():
            self.agreement = last.agreement
        else:
            self.agreement = find_agreement(self.map, self.reach)
        self.unreserved_graph: Graph | None = None  # only if a class uses it
        if any(each.definition.use_unreserved for each in self.agreement.classes):
            loaded = loads.current(self.map)
            self.unreserved_graph = loaded.graph(self.usable, self.router_id, unreserved=True)

    def _basis(self) -> object:
        """What every route depends on."""
        return self.own_hops, self.agreement.guarded, bool(self.map.virtual_ends)

    def goal_of(self, destination: Destination) -> Goal:
        exits, borders = destination.exits, self.destinations.borders
        if not self.agreement.guarded:
            return Goal(exits)
        if destination.kind is RouteKind.INTRA_AREA:
            # A virtual link's packets may leave its transit area at any border router.
            return Goal(exits, borders) if self.map.virtual_ends else Goal(exits)
        waypoints = destination.outlets | borders
        return Goal(exits, waypoints) if len(waypoints) > 1 else Goal(exits)

    def goals(self, *, skip_plain: bool = False) -> Iterator[Goal]:
        """The area's own prefixes are plain, unless virtual links give them waypoints."""
        inside, intra_area = not skip_plain or self.map.virtual_ends, RouteKind.INTRA_AREA
        previous = None
        for destination in self.destinations.by_prefix.values():
            if destination is not previous and (inside or destination.kind is not intra_area):
                yield self.goal_of(previous := destination)

    def _moved_since(self, last: "Snapshot") -> set[Prefix]:
        moved = set()
        if self.reach is not last.reach:
            moved = {router for router, _ in self.reach.items() ^ last.reach.items()}
        if self.destinations.forwarded:  # perhaps to a link of ours that the graph does not show
            moved.add(self.router_id)
        return self.destinations.leaving_at(moved)

    def _find_routes(self, ospf: Instance, last: "Snapshot | None") -> None:
        # The prefixes whose routes may differ from the last's. None stands for all.
        self.stale: set[Prefix] | None = None
        self.routes: dict[Prefix, Route] = {}
        changed = self.destinations.changed
        if last and last._basis() == self._basis() and changed is not None:
            self.stale, self.routes = changed | self._moved_since(last), last.routes.copy()
        self._next_hops: dict[frozenset[Edge], NextHops] = {}
        routes, destinations = self.routes, self.destinations.by_prefix
        route = previous = None
        for prefix in destinations if self.stale is None else self.stale:
            destination = destinations.get(prefix)
            if destination is not previous:  # Thousands of external prefixes may share one.
                route, previous = destination and self._route(ospf, destination), destination
            if route:
                routes[prefix] = route
            else:
                routes.pop(prefix, None)

    def prefix_of(self, address: int) -> Prefix | None:
        known = self.destinations.by_prefix
        return next((each for each in Prefix(address, 32).covering() if each in known), None)

    def destination_of(self, address: int) -> Destination | None:
        prefix = self.prefix_of(address)
        return self.destinations.by_prefix[prefix] if prefix else None

    def usable(self, hop: Hop) -> bool:
        # Our own LSA may lag behind our adjacencies; the routes must not.
        return hop.source != self.router_id or (hop.target, hop.link.data) in self.own_hops

    def _route(self, ospf: Instance, destination: Destination) -> Route | None:
        kind, external_cost = destination.kind, destination.external_cost
        distance, edges = nearest_exits(self.reach, destination.exits)
        cost = destination.base_cost + distance
        if kind is RouteKind.INTRA_AREA and self.router_id in dict(destination.exits):
            return Route(kind, cost, ())
        if (next_hops := self._next_hops.get(edges)) is None:
            hops = {self.own_hops[edge.target, edge.port] for edge in edges}
            next_hops = self._next_hops[edges] = tuple(sorted(hops))
        if destination.forwarding_addresses and (self.router_id, distance) in destination.exits:
            gateways = {
                interface.next_hop(address)
                for address in destination.forwarding_addresses
                for interface in ospf.interfaces.values()
                if interface.link.running and interface.is_attached_to(address)
            }
            next_hops = tuple(sorted(gateways.union(next_hops)))
        return Route(kind, cost, next_hops, external_cost) if next_hops else None
