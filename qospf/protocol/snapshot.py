"""One reading of the database and of our adjacencies, from which all routes are derived."""

from functools import cached_property

from qospf.lsdb.area_map import AreaMap, Hop
from qospf.lsdb.classes import find_agreement
from qospf.lsdb.destinations import Destination, RouteKind, find_destinations
from qospf.paths.graph import Edge, Graph
from qospf.paths.spf import nearest_exits, shortest_paths
from qospf.protocol.area import Area
from qospf.protocol.neighbor import NeighborState
from qospf.protocol.output import NextHop, Route
from qospf.wire.address import Prefix


class Snapshot:
    def __init__(self, area: Area) -> None:
        self.router_id = area.router_id
        self.map = AreaMap(area.database)
        self._speaking = [each for each in area.interfaces.values() if each.speaks]
        self._own_hops = {
            (hop.target, hop.link.data): next_hop
            for hop in self.map.hops
            if hop.source == self.router_id and (next_hop := self._live_next_hop(hop))
        }
        self.graph = self.map.graph(self.usable)
        in_graph = self.router_id in self.map.routers
        self.reach = shortest_paths(self.graph, self.router_id) if in_graph else {}
        backbone = area.settings.area == 0
        self.destinations = find_destinations(
            area.database, self.map, self.reach, backbone=backbone
        )
        self.agreement = find_agreement(self.map, self.reach)
        # Many prefixes share a destination, and so a route.
        routes = {each: self._route(area, each) for each in set(self.destinations.values())}
        self.routes: dict[Prefix, Route] = {
            prefix: route
            for prefix, destination in self.destinations.items()
            if (route := routes[destination]) is not None
        }

    @cached_property
    def unreserved_graph(self) -> Graph:
        return self.map.graph(self.usable, unreserved=True)

    def next_hop(self, edge: Edge) -> NextHop | None:
        return self._own_hops.get((edge.target, edge.port))

    def destination_of(self, address: int) -> Destination | None:
        around = (self.destinations.get(prefix) for prefix in Prefix(address, 32).covering())
        return next(filter(None, around), None)

    def leaves_here(self, destination: Destination) -> bool:
        return any(router == self.router_id for router, _ in destination.exits)

    def usable(self, hop: Hop) -> bool:
        # Our own LSA may lag behind our adjacencies; the routes must not.
        return hop.source != self.router_id or (hop.target, hop.link.data) in self._own_hops

    def _live_next_hop(self, hop: Hop) -> NextHop | None:  # 16.1.1
        for interface in self._speaking:
            if interface.port != hop.link.data:
                continue
            if hop.lan_address is not None:
                return interface.next_hop(hop.lan_address)
            neighbor = interface.neighbors.get(hop.target)
            if neighbor is not None and neighbor.state is NeighborState.Full:
                return interface.next_hop(neighbor.address)
        return None

    def _route(self, area: Area, destination: Destination) -> Route | None:
        kind, external_cost = destination.kind, destination.external_cost
        distance, edges = nearest_exits(self.reach, destination.exits)
        cost = destination.base_cost + distance
        if not self.leaves_here(destination):
            hops = {self._own_hops[edge.target, edge.port] for edge in edges}
        elif kind is RouteKind.INTRA_AREA:
            return Route(kind, cost, ())
        else:  # An external route whose forwarding address is on one of our links.
            hops = {
                interface.next_hop(address)
                for address in destination.forwarding_addresses
                for interface in area.interfaces.values()
                if interface.link.running and not area.owns_address(address)
                if any(own.subnet.holds(address) for own in interface.link.addresses)
            }
        return Route(kind, cost, tuple(sorted(hops)), external_cost) if hops else None
