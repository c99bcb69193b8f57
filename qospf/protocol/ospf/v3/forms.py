"""The OSPFv3 implementation of `ospf.lsa_forms.LsaForms` (RFC 5340 4.4.3, RFC 5329)."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from qospf.lsdb.database import Database
from qospf.protocol.ospf.announcements import External
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.lsa_forms import Contents
from qospf.protocol.ospf.own_links import OwnLinks, TransitLink
from qospf.protocol.ospf.states import InterfaceState
from qospf.protocol.ospf.v3.link_state_ids import Parts, link_state_ids, preferred_id
from qospf.protocol.ospf.v3.own_prefixes import (
    PREFIXES_PER_LSA,
    lan_prefixes,
    link_prefixes,
    router_prefixes,
    stable_address,
)
from qospf.protocol.ospf.v3.version import options_in
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LinkType
from qospf.wire.lsa import Content, LsaKey, LsaTypeV3
from qospf.wire.te import TeLink, TeLsa, TeLsaV3
from qospf.wire.v3.lsas import (
    BodyV3,
    ExternalLsaV3,
    InterAreaPrefixLsa,
    InterAreaRouterLsa,
    IntraAreaPrefixLsa,
    LinkLsa,
    NetworkLsaV3,
    RouterLinkV3,
    RouterLsaV3,
)
from qospf.wire.v3.prefixes import PREFIX_PROPAGATE, AdvertisedPrefix

_LINKS_PER_LSA = 64
_IDS_PER_LAN = 1 << 16  # of intra-area prefix LSAs; the first block is the router's own


def _content(body: BodyV3) -> Content:
    return Content(0, body.encode())


def _link_lsa(interface: Interface) -> LinkLsa:
    prefixes = tuple(map(AdvertisedPrefix, link_prefixes(interface)))
    options, address = options_in(interface.area), interface.address.local
    return LinkLsa(interface.settings.priority, options, address, prefixes)


class FormsV3:
    summary_type: int = LsaTypeV3.INTER_AREA_PREFIX
    external_type: int = LsaTypeV3.EXTERNAL
    nssa_type: int = LsaTypeV3.NSSA

    def __init__(self, instance: Instance) -> None:
        self._instance, self._router_id = instance, instance.router_id
        self._link_parts = {each: Parts[tuple[int, ...]](_LINKS_PER_LSA) for each in instance.areas}
        # By area, and then by the LSA that the prefixes belong to.
        self._prefix_parts: dict[int, dict[LsaKey, Parts[Prefix]]] = {}

    def _key(self, kind: LsaTypeV3, link_id: int) -> LsaKey:
        return LsaKey(kind, link_id, self._router_id)

    def _far_end(self, link: TransitLink) -> tuple[int, int]:
        if link.neighbor is None:
            return link.interface.port, self._router_id
        return link.neighbor.interface_id, link.neighbor.router_id

    def topology(self, area: Area, flags: int, links: OwnLinks) -> Contents:
        described = (
            RouterLinkV3(link.type, link.metric, interface.port, *self._far_end(link))
            for interface, transit in links.items()
            for link in transit
        )
        parts = self._link_parts[area.id].split({each[2:]: each for each in described})
        found = {
            self._key(LsaTypeV3.ROUTER, n): _content(
                RouterLsaV3(flags, options_in(area), tuple(some))
            )
            for n, some in parts.items()
        }
        prefixes = {
            self._key(LsaTypeV3.ROUTER, 0): (0, router_prefixes(self._instance, area, links))
        }
        for interface, transit in links.items():
            if transit and interface.state is InterfaceState.DR:
                key = self._key(LsaTypeV3.NETWORK, interface.port)
                found[key] = _content(self._network(interface))
                prefixes[key] = _IDS_PER_LAN * interface.number, lan_prefixes(interface)
        return found | self._prefix_lsas(area, prefixes)

    def _network(self, interface: Interface) -> NetworkLsaV3:
        options, full = options_in(interface.area), interface.full_neighbors()
        for neighbor in full:  # 4.4.3.3
            if lsa := interface.link_lsa_of(neighbor.router_id, neighbor.interface_id):
                options |= lsa.options
        return NetworkLsaV3(options, (self._router_id, *(each.router_id for each in full)))

    def _prefix_lsas(
        self, area: Area, prefixes: Mapping[LsaKey, tuple[int, Mapping[Prefix, AdvertisedPrefix]]]
    ) -> Contents:
        """`prefixes` is keyed by the LSA that they belong to, and gives each list its first ID."""
        before = self._prefix_parts.get(area.id, {})
        parts = self._prefix_parts[area.id] = {
            key: before.get(key) or Parts(PREFIXES_PER_LSA) for key in prefixes
        }
        return {
            self._key(LsaTypeV3.INTRA_AREA_PREFIX, first + n): _content(
                IntraAreaPrefixLsa(key, tuple(some))
            )
            for key, (first, own) in prefixes.items()
            for n, some in parts[key].split(own).items()
            if some
        }

    def on_links(self) -> dict[Database, Contents]:
        return {
            each.database: {self._key(LsaTypeV3.LINK, each.port): _content(_link_lsa(each))}
            for each in self._instance.interfaces.values()
            if each.speaks
        }

    def header_options(self, area: Area) -> int:
        return 0

    def router_address(self) -> TeLsa | None:
        address = stable_address(self._instance.interfaces.values())
        return TeLsaV3(address) if address else None

    def te_lsa(self, link: TransitLink, figures: TeLink) -> TeLsa:
        interface, (far_id, _) = link.interface, (neighbor := self._far_end(link))
        te = replace(
            figures,
            link_type=link.type,
            neighbor=neighbor,
            local_addresses=tuple(each.local for each in interface.routable_addresses[:1]) or None,
            identifiers=(interface.port, 0 if link.type is LinkType.TRANSIT else far_id),
        )
        return TeLsaV3(links=(te,))

    def preferred_id(self, prefix: Prefix) -> int:
        return preferred_id(prefix)

    def link_state_ids(
        self, prefixes: Iterable[Prefix], before: Mapping[Prefix, int]
    ) -> dict[Prefix, int]:
        return link_state_ids(prefixes, before)

    def summary(self, area: Area, prefix: Prefix, cost: int) -> Content:
        return _content(InterAreaPrefixLsa(AdvertisedPrefix(prefix), cost))

    def boundary_summary(self, area: Area, router: int, cost: int) -> tuple[LsaKey, Content]:
        body = InterAreaRouterLsa(options_in(area), cost, router)
        return self._key(LsaTypeV3.INTER_AREA_ROUTER, router), _content(body)

    def external(self, area: Area, prefix: Prefix, route: External, *, propagates: bool) -> Content:
        return _content(
            ExternalLsaV3(AdvertisedPrefix(prefix, PREFIX_PROPAGATE * propagates), *route)
        )
