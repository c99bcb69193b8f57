"""The network that the database describes: routers, edges, prefixes and TE figures.

A map never changes. One made from the last shares with it all that is not near a changed LSA.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from qospf.lsdb.database import ByRouter
from qospf.lsdb.router_facts import RouterFacts
from qospf.paths.bandwidth import AdvertisedEdge, with_bandwidths
from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.graph import MAX_COST, REFERENCE_BPS, Edge, Graph
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LinkType, NetworkLsa, RouterLink, RouterLsa
from qospf.wire.router_info import Capability, RouterInfoLsa
from qospf.wire.te import TeLink


class Hop(Struct, frozen=True):
    """One direction of a link that both its ends list."""

    source: int
    target: int
    link: RouterLink
    near: TeLink | None
    far: TeLink | None
    lan_address: int | None = None  # the target's, where the link is a LAN


def _capacity(link: TeLink | None) -> int | None:
    return (link.max_bps or None) if link else None


def _unreserved(link: TeLink | None) -> int | None:
    return link.unreserved_bps[-1] if link and link.unreserved_bps else _capacity(link)


def _shuns_transit(hop: Hop) -> bool:
    """A link that is merely slow has that TE metric too."""
    return hop.link.metric == MAX_COST and not (hop.near and hop.near.te_metric == MAX_COST)


_NOTHING = RouterFacts()
_subnet = lru_cache(maxsize=4096)(Prefix.from_mask)


class _Edges(NamedTuple):
    """Of one kind of graph, by their source."""

    leaving: dict[int, list[Edge]]
    widths_bps: dict[int, int]
    widest_bps: int = 0


class AreaMap:
    def __init__(self, lsas: ByRouter, last: "AreaMap | None" = None) -> None:
        self._read = lsas.copy()
        self.routers: dict[int, RouterLsa] = last.routers.copy() if last else {}
        self.information: dict[int, RouterInfoLsa] = last.information if last else {}
        # Those that say in their router LSA that they route classes. Information alone is not
        # enough: it may be left over from a qospf that had this router ID.
        self.class_routers: frozenset[int] = last.class_routers if last else frozenset()
        # RFC 6987's stub routers.
        self.drained: frozenset[int] = last.drained if last else frozenset()
        # To the cost from each advertiser.
        self.prefixes: dict[Prefix, dict[int, int]] = last.prefixes.copy() if last else {}
        self.changed_prefixes: set[Prefix] = set()
        self.hops_from: dict[int, list[Hop]] = last.hops_from.copy() if last else {}
        self._facts: dict[int, RouterFacts] = last._facts.copy() if last else {}
        self._lans: dict[int, dict[int, NetworkLsa]] = last._lans.copy() if last else {}
        self.prefixes_of: dict[int, dict[Prefix, int]] = last.prefixes_of.copy() if last else {}

        before = last._read if last else {}
        changed = [router for router, own in self._read.items() if before.get(router) is not own]
        changed += before.keys() - self._read.keys()
        affected = set(changed)
        self._learn(changed, affected)
        self._rebuild(affected)
        self._edges: dict[bool, _Edges] = {}
        for unreserved, old in last._edges.items() if last else ():
            self._edges[unreserved] = new = _Edges(
                old.leaving.copy(), old.widths_bps.copy(), old.widest_bps
            )
            for router in affected:
                new.leaving.pop(router, None)
                new.widths_bps.pop(router, None)

    @property
    def hops(self) -> list[Hop]:
        return [hop for _, hops in sorted(self.hops_from.items()) for hop in hops]

    def graph(
        self,
        usable: Callable[[Hop], bool] = bool,
        own: int | None = None,
        *,
        unreserved: bool = False,
    ) -> Graph:
        """`usable` is asked only about the hops of the router `own`."""
        rate = _unreserved if unreserved else _capacity
        leaving, widths_bps, widest_before = self._edges.get(unreserved) or _Edges({}, {})
        for router in self.routers.keys() - widths_bps.keys():
            widths_bps[router] = max(
                (rate(hop.near) or 0 for hop in self.hops_from[router]), default=0
            )
        widest_bps = max(widths_bps.values(), default=0) or REFERENCE_BPS
        if widest_bps != widest_before:
            leaving = {}
        self._edges[unreserved] = _Edges(leaving, widths_bps, widest_bps)

        def edges(router: int, hops: Iterable[Hop]) -> list[Edge]:
            capable = self.kind_of(router) == "capable"
            advertised = [
                AdvertisedEdge(
                    router,
                    hop.target,
                    hop.link.data,
                    hop.link.metric,
                    rate(hop.near),
                    _capacity(hop.far),
                    hop.lan_address is not None,
                    capable,
                    hop.near.order if hop.near else None,
                )
                for hop in hops
            ]
            return sorted(with_bandwidths(advertised, widest_bps))

        for router in self.routers.keys() - leaving.keys():
            leaving[router] = edges(router, self.hops_from[router])
        if own is None or all(map(usable, self.hops_from.get(own, ()))):
            return Graph.sharing(leaving)
        return Graph.sharing(leaving | {own: edges(own, filter(usable, self.hops_from[own]))})

    def flow_graph(self, usable: Callable[[Hop], bool], priority: int | None, own: int) -> Graph:
        """The links on which a flow can be reserved; with no `priority`, as if none were yet."""
        able = {
            router: information.capability.diffserv
            for router, information in self.information.items()
            if router in self.class_routers
            if information.capability and PARALLEL_PROBE in information.capability.algorithms
        }
        edges = []
        for hop in self.hops:
            te = hop.near
            if able.get(hop.source) and hop.target in able and te and te.max_bps and usable(hop):
                loads = te.unreserved_bps
                available_bps = (
                    loads[priority] if loads and priority is not None else te.reservable_bps
                )
                ends = hop.source, hop.target, hop.link.data
                edges.append(
                    Edge(
                        *ends,
                        max(1, hop.link.metric),
                        te.max_bps,
                        available_bps=available_bps or 0,
                        delay_s=(te.delay_us or 0) / 1e6,
                    )
                )
        return Graph({own, *able}, edges)

    def hostname_of(self, router: int) -> str | None:
        return self.information[router].hostname if router in self.information else None

    def capability_of(self, router: int) -> Capability | None:
        information = self.information.get(router) if router in self.class_routers else None
        return information.capability if information else None

    def kind_of(self, router: int) -> str:
        capability = self.capability_of(router)
        return (
            "foreign" if capability is None else "capable" if capability.diffserv else "incapable"
        )

    def _learn(self, changed: list[int], affected: set[int]) -> None:
        """Takes in these routers' LSAs, and notes whose hops may differ for it."""
        speaking = {}
        for router in changed:
            old, own = self._facts.pop(router, _NOTHING), self._read.get(router, {})
            new = RouterFacts(own[key] for key in sorted(own))
            if own:
                self._facts[router] = new
            self.routers.pop(router, None)
            if new.router:
                self.routers[router] = new.router
            if (new.information, new.routes_classes) != (old.information, old.routes_classes):
                speaking[router] = new
            affected.update(new.neighbors_changed_since(old))
            for address in {*old.lan_addresses(), *new.lan_addresses()}:
                before = self._lans.pop(address, {})
                after = {each: lan for each, lan in before.items() if each != router}
                if after := after | ({router: new.lans[address]} if address in new.lans else {}):
                    self._lans[address] = after
                for lan in (*before.values(), *after.values()):
                    affected.update(lan.routers)
        if speaking:
            kept = {r: each for r, each in self.information.items() if r not in speaking}
            self.information = kept | {
                r: own.information for r, own in speaking.items() if own.information
            }
            claiming = {router for router, own in speaking.items() if own.routes_classes}
            self.class_routers = self.class_routers.difference(speaking) | claiming

    def _rebuild(self, affected: set[int]) -> None:
        drained = set()
        for router in affected:
            facts = self._facts.get(router, _NOTHING)
            hops, prefixes = self._surroundings(router, facts)
            self.hops_from[router], old = hops, self.prefixes_of.get(router, {})
            self.prefixes_of[router] = prefixes
            if not facts.router:
                del self.hops_from[router], self.prefixes_of[router]
            for prefix in {prefix for prefix, _ in old.items() ^ prefixes.items()}:
                self.changed_prefixes.add(prefix)
                costs = {
                    r: cost for r, cost in self.prefixes.pop(prefix, {}).items() if r != router
                }
                if costs := costs | ({router: prefixes[prefix]} if prefix in prefixes else {}):
                    self.prefixes[prefix] = costs
            if hops and all(map(_shuns_transit, hops)):
                drained.add(router)
        if drained or self.drained:
            self.drained = self.drained - affected | drained

    def _surroundings(self, router: int, facts: RouterFacts) -> tuple[list[Hop], dict[Prefix, int]]:
        hops: list[Hop] = []
        subnets = []
        for link in facts.router.links if facts.router else ():
            if link.type == LinkType.STUB:
                subnets.append((_subnet(link.id, link.data), link.metric))
            elif link.type == LinkType.POINT_TO_POINT:
                far = self._facts.get(link.id, _NOTHING)
                if link.id != router and (link.type, router) in far.links:  # 16.1 (2b)
                    hops.append(
                        Hop(
                            router,
                            link.id,
                            link,
                            facts.te_link(link),
                            far.te_link_back(router, link),
                        )
                    )
            elif link.type == LinkType.TRANSIT:
                for _, lan in sorted(self._lans.get(link.id, {}).items()):
                    if router in lan.routers:
                        subnets.append((_subnet(link.id, lan.mask), link.metric))
                        hops += self._across(
                            lan, Hop(router, router, link, facts.te_link(link), None)
                        )
        prefixes: dict[Prefix, int] = {}
        for prefix, cost in subnets:
            if prefix is not None and cost < prefixes.get(prefix, cost + 1):
                prefixes[prefix] = cost
        return hops, prefixes

    def _across(self, lan: NetworkLsa, onto: Hop) -> Iterator[Hop]:
        for other in sorted(set(lan.routers) - {onto.source}):
            facts = self._facts.get(other, _NOTHING)
            for link in facts.links.get(onto.link[:2], ()):
                yield Hop(onto.source, other, onto.link, onto.near, facts.te_link(link), link.data)
