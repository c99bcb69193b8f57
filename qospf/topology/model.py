"""A network as its user describes it."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property

from msgspec import structs

from qospf.errors import InputError
from qospf.inputs.section import suggest
from qospf.protocol.diffserv import Shares, Sla
from qospf.protocol.domain_settings import DomainSettings
from qospf.protocol.reservation_entry import ReservationEntry
from qospf.protocol.settings import (
    DEFAULT_CLASS,
    AreaSettings,
    AreaType,
    BfdSettings,
    ExternalRule,
    InterfaceSettings,
    Intervals,
    NetworkType,
    ReservationSettings,
)
from qospf.wire.address import IPV4, IPV6, Family
from qospf.wire.authentication import Key
from qospf.wire.router_info import ClassDefinition

LAB_INTERVALS = Intervals(hello_s=1, dead_s=4)


class NodeKind(StrEnum):
    QOSPF = "qospf"
    FRR = "frr"
    BIRD = "bird"
    HOST = "host"


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    kind: NodeKind = NodeKind.QOSPF
    diffserv: bool = True
    classes: tuple[ClassDefinition, ...] = (DEFAULT_CLASS,)
    shares: Shares = ()
    slas: tuple[Sla, ...] = ()
    priority: int = 1
    te: bool = True  # FRR only: opaque LSAs and MPLS-TE
    config: str = ""  # FRR and BIRD only: appended to what the lab writes
    position: tuple[float, float] | None = None
    domain: str | None = None
    externals: tuple[ExternalRule, ...] = ()
    area: int | None = None  # of its loopback; by default the lowest area of its links
    fast_reroute: bool = True
    reservations: tuple[ReservationEntry, ...] = ()  # Their source and destination may name nodes.
    ipv6_config: str = ""  # FRR only: appended to what the lab writes for ospf6d

    @property
    def is_router(self) -> bool:
        return self.kind is not NodeKind.HOST

    @property
    def is_capable(self) -> bool:
        return self.kind is NodeKind.QOSPF and self.diffserv


@dataclass(frozen=True, slots=True)
class End:
    """One node's end of a link. Its settings apply to what that node sends."""

    node: str
    settings: InterfaceSettings

    def changed(self, **settings: object) -> "End":
        return End(self.node, structs.replace(self.settings, **settings))


@dataclass(frozen=True, slots=True)
class Link:
    ends: tuple[End, ...]
    length_km: int | None = None  # between domains only
    link_local_only: bool = False  # in IPv6

    def changed(self, **settings: object) -> "Link":
        """A copy of the link with these settings changed at every end."""
        return replace(self, ends=tuple(end.changed(**settings) for end in self.ends))

    @property
    def is_lan(self) -> bool:
        """Whether the ends share one subnet and one switch, whatever the OSPF network type."""
        return len(self.ends) > 2 or self.ends[0].settings.network is NetworkType.BROADCAST

    @property
    def has_delay(self) -> bool:
        return any(end.settings.delay_s for end in self.ends)

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(end.node for end in self.ends)


@dataclass(frozen=True)
class Topology:
    name: str
    nodes: dict[str, Node]
    links: tuple[Link, ...]
    intervals: Intervals = LAB_INTERVALS
    reservations: ReservationSettings = field(default_factory=ReservationSettings)
    notes: tuple[str, ...] = ()  # what a reader assumed or left out, for the user to see
    demands: Mapping[tuple[str, str], float] | None = None  # if its file has any
    domains: Mapping[str, DomainSettings] = field(default_factory=dict)
    area: int = 0
    area_type: AreaType = AreaType.NORMAL
    keys: tuple[Key, ...] = ()
    bfd: BfdSettings = field(default_factory=BfdSettings)
    areas: tuple[AreaSettings, ...] = ()  # only those with settings of their own
    virtual_links: tuple[tuple[int, str, str], ...] = ()  # each with the area that it crosses
    demand_unit_bps: int | None = None  # of `demands`, where their file has one
    ipv4: bool = True
    ipv6: bool = False

    @property
    def families(self) -> tuple[Family, ...]:
        return (IPV4,) * self.ipv4 + (IPV6,) * self.ipv6

    def families_on(self, link: Link) -> tuple[Family, ...]:
        own = link.ends[0].settings
        off = {IPV4: own.ipv4 is False, IPV6: own.ipv6 is False}
        return tuple(family for family in self.families if not off[family])

    def area_of(self, link: Link) -> int:
        """A link's area. A link to hosts that names no area is in its router's area."""
        if (area := link.ends[0].settings.area) is not None:
            return area
        routers = [name for name in link.nodes if self.nodes[name].is_router]
        return self.loopback_area(routers[0]) if len(routers) == 1 else self.area

    def loopback_area(self, name: str) -> int:
        if (area := self.nodes[name].area) is not None:
            return area
        return self._lowest_areas.get(name, self.area)

    @cached_property
    def _lowest_areas(self) -> dict[str, int]:
        lowest: dict[str, int] = {}
        for link in self.links:
            if sum(self.nodes[name].is_router for name in link.nodes) > 1:
                area = self.area_of(link)
                lowest |= {name: min(area, lowest.get(name, area)) for name in link.nodes}
        return lowest

    @property
    def area_ids(self) -> list[int]:
        of_routers = (self.loopback_area(node.name) for node in self.routers)
        return sorted({*map(self.area_of, self.links), *of_routers})

    @property
    def routers(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.is_router]

    def is_peering(self, link: Link) -> bool:
        ends = (self.nodes[name] for name in link.nodes)
        return len({node.domain for node in ends if node.is_router}) > 1

    def node(self, name: str) -> Node:
        name = unicodedata.normalize("NFC", name)
        if name not in self.nodes:
            raise InputError(f"{self.name} has no node {name!r}; {suggest(name, self.nodes)}")
        return self.nodes[name]

    def router_of(self, name: str) -> str:
        """The node itself, or a host's gateway."""
        node = self.node(name)
        around = (other for link in self.links if node.name in link.nodes for other in link.nodes)
        router = (
            node.name
            if node.is_router
            else next((n for n in around if self.nodes[n].is_router), None)
        )
        if router is None:
            raise InputError(f"{self.name}: the host {name!r} has no link to a router; add one")
        return router


def notes_on_kinds(nodes: Collection[Node]) -> list[str]:
    """Notes that list the foreign routers and hosts, for a reader that had to guess the kinds."""
    groups = {"foreign routers": (NodeKind.FRR, NodeKind.BIRD), "hosts": (NodeKind.HOST,)}
    return [
        f"taken for {what}: {', '.join(found)}"
        for what, kinds in groups.items()
        if (found := [node.name for node in nodes if node.kind in kinds])
    ]


def slug(name: str) -> str:
    """A name that is safe as a file name, a host name and a word of any configuration."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "-", letters).strip("-")[:40].rstrip("-")
