"""Reads a router's OSPFv3 LSAs into the form of OSPFv2's, so that one graph serves both (RFC 5340
4.8.1).

A link's data is its Interface ID. A LAN's ID joins the designated router's ID and its Interface ID.
"""

from collections.abc import Iterable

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
    RouterLsaV3,
)
from qospf.wire.v3.prefixes import PREFIX_LOCAL_ADDRESS, AdvertisedPrefix, is_routable

_TRANSIT = LinkType.TRANSIT
_LINK_TYPES = frozenset({*TO_A_ROUTER, _TRANSIT})
_ROUTER = LsaTypeV3.ROUTER


def lan_id_of(designated_router: int, interface_id: int) -> int:
    return designated_router << 32 | interface_id


def _costs(prefixes: Iterable[AdvertisedPrefix]) -> Costs:
    return tuple([(prefix, metric) for prefix, _, metric in prefixes])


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
                usable = [each for each in body.prefixes if each.is_for_unicast]
                prefixes.setdefault(body.referenced, []).extend(usable)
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
        links, described = [], dict[object, RouterLink]()
        for each in routers:
            for kind, metric, interface_id, far_id, neighbor in each.links:
                if kind in _LINK_TYPES:
                    link_id = lan_id_of(neighbor, far_id) if kind == _TRANSIT else neighbor
                    links.append(link := RouterLink(kind, link_id, interface_id, metric))
                    self.links.setdefault((kind, link_id), []).append(link)
                    described[kind, (far_id, neighbor)] = link
        self.router = RouterLsa(routers[0].flags, tuple(links))
        for lsa in te_lsas:
            for te in lsa.links:
                if own := described.get((te.link_type, te.neighbor)):
                    self._add_te_link(te, own)

    def _add_te_link(self, te: TeLink, link: RouterLink) -> None:
        # Only its own identifier tells a router's two interfaces on one LAN apart.
        own = te.identifiers[0] if te.identifiers and link.type == _TRANSIT else link.data
        named = replace(
            te, link_id=link.id, identifiers=(own, te.neighbor[0] if te.neighbor else 0)
        )
        self._te_links.setdefault(link[:2], []).append(named)

    def _read_prefixes(self, prefixes: list[AdvertisedPrefix], te_lsas: list[TeLsa]) -> None:
        self.prefixes = _costs(prefixes) if self.router else ()
        hosts = [each for each in prefixes if each.prefix.length == 128]
        self.local_addresses = tuple(
            [e.prefix.address for e in hosts if e.options & PREFIX_LOCAL_ADDRESS]
        )
        told = [each.router_address for each in te_lsas if each.router_address]
        stable = [each for each in told if is_routable(Prefix(each, 128))]
        # FRR leaves the LA-bit out, even for a loopback's address, and so do we.
        addresses = stable or self.local_addresses or [each.prefix.address for each in hosts]
        self.stable_address = min(addresses, default=None)

    def addresses(self) -> set[int]:
        links = (link for each in self._te_links.values() for link in each)
        told = {address for link in links for address in link.local_addresses or ()}
        told.update(p.address for p, cost in self.prefixes if p and p.is_host and not cost)
        return {*told, *self.local_addresses, *filter(None, [self.stable_address])}

    def te_link_back(self, router: int, link: RouterLink) -> TeLink | None:
        for te in self._te_links.get((link.type, router), ()):
            if te.neighbor == (link.data, router):
                return te
        return None
