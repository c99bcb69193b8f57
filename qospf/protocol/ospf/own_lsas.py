"""All the LSAs that we want to originate, by database."""

from functools import lru_cache

from qospf.lsdb.database import Database
from qospf.protocol.ospf.announcements import IntoArea
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.external_lsas import ExternalLsas
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.lsa_forms import Contents, LsaForms
from qospf.protocol.ospf.own_information import own_information
from qospf.protocol.ospf.own_links import has_lost_queues, own_links, te_figures
from qospf.protocol.ospf.summary_lsas import SummaryLsas
from qospf.protocol.settings import AreaType, TranslatorRole
from qospf.wire.abandon import AbandonLsa
from qospf.wire.base_lsas import FLAG_BORDER, FLAG_BOUNDARY, FLAG_TRANSLATOR, FLAG_VIRTUAL
from qospf.wire.bodies import Body
from qospf.wire.lsa import Content, LsaKey, OpaqueType


@lru_cache(maxsize=64)
def _encoded(body: Body) -> bytes:
    """Cached, so that reporting a failure need not wait for unchanged links to be encoded again."""
    return body.encode()


def area_lsas(instance: Instance, forms: LsaForms, area: Area, flags: int) -> Contents:
    """The LSAs that describe this router in one area. `flags` are for the router LSA."""

    def key(kind: OpaqueType, number: int = 0) -> LsaKey:
        return LsaKey.opaque(kind, number, instance.router_id, instance.family)

    bodies: dict[LsaKey, Body] = {
        key(OpaqueType.ROUTER_INFORMATION): own_information(instance, area)
    }
    if address := forms.router_address():
        bodies[key(OpaqueType.TRAFFIC_ENGINEERING)] = address
    links = own_links(instance, area)
    for interface, transit in links.items():
        for link in () if interface.virtual_neighbor else transit:
            lost = has_lost_queues(instance, interface)
            used = interface.utilisation if instance.settings.utilisation_interval_s else None
            te = forms.te_lsa(link, te_figures(interface, queues_lost=lost, used=used))
            bodies[key(OpaqueType.TRAFFIC_ENGINEERING, link.number)] = te

    bodies |= instance.announced.opaque_lsas
    if (serial := instance.announced.abandoned) is not None:
        bodies[key(OpaqueType.ABANDON)] = AbandonLsa.numbered(serial)
    bodies |= instance.announced.area_lsas.get(area.id, {})
    options = forms.header_options(area)
    contents = {each: Content(options, _encoded(body)) for each, body in bodies.items()}
    return forms.topology(area, flags, links) | contents


def _flags(instance: Instance, area: Area, *, has_externals: bool) -> int:
    """The flags of our router LSA (12.4.1, and RFC 3101 3.1)."""
    flags = FLAG_BOUNDARY if has_externals and area.type is not AreaType.STUB else 0
    if len(instance.areas) == 1:
        return flags
    if area.type is AreaType.NSSA:
        always = instance.settings.for_area(area.id).translator is TranslatorRole.ALWAYS
        is_border = instance.is_border_router()
        return FLAG_BORDER | FLAG_BOUNDARY | FLAG_TRANSLATOR * always if is_border else flags
    # Set the B bit even without the backbone, so that classes know that we may route by another
    # area, and so that the other end of a virtual link will bring it up.
    if len(instance.attached_areas()) > 1 or instance.virtual_links:
        flags |= FLAG_BORDER
    across = (each for (transit, _), each in instance.virtual_links.items() if transit == area.id)
    if any(each.full_neighbors() for each in across):
        flags |= FLAG_VIRTUAL
    translates = any(each.type is AreaType.NSSA for each in instance.areas.values())
    if translates and area.type is AreaType.NORMAL and instance.is_border_router():
        flags |= FLAG_BOUNDARY
    return flags


class OwnLsas:
    def __init__(self, instance: Instance, forms: LsaForms) -> None:
        self._instance, self._forms, areas = instance, forms, instance.areas.values()
        self._summaries = {area: SummaryLsas(instance.router_id, forms, area) for area in areas}
        nssas = (area for area in areas if area.type is AreaType.NSSA)
        self._type_7 = {area: ExternalLsas(instance, forms, area) for area in nssas}
        normal = next((area for area in areas if area.type is AreaType.NORMAL), None)
        self._type_5 = normal and ExternalLsas(instance, forms, normal)

    def wanted(self) -> dict[Database, Contents]:
        instance, forms = self._instance, self._forms
        type_5 = self._type_5.current() if self._type_5 else {}
        found = forms.on_links() | {instance.as_database: type_5}
        for area, summaries in self._summaries.items():
            type_7 = self._type_7[area].current() if area in self._type_7 else {}
            flags = _flags(instance, area, has_externals=bool(type_5 or type_7))
            into = instance.announced.areas.get(area.id, IntoArea())
            own = area_lsas(instance, forms, area, flags)
            found[area.database] = own | summaries.of(into) | type_7
        return found
