"""One router's hops (the links that both ends list) and its prefixes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache

from msgspec import Struct

from qospf.lsdb.router_facts import NO_FACTS, TO_A_ROUTER, Lan, RouterFacts
from qospf.paths.graph import MAX_COST
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LinkType, RouterLink
from qospf.wire.te import TeLink

_subnet = lru_cache(maxsize=4096)(Prefix.from_mask)
# Looking up an enum's member is slow.
_STUB, _TRANSIT = LinkType.STUB, LinkType.TRANSIT


class Hop(Struct, frozen=True):
    """One direction of a link that both its ends list."""

    source: int
    target: int
    link: RouterLink
    near: TeLink | None
    far: TeLink | None
    lan_address: int | None = None  # the target's, on a LAN; in OSPFv3, its Interface ID

    @property
    def shuns_transit(self) -> bool:
        """Whether the link has a stub router's metric (RFC 6987). A link that is merely slow has
        the maximum as its TE metric too."""
        return self.link.metric == MAX_COST and not (self.near and self.near.te_metric == MAX_COST)


def surroundings(
    router: int, facts: Mapping[int, RouterFacts], lans: Mapping[int, Mapping[int, Lan]]
) -> tuple[list[Hop], dict[Prefix, int]]:
    """The router's hops, and the cost to each of its prefixes. `lans` holds the LANs by their ID,
    then by originator."""
    own = facts.get(router, NO_FACTS)
    hops: list[Hop] = []
    subnets = list(own.prefixes)
    for link in own.router.links if own.router else ():
        kind, link_id, data, cost, _ = link
        if kind == _STUB:
            subnets.append((_subnet(link_id, data), cost))
        elif kind in TO_A_ROUTER:
            far = facts.get(link_id, NO_FACTS)
            if link_id != router and (kind, router) in far.links:  # 16.1 (2b)
                te_links = own.te_link(link), far.te_link_back(router, link)
                hops.append(Hop(router, link_id, link, *te_links))
        elif kind == _TRANSIT:
            for _, lan in sorted(lans.get(link_id, {}).items()):
                if router in lan.routers:
                    subnets += ((prefix, cost + more) for prefix, more in lan.prefixes)
                    hops += _across(lan, router, link, facts)
    prefixes: dict[Prefix, int] = {}
    for prefix, cost in subnets:
        if prefix is not None and cost < prefixes.get(prefix, cost + 1):
            prefixes[prefix] = cost
    return hops if own.carries_transit else [], prefixes


def _across(
    lan: Lan, router: int, onto: RouterLink, facts: Mapping[int, RouterFacts]
) -> Iterator[Hop]:
    near = facts[router].te_link(onto)
    for other in sorted(set(lan.routers) - {router}):
        theirs = facts.get(other, NO_FACTS)
        for link in theirs.links.get(onto[:2], ()):
            yield Hop(router, other, onto, near, theirs.te_link(link), link.data)


def _pairing_order(hop: Hop) -> int:
    """Parallel links pair up in the order of their addresses. Interface IDs need not be in the same
    order at both ends, so OSPFv3's go by the IDs of one end."""
    told = hop.near.neighbor if hop.near else None
    is_paired = told and hop.source > hop.target and hop.lan_address is None
    return told[0] if told and is_paired else hop.link.data


def links_of(hops: list[Hop]) -> Iterator[list[Hop]]:
    """Groups hops by link. Each group has one hop from every router on that link."""
    lans: defaultdict[int, dict[int, Hop]] = defaultdict(dict)
    between: defaultdict[tuple[int, int], list[Hop]] = defaultdict(list)
    for hop in sorted(hops, key=_pairing_order):
        if hop.lan_address is None:
            between[hop.source, hop.target].append(hop)
        else:
            lans[hop.link.id].setdefault(hop.source, hop)
    for (source, target), outward in between.items():
        if source < target:
            yield from map(list, zip(outward, between[target, source], strict=False))
    yield from (list(members.values()) for members in lans.values())
