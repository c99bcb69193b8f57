"""Makes routers on virtual time advertise what a foreign area border router would."""

from qospf.protocol.ospf import own_lsas
from qospf.wire.base_lsas import FLAG_BORDER
from qospf.wire.lsa import OPTION_QOS, LsaKey
from qospf.wire.lsa_kinds import LAST_OF_BASE, kind_of


class Disguise:
    def __init__(self, monkeypatch):
        self.summaries = {}  # by router ID: the cost of each prefix in its other areas
        self._honest = own_lsas.area_lsas
        monkeypatch.setattr(own_lsas, "area_lsas", self._own_lsas)

    def as_border(self, network, name, summaries):
        self.summaries[network.addressing.router_ids[name]] = summaries
        if name in network.routers:
            network.command(name).ospf.origination_timer.soon()

    def _own_lsas(self, ospf, forms, area, flags):
        if (own := ospf.router_id) not in self.summaries:
            return self._honest(ospf, forms, area, flags)
        said = {
            key: each._replace(options=each.options & ~OPTION_QOS)
            for key, each in self._honest(ospf, forms, area, flags | FLAG_BORDER).items()
            if kind_of(key) <= LAST_OF_BASE
        }
        for prefix, cost in self.summaries[own].items():
            key = LsaKey(forms.summary_type, forms.preferred_id(prefix), own)
            said[key] = forms.summary(area, prefix, cost)
        return said
