"""The external routes of a router that is in several areas (RFC 2328 16.4, RFC 3101 2.5)."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

from msgspec.structs import replace

from qospf.lsdb.destination import Destination, RouteKind, merged
from qospf.protocol.ospf.announcements import External
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import Route
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.border.preference import preferred, with_next_hops_of
from qospf.protocol.settings import BACKBONE, AreaType
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.bodies import AnyExternalLsa
from qospf.wire.lsa import LsaHeader


class Way(NamedTuple):
    """A path to an AS boundary router or a forwarding address."""

    route: Route
    destination: Destination  # in the route's area
    is_the_areas_own: bool  # The route is exactly the one that its area computed.


class Choice(NamedTuple):
    rank: tuple[int, int, bool, int]
    route: Route
    destination: Destination
    is_the_areas_own: bool


class Translatable(NamedTuple):
    area: int
    external: External


class BorderExternals:
    def __init__(
        self,
        ospf: Instance,
        areas: Mapping[int, AreaSnapshot],
        internal: Mapping[Prefix, Route],
        last: "BorderExternals | None",
        *,
        by_backbone: bool,
    ) -> None:
        self._ospf, self._areas, self._internal = ospf, areas, internal
        self._is_rfc1583 = ospf.settings.rfc1583_compatibility
        self.boundaries = dict(self._boundaries(by_backbone=by_backbone))
        # An NSSA's LSAs lead only through it.
        self._in_nssa = {
            (number, router): Way(route, destination, is_the_areas_own=True)
            for number, area in areas.items()
            if area.area.type is AreaType.NSSA
            for router, destination in area.destinations.boundaries.items()
            if (route := area.route_to(destination)) and route.next_hops
        }
        self._gateways: dict[int, Way | None] = {
            address: self._way_to(address) for address in (last._gateways if last else ())
        }
        changes = [each.route_changes for each in ospf.databases]
        self._basis: object = (
            changes,
            self.boundaries,
            self._in_nssa,
            self._is_rfc1583,
            ospf.is_border_router(),
        )
        self.chosen: dict[Prefix, Choice]
        self.routes: dict[Prefix, Route]
        self.translatable: dict[Prefix, Translatable]
        if last and (last._basis, last._gateways) == (self._basis, self._gateways):
            self.chosen, self.routes, self.translatable = (
                last.chosen,
                last.routes,
                last.translatable,
            )
        else:
            self._read()

    def _is_less_preferred(self, route: Route) -> bool:  # 16.4.1
        is_local = route.area != BACKBONE and route.kind is RouteKind.INTRA_AREA
        return not (self._is_rfc1583 or is_local)

    def _boundaries(self, *, by_backbone: bool) -> Iterator[tuple[int, Way]]:
        """16.4 (3): the preferred path to each AS boundary router."""
        found: dict[int, list[Way]] = {}
        for area in self._areas.values():
            listed = area.destinations.boundaries if area.area.type is AreaType.NORMAL else {}
            for router, destination in listed.items():
                if router != self._ospf.router_id and (route := area.route_to(destination)):
                    found.setdefault(router, []).append(Way(route, destination, True))
        for router, ways in found.items():
            summaries = [w for w in ways if w.route.kind is RouteKind.INTER_AREA]
            shortcuts = [w.route for w in summaries if by_backbone and w.route.area != BACKBONE]
            usable = [way for way in ways if way.route not in shortcuts]
            if shortcuts and usable and (old := usable[0].route).area == BACKBONE:
                new = preferred([old, *shortcuts], by_backbone=True) or old
                usable[0] = Way(new, usable[0].destination, is_the_areas_own=False)
            if usable:
                yield router, min(usable, key=lambda way: self._rank_of(way.route))

    def _rank_of(self, route: Route) -> tuple[bool, int, int]:
        return self._is_less_preferred(route), route.cost, -route.area

    def _way_to(self, address: int) -> Way | None:
        prefix = next((p for p in Prefix.host(address).covering() if p in self._internal), None)
        if prefix is None or address in self._ospf.own_addresses:
            return None
        area = self._areas[(route := self._internal[prefix]).area]
        destination, is_own = area.destinations.by_prefix[prefix], route == area.routes[prefix]
        if route.next_hops:
            return Way(route, destination, is_own)
        interfaces = (each for each in self._ospf.interfaces.values() if each.link.running)
        hops = sorted(each.next_hop(address) for each in interfaces if each.is_attached_to(address))
        destination = replace(destination, forwarding_addresses=(address,))
        return Way(replace(route, next_hops=tuple(hops)), destination, False) if hops else None

    def _choice(
        self, nssa: int | None, router: int, metric: int, metric_type: int, address: int
    ) -> Choice | None:
        way = self.boundaries.get(router) if nssa is None else self._in_nssa.get((nssa, router))
        if way and address:
            if address not in self._gateways:
                self._gateways[address] = self._way_to(address)
            way = self._gateways[address]
        if way is None or metric == LS_INFINITY:
            return None
        route, destination, is_the_areas_own = way
        if nssa is not None and (route.kind, route.area) != (RouteKind.INTRA_AREA, nssa):
            return None
        kind = RouteKind.EXTERNAL_1 if metric_type == 1 else RouteKind.EXTERNAL_2
        external_cost, added = (None, metric) if metric_type == 1 else (metric, 0)
        return Choice(
            (metric_type, external_cost or 0, self._is_less_preferred(route), route.cost + added),
            Route(kind, route.cost + added, route.next_hops, external_cost, route.area),
            replace(
                destination,
                kind=kind,
                base_cost=destination.base_cost + added,
                external_cost=external_cost,
                least_advertiser=router,
            ),
            is_the_areas_own,
        )

    def _lsas(self) -> Iterator[tuple[int | None, LsaHeader, AnyExternalLsa]]:
        """Every live external LSA, with the ID of its NSSA if it is of type 7."""
        for entry, lsa in self._ospf.as_database.externals():
            yield None, entry.lsa.header, lsa
        is_border, default = self._ospf.is_border_router(), self._ospf.family.default_route
        for number, area in self._areas.items():
            for entry, lsa in area.area.database.externals():
                header = entry.lsa.header
                # RFC 3101 2.5 (3): another border router's default is not for us.
                if lsa.propagates(header) or not is_border or lsa.destination(header) != default:
                    yield number, header, lsa

    def _read(self) -> None:
        self.chosen, self._gateways = {}, {}
        choice_of, better = cache(self._choice), cache(_better)  # Thousands may be alike.
        asking: list[tuple[Prefix, Choice, Translatable]] = []
        for nssa, header, lsa in self._lsas():
            figures = lsa.metric, lsa.metric_type, lsa.forwarding_address
            choice = choice_of(nssa, header.router, *figures)
            if choice is None or (prefix := lsa.destination(header)) is None:
                continue
            if (known := self.chosen.setdefault(prefix, choice)) is not choice:
                self.chosen[prefix] = better(known, choice)
            if nssa is not None and lsa.propagates(header) and lsa.forwarding_address:
                asking.append((prefix, choice, Translatable(nssa, External(*figures, lsa.tag))))
        self.routes = {prefix: choice.route for prefix, choice in self.chosen.items()}
        self.translatable = {
            prefix: each
            for prefix, choice, each in asking
            if choice.rank == self.chosen[prefix].rank
        }


def _better(first: Choice, second: Choice) -> Choice:
    """The better of two choices, or both merged if they rank equally."""
    if first.rank != second.rank:
        return min(first, second, key=lambda each: each.rank)
    both, in_one_area = (
        (first.destination, second.destination),
        first.route.area == second.route.area,
    )
    destination = replace(
        merged(*both) if in_one_area else first.destination,
        forwarding_addresses=tuple(sorted({a for each in both for a in each.forwarding_addresses})),
        least_advertiser=min(each.least_advertiser for each in both),
    )
    is_own = in_one_area and first.is_the_areas_own and second.is_the_areas_own
    return Choice(first.rank, with_next_hops_of(first.route, second.route), destination, is_own)
