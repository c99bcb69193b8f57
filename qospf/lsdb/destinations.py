"""Every prefix in the database, and where packets for it leave the area (RFC 2328 16.1 to 16.4).

Which kind of route wins, and among which advertisers, is the same for every router inside an area.
Only the choice of the nearest is left to each router, and each leaves out its own external LSAs.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence, Set
from enum import StrEnum
from functools import cache
from typing import NamedTuple, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from qospf.lsdb.area_map import AreaMap
from qospf.lsdb.database import Database
from qospf.paths.graph import Exits, exits_of
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import FLAG_BORDER, FLAG_BOUNDARY, LS_INFINITY, ExternalLsa, SummaryLsa
from qospf.wire.lsa import LsaHeader, LsaType

K = TypeVar("K")


class RouteKind(StrEnum):
    INTRA_AREA = "intra-area"
    INTER_AREA = "inter-area"
    EXTERNAL_1 = "external-1"
    EXTERNAL_2 = "external-2"


class Destination(Struct, frozen=True):
    kind: RouteKind
    exits: Exits
    base_cost: int
    external_cost: int | None = None
    forwarding_addresses: tuple[int, ...] = ()  # the nearest of those that are on our own links
    # Of an external route: the routers at which any LSA for it, even a worse one, leads out.
    outlets: frozenset[int] = frozenset()
    least_advertiser: int = 0


class Viewpoint(NamedTuple):
    """The router that reads the database."""

    router_id: int
    addresses: Set[int]
    in_backbone: bool


def _destination(kind: RouteKind, costs: Mapping[int, int]) -> Destination:
    return Destination(kind, *exits_of(costs))


def _merge(first: Destination, second: Destination) -> Destination:
    costs: dict[int, int] = {}
    for each in (first, second):
        for router, cost in each.exits:
            costs[router] = min(each.base_cost + cost, costs.get(router, each.base_cost + cost))
    return Destination(first.kind, *exits_of(costs), first.external_cost)


def _summaries(
    database: Database, kind: LsaType, borders: Container[int]
) -> Iterator[tuple[int, int, Destination]]:
    for header, summary in database.live(kind, SummaryLsa):
        if header.router in borders and summary.metric < LS_INFINITY:  # 16.2 (1), (4)
            exits = ((header.router, 0),)
            yield header.id, summary.mask, Destination(RouteKind.INTER_AREA, exits, summary.metric)


class _Outside:
    """The destinations of summary and external LSAs."""

    def __init__(
        self, by_prefix: dict[Prefix, Destination], borders: frozenset[int], *, forwarded: bool
    ) -> None:
        self.by_prefix, self.borders = by_prefix, borders
        self.forwarded = forwarded  # Some LSA has a forwarding address.
        # Made now, as a failure should not wait for it.
        self.by_exit: dict[int, list[Prefix]] = {}
        previous, lists = None, []
        for prefix, destination in by_prefix.items():
            if destination is not previous:
                previous = destination
                lists = [self.by_exit.setdefault(router, []) for router, _ in destination.exits]
            for each in lists:
                each.append(prefix)


class Destinations:
    """One made from the last shares with it whatever cannot have changed."""

    def __init__(
        self,
        databases: Sequence[Database],
        area_map: AreaMap,
        reachable: Set[int],
        own: Viewpoint,
        last: "Destinations | None" = None,
    ) -> None:
        """`databases` are the area's, and then the AS's if it has a place there. `last` must be of
        the map before this one."""
        self._own_prefixes, self._reachable = area_map.prefixes_of, reachable
        self._inside: dict[Prefix, Destination] = last._inside.copy() if last else {}
        stale = set(area_map.changed_prefixes if last else area_map.prefixes)
        if last and reachable != last._reachable:
            for router in reachable ^ last._reachable:
                stale.update(area_map.prefixes_of.get(router, ()))
        for prefix in stale:
            advertisers = area_map.prefixes.get(prefix, {}).items()
            if costs := {router: cost for router, cost in advertisers if router in reachable}:
                self._inside[prefix] = _destination(RouteKind.INTRA_AREA, costs)
            else:
                self._inside.pop(prefix, None)
        flags = {
            r: lsa.flags for r, lsa in area_map.routers.items() if lsa.flags and r in reachable
        }
        self._basis = flags, [each.route_changes for each in databases], own
        # The prefixes that may differ from the last's. None stands for all.
        self.changed: set[Prefix] | None = stale
        self._outside: _Outside
        if last and last._basis == self._basis and not (stale and last.forwarded):
            self._outside = last._outside
        else:
            self._outside = _outside(databases, self._inside, flags, own)
            self.changed = None
        self.by_prefix = self._outside.by_prefix | self._inside

    @property
    def forwarded(self) -> bool:
        return self._outside.forwarded

    @property
    def borders(self) -> frozenset[int]:
        return self._outside.borders

    def leaving_at(self, routers: Iterable[int]) -> set[Prefix]:
        """Every prefix that has one of these among its exits, and perhaps more."""
        prefixes: set[Prefix] = set()
        for router in routers:
            prefixes.update(
                self._own_prefixes.get(router, ()), self._outside.by_exit.get(router, ())
            )
        return prefixes


def _outside(
    databases: Sequence[Database],
    inside: dict[Prefix, Destination],
    flags: dict[int, int],
    own: Viewpoint,
) -> _Outside:
    database = databases[0]
    summaries: dict[Prefix, Destination] = {}
    borders = frozenset(router for router in flags if flags[router] & FLAG_BORDER)
    for address, mask, summary in _summaries(database, LsaType.SUMMARY, borders):
        if (network := Prefix.from_mask(address, mask)) is not None:
            _offer_summary(summaries, network, summary)

    boundaries = {
        router: _destination(RouteKind.INTRA_AREA, {router: 0})
        for router in flags
        if flags[router] & FLAG_BOUNDARY
    }
    for router, _, summary in _summaries(database, LsaType.ASBR_SUMMARY, borders):
        _offer_summary(boundaries, router, summary)
    # An area has one of the two types, never both.
    lsas = [
        *databases[-1].live(LsaType.EXTERNAL, ExternalLsa),
        *database.live(LsaType.NSSA, ExternalLsa),
    ]
    externals = _externals(lsas, summaries | inside, boundaries, own) if lsas else {}
    forwarded = any(lsa.forwarding_address for _, lsa in lsas)
    return _Outside(externals | summaries, borders, forwarded=forwarded)


def _offer_summary(known: dict[K, Destination], key: K, summary: Destination) -> None:
    if key not in known:
        known[key] = summary
    elif known[key].kind is RouteKind.INTER_AREA:  # 16.2 (6), (7)
        known[key] = _merge(known[key], summary)


class _Offer(NamedTuple):
    rank: tuple[int, int, bool]
    destination: Destination


_NOT_FOR_US = (3, 0, False)  # a rank below both types of metric


def _better(first: _Offer, second: _Offer, own: int) -> _Offer:
    """Or both, if they rank alike."""
    outlets = first.destination.outlets | second.destination.outlets
    if first.rank != second.rank:
        rank, destination = min(first, second, key=lambda each: each.rank)
        return _Offer(rank, replace(destination, outlets=outlets))
    both = first.destination, second.destination
    gateways = [
        (each.base_cost + dict(each.exits)[own], address)
        for each in both
        for address in each.forwarding_addresses
    ]
    nearest = tuple(sorted({address for cost, address in gateways if cost == min(gateways)[0]}))
    advertiser = min(each.least_advertiser for each in both)
    merged = replace(
        _merge(*both), forwarding_addresses=nearest, outlets=outlets, least_advertiser=advertiser
    )
    return _Offer(first.rank, merged)


def _externals(
    lsas: list[tuple[LsaHeader, ExternalLsa]],
    internal: dict[Prefix, Destination],
    boundaries: dict[int, Destination],
    own: Viewpoint,
) -> dict[Prefix, Destination]:
    @cache  # Thousands of LSAs differ only in their prefix.
    def offer_of(
        kind: int, router: int, metric: int, metric_type: int, address: int
    ) -> _Offer | None:
        way = boundary = boundaries.get(router)
        if way is not None and address:  # 16.4 (3)
            way = next(
                (internal[each] for each in Prefix(address, 32).covering() if each in internal),
                None,
            )
        if way is None or boundary is None or metric == LS_INFINITY:
            return None
        if kind == LsaType.NSSA and way.kind is not RouteKind.INTRA_AREA:  # RFC 3101 2.5 (3)
            return None
        offer = Destination(
            RouteKind.EXTERNAL_1 if metric_type == 1 else RouteKind.EXTERNAL_2,
            way.exits,
            way.base_cost + metric * (metric_type == 1),
            None if metric_type == 1 else metric,
            (address,) if address and own.router_id in dict(way.exits) else (),
            frozenset(outlet for outlet, _ in (*way.exits, *boundary.exits)),
            router,
        )
        # 16.4 (2). An LSA of ours that names a peer as its forwarding address is our route to it.
        if address in own.addresses if address else router == own.router_id:
            return _Offer(_NOT_FOR_US, offer)
        # 16.4 (6) and 16.4.1, with RFC1583Compatibility off, as it is in FRR and BIRD.
        less_preferred = own.in_backbone or way.kind is not RouteKind.INTRA_AREA
        return _Offer((metric_type, offer.external_cost or 0, less_preferred), offer)

    best: dict[Prefix, _Offer] = {}
    better = cache(_better)
    for header, lsa in lsas:
        offer = offer_of(
            header.type, header.router, lsa.metric, lsa.metric_type, lsa.forwarding_address
        )
        if offer is None or (prefix := Prefix.from_mask(header.id, lsa.mask)) is None:
            continue
        if (known := best.setdefault(prefix, offer)) is not offer:
            best[prefix] = better(known, offer, own.router_id)
    return {p: offer.destination for p, offer in best.items() if offer.rank is not _NOT_FOR_US}
