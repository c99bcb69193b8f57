"""What this router has to say: its router, network, TE and Router Information LSAs."""

from collections.abc import Iterator
from functools import lru_cache

from qospf.lsdb.database import Database
from qospf.paths.algorithms import ALGORITHMS
from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.graph import MAX_COST
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.origination import Content
from qospf.protocol.ospf.states import InterfaceState
from qospf.protocol.ospf.v2.external_lsas import ExternalLsas
from qospf.protocol.settings import AreaType
from qospf.wire.address import ALL_ONES, mask_of
from qospf.wire.base_lsas import (
    FLAG_BOUNDARY,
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
    with_designated = any(neighbor.lan_id == interface.designated for neighbor in full)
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


def has_lost_queues(instance: Instance, interface: Interface) -> bool:
    wanted = (
        instance.settings.diffserv and interface.settings.queues and not interface.link.loopback
    )
    return wanted and not interface.has_queues


def _capability(instance: Instance) -> Capability:
    """Only what our kernel does. With no algorithm, the others take us for a plain router."""
    if not instance.runtime.host.steers:
        return Capability(diffserv=False, algorithms=(), guarded=True)
    lost = any(
        each.speaks and has_lost_queues(instance, each) for each in instance.interfaces.values()
    )
    diffserv = instance.settings.diffserv and not lost
    return Capability(diffserv, (*ALGORITHMS, PARALLEL_PROBE), some_queues=lost, guarded=True)


def _information(instance: Instance) -> RouterInfoLsa:
    settings = instance.settings
    return RouterInfoLsa(
        INFORMATIONAL_TE | INFORMATIONAL_STUB_ROUTER | INFORMATIONAL_HELPER * settings.helper,
        settings.hostname,
        _capability(instance),
        settings.classes,
        exemptions=instance.announced.exemptions[:MAX_EXEMPTIONS],
    )


@lru_cache(maxsize=64)
def _encoded(body: Body) -> bytes:
    """The report of a failure should not wait while the other links are encoded as they were."""
    return body.encode()


def area_lsas(instance: Instance, area: Area, flags: int) -> dict[LsaKey, Content]:
    """Those that describe us. `flags` are for the router LSA."""
    router_id = instance.router_id
    shuns_transit = instance.announced.drained or not instance.runtime.host.forwards
    bodies: dict[LsaKey, Body] = {
        LsaKey.opaque(OpaqueType.ROUTER_INFORMATION, 0, router_id): _information(instance),
        LsaKey.opaque(OpaqueType.TRAFFIC_ENGINEERING, 0, router_id): TeLsa(router_id),
    }
    links: list[RouterLink] = []
    for _, interface in sorted(instance.interfaces.items()):
        if interface.state is InterfaceState.Down or interface.area is not area:
            continue
        transit = _transit_link(interface)
        if transit:
            link, remote_address = transit
            links.append(link._replace(metric=MAX_COST) if shuns_transit else link)
            key = LsaKey.opaque(OpaqueType.TRAFFIC_ENGINEERING, interface.number, router_id)
            lost = has_lost_queues(instance, interface)
            te = te_link(interface, link.type, link.id, remote_address, queues_lost=lost)
            bodies[key] = TeLsa(links=(te,))
        if transit and interface.state is InterfaceState.DR:  # 12.4.2
            attached = (router_id, *(neighbor.router_id for neighbor in interface.full_neighbors()))
            key = LsaKey(LsaType.NETWORK, interface.address.local, router_id)
            bodies[key] = NetworkLsa(mask_of(interface.address.length), attached)
        links += _stub_links(
            interface, on_transit_lan=bool(transit) and not interface.is_point_to_point
        )

    bodies |= instance.announced.opaque_lsas
    options = area.options & OPTION_EXTERNAL
    contents = {key: Content(options, _encoded(body)) for key, body in bodies.items()}
    router = RouterLsa(flags, tuple(dict.fromkeys(links))).encode()
    key = LsaKey(LsaType.ROUTER, router_id, router_id)
    return {key: Content(options | OPTION_QOS, router)} | contents


class OwnLsas:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._externals = {area: ExternalLsas(instance, area) for area in instance.areas.values()}

    def wanted(self) -> dict[Database, dict[LsaKey, Content]]:
        instance = self._instance
        found: dict[Database, dict[LsaKey, Content]] = {}
        for area, source in self._externals.items():
            externals = source.current()
            found[area.database] = area_lsas(instance, area, FLAG_BOUNDARY if externals else 0)
            if area.type is AreaType.NSSA:
                found[area.database] |= externals
            elif area.type is AreaType.NORMAL:
                found[instance.as_database] = externals
        return found
