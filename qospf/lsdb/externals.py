"""The external routes of a router that is in one area (RFC 2328 16.4, RFC 3101 2.5).

The same LSAs win for every router inside an area. Routers differ only in which exit is nearest, and
in that each ignores its own LSAs.
"""

from collections.abc import Mapping, Sequence, Set
from functools import cache
from typing import NamedTuple

from msgspec.structs import replace

from qospf.lsdb.database import Database, Entry
from qospf.lsdb.destination import Destination, RouteKind, merged
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.bodies import AnyExternalLsa
from qospf.wire.lsa_kinds import LsaKind


class Viewpoint(NamedTuple):
    """The router that reads the database."""

    router_id: int
    addresses: Set[int]
    # 16.4.1: an intra-area path beats any other, except in the backbone or under RFC 1583's rules.
    prefers_own_area: bool
    reads_summaries: bool = True
    reads_externals: bool = True


class Externals:
    def __init__(
        self,
        databases: Sequence[Database],
        internal: Mapping[Prefix, Destination],
        boundaries: Mapping[int, Destination],
        own: Viewpoint,
    ) -> None:
        lsas = [each for database in databases for each in database.externals()]
        self.by_prefix = _externals(lsas, internal, boundaries, own)
        self.forwarded = any(lsa.forwarding_address for _, lsa in lsas)
        # Indexed now, so that a failure does not have to wait for it.
        self.by_exit: dict[int, list[Prefix]] = {}
        previous, lists = None, []
        for prefix, destination in self.by_prefix.items():
            if destination is not previous:
                previous = destination
                lists = [self.by_exit.setdefault(router, []) for router, _ in destination.exits]
            for prefixes in lists:
                prefixes.append(prefix)


class _Offer(NamedTuple):
    rank: tuple[int, int, bool]
    destination: Destination


_NOT_FOR_US = (3, 0, False)  # a rank below both types of metric


def _better(first: _Offer, second: _Offer, own: int) -> _Offer:
    """The better of two offers, or both merged if they rank equally."""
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
    joined = replace(
        merged(*both), forwarding_addresses=nearest, outlets=outlets, least_advertiser=advertiser
    )
    return _Offer(first.rank, joined)


def _externals(
    lsas: list[tuple[Entry, AnyExternalLsa]],
    internal: Mapping[Prefix, Destination],
    boundaries: Mapping[int, Destination],
    own: Viewpoint,
) -> dict[Prefix, Destination]:
    @cache  # Thousands of LSAs differ only in their prefix.
    def offer_of(
        kind: LsaKind, router: int, metric: int, metric_type: int, address: int
    ) -> _Offer | None:
        way = boundary = boundaries.get(router)
        if way is not None and address:  # 16.4 (3)
            way = next(
                (internal[each] for each in Prefix.host(address).covering() if each in internal),
                None,
            )
        if way is None or boundary is None or metric == LS_INFINITY:
            return None
        if kind is LsaKind.NSSA and way.kind is not RouteKind.INTRA_AREA:  # RFC 3101 2.5 (3)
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
        less_preferred = own.prefers_own_area and way.kind is not RouteKind.INTRA_AREA  # (6)
        return _Offer((metric_type, offer.external_cost or 0, less_preferred), offer)

    best: dict[Prefix, _Offer] = {}
    better = cache(_better)
    for entry, lsa in lsas:
        offer = offer_of(
            entry.kind, entry.key.router, lsa.metric, lsa.metric_type, lsa.forwarding_address
        )
        if offer is None or (prefix := lsa.destination(entry.lsa.header)) is None:
            continue
        if (known := best.setdefault(prefix, offer)) is not offer:
            best[prefix] = better(known, offer, own.router_id)
    return {p: offer.destination for p, offer in best.items() if offer.rank is not _NOT_FOR_US}
