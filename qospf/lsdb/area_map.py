"""The network that the database describes: routers, edges, prefixes and TE figures.

A map is immutable. A new map shares with the previous one everything that no changed LSA affects.
"""

from collections.abc import Callable

from qospf.lsdb.database import ByRouter, Database
from qospf.lsdb.edges import EdgeLists, capacity_of, unreserved_of
from qospf.lsdb.hops import Hop, surroundings
from qospf.lsdb.router_facts import NO_FACTS, Lan, RouterFacts
from qospf.lsdb.router_facts_v3 import RouterFactsV3
from qospf.paths.graph import Graph
from qospf.wire.address import IPV4, Family, Prefix
from qospf.wire.base_lsas import LinkType, RouterLsa
from qospf.wire.router_info import Capability, RouterInfoLsa

_VIRTUAL = LinkType.VIRTUAL


class AreaMap:
    def __init__(
        self, lsas: ByRouter, last: "AreaMap | None" = None, family: Family = IPV4
    ) -> None:
        self.family = family
        self._read = lsas.copy()
        self.routers: dict[int, RouterLsa] = last.routers.copy() if last else {}
        self.information: dict[int, RouterInfoLsa] = last.information if last else {}
        # Routers whose router LSA says that they route classes. A Router Information LSA alone is
        # not enough: it may be left over from an earlier qospf with the same router ID.
        self.class_routers: frozenset[int] = last.class_routers if last else frozenset()
        # RFC 6987's stub routers.
        self.drained: frozenset[int] = last.drained if last else frozenset()
        self.virtual_ends: frozenset[int] = last.virtual_ends if last else frozenset()
        # For each prefix, the cost from each router that advertises it.
        self.prefixes: dict[Prefix, dict[int, int]] = last.prefixes.copy() if last else {}
        self.changed_prefixes: set[Prefix] = set()
        self.hops_from: dict[int, list[Hop]] = last.hops_from.copy() if last else {}
        self._facts: dict[int, RouterFacts] = last._facts.copy() if last else {}
        self._lans: dict[int, dict[int, Lan]] = last._lans.copy() if last else {}
        self.prefixes_of: dict[int, dict[Prefix, int]] = last.prefixes_of.copy() if last else {}

        before = last._read if last else {}
        changed = [router for router, own in self._read.items() if before.get(router) is not own]
        changed += before.keys() - self._read.keys()
        affected = set(changed)
        self._learn(changed, affected)
        self._rebuild(affected)
        self._edges: dict[bool, EdgeLists] = (
            {kind: old.without(affected) for kind, old in last._edges.items()} if last else {}
        )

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
        """The area's graph. `usable` filters only the hops of the router `own`."""
        if unreserved not in self._edges:
            self._edges[unreserved] = EdgeLists(unreserved_of if unreserved else capacity_of)
        lists, own_hops = (
            self._edges[unreserved],
            [] if own is None else self.hops_from.get(own, []),
        )
        leaving = lists.complete(self.hops_from, self._is_capable)
        if own is not None and not all(map(usable, own_hops)):
            edges = lists.edges(filter(usable, own_hops), capable=self._is_capable(own))
            leaving = leaving | {own: edges}
        return Graph.sharing(leaving)

    def _is_capable(self, router: int) -> bool:
        return self.kind_of(router) == "capable"

    def hostname_of(self, router: int) -> str | None:
        return self.information[router].hostname if router in self.information else None

    def stable_address(self, router: int) -> int | None:
        """An address that reaches the router by any of its links."""
        return router if self.family is IPV4 else self._facts.get(router, NO_FACTS).stable_address

    def local_addresses(self, router: int) -> tuple[int, ...]:
        """The addresses that an OSPFv3 router advertises with the LA-bit, for virtual links."""
        return self._facts.get(router, NO_FACTS).local_addresses

    def addresses_of(self, router: int) -> set[int]:
        """The addresses of the router's transit links. In OSPFv3, its loopbacks' too."""
        return self._facts.get(router, NO_FACTS).addresses()

    def lan_prefixes(self, lan_id: int) -> list[Prefix]:
        lans = self._lans.get(lan_id, {}).values()
        return [prefix for lan in lans for prefix, _ in lan.prefixes if prefix]

    def capability_of(self, router: int) -> Capability | None:
        information = self.information.get(router) if router in self.class_routers else None
        return information.capability if information else None

    def kind_of(self, router: int) -> str:
        capability = self.capability_of(router)
        if capability is None or not (capability.algorithms or capability.diffserv):
            return "foreign"
        return "capable" if capability.diffserv else "incapable"

    def _learn(self, changed: list[int], affected: set[int]) -> None:
        """Reads the LSAs of the `changed` routers, and adds to `affected` every router whose hops
        may differ as a result."""
        speaking, read = {}, RouterFacts if self.family is IPV4 else RouterFactsV3
        for router in changed:
            old, own = self._facts.pop(router, NO_FACTS), self._read.get(router, {})
            new = read(own[key] for key in sorted(own))
            if own:
                self._facts[router] = new
            self.routers.pop(router, None)
            if new.router:
                self.routers[router] = new.router
            if (new.information, new.routes_classes) != (old.information, old.routes_classes):
                speaking[router] = new
            affected.update(new.neighbors_changed_since(old))
            for lan_id in {*old.lan_ids(), *new.lan_ids()}:
                before = self._lans.pop(lan_id, {})
                after = {each: lan for each, lan in before.items() if each != router}
                if after := after | ({router: new.lans[lan_id]} if lan_id in new.lans else {}):
                    self._lans[lan_id] = after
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
        drained, virtual_ends = set(), set()
        for router in affected:
            hops, prefixes = surroundings(router, self._facts, self._lans)
            self.hops_from[router], old = hops, self.prefixes_of.get(router, {})
            self.prefixes_of[router] = prefixes
            if router not in self.routers:
                del self.hops_from[router], self.prefixes_of[router]
            for prefix in {prefix for prefix, _ in old.items() ^ prefixes.items()}:
                self.changed_prefixes.add(prefix)
                costs = {
                    r: cost for r, cost in self.prefixes.pop(prefix, {}).items() if r != router
                }
                if costs := costs | ({router: prefixes[prefix]} if prefix in prefixes else {}):
                    self.prefixes[prefix] = costs
            if hops and all(hop.shuns_transit for hop in hops):
                drained.add(router)
            if any(hop.link.type == _VIRTUAL for hop in hops):
                virtual_ends.add(router)
        if virtual_ends or self.virtual_ends:
            self.virtual_ends = self.virtual_ends - affected | virtual_ends
        if drained or self.drained:
            self.drained = self.drained - affected | drained


class LoadedMap:
    """A map with the current loads and delays, which routing's map omits. It is built on demand."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._map: AreaMap | None = None
        self._changes = -1

    def current(self, similar: AreaMap) -> AreaMap:
        """The up-to-date map. The first call builds on `similar`, to save work."""
        if self._map is None or self._changes != self._database.topology_changes:
            self._map = AreaMap(self._database.with_loads, self._map or similar, similar.family)
            self._changes = self._database.topology_changes
        return self._map
