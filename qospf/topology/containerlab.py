"""containerlab's topology files. docs/topologies.md says how their nodes and links are read."""

import re
from dataclasses import replace

from qospf.config.shared_keys import LINK_KEYS, read_link_keys
from qospf.inputs.section import Section, one_of, parse_boolean, suggest
from qospf.protocol.settings import NetworkType
from qospf.topology.model import End, Link, Node, NodeKind, Topology
from qospf.topology.native import parse_name, split_by_end

_BRIDGE_KINDS = ("bridge", "ovs-bridge")
_OUTSIDE = ("host", "mgmt-net", "macvlan")
_KIND_BY_IMAGE = {
    "qospf": NodeKind.QOSPF,
    "frr": NodeKind.FRR,
    "bird": NodeKind.BIRD,
    "multitool|netshoot|iperf": NodeKind.HOST,
}


def _node(name: str, topology: Section) -> Node | None:
    """None for a bridge."""
    own, defaults = topology.section("nodes").section(name), topology.section("defaults")
    layers = [own, topology.section("groups").section(own.get("group", str, "")), defaults]
    kind = next((layer.get("kind", str, "") for layer in layers if "kind" in layer), "linux")
    if kind in _BRIDGE_KINDS or own.section("labels").raw("qospf.kind") == "switch":
        return None
    layers.insert(2, topology.section("kinds").section(kind))
    image = next((layer.get("image", str, "") for layer in layers if "image" in layer), "")
    guesses = (
        guess for pattern, guess in _KIND_BY_IMAGE.items() if re.search(pattern, image.lower())
    )
    # Any other kind is some vendor's router, which is foreign just as FRR is.
    node = Node(name, next(guesses, NodeKind.QOSPF) if kind == "linux" else NodeKind.FRR)
    for labels in (layer.section("labels") for layer in reversed(layers)):
        node = replace(
            node,
            kind=NodeKind(labels.get("qospf.kind", one_of(list(map(str, NodeKind))), node.kind)),
            diffserv=labels.get("qospf.diffserv", parse_boolean, node.diffserv),
        )
    return node


def _ends(link: Section, known: list[str]) -> list[End]:
    listed = link.raw("endpoints")
    if not isinstance(listed, list):
        return []  # It leads out of the lab.
    ends = []
    for endpoint, shared in zip(
        listed, split_by_end(link.section("vars"), len(listed)), strict=True
    ):
        long_form = Section(
            endpoint if isinstance(endpoint, dict) else {}, link.file, f"{link.path}.endpoints"
        )
        name = (
            long_form.require("node", str, "r1")
            if long_form.names()
            else str(endpoint).rpartition(":")[0] or str(endpoint)
        )
        if name not in known and name not in _OUTSIDE:
            link.fail("endpoints", f"there is no node {name!r}; {suggest(name, known)}")
        own = long_form.section("vars")
        values = {key: part.raw(key) for part in (shared, own) for key in LINK_KEYS if key in part}
        if name in known:
            ends.append(
                End(
                    name,
                    read_link_keys(
                        Section(values, link.file, shared.path, f" (the link of {name})"), ""
                    ),
                )
            )
    return ends


def _join_at_bridges(pairs: list[list[End]], bridges: set[str]) -> list[Link]:
    lan_of = {bridge: bridge for bridge in bridges}
    for first, second in pairs:
        if first.node in bridges and second.node in bridges:
            old, new = lan_of[second.node], lan_of[first.node]
            lan_of = {bridge: new if lan == old else lan for bridge, lan in lan_of.items()}
    links: dict[object, dict[str, End]] = {}
    for place, pair in enumerate(pairs):
        lan = next((lan_of[end.node] for end in pair if end.node in bridges), None)
        for end in (end for end in pair if end.node not in bridges):
            joined = end.changed(network=NetworkType.BROADCAST) if lan else end
            links.setdefault(lan or place, {}).setdefault(end.node, joined)
    return [Link(tuple(ends.values())) for ends in links.values() if len(ends) > 1]


def read_containerlab(root: Section, default_name: str) -> Topology:
    topology = root.section("topology")
    names = topology.section("nodes").names()
    nodes = {name: node for name in names if (node := _node(name, topology))}
    if not any(node.is_router for node in nodes.values()):
        topology.fail("nodes", "there is no router; add one")
    listed = [
        _ends(link, names)
        for link in topology.sections("links", '- endpoints: ["a:eth1", "b:eth1"]')
    ]
    pairs = [ends for ends in listed if len(ends) == 2]
    notes = [
        f"taken for {what}: {', '.join(found)}; the label qospf.kind says otherwise"
        for what, kinds in (
            ("foreign routers", (NodeKind.FRR, NodeKind.BIRD)),
            ("hosts", (NodeKind.HOST,)),
        )
        if (found := [name for name, node in nodes.items() if node.kind in kinds])
    ]
    if len(pairs) < len(listed):
        notes.append(f"{len(listed) - len(pairs)} link(s) that lead out of the lab are left out")
    links = _join_at_bridges(pairs, set(names) - nodes.keys())
    return Topology(
        root.get("name", parse_name, default_name), nodes, tuple(links), notes=tuple(notes)
    )
