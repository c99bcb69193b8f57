"""A network as its user describes it."""

import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum

from qospf.errors import InputError
from qospf.inputs.section import suggest
from qospf.protocol.settings import DEFAULT_CLASS, InterfaceSettings, Intervals, NetworkType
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
    priority: int = 1
    te: bool = True  # FRR only: opaque LSAs and MPLS-TE
    config: str = ""  # FRR and BIRD only: appended to what the lab writes
    position: tuple[float, float] | None = None

    @property
    def is_router(self) -> bool:
        return self.kind is not NodeKind.HOST


@dataclass(frozen=True, slots=True)
class End:
    """One node's end of a link. Its figures are for what that node sends."""

    node: str
    settings: InterfaceSettings


@dataclass(frozen=True, slots=True)
class Link:
    ends: tuple[End, ...]

    @property
    def is_lan(self) -> bool:
        return len(self.ends) > 2 or self.ends[0].settings.network is NetworkType.BROADCAST

    @property
    def nodes(self) -> tuple[str, ...]:
        return tuple(end.node for end in self.ends)


@dataclass(frozen=True, slots=True)
class Topology:
    name: str
    nodes: dict[str, Node]
    links: tuple[Link, ...]
    intervals: Intervals = LAB_INTERVALS

    @property
    def routers(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.is_router]

    def node(self, name: str) -> Node:
        name = unicodedata.normalize("NFC", name)
        if name not in self.nodes:
            raise InputError(f"{self.name} has no node {name!r}; {suggest(name, self.nodes)}")
        return self.nodes[name]


def slug(name: str) -> str:
    """A name that is safe as a file name, a host name and a word of any configuration."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "-", letters).strip("-")[:40].rstrip("-")
