"""The external LSAs that we originate (RFC 2328 12.4.4, RFC 3101 2.3)."""

from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.origination import Content
from qospf.protocol.ospf.v2.link_state_ids import link_state_ids
from qospf.protocol.settings import AreaType
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import ExternalLsa
from qospf.wire.lsa import LsaKey, LsaType


def _forwarding_address(instance: Instance, area: Area) -> int:
    """RFC 3101 2.3: one of our own, for a border router to translate. A loopback is the best."""
    usable = (each for each in instance.interfaces.values() if each.is_up and each.area is area)
    ranked = ((not each.link.loopback, each.speaks, each.address.local) for each in usable)
    return min(ranked, default=(0, 0, 0))[2]


class ExternalLsas:
    """There may be thousands, so they are encoded only when they change."""

    def __init__(self, instance: Instance, area: Area) -> None:
        self._instance, self._area = instance, area
        self._source: tuple[object, int] | None = None
        self._contents: dict[LsaKey, Content] = {}
        self._ids: dict[Prefix, int] = {}

    def current(self) -> dict[LsaKey, Content]:
        instance, area = self._instance, self._area
        nssa, announced = area.type is AreaType.NSSA, instance.announced.externals
        own = _forwarding_address(instance, area) if nssa else 0
        if self._source != (announced, own):
            externals = {p: each for some in announced.values() for p, each in some.items()}
            self._source, self._contents = (announced, own), {}
            self._ids = link_state_ids(externals, self._ids)
            kind = LsaType.NSSA if nssa else LsaType.EXTERNAL
            for prefix, link_id in self._ids.items():
                metric, metric_type, address, tag = externals[prefix]
                body = ExternalLsa(prefix.mask, metric, metric_type, address or own, tag).encode()
                key = LsaKey(kind, link_id, instance.router_id)
                self._contents[key] = Content(area.options if own or not nssa else 0, body)
        return self._contents
