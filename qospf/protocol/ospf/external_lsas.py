"""The external LSAs that we originate (RFC 2328 12.4.4, RFC 3101 2.3)."""

from qospf.protocol.ospf.announcements import IntoArea
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.lsa_forms import LsaForms
from qospf.protocol.settings import AreaType
from qospf.wire.address import Prefix
from qospf.wire.lsa import Content, LsaKey


def _forwarding_address(instance: Instance, area: Area) -> int:
    """RFC 3101 2.3: an address of ours in the area, preferably a loopback's, so that a border
    router can translate the LSA."""
    usable = (each for each in instance.interfaces.values() if each.is_up and each.area is area)
    ranked = (
        (not each.link.loopback, each.speaks, address.local)
        for each in usable
        for address in each.routable_addresses[:1]
    )
    return min(ranked, default=(0, 0, 0))[2]


class ExternalLsas:
    """Our external LSAs. There may be thousands, so they are encoded only when they change."""

    def __init__(self, instance: Instance, forms: LsaForms, area: Area) -> None:
        """`area` is the NSSA for type 7 LSAs, or any normal area for type 5 LSAs."""
        self._instance, self._forms, self._area = instance, forms, area
        self._source: tuple[object, ...] = ()
        self._contents: dict[LsaKey, Content] = {}
        self._ids: dict[Prefix, int] = {}

    def current(self) -> dict[LsaKey, Content]:
        instance, area, announced = self._instance, self._area, self._instance.announced
        forms = self._forms
        extra, own, kind = announced.translated, 0, forms.external_type
        if area.type is AreaType.NSSA:
            default = announced.areas.get(area.id, IntoArea()).external_default
            extra = {instance.family.default_route: default} if default else {}
            kind = forms.nssa_type
            # RFC 3101 2.4: a route that we also originate as type 5 must not be translated.
            if all(each.type is not AreaType.NORMAL for each in instance.areas.values()):
                own = _forwarding_address(instance, area)
        if self._source != (announced.externals, extra, own):
            self._source, self._contents = (announced.externals, extra, own), {}
            sources = extra, *announced.externals.values()
            externals = {prefix: each for some in sources for prefix, each in some.items()}
            self._ids = forms.link_state_ids(externals, self._ids)
            for prefix, link_id in self._ids.items():
                route = externals[prefix]
                if own and not route.forwarding_address:
                    route = route._replace(forwarding_address=own)
                content = forms.external(area, prefix, route, propagates=bool(own))
                self._contents[LsaKey(kind, link_id, instance.router_id)] = content
        return self._contents
