"""The OSPFv2 implementation of `ospf.lsa_forms.LsaForms` (RFC 2328 12.4)."""

from collections.abc import Iterable, Iterator, Mapping

from msgspec.structs import replace

from qospf.lsdb.database import Database
from qospf.protocol.ospf.announcements import External
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.lsa_forms import Contents
from qospf.protocol.ospf.own_links import OwnLinks, TransitLink, te_figures
from qospf.protocol.ospf.states import InterfaceState
from qospf.protocol.ospf.v2.link_state_ids import link_state_ids
from qospf.wire.address import ALL_ONES, Prefix, mask_of
from qospf.wire.base_lsas import (
    ExternalLsa,
    LinkType,
    NetworkLsa,
    RouterLink,
    RouterLsa,
    SummaryLsa,
)
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_NSSA, OPTION_QOS, Content, LsaKey, LsaType
from qospf.wire.te import TeLink, TeLsa


def _link_id(link: TransitLink) -> int:
    if link.neighbor is None or link.type is LinkType.TRANSIT:
        return link.interface.designated
    return link.neighbor.router_id


def _stub_links(interface: Interface, *, on_transit_lan: bool) -> Iterator[RouterLink]:
    # 12.4.1.4: routers on such a subnet may not all reach each other, so each advertises only its
    # own address.
    is_multipoint = interface.is_unicast and not interface.has_designated_router
    for address in interface.link.addresses:
        if (
            interface.link.loopback
            or address.unnumbered
            or (is_multipoint and address == interface.address)
        ):
            yield RouterLink(LinkType.STUB, address.local, ALL_ONES, 0)
        elif not (on_transit_lan and address.subnet == interface.address.subnet):
            yield RouterLink(
                LinkType.STUB, address.subnet.address, address.subnet.mask, interface.cost
            )


def _identified(
    figures: TeLink,
    interface: Interface,
    kind: int,
    link_id: int | None,
    remote_address: int | None,
) -> TeLink:
    return replace(
        figures,
        link_type=kind,
        link_id=link_id,
        local_addresses=(interface.address.local,),  # FRR needs it, even on an unnumbered link.
        remote_addresses=None if remote_address is None else (remote_address,),
        identifiers=(interface.link.index, 0) if interface.known_by_index else None,
    )


def inter_as_te_lsa(interface: Interface, address: int, domain: int, router: int) -> TeLsa:
    """The TE LSA of a peering link. The rest of the arguments describe its far end."""
    figures = replace(te_figures(interface), remote_domain=domain, remote_router=router)
    return TeLsa(links=(_identified(figures, interface, LinkType.POINT_TO_POINT, None, address),))


class FormsV2:
    summary_type: int = LsaType.SUMMARY
    external_type: int = LsaType.EXTERNAL
    nssa_type: int = LsaType.NSSA

    def __init__(self, instance: Instance) -> None:
        self._router_id = instance.router_id

    def topology(self, area: Area, flags: int, links: OwnLinks) -> Contents:
        router_id, options = self._router_id, self.header_options(area)
        listed: list[RouterLink] = []
        networks = {}
        for interface, transit in links.items():
            listed += (RouterLink(e.type, _link_id(e), interface.port, e.metric) for e in transit)
            if interface.virtual_neighbor:
                continue
            if transit and interface.state is InterfaceState.DR:  # 12.4.2
                attached = (router_id, *(each.router_id for each in interface.full_neighbors()))
                body = NetworkLsa(mask_of(interface.address.length), attached).encode()
                key = LsaKey(LsaType.NETWORK, interface.address.local, router_id)
                networks[key] = Content(options, body)
            on_transit_lan = bool(transit) and interface.has_designated_router
            listed += _stub_links(interface, on_transit_lan=on_transit_lan)
        router = RouterLsa(flags, tuple(dict.fromkeys(listed))).encode()
        key = LsaKey(LsaType.ROUTER, router_id, router_id)
        return {key: Content(options | OPTION_QOS, router)} | networks

    def on_links(self) -> dict[Database, Contents]:
        return {}

    def header_options(self, area: Area) -> int:
        return area.options & OPTION_EXTERNAL

    def router_address(self) -> TeLsa:
        return TeLsa(self._router_id)

    def te_lsa(self, link: TransitLink, figures: TeLink) -> TeLsa:
        far = link.neighbor.address if link.neighbor and link.type is not LinkType.TRANSIT else None
        return TeLsa(links=(_identified(figures, link.interface, link.type, _link_id(link), far),))

    def preferred_id(self, prefix: Prefix) -> int:
        return prefix.address

    def link_state_ids(
        self, prefixes: Iterable[Prefix], before: Mapping[Prefix, int]
    ) -> dict[Prefix, int]:
        return link_state_ids(prefixes, before)

    def summary(self, area: Area, prefix: Prefix, cost: int) -> Content:
        return Content(self.header_options(area), SummaryLsa(prefix.mask, cost).encode())

    def boundary_summary(self, area: Area, router: int, cost: int) -> tuple[LsaKey, Content]:
        key = LsaKey(LsaType.ASBR_SUMMARY, router, self._router_id)
        return key, Content(self.header_options(area), SummaryLsa(0, cost).encode())

    def external(self, area: Area, prefix: Prefix, route: External, *, propagates: bool) -> Content:
        options = self.header_options(area) | OPTION_NSSA * propagates
        return Content(options, ExternalLsa(prefix.mask, *route).encode())
