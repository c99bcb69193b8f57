"""The summary LSAs that we originate into one area (RFC 2328 12.4.3)."""

from collections.abc import Mapping

from qospf.protocol.ospf.announcements import IntoArea
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.lsa_forms import LsaForms
from qospf.wire.address import Prefix
from qospf.wire.lsa import Content, LsaKey


class SummaryLsas:
    """Our summary LSAs. There may be thousands, so only those that have changed are encoded."""

    def __init__(self, router_id: int, forms: LsaForms, area: Area) -> None:
        self._router_id, self._forms, self._area = router_id, forms, area
        self._costs: Mapping[Prefix, int] = {}
        self._ids: dict[Prefix, int] = {}
        self._contents: dict[LsaKey, Content] = {}

    def of(self, wanted: IntoArea) -> dict[LsaKey, Content]:
        if wanted.summaries is not self._costs:
            self._follow(wanted.summaries)
        boundaries = wanted.boundary_routers.items()
        return self._contents | dict(
            self._forms.boundary_summary(self._area, *b) for b in boundaries
        )

    def _key(self, link_id: int) -> LsaKey:
        return LsaKey(self._forms.summary_type, link_id, self._router_id)

    def _content(self, prefix: Prefix) -> Content:
        return self._forms.summary(self._area, prefix, self._costs[prefix])

    def _follow(self, costs: Mapping[Prefix, int]) -> None:
        ids, contents = self._ids, self._contents
        changed = sorted({prefix for prefix, _ in costs.items() ^ self._costs.items()})
        self._costs = costs
        come = {p: self._forms.preferred_id(p) for p in changed if p in costs and p not in ids}
        new_ids = set(come.values())
        if len(new_ids) < len(come) or any(self._key(each) in contents for each in new_ids):
            self._renumber()
            return
        ids |= come
        for prefix in changed:
            if prefix in costs:
                contents[self._key(ids[prefix])] = self._content(prefix)
            elif prefix in ids:
                del contents[self._key(ids.pop(prefix))]

    def _renumber(self) -> None:
        """Assigns the Link State IDs again, because two prefixes would have the same."""
        self._ids = self._forms.link_state_ids(self._costs, self._ids)
        self._contents = {self._key(n): self._content(prefix) for prefix, n in self._ids.items()}
