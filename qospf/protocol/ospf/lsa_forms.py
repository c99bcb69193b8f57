"""The interface that gives our own LSAs the form of OSPFv2 or of OSPFv3."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from qospf.lsdb.database import Database
from qospf.protocol.ospf.announcements import External
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.own_links import OwnLinks, TransitLink
from qospf.wire.address import Prefix
from qospf.wire.lsa import Content, LsaKey
from qospf.wire.te import TeLink, TeLsa

Contents = dict[LsaKey, Content]


class LsaForms(Protocol):
    summary_type: int
    external_type: int
    nssa_type: int

    def topology(self, area: Area, flags: int, links: OwnLinks) -> Contents:
        """The LSAs that describe our links and prefixes. `flags` are for the router LSA."""

    def on_links(self) -> dict[Database, Contents]:
        """The LSAs of link scope."""

    def header_options(self, area: Area) -> int: ...

    def router_address(self) -> TeLsa | None: ...

    def te_lsa(self, link: TransitLink, figures: TeLink) -> TeLsa: ...

    def preferred_id(self, prefix: Prefix) -> int:
        """The Link State ID of an LSA for this prefix, unless another prefix has it."""

    def link_state_ids(
        self, prefixes: Iterable[Prefix], before: Mapping[Prefix, int]
    ) -> dict[Prefix, int]:
        """Gives each prefix an ID of its own: if possible, the one that it had `before`."""

    def summary(self, area: Area, prefix: Prefix, cost: int) -> Content: ...

    def boundary_summary(self, area: Area, router: int, cost: int) -> tuple[LsaKey, Content]: ...

    def external(self, area: Area, prefix: Prefix, route: External, *, propagates: bool) -> Content:
        """`propagates` asks an NSSA's border router to translate the LSA."""
