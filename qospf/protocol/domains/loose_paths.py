"""A `PathSelector` that also finds loose routes to other domains."""

from collections.abc import Mapping

from qospf.lsdb.destination import RouteKind
from qospf.lsdb.directory import Directory
from qospf.paths.flow_paths import Method
from qospf.paths.geography import FIBRE_KM_PER_S, distance_km
from qospf.paths.graph import Edge
from qospf.paths.loads import Interface
from qospf.paths.loose import LooseRoutes, router_of, strategy_of
from qospf.paths.trees import Path
from qospf.protocol.output import Owner
from qospf.protocol.reservations.admission import AdmissionControl
from qospf.protocol.reservations.loose import HIDDEN, is_loose
from qospf.protocol.reservations.path_selection import PathSelector
from qospf.protocol.reservations.requests import Asked, Refusal
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.routing.computation import Routing
from qospf.wire.domains import Border
from qospf.wire.flow import Flow
from qospf.wire.signalling import MAX_ROUTERS_ON_PATH, Route, Step

_ELSEWHERE = 1 << 32  # Added to a domain's number, it stands for that domain's unknown egress.


class LoosePathSelector(PathSelector):
    def __init__(
        self, transport: SignallingTransport, routing: Routing, admission: AdmissionControl
    ) -> None:
        super().__init__(transport, routing, admission)
        self._loose: dict[bool, tuple[Directory, LooseRoutes]] = {}

    def egresses_of(self, flow: Flow) -> list[int]:
        directory, prefix = self._routing.directory, flow.destination_prefix
        if prefix.is_host or directory.domain_of(prefix.address) not in directory.others:
            return super().egresses_of(flow)
        if directory.domain_of_all(prefix) is None:
            raise Refusal(f"{prefix} is not all in one domain; reserve for each part")
        return self.egresses_for(flow.destination)

    def egresses_for(self, address: int) -> list[int]:
        directory = self._routing.directory
        if (domain := directory.domain_of(address)) in directory.others:
            nearest = self._routing.snapshot.destination_of(address)
            if not (nearest and nearest.kind is RouteKind.INTRA_AREA):
                return [_ELSEWHERE + domain]
        return super().egresses_for(address)

    def egress_of(self, route: Route) -> int:
        return _ELSEWHERE + route[-1].entry if is_loose(route) else super().egress_of(route)

    def routes(
        self,
        egress: int,
        asked: Asked,
        method: Method,
        owner: Owner,
        known: Mapping[Interface, int],
    ) -> list[Route]:
        strategy = strategy_of(method.algorithm)
        if egress < _ELSEWHERE:
            inside = method._replace(algorithm=strategy.inside)
            return super().routes(egress, asked, inside, owner, known)
        loose = self._loose_routes(real_lengths=strategy.real_lengths)
        if egress not in loose.domain_of:
            return []
        if strategy.probes:
            paths = loose.to_probe(HIDDEN, egress, method.probes, asked.service.rate_bps, known)
        else:
            paths = loose.least_cost(HIDDEN, egress, method.lcc, asked.service.rate_bps, known)
        return [_route(path, loose) for path in paths if len(path) <= MAX_ROUTERS_ON_PATH]

    def delay_of(self, route: Route) -> float:
        if not is_loose(route):
            return super().delay_of(route)
        # Each domain may wait for its own probes.
        waits_s = len(route[::2]) * self._ospf.settings.reservations.probe_wait_s
        return waits_s + sum(edge.cost for edge in self._edges(route)) / FIBRE_KM_PER_S

    def still_exists(self, route: Route) -> bool:
        if not is_loose(route):
            return super().still_exists(route)
        return len(self._edges(route)) == len(route)

    def why_none(self, egress: int, asked: Asked, known: Mapping[Interface, int]) -> str | None:
        if egress < _ELSEWHERE:
            return super().why_none(egress, asked, known)
        name = self._routing.directory.name_of(egress - _ELSEWHERE)
        return None if known else f"no peering links that take reservations lead to {name}"

    def _edges(self, route: Route) -> list[Edge]:
        steps = {step[:2] for step in route}
        edges = self._loose_routes(real_lengths=True).graph.edges()
        return [edge for edge in edges if (router_of(edge.source), edge.port) in steps]

    def _loose_routes(self, *, real_lengths: bool) -> LooseRoutes:
        directory = self._routing.directory
        if real_lengths not in self._loose or self._loose[real_lengths][0] is not directory:
            self._loose[real_lengths] = directory, self._build(directory, real_lengths)
        return self._loose[real_lengths][1]

    def _build(self, directory: Directory, real_lengths: bool) -> LooseRoutes:
        own = directory.own.number if directory.own else 0
        ends = {_ELSEWHERE + number: number for number in directory.others}
        domain_of, borders = {HIDDEN: own, **ends}, dict[int, Border]()
        for domain in directory.domains:  # If two claim one router ID, the nearer domain wins.
            for border in domain.borders:
                if domain_of.setdefault(border.router, domain.number) == domain.number:
                    borders[border.router] = border

        def length_km(entry: int, leave: int) -> int | None:
            if leave in ends or entry == leave:
                return 0
            if entry == HIDDEN:
                real, here = self.length_km(leave), self._ospf.settings.position
                if real is None or real_lengths or here is None:
                    return real
                return distance_km(here, borders[leave].position)
            published = dict(borders[entry].lengths_km) if real_lengths else {}
            return published.get(
                leave, distance_km(borders[entry].position, borders[leave].position)
            )

        gates = [
            Edge(
                border.router,
                link.far_router,
                link.address,
                distance_km(border.position, borders[link.far_router].position)
                if link.length_km is None
                else link.length_km,
                link.reservable_bps,
                available_bps=link.available_bps,
            )
            for border in borders.values()
            for link in border.links
            if domain_of.get(link.far_router) == link.far_domain != own
            if link.far_domain != domain_of[border.router]
        ]
        closed = {domain.number for domain in directory.domains if not domain.transit}
        return LooseRoutes(gates, domain_of, length_km, [HIDDEN], ends, closed)


def _route(path: Path, loose: LooseRoutes) -> Route:
    routers = [router_of(edge.source) for edge in path]
    return tuple(
        Step(router, edge.port, loose.domain_of[router])
        for router, edge in zip(routers, path, strict=True)
    )
