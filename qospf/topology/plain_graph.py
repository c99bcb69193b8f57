"""From nodes and edges with free-form attributes, as graph files have them, to a topology."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple, TypeVar

from qospf.config.shared_keys import parse_delay
from qospf.errors import InputError
from qospf.inputs.section import Section, one_of, parse_boolean, whole_number
from qospf.paths.geography import FIBRE_KM_PER_S
from qospf.paths.graph import MAX_COST
from qospf.protocol.settings import InterfaceSettings
from qospf.topology.model import End, Link, Node, NodeKind, Topology
from qospf.topology.native import parse_name
from qospf.units import MIN_RATE_BPS, parse_any_rate, parse_rate

T = TypeVar("T")
Attributes = dict[str, object]

_BANDWIDTH_KEYS = ("bandwidth", "capacity", "bw", "linkspeedraw")
_COST_KEYS = ("cost", "ospf_cost", "metric")


class PlainEdge(NamedTuple):
    source: str
    target: str
    attributes: Attributes


@dataclass(slots=True)
class PlainGraph:
    file: str
    name: str
    directed: bool = False
    nodes: list[tuple[str, Attributes]] = field(default_factory=list)  # each with its ID
    edges: list[PlainEdge] = field(default_factory=list)


def _section(graph: PlainGraph, path: str, attributes: Attributes) -> Section:
    given = {key.lower(): value for key, value in attributes.items() if value not in (None, "")}
    return Section(given, graph.file, path)


def _first(section: Section, keys: tuple[str, ...], parse: Callable[[str], T]) -> T | None:
    return next((section.optional(key, parse) for key in keys if key in section), None)


def _position(section: Section) -> tuple[float, float] | None:
    pairs = [
        section.raw("pos"),
        *([section.raw(x), section.raw(y)] for x, y in (("longitude", "latitude"), ("x", "y"))),
    ]
    for pair in pairs:
        try:
            x, y = map(float, pair) if isinstance(pair, list | tuple) else []
        except (TypeError, ValueError):
            continue  # Positions only serve drawings.
        if isfinite(x) and isfinite(y):
            return x, y
    return None


def name_nodes(graph: PlainGraph, notes: list[str]) -> dict[str, Node]:
    """By ID. These formats let labels repeat, and one that does gets its ID added."""
    sections: dict[str, Section] = {}
    for node_id, attributes in graph.nodes:
        if node_id in sections:
            raise InputError(
                f"{graph.file}: the node {node_id!r} appears twice; remove or rename one"
            )
        sections[node_id] = _section(graph, f"node {node_id!r}", {"id": node_id} | attributes)
    labels = {
        node_id: unicodedata.normalize(
            "NFC", _first(section, ("name", "label", "id"), parse_name) or "unnamed"
        )
        for node_id, section in sections.items()
    }
    counts = Counter(labels.values())
    if repeated := [label for label, count in counts.items() if count > 1]:
        notes.append(
            f"several nodes are called {', '.join(map(repr, repeated[:5]))}; each has '#' and "
            "its ID added"
        )
    nodes = {}
    for node_id, section in sections.items():
        name = labels[node_id] if counts[labels[node_id]] == 1 else f"{labels[node_id]}#{node_id}"
        if name != labels[node_id] and name in counts:
            section.fail("", f"the name {name!r} appears twice; rename one")
        kind = str(section.raw("kind")).lower()  # Other tools use this key for things of their own.
        nodes[node_id] = Node(
            name,
            NodeKind(kind) if kind in list(NodeKind) else NodeKind.QOSPF,
            diffserv=section.get("diffserv", parse_boolean, True),
            position=_position(section),
        )
    return nodes


def parse_capacity(text: str, unit_bps: int) -> int:
    bare = text.replace(".", "", 1).isdecimal()
    if bare and 0 < parse_any_rate(text, unit_bps) < MIN_RATE_BPS and unit_bps == 1:
        raise ValueError(
            f"{text} has no unit, and is too little to be bit/s; say what it is, like --unit mbit"
        )
    return parse_rate(text, unit_bps)


def _length_as_delay(text: str) -> float:
    if not 0 <= (length_km := float(text)) <= 1e6:
        raise ValueError(f"{text!r} is not a length in kilometres")
    return length_km / FIBRE_KM_PER_S


def _settings(section: Section, unit_bps: int) -> InterfaceSettings:
    bandwidth_bps = _first(section, _BANDWIDTH_KEYS, lambda text: parse_capacity(text, unit_bps))
    if bandwidth_bps is None and "linkspeedunits" in section:
        scale = section.require("linkspeedunits", one_of(["k", "m", "g"]), "G")
        bandwidth_bps = section.optional("linkspeed", lambda text: parse_rate(f"{text}{scale}bit"))
    # A delay with no unit could be anything.
    delay_s = (
        section.optional("delay", parse_delay) if str(section.raw("delay"))[-1:] in "sS" else None
    )
    return InterfaceSettings(
        "",
        bandwidth_bps=bandwidth_bps,
        cost=_first(section, _COST_KEYS, whole_number(1, MAX_COST)),
        delay_s=section.optional("dist", _length_as_delay) if delay_s is None else delay_s,
        order=section.optional("order", whole_number(0, 0xFFFF)),
    )


def _unread_keys(graph: PlainGraph) -> list[str]:
    notes = []
    if any("weight" in edge.attributes for edge in graph.edges):
        notes.append(
            "the edges' 'weight' is not read, as it could mean anything; call it 'cost' or "
            "'capacity'"
        )
    if any(str(edge.attributes.get("delay", "s"))[-1:] not in "sS" for edge in graph.edges):
        notes.append("a 'delay' with no unit is not read; write it like 2ms")
    return notes


def to_topology(graph: PlainGraph, unit_bps: int = 1) -> Topology:
    notes = _unread_keys(graph)
    nodes = name_nodes(graph, notes)
    if not any(node.is_router for node in nodes.values()):
        raise InputError(f"{graph.file}: there is no router in it")
    links: list[list[End]] = []
    unpaired: defaultdict[tuple[str, str], list[list[End]]] = defaultdict(list)
    for source_id, target_id, attributes in graph.edges:
        for node_id in (source_id, target_id):
            if node_id not in nodes:
                raise InputError(
                    f"{graph.file}: an edge names the node {node_id!r}, and there is none; add it"
                )
        source, target = nodes[source_id].name, nodes[target_id].name
        if source == target:
            notes.append(f"the link from {source!r} to itself is left out")
            continue
        end = End(
            source,
            _settings(_section(graph, f"edge {source!r} to {target!r}", attributes), unit_bps),
        )
        if not graph.directed:
            links.append([end, End(target, end.settings)])
        elif unpaired[target, source]:
            unpaired[target, source].pop(0).append(end)
        else:
            links.append([end])
            unpaired[source, target].append(links[-1])
    for (source, target), waiting in unpaired.items():
        if waiting:
            raise InputError(
                f"{graph.file}: an edge from {source!r} to {target!r} has none back, and OSPF "
                "needs both; add it, or mark the graph as not directed"
            )
    named = {node.name: node for node in nodes.values()}
    return Topology(
        graph.name, named, tuple(Link(tuple(ends)) for ends in links), notes=tuple(notes)
    )
