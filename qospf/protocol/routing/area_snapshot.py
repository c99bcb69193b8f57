"""A snapshot of one area's database and our adjacencies there, and the routes computed from it."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain

from qospf.lsdb.area_map import AreaMap, LoadedMap
from qospf.lsdb.classes import AgreedClass, Agreement, find_agreement
from qospf.lsdb.delays import link_delays_us
from qospf.lsdb.destination import Destination, RouteKind
from qospf.lsdb.destinations import Destinations
from qospf.lsdb.externals import Viewpoint
from qospf.lsdb.hops import Hop
from qospf.lsdb.traffic import PublishedPlan, published_plan
from qospf.paths.adaptive.order import WeightPlan
from qospf.paths.algorithms import ADAPTIVE, MIN_DELAY
from qospf.paths.graph import Edge, EdgeKey, Goal, Graph
from qospf.paths.spf import Reach, nearest_exits, shortest_paths
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import NextHops, Route
from qospf.protocol.settings import BACKBONE
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import FLAG_VIRTUAL, LinkType

OwnHops = dict[tuple[int, int], NextHops]  # by neighbour and port


def _live_next_hops(
    ospf: Instance, area: Area, hops: list[Hop], virtual: Mapping[int, NextHops]
) -> OwnHops:  # 16.1.1
    by_port: dict[int, list[Interface]] = {}
    for interface in ospf.interfaces.values():
        if interface.speaks and interface.area is area:
            by_port.setdefault(interface.port, []).append(interface)
    found: OwnHops = {}
    for hop in hops:
        if hop.link.type == LinkType.VIRTUAL:
            if hop.target in virtual:
                found[hop.target, hop.link.data] = virtual[hop.target]
            continue
        for interface in by_port.get(hop.link.data, ()):
            gateway, neighbor = None, interface.neighbors.get(hop.target)
            if hop.lan_address is not None:
                gateway = interface.address_on_lan(hop.target, hop.lan_address)
            elif neighbor and neighbor.adjacent:
                gateway = neighbor.address
            if gateway is not None:
                found.setdefault((hop.target, hop.link.data), (interface.next_hop(gateway),))
    return found


class AreaSnapshot:
    def __init__(
        self,
        ospf: Instance,
        area: Area,
        last: "AreaSnapshot | None",
        *,
        reads_summaries: bool = True,
        virtual_hops: Mapping[int, NextHops] = {},
    ) -> None:
        """Reuses from `last` whatever cannot have changed. `virtual_hops` are the next hops to our
        virtual neighbours."""
        self.router_id, self.area, self._ospf = ospf.router_id, area, ospf
        self._loads: LoadedMap = last._loads if last else LoadedMap(area.database)
        self.map: AreaMap = AreaMap(
            area.database.by_router, last.map if last else None, ospf.family
        )
        self._find_paths(virtual_hops, last)
        self._find_destinations(last, reads_summaries=reads_summaries)
        self._read_classes(last)
        self._find_routes(last)

    def loaded_map(self) -> AreaMap:
        """The area's map with every link's current unreserved bandwidth and delay."""
        return self._loads.current(self.map)

    def _find_destinations(self, last: "AreaSnapshot | None", *, reads_summaries: bool) -> None:
        ospf = self._ospf
        own = Viewpoint(
            self.router_id,
            ospf.own_addresses,
            prefers_own_area=self.area.id != BACKBONE and not ospf.settings.rfc1583_compatibility,
            reads_summaries=reads_summaries or self.is_transit,
            reads_externals=len(ospf.areas) == 1,
        )
        self.destinations: Destinations = Destinations(
            self.area.databases,
            self.map,
            self.reach.keys(),
            own,
            last.destinations if last else None,
        )

    @cached_property
    def is_transit(self) -> bool:
        """Whether a virtual link crosses this area (16.1 (2))."""
        routers = self.map.routers.items()
        return any(lsa.flags & FLAG_VIRTUAL and router in self.reach for router, lsa in routers)

    def _find_paths(self, virtual: Mapping[int, NextHops], last: "AreaSnapshot | None") -> None:
        own, hops = self.router_id, self.map.hops_from.get(self.router_id, [])
        self._own_links: object = self._ospf.link_changes, hops, virtual
        self.own_hops: OwnHops
        if last and last._own_links == self._own_links:
            self.own_hops = last.own_hops
        else:
            self.own_hops = _live_next_hops(self._ospf, self.area, hops, virtual)
        self.graph: Graph = self.map.graph(self.usable, own)
        self.reach: dict[int, Reach] = {}
        if last and last.graph == self.graph:
            self.graph, self.reach = last.graph, last.reach
        elif own in self.map.routers:
            self.reach = shortest_paths(self.graph, own)

    def _read_classes(self, last: "AreaSnapshot | None") -> None:
        self.agreement: Agreement
        alike = last and last.map.information is self.map.information
        if last and alike and last.reach.keys() == self.reach.keys():
            self.agreement = last.agreement
        else:
            self.agreement = find_agreement(self.map, self.reach)
        self.unreserved_graph: Graph | None = None  # only if a class uses it
        if any(each.definition.use_unreserved for each in self.agreement.classes):
            loaded = self.loaded_map()
            self.unreserved_graph = loaded.graph(self.usable, self.router_id, unreserved=True)
        self.delays_us: dict[EdgeKey, int] | None = None  # likewise
        if any(each.definition.algorithm == MIN_DELAY for each in self.agreement.classes):
            self.delays_us = link_delays_us(self.loaded_map())
        self._read_plan(last)

    def _read_plan(self, last: "AreaSnapshot | None") -> None:
        adaptive = [
            each for each in self.agreement.classes if each.definition.algorithm == ADAPTIVE
        ]
        self.adaptive_classes: list[AgreedClass] = adaptive
        self.followers: set[int] = set()  # the routers that route those classes
        if adaptive:
            self.followers = self.reach.keys() - {r for each in adaptive for r in each.foreign}
        known = last.published if last else None
        self.published: PublishedPlan | None
        self.published = published_plan(self.area.database, self.followers, known)

    @property
    def leader(self) -> int | None:
        """The router that computes the adaptive classes' weights."""
        return self.published.leader if self.published else max(self.followers, default=None)

    def plan_for(self, name: str) -> WeightPlan:
        return self.published.plans.get(name, {}) if self.published else {}

    def _basis(self) -> object:
        """The inputs that every route depends on: if one changes, all routes are rebuilt."""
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
        """The goals of the area's prefixes. `skip_plain` omits the intra-area prefixes, unless
        virtual links give them waypoints."""
        known = self.destinations
        inside = known.inside.values() if not skip_plain or self.map.virtual_ends else ()
        summaries = {each.exits: each for each in known.summaries.values()}.values()
        previous = None
        for destination in chain(inside, summaries, known.externals.by_prefix.values()):
            if destination is not previous:
                yield self.goal_of(previous := destination)

    def _moved_since(self, last: "AreaSnapshot") -> set[Prefix]:
        moved = set()
        if self.reach is not last.reach:
            moved = {router for router, _ in self.reach.items() ^ last.reach.items()}
        # A forwarding address may be on a link of ours that the graph does not show.
        if self.destinations.externals.forwarded:
            moved.add(self.router_id)
        return self.destinations.leaving_at(moved)

    def _find_routes(self, last: "AreaSnapshot | None") -> None:
        # The prefixes whose routes may differ from those in `last`. None means all.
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
                route, previous = destination and self.route_to(destination), destination
            if route:
                routes[prefix] = route
            else:
                routes.pop(prefix, None)

    def on_link(self) -> Iterator[tuple[Prefix, int]]:
        """Each prefix of our LANs in which we have no address, with its link. The kernel has no
        connected route for it, and other routers send us its packets."""
        own = self.map.routers.get(self.router_id)
        lans = {e.data: e.id for e in own.links if e.type == LinkType.TRANSIT} if own else {}
        for interface in self._ospf.interfaces.values() if lans else ():
            if interface.speaks and interface.area is self.area and interface.port in lans:
                connected = {each.subnet for each in interface.link.addresses}
                prefixes = self.map.lan_prefixes(lans[interface.port])
                yield from (
                    (each, interface.link.index) for each in prefixes if each not in connected
                )

    def usable(self, hop: Hop) -> bool:
        # Our own LSA may lag behind our adjacencies; the routes must not.
        return hop.source != self.router_id or (hop.target, hop.link.data) in self.own_hops

    def route_to(self, destination: Destination) -> Route | None:
        kind, external_cost = destination.kind, destination.external_cost
        distance, edges = nearest_exits(self.reach, destination.exits)
        cost = destination.base_cost + distance
        if kind is RouteKind.INTRA_AREA and self.router_id in dict(destination.exits):
            return Route(kind, cost, (), area=self.area.id)
        if (next_hops := self._next_hops.get(edges)) is None:
            hops = {hop for edge in edges for hop in self.own_hops[edge.target, edge.port]}
            next_hops = self._next_hops[edges] = tuple(sorted(hops))
        if destination.forwarding_addresses and (self.router_id, distance) in destination.exits:
            gateways = {
                interface.next_hop(address)
                for address in destination.forwarding_addresses
                for interface in self._ospf.interfaces.values()
                if interface.link.running and interface.is_attached_to(address)
            }
            next_hops = tuple(sorted(gateways.union(next_hops)))
        return Route(kind, cost, next_hops, external_cost, self.area.id) if next_hops else None
