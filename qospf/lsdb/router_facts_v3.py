"""Reads a router's OSPFv3 LSAs into the form of OSPFv2's, so that one graph serves both (RFC 5340
4.8.1).

A link's data is its Interface ID. A LAN's ID joins the designated router's ID and its Interface ID.
"""

from collections.abc import Iterable
from functools import lru_cache

from msgspec.structs import replace

from qospf.lsdb.database import Entry
from qospf.lsdb.router_facts import TO_A_ROUTER, Costs, Lan, RouterFacts
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LinkType, RouterLink, RouterLsa
from qospf.wire.lsa import LsaKey, LsaTypeV3
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.te import TeLink, TeLsa
from qospf.wire.v3.lsas import (
    OPTION_IPV6,
    OPTION_ROUTER,
    IntraAreaPrefixLsa,
    NetworkLsaV3,
    RouterLinkV3,
    RouterLsaV3,
)
from qospf.wire.v3.prefixes import PREFIX_LOCAL_ADDRESS, AdvertisedPrefix, is_routable

_TRANSIT = LinkType.TRANSIT
_LINK_TYPES = frozenset({*TO_A_ROUTER, _TRANSIT})
_ROUTER = LsaTypeV3.ROUTER


def lan_id_of(designated_router: int, interface_id: int) -> int:
    return designated_router << 32 | interface_id


def _link_id(kind: int | None, neighbor_interface_id: int, neighbor: int) -> int:
    return lan_id_of(neighbor, neighbor_interface_id) if kind == _TRANSIT else neighbor


@lru_cache(maxsize=256)  # A router's other LSAs change more often than its prefixes.
def _usable(lsa: IntraAreaPrefixLsa) -> list[AdvertisedPrefix]:
    return [each for each in lsa.prefixes if each.is_for_unicast]


def _costs(prefixes: Iterable[AdvertisedPrefix]) -> Costs:
    return tuple((each.prefix, each.metric) for each in prefixes)


class RouterFactsV3(RouterFacts):
    __slots__ = ("carries_transit", "local_addresses", "prefixes", "stable_address")

    def __init__(self, entries: Iterable[Entry]) -> None:
        """`entries` must be in the order of their keys."""
        super().__init__()
        routers: list[RouterLsaV3] = []
        te_lsas: list[TeLsa] = []
        networks: dict[LsaKey, NetworkLsaV3] = {}
        prefixes: dict[LsaKey, list[AdvertisedPrefix]] = {}  # by the LSA that they belong to
        own = 0
        for entry in entries:
            body, own = entry.body, entry.key.router
            if isinstance(body, TeLsa):
                te_lsas.append(body)
            elif isinstance(body, RouterLsaV3):
                routers.append(body)
            elif isinstance(body, IntraAreaPrefixLsa):
                prefixes.setdefault(body.referenced, []).extend(_usable(body))
            elif isinstance(body, NetworkLsaV3):
                networks[entry.key] = body
            elif isinstance(body, RouterInfoLsa):
                self.information = self.information or body
        for key, network in networks.items():
            costs = _costs(prefixes.get(key, ()))
            self.lans[lan_id_of(own, key.id)] = Lan(network.routers, costs)
        self._read_links(routers, te_lsas)
        self._read_prefixes(prefixes.get(LsaKey(_ROUTER, 0, own), []), te_lsas)
        # OSPFv3 has no Q-bit, and needs none. Every router floods Router Information, and one that
        # takes over a router ID flushes what was left under it.
        self.routes_classes = bool(self.router and self.information and self.information.capability)

    def _read_links(self, routers: list[RouterLsaV3], te_lsas: list[TeLsa]) -> None:
        options = routers[0].options if routers else 0
        self.carries_transit = bool(options & OPTION_ROUTER)
        if not options & OPTION_IPV6:
            return
        listed = [link for each in routers for link in each.links if link.type in _LINK_TYPES]
        links = tuple(
            RouterLink(kind, _link_id(kind, *neighbor), interface_id, metric)
            for kind, metric, interface_id, *neighbor in listed
        )
        self.router = RouterLsa(routers[0].flags, links)
        for link in links:
            self.links.setdefault(link[:2], []).append(link)
        by_neighbor: dict[object, RouterLinkV3] = {(e.type, e[3:]): e for e in listed}
        for te in (link for each in te_lsas for link in each.links):
            if described := by_neighbor.get((te.link_type, te.neighbor)):
                self._add_te_link(te, described)

    def _add_te_link(self, te: TeLink, link: RouterLinkV3) -> None:
        link_id = _link_id(link.type, link.neighbor_interface_id, link.neighbor_router_id)
        # Only its own identifier tells a router's two interfaces on one LAN apart.
        own = te.identifiers[0] if te.identifiers and link.type == _TRANSIT else link.interface_id
        named = replace(te, link_id=link_id, identifiers=(own, link.neighbor_interface_id))
        self._te_links.setdefault((link.type, link_id), []).append(named)

    def _read_prefixes(self, prefixes: list[AdvertisedPrefix], te_lsas: list[TeLsa]) -> None:
        self.prefixes = _costs(prefixes) if self.router else ()
        hosts = [each for each in prefixes if each.prefix.is_host]
        local = (each.prefix.address for each in hosts if each.options & PREFIX_LOCAL_ADDRESS)
        self.local_addresses = tuple(local)
        told = (each.router_address for each in te_lsas if each.router_address)
        stable = [each for each in told if is_routable(Prefix.host(each))]
        # FRR leaves the LA-bit out, even for a loopback's address, and so do we.
        addresses = stable or self.local_addresses or [each.prefix.address for each in hosts]
        self.stable_address = min(addresses, default=None)

    def addresses(self) -> set[int]:
        links = (link for each in self._te_links.values() for link in each)
        told = {address for link in links for address in link.local_addresses or ()}
        told.update(p.address for p, cost in self.prefixes if p and p.is_host and not cost)
        return {*told, *self.local_addresses, *filter(None, [self.stable_address])}

    def te_link_back(self, router: int, link: RouterLink) -> TeLink | None:
        candidates = self._te_links.get((link.type, router), ())
        return next((te for te in candidates if te.neighbor == (link.data, router)), None)
