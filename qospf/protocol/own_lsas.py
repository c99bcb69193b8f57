"""What this router has to say: its router, network, TE and Router Information LSAs."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from qospf.paths.algorithms import ALGORITHMS
from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.graph import MAX_COST
from qospf.protocol.area import Area
from qospf.protocol.externals import link_state_ids
from qospf.protocol.interface import Interface, InterfaceState
from qospf.protocol.settings import AreaType
from qospf.wire.address import ALL_ONES, Prefix, mask_of
from qospf.wire.base_lsas import (
    FLAG_BOUNDARY,
    ExternalLsa,
    LinkType,
    NetworkLsa,
    RouterLink,
    RouterLsa,
)
from qospf.wire.bodies import Body
from qospf.wire.exemptions import MAX_EXEMPTIONS
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_QOS, LsaKey, LsaType, OpaqueType
from qospf.wire.router_info import (
    INFORMATIONAL_HELPER,
    INFORMATIONAL_STUB_ROUTER,
    INFORMATIONAL_TE,
    Capability,
    RouterInfoLsa,
)
from qospf.wire.te import MAX_DELAY_US, PRIORITIES, TeLink, TeLsa


class Content(NamedTuple):
    options: int
    body: bytes


def _transit_link(interface: Interface) -> tuple[RouterLink, int | None] | None:
    """12.4.1: the link that carries traffic over this interface, and its remote address."""
    full = interface.full_neighbors()
    if not full:
        return None
    if interface.is_point_to_point:
        link = RouterLink(
            LinkType.POINT_TO_POINT, full[0].router_id, interface.port, interface.cost
        )
        return link, full[0].address
    with_designated = any(neighbor.address == interface.designated for neighbor in full)
    if interface.state is InterfaceState.DR or with_designated:
        return RouterLink(
            LinkType.TRANSIT, interface.designated, interface.port, interface.cost
        ), None
    return None


def _stub_links(interface: Interface, *, on_transit_lan: bool) -> Iterator[RouterLink]:
    for address in interface.link.addresses:
        if interface.link.loopback or address.unnumbered:
            yield RouterLink(LinkType.STUB, address.local, ALL_ONES, 0)
        elif not (on_transit_lan and address.subnet == interface.address.subnet):
            yield RouterLink(
                LinkType.STUB, address.subnet.address, address.subnet.mask, interface.cost
            )


def te_link(
    interface: Interface,
    kind: int,
    link_id: int | None,
    remote_address: int | None,
    far: tuple[int | None, int | None] = (None, None),
    *,
    queues_lost: bool = False,
) -> TeLink:
    """`far` is the domain and the router at the end of a peering link."""
    delay_s = interface.delay_s
    return TeLink(
        link_type=kind,
        link_id=link_id,
        local_addresses=(interface.address.local,),  # FRR needs it, even on an unnumbered link.
        remote_addresses=None if remote_address is None else (remote_address,),
        te_metric=interface.cost,
        max_bps=interface.bandwidth_bps,
        reservable_bps=0 if queues_lost else interface.reservable_bps,
        unreserved_bps=(0,) * PRIORITIES if queues_lost else interface.advertised_unreserved_bps,
        identifiers=(interface.link.index, 0) if interface.known_by_index else None,
        delay_us=None if delay_s is None else min(MAX_DELAY_US, round(delay_s * 1e6)),
        remote_domain=far[0],
        remote_router=far[1],
        order=interface.settings.order,
    )


def _forwarding_address(area: Area) -> int:
    """RFC 3101 2.3: one of our own, for a border router to translate. A loopback is the best."""
    usable = (each for each in area.interfaces.values() if each.is_up)
    ranked = ((not each.link.loopback, each.speaks, each.address.local) for each in usable)
    return min(ranked, default=(0, 0, 0))[2]


class ExternalContents:
    """There may be thousands, so they are encoded only when they change."""

    def __init__(self) -> None:
        self._source: tuple[object, int] | None = None
        self._contents: dict[LsaKey, Content] = {}
        self._ids: dict[Prefix, int] = {}

    def current(self, area: Area) -> dict[LsaKey, Content]:
        nssa = area.settings.area_type is AreaType.NSSA
        own = _forwarding_address(area) if nssa else 0
        if self._source != (area.externals, own):
            externals = {p: each for some in area.externals.values() for p, each in some.items()}
            self._source, self._contents = (area.externals, own), {}
            self._ids = link_state_ids(externals, self._ids)
            for prefix, link_id in self._ids.items():
                metric, metric_type, address, tag = externals[prefix]
                body = ExternalLsa(prefix.mask, metric, metric_type, address or own, tag).encode()
                key = LsaKey(LsaType.NSSA if nssa else LsaType.EXTERNAL, link_id, area.router_id)
                self._contents[key] = Content(area.options if own or not nssa else 0, body)
        return self._contents


def has_lost_queues(area: Area, interface: Interface) -> bool:
    wanted = area.settings.diffserv and interface.settings.queues and not interface.link.loopback
    return wanted and not interface.has_queues


def _capability(area: Area) -> Capability:
    """Only what our kernel does. With no algorithm, the others take us for a plain router."""
    if not area.host.steers:
        return Capability(diffserv=False, algorithms=(), guarded=True)
    lost = any(each.speaks and has_lost_queues(area, each) for each in area.interfaces.values())
    diffserv = area.settings.diffserv and not lost
    return Capability(diffserv, (*ALGORITHMS, PARALLEL_PROBE), some_queues=lost, guarded=True)


def _information(area: Area) -> RouterInfoLsa:
    settings = area.settings
    return RouterInfoLsa(
        INFORMATIONAL_TE | INFORMATIONAL_STUB_ROUTER | INFORMATIONAL_HELPER * settings.helper,
        settings.hostname,
        _capability(area),
        settings.classes,
        exemptions=area.exemptions[:MAX_EXEMPTIONS],
    )


@lru_cache(maxsize=64)
def _encoded(body: Body) -> bytes:
    """The news of a failure should not wait while the other links are encoded as they were."""
    return body.encode()


def own_lsas(area: Area, externals: dict[LsaKey, Content]) -> dict[LsaKey, Content]:
    router_id = area.router_id
    bodies: dict[LsaKey, Body] = {
        LsaKey.opaque(OpaqueType.ROUTER_INFORMATION, 0, router_id): _information(area),
        LsaKey.opaque(OpaqueType.TRAFFIC_ENGINEERING, 0, router_id): TeLsa(router_id),
    }
    links: list[RouterLink] = []
    for _, interface in sorted(area.interfaces.items()):
        if interface.state is InterfaceState.Down:
            continue
        transit = _transit_link(interface)
        if transit:
            link, remote_address = transit
            links.append(link._replace(metric=MAX_COST) if area.shuns_transit else link)
            key = LsaKey.opaque(OpaqueType.TRAFFIC_ENGINEERING, interface.number, router_id)
            lost = has_lost_queues(area, interface)
            te = te_link(interface, link.type, link.id, remote_address, queues_lost=lost)
            bodies[key] = TeLsa(links=(te,))
        if transit and interface.state is InterfaceState.DR:  # 12.4.2
            attached = (router_id, *(neighbor.router_id for neighbor in interface.full_neighbors()))
            key = LsaKey(LsaType.NETWORK, interface.address.local, router_id)
            bodies[key] = NetworkLsa(mask_of(interface.address.length), attached)
        links += _stub_links(
            interface, on_transit_lan=bool(transit) and not interface.is_point_to_point
        )

    bodies |= area.peering_lsas
    options = area.options & OPTION_EXTERNAL
    contents = {key: Content(options, _encoded(body)) for key, body in bodies.items()}
    router = RouterLsa(FLAG_BOUNDARY if externals else 0, tuple(dict.fromkeys(links))).encode()
    return (
        {LsaKey(LsaType.ROUTER, router_id, router_id): Content(options | OPTION_QOS, router)}
        | contents
        | externals
    )
