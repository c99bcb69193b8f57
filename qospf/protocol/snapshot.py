"""One reading of the database and of our adjacencies, from which all routes are derived."""

from functools import cached_property

from qospf.lsdb.area_map import AreaMap, Hop
from qospf.lsdb.classes import Agreement, find_agreement
from qospf.lsdb.destinations import Destination, Destinations, RouteKind
from qospf.paths.graph import Edge, Exits, Graph
from qospf.paths.spf import Reach, nearest_exits, shortest_paths
from qospf.protocol.area import Area
from qospf.protocol.output import NextHop, NextHops, Route
from qospf.wire.address import Prefix


class Snapshot:
    def __init__(self, area: Area, last: "Snapshot | None" = None) -> None:
        """It takes from the `last` whatever cannot have changed."""
        self.router_id = area.router_id
        self.map: AreaMap = AreaMap(area.database, last.map if last else None)
        self._speaking = [each for each in area.interfaces.values() if each.speaks]
        self._own_hops = {
            (hop.target, hop.link.data): next_hop
            for hop in self.map.hops_from.get(self.router_id, ())
            if (next_hop := self._live_next_hop(hop))
        }
        self.graph: Graph = self.map.graph(self.usable, self.router_id)
        self.reach: dict[int, Reach] = {}
        # Many prefixes share a destination, and so a route. They are known by identity.
        self._known: dict[int, tuple[Destination, Route | None]] = {}
        self._next_hops: dict[frozenset[Edge], NextHops] = {}
        known = self._known
        if last and (last.graph, last._own_hops) == (self.graph, self._own_hops):
            self.graph, self.reach, known = last.graph, last.reach, last._known
        elif self.router_id in self.map.routers:
            self.reach = shortest_paths(self.graph, self.router_id)

        alike = last if last and last.reach.keys() == self.reach.keys() else None
        self._found: Destinations = Destinations(
            area.database,
            self.map,
            self.reach,
            alike._found if alike else None,
            backbone=area.settings.area == 0,
        )
        self.destinations = self._found.by_prefix
        self.agreement: Agreement
        if alike and alike.map.information is self.map.information:
            self.agreement = alike.agreement
        else:
            self.agreement = find_agreement(self.map, self.reach)

        self.routes: dict[Prefix, Route] = {}
        for prefix, destination in self.destinations.items():
            if (pair := self._known.get(key := id(destination))) is None:
                # A forwarding address may be on one of our links, which the graph does not show.
                pair = None if destination.forwarding_addresses else known.get(key)
                pair = self._known[key] = pair or (destination, self._route(area, destination))
            if pair[1]:
                self.routes[prefix] = pair[1]

    @property
    def all_exits(self) -> set[Exits]:
        return {destination.exits for destination, _ in self._known.values()}

    @cached_property
    def unreserved_graph(self) -> Graph:
        return self.map.graph(self.usable, self.router_id, unreserved=True)

    def next_hop(self, edge: Edge) -> NextHop | None:
        return self._own_hops.get((edge.target, edge.port))

    def destination_of(self, address: int) -> Destination | None:
        around = (self.destinations.get(prefix) for prefix in Prefix(address, 32).covering())
        return next(filter(None, around), None)

    def leaves_here(self, destination: Destination) -> bool:
        return self.router_id in dict(destination.exits)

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
            if neighbor is not None and neighbor.adjacent:
                return interface.next_hop(neighbor.address)
        return None

    def _route(self, area: Area, destination: Destination) -> Route | None:
        kind, external_cost = destination.kind, destination.external_cost
        distance, edges = nearest_exits(self.reach, destination.exits)
        cost = destination.base_cost + distance
        if not self.leaves_here(destination):
            if (next_hops := self._next_hops.get(edges)) is None:
                hops = {self._own_hops[edge.target, edge.port] for edge in edges}
                next_hops = self._next_hops[edges] = tuple(sorted(hops))
            return Route(kind, cost, next_hops, external_cost)
        if kind is RouteKind.INTRA_AREA:
            return Route(kind, cost, ())
        hops = {  # An external route whose forwarding address is on one of our links.
            interface.next_hop(address)
            for address in destination.forwarding_addresses
            for interface in area.interfaces.values()
            if interface.link.running and not area.owns_address(address)
            if any(own.subnet.holds(address) for own in interface.link.addresses)
        }
        return Route(kind, cost, tuple(sorted(hops)), external_cost) if hops else None
