"""Every prefix in the database, and where packets for it leave the area (RFC 2328 16.1 to 16.4).

Which kind of route wins, and among which advertisers, is the same for every router inside an area.
Only the choice of the nearest is left to each router.
"""

from collections.abc import Container, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple, TypeVar

from qospf.lsdb.area_map import AreaMap
from qospf.lsdb.database import Database
from qospf.paths.graph import Exits, exits_of
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import FLAG_BORDER, FLAG_BOUNDARY, LS_INFINITY, ExternalLsa, SummaryLsa
from qospf.wire.lsa import LsaType

K = TypeVar("K")


class RouteKind(StrEnum):
    INTRA_AREA = "intra-area"
    INTER_AREA = "inter-area"
    EXTERNAL_1 = "external-1"
    EXTERNAL_2 = "external-2"


class Destination(NamedTuple):
    kind: RouteKind
    exits: Exits
    base_cost: int
    external_cost: int | None = None
    forwarding_addresses: tuple[int, ...] = ()


def _destination(kind: RouteKind, costs: Mapping[int, int]) -> Destination:
    return Destination(kind, *exits_of(costs))


def _merge(first: Destination, second: Destination) -> Destination:
    costs: dict[int, int] = {}
    for each in (first, second):
        for router, cost in each.exits:
            costs[router] = min(each.base_cost + cost, costs.get(router, each.base_cost + cost))
    addresses = tuple(sorted({*first.forwarding_addresses, *second.forwarding_addresses}))
    return Destination(first.kind, *exits_of(costs), first.external_cost, addresses)


def _summaries(
    database: Database, kind: LsaType, borders: Container[int]
) -> Iterator[tuple[int, int, Destination]]:
    for header, summary in database.live(kind, SummaryLsa):
        if header.router in borders and summary.metric < LS_INFINITY:  # 16.2 (1), (4)
            exits = ((header.router, 0),)
            yield header.id, summary.mask, Destination(RouteKind.INTER_AREA, exits, summary.metric)


def find_destinations(
    database: Database, area_map: AreaMap, reachable: Container[int], *, backbone: bool
) -> dict[Prefix, Destination]:
    found: dict[Prefix, Destination] = {}
    for prefix, advertisers in area_map.prefixes.items():
        if costs := {router: cost for router, cost in advertisers.items() if router in reachable}:
            found[prefix] = _destination(RouteKind.INTRA_AREA, costs)

    flags = {router: lsa.flags for router, lsa in area_map.routers.items() if router in reachable}
    borders = {router for router in flags if flags[router] & FLAG_BORDER}
    for address, mask, summary in _summaries(database, LsaType.SUMMARY, borders):
        if (network := Prefix.from_mask(address, mask)) is not None:
            _offer_summary(found, network, summary)

    boundaries = {
        router: _destination(RouteKind.INTRA_AREA, {router: 0})
        for router in flags
        if flags[router] & FLAG_BOUNDARY
    }
    for router, _, summary in _summaries(database, LsaType.ASBR_SUMMARY, borders):
        _offer_summary(boundaries, router, summary)
    return _externals(database, found, boundaries, backbone=backbone) | found


def _offer_summary(known: dict[K, Destination], key: K, summary: Destination) -> None:
    if key not in known:
        known[key] = summary
    elif known[key].kind is RouteKind.INTER_AREA:  # 16.2 (6), (7)
        known[key] = _merge(known[key], summary)


def _externals(
    database: Database,
    internal: dict[Prefix, Destination],
    boundaries: dict[int, Destination],
    *,
    backbone: bool,
) -> dict[Prefix, Destination]:
    found: dict[Prefix, Destination] = {}
    ranks: dict[Prefix, tuple[int, int, bool]] = {}
    for header, lsa in database.live(LsaType.EXTERNAL, ExternalLsa):
        prefix, way = Prefix.from_mask(header.id, lsa.mask), boundaries.get(header.router)
        if way is not None and lsa.forwarding_address:  # 16.4 (3)
            around = Prefix(lsa.forwarding_address, 32).covering()
            way = next((internal[each] for each in around if each in internal), None)
        if prefix is None or way is None or lsa.metric == LS_INFINITY:
            continue
        addresses = (lsa.forwarding_address,) if lsa.forwarding_address else ()
        if lsa.metric_type == 1:
            offer = Destination(
                RouteKind.EXTERNAL_1, way.exits, way.base_cost + lsa.metric, None, addresses
            )
        else:
            offer = Destination(
                RouteKind.EXTERNAL_2, way.exits, way.base_cost, lsa.metric, addresses
            )
        # 16.4 (6) and 16.4.1, with RFC1583Compatibility off, as it is in FRR and BIRD.
        less_preferred = backbone or way.kind is not RouteKind.INTRA_AREA
        rank = (lsa.metric_type, offer.external_cost or 0, less_preferred)
        if prefix not in found or rank < ranks[prefix]:
            found[prefix], ranks[prefix] = offer, rank
        elif rank == ranks[prefix]:
            found[prefix] = _merge(found[prefix], offer)
    return found
