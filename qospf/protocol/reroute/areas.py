"""What fast reroute reads from a snapshot: the routers taking part, their paths, and the goals."""

from collections.abc import Mapping
from functools import cached_property

from qospf.lsdb.destination import RouteKind
from qospf.lsdb.hops import Hop
from qospf.paths.algorithms import PLAIN_OSPF, ClassProblem
from qospf.paths.graph import Edge, EdgeKey, Goal
from qospf.paths.reroute.forwarding import MAX_SMALL_ROUTERS, Forwarding
from qospf.paths.reroute.protection import Rerouters
from qospf.protocol.output import NextHops
from qospf.protocol.routing.area_classes import class_problem, known_classes
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.computation import Routing
from qospf.protocol.routing.snapshot import Snapshot
from qospf.wire.address import IPV6, Prefix

Located = tuple[int, Goal]  # an area, and a destination in it


def _way_back(hop: Hop) -> EdgeKey | None:
    if hop.lan_address is not None or not (far := hop.far):
        return None
    ports = far.identifiers or far.local_addresses
    return (hop.target, hop.source, ports[0]) if ports else None


def _rerouters(area: AreaSnapshot) -> Rerouters:
    if len(area.graph.leaving) > MAX_SMALL_ROUTERS:
        return Rerouters(frozenset({area.router_id}))
    able = {r: own for r in area.reach if (own := area.map.capability_of(r)) and own.reroutes}
    turning = frozenset(r for r, own in able.items() if own.turns and area.agreement.guarded)
    way_back = {
        (router, hop.target, hop.link.data): back
        for router in turning
        for hop in area.map.hops_from[router]
        if hop.target in turning and (back := _way_back(hop))
    }
    return Rerouters(frozenset(able), turning, way_back, turns_by_flow=area.map.family is IPV6)


class AreaView:
    """One area, as fast reroute sees it. A class name of None means best effort."""

    def __init__(self, area: AreaSnapshot, routing: Routing) -> None:
        self.area, self._routing = area, routing
        self.classes = {each.definition.name: each for each in known_classes(area)}

    @cached_property
    def basis(self) -> object:
        """Every input that the backups towards a destination depend on."""
        return self.area.graph, self.area.own_hops, class_basis(self.area), self._rerouters

    @cached_property
    def _rerouters(self) -> Rerouters:
        return _rerouters(self.area)

    def routers(self, name: str | None) -> Rerouters:
        routers = self._rerouters
        if name is None or not (foreign := self.classes[name].foreign):
            return routers
        turning = frozenset(routers.turning - foreign)
        way_back = {k: back for k, back in routers.way_back.items() if turning.issuperset(k[:2])}
        return Rerouters(routers.protecting - foreign, turning, way_back, routers.turns_by_flow)

    def forwarding(self, name: str | None) -> Forwarding:
        area = self.area
        if name is None:
            return Forwarding(ClassProblem(area.graph, PLAIN_OSPF, drained=area.map.drained))
        problem = class_problem(area, self.classes[name])
        return Forwarding(
            problem,
            plan=area.plan_for(name),
            trees=self._routing.balanced_trees(area.area.id, name) if problem.balances else None,
            borders=area.destinations.borders - self.classes[name].foreign,
            hidden=area.agreement.hidden,
        )

    def own_edges(self, forwarding: Forwarding) -> Mapping[tuple[int, int], Edge]:
        """Our own edges, keyed by link index and gateway."""
        own = forwarding.problem.graph.leaving.get(self.area.router_id, ())
        return {self.next_hops(edge)[0][:2]: edge for edge in own}

    def next_hops(self, edge: Edge) -> NextHops:
        return self.area.own_hops[edge.target, edge.port]


def area_views(snapshot: Snapshot, routing: Routing) -> dict[int, AreaView]:
    return {number: AreaView(area, routing) for number, area in snapshot.areas.items()}


def class_basis(area: AreaSnapshot) -> object:
    """What the classes' routes depend on, besides the graph."""
    agreement, plans = area.agreement, area.published and area.published.plans
    return agreement.classes, agreement.hidden, area.unreserved_graph, area.delays_us, plans


class Locator:
    """Finds a prefix's area and goal. Thousands of prefixes may share one, so it is cached."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._last: tuple[object, object, Located | None] = None, None, None

    def __call__(self, prefix: Prefix) -> Located | None:
        """None unless the packets stay on one area's paths, which a virtual link's do not."""
        border = self._snapshot.border
        if (found := self._snapshot.locate(prefix)) is None:
            return None
        is_external = border and prefix not in border.internal
        if border and is_external and not border.externals.chosen[prefix].is_the_areas_own:
            return None
        area, destination = found
        if area is not self._last[0] or destination is not self._last[1]:
            is_inside = destination.kind is RouteKind.INTRA_AREA
            is_plain = not area.map.virtual_ends and (is_inside or not area.is_transit)
            located = (area.area.id, area.goal_of(destination)) if is_plain else None
            self._last = area, destination, located
        return self._last[2]
