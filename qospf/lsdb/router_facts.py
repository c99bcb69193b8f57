"""What one router's own LSAs say, indexed for building the graph."""

from collections.abc import Iterable
from typing import NamedTuple

from qospf.lsdb.database import Entry
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LEAST_LINK_ADDRESS, LinkType, NetworkLsa, RouterLink, RouterLsa
from qospf.wire.lsa import OPTION_QOS
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.te import TeLink, TeLsa

TO_A_ROUTER = (LinkType.POINT_TO_POINT, LinkType.VIRTUAL)
_STUB, _TRANSIT = LinkType.STUB, LinkType.TRANSIT

Costs = tuple[tuple[Prefix | None, int], ...]


class Lan(NamedTuple):
    routers: tuple[int, ...]
    prefixes: Costs


class RouterFacts:
    """Read from OSPFv2's LSAs. `RouterFactsV3` reads OSPFv3's into the same form."""

    __slots__ = ("_te_links", "information", "lans", "links", "router", "routes_classes")

    prefixes: Costs = ()  # besides those of its stub links
    carries_transit = True
    # These two are OSPFv3's, where neither a router ID nor a link's data is an address.
    local_addresses: tuple[int, ...] = ()
    stable_address: int | None = None

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.router: RouterLsa | None = None
        self.routes_classes = False  # by its router LSA, which every router floods
        self.information: RouterInfoLsa | None = None
        # Each LAN where it is the designated router, by the ID of the links to that LAN.
        self.lans: dict[int, Lan] = {}
        self.links: dict[tuple[int, int], list[RouterLink]] = {}  # by type and ID
        self._te_links: dict[tuple[int | None, int | None], list[TeLink]] = {}
        for entry in entries:
            header, body = entry.lsa.header, entry.body
            if isinstance(body, TeLsa):
                for link in body.links:
                    self._te_links.setdefault((link.link_type, link.link_id), []).append(link)
            elif isinstance(body, RouterLsa) and header.id == header.router:
                self.router, self.routes_classes = body, bool(header.options & OPTION_QOS)
                for own in body.links:
                    self.links.setdefault(own[:2], []).append(own)
            elif isinstance(body, NetworkLsa):
                subnet = Prefix.from_mask(header.id, body.mask)
                self.lans[header.id] = Lan(body.routers, ((subnet, 0),))
            elif isinstance(body, RouterInfoLsa):
                self.information = self.information or body

    def lan_ids(self) -> list[int]:
        """The ID of each LAN that this router is on. In OSPFv2 that is the designated router's
        address."""
        return [*self.lans, *(link_id for kind, link_id in self.links if kind == _TRANSIT)]

    def addresses(self) -> set[int]:
        """The router's own addresses, as far as its LSAs tell them."""
        links = self.router.links if self.router else ()
        return {e.data for e in links if e.type != _STUB and e.data >= LEAST_LINK_ADDRESS}

    def neighbors_changed_since(self, old: "RouterFacts") -> list[int]:
        """The neighbours over point-to-point or virtual links that differ from those in `old`."""
        return [
            key[1]
            for key in {*self.links, *old.links}
            if key[0] in TO_A_ROUTER
            if self.links.get(key) != old.links.get(key)
            or self._te_links.get(key) != old._te_links.get(key)
        ]

    def te_link(self, link: RouterLink) -> TeLink | None:
        for te in self._te_links.get(link[:2], ()):
            unnumbered = te.identifiers is not None and te.identifiers[0] == link.data
            if unnumbered or link.data in (te.local_addresses or ()):
                return te
        return self._only_match(link[:2])

    def te_link_back(self, router: int, link: RouterLink) -> TeLink | None:
        """This router's TE data for the link that `router` advertises as `link`."""
        for te in self._te_links.get((link.type, router), ()):
            if link.data in (te.remote_addresses or ()):
                return te
        return self._only_match((link.type, router))

    def _only_match(self, key: tuple[int, int]) -> TeLink | None:
        """With no parallel link, the addresses need not match."""
        candidates = self._te_links.get(key, [])
        return candidates[0] if len(candidates) == len(self.links[key]) == 1 else None


NO_FACTS = RouterFacts()
