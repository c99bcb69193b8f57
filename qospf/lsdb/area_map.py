"""The network that the database describes: routers, edges, prefixes and TE figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from qospf.lsdb.database import Database
from qospf.paths.bandwidth import AdvertisedEdge, with_bandwidths
from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.graph import Edge, Graph
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LinkType, NetworkLsa, RouterLink, RouterLsa
from qospf.wire.lsa import OPTION_QOS, LsaType
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.te import TeLink, TeLsa


@dataclass(frozen=True, slots=True)
class Hop:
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


class AreaMap:
    def __init__(self, database: Database) -> None:
        self.routers: dict[int, RouterLsa] = {}
        # Those that say in their router LSA, which every router floods, that they route classes.
        self.class_routers: set[int] = set()
        for header, router in database.live(LsaType.ROUTER, RouterLsa):
            if header.id == header.router:
                self.routers[header.router] = router
                if header.options & OPTION_QOS:
                    self.class_routers.add(header.router)

        self.information: dict[int, RouterInfoLsa] = {}
        for header, information in database.live(LsaType.OPAQUE_AREA, RouterInfoLsa):
            self.information.setdefault(header.router, information)

        # Information alone is not enough: it may be left over from a qospf that had this router ID.
        self.speakers = {
            router: own for router, own in self.information.items() if router in self.class_routers
        }

        self._te_links: dict[tuple[int, int | None, int | None], list[TeLink]] = {}
        for header, te in database.live(LsaType.OPAQUE_AREA, TeLsa):
            for link in te.links:
                key = (header.router, link.link_type, link.link_id)
                self._te_links.setdefault(key, []).append(link)

        self._links: dict[tuple[int, int, int], list[RouterLink]] = {}
        for router_id, router in self.routers.items():
            for own in router.links:
                self._links.setdefault((router_id, own.type, own.id), []).append(own)

        self.prefixes: dict[Prefix, dict[int, int]] = {}  # to the cost from each advertiser
        self.hops = [*self._point_to_point_hops()]
        for header, network in database.live(LsaType.NETWORK, NetworkLsa):
            self._add_lan(header.id, network)
        for (router_id, kind, _), links in self._links.items():
            if kind == LinkType.STUB:
                for stub in links:
                    self._add_prefix(Prefix.from_mask(stub.id, stub.data), router_id, stub.metric)

    def graph(self, usable: Callable[[Hop], bool], *, unreserved: bool = False) -> Graph:
        rate = _unreserved if unreserved else _capacity
        capable = {router for router in self.speakers if self.kind_of(router) == "capable"}
        edges = [
            AdvertisedEdge(
                hop.source,
                hop.target,
                hop.link.data,
                hop.link.metric,
                rate(hop.near),
                _capacity(hop.far),
                hop.lan_address is not None,
                hop.source in capable,
                hop.near.order if hop.near else None,
            )
            for hop in self.hops
            if usable(hop)
        ]
        return Graph(self.routers, with_bandwidths(edges))

    def flow_graph(self, usable: Callable[[Hop], bool], priority: int | None, own: int) -> Graph:
        """The links on which a flow can be reserved; with no `priority`, as if none were yet."""
        able = {
            router: information.capability.diffserv
            for router, information in self.speakers.items()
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

    def kind_of(self, router: int) -> str:
        capability = self.speakers[router].capability if router in self.speakers else None
        return (
            "foreign" if capability is None else "capable" if capability.diffserv else "incapable"
        )

    def _add_prefix(self, prefix: Prefix | None, router: int, cost: int) -> None:
        if prefix is not None:
            costs = self.prefixes.setdefault(prefix, {})
            costs[router] = min(cost, costs.get(router, cost))

    def _te_link(self, router: int, link: RouterLink) -> TeLink | None:
        candidates = self._te_links.get((router, link.type, link.id), ())
        for te in candidates:
            unnumbered = te.identifiers is not None and te.identifiers[0] == link.data
            if unnumbered or link.data in (te.local_addresses or ()):
                return te
        return self._only_match(router, link.type, link.id)

    def _te_link_back(self, router: int, link: RouterLink) -> TeLink | None:
        for te in self._te_links.get((link.id, link.type, router), ()):
            if link.data in (te.remote_addresses or ()):
                return te
        return self._only_match(link.id, link.type, router)

    def _only_match(self, router: int, kind: int, link_id: int) -> TeLink | None:
        """With no parallel link, the addresses need not match."""
        candidates = self._te_links.get((router, kind, link_id), [])
        single = len(candidates) == len(self._links[router, kind, link_id]) == 1
        return candidates[0] if single else None

    def _point_to_point_hops(self) -> Iterator[Hop]:
        for (router, kind, neighbor), links in self._links.items():
            two_way = neighbor != router and (neighbor, kind, router) in self._links  # 16.1 (2b)
            if kind == LinkType.POINT_TO_POINT and two_way:
                for link in links:
                    near, far = self._te_link(router, link), self._te_link_back(router, link)
                    yield Hop(router, neighbor, link, near, far)

    def _add_lan(self, designated_address: int, network: NetworkLsa) -> None:
        members = [
            (router, link, self._te_link(router, link))
            for router in sorted(set(network.routers))
            for link in self._links.get((router, LinkType.TRANSIT, designated_address), ())
        ]
        for router, link, near in members:
            self._add_prefix(
                Prefix.from_mask(designated_address, network.mask), router, link.metric
            )
            self.hops += [
                Hop(router, other, link, near, far, other_link.data)
                for other, other_link, far in members
                if other != router
            ]
