"""containerlab's topology files. docs/topologies.md says how their nodes and links are read."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from qospf.config.area_keys import parse_area
from qospf.config.shared_keys import LINK_KEYS, read_link_keys
from qospf.inputs.rate_units import in_tc_units
from qospf.inputs.section import Section, one_of, parse_boolean, suggest
from qospf.topology.lans import join_at_switches
from qospf.topology.model import End, Link, Node, NodeKind, Topology, notes_on_kinds
from qospf.topology.native import parse_name, split_by_end

_BRIDGE_KINDS = ("bridge", "ovs-bridge")
_RATE_KEYS = {"bandwidth", "reservable"}
_FAMILY_VARS = {"qospf.ipv4": "ipv4", "qospf.ipv6": "ipv6"}
_ADDED_ADDRESS = re.compile(r"\bip (?:-[46] )?a\w* (?:add|replace) (?:dev \S+ )?([\da-fA-F.:]+)/")
_OUTSIDE = ("host", "mgmt-net", "macvlan")
_KIND_BY_IMAGE = {
    "qospf": NodeKind.QOSPF,
    "frr": NodeKind.FRR,
    "bird": NodeKind.BIRD,
    "multitool|netshoot|iperf": NodeKind.HOST,
}


class _Guess(NamedTuple):
    node: Node
    image: str
    is_known: bool  # by its image, its kind or a label
    is_labelled: bool


def _guess(name: str, topology: Section) -> _Guess | None:
    """Guesses a node's kind from its containerlab kind, image and labels. None for a bridge."""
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
    known = next(guesses, None) if kind == "linux" else NodeKind.FRR
    node = Node(name, known or NodeKind.QOSPF)
    for labels in (layer.section("labels") for layer in reversed(layers)):
        node = replace(
            node,
            kind=NodeKind(labels.get("qospf.kind", one_of(list(map(str, NodeKind))), node.kind)),
            diffserv=labels.get("qospf.diffserv", parse_boolean, node.diffserv),
        )
    is_labelled = any(k.startswith("qospf.") for e in layers for k in e.section("labels").names())
    return _Guess(node, image, is_labelled or known is not None, is_labelled)


def _nodes(guesses: list[_Guess], links: list[Link]) -> dict[str, Node]:
    """A node of an unknown image with one link is a host, unless some router has that image."""
    counts = Counter(name for link in links for name in link.nodes)
    images = {
        each.image
        for each in guesses
        if each.node.is_router and (each.is_known or counts[each.node.name] > 1)
    }
    return {
        node.name: node
        if is_known or not images or image in images
        else replace(node, kind=NodeKind.HOST)
        for node, image, is_known, is_labelled in guesses
        if counts[node.name] or is_labelled or not links
    }


def _in_bits(value: object) -> object:
    return in_tc_units(value) if isinstance(value, str) else value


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
        values |= {key: _in_bits(values[key]) for key in values.keys() & _RATE_KEYS}
        if name in known:
            keys = Section(values, link.file, shared.path, f" (the link of {name})")
            area = own.get("area", parse_area, link.section("vars").optional("area", parse_area))
            runs = {key: own.optional(key, parse_boolean) for key in _FAMILY_VARS}
            off = {_FAMILY_VARS[key]: False for key, each in runs.items() if each is False}
            ends.append(End(name, read_link_keys(keys, "")).changed(area=area, **off))
    return ends


def _families(topology: Section) -> tuple[bool, bool]:
    """Whether it runs IPv4 and IPv6, by the addresses that its commands and its links give."""
    nodes = topology.section("nodes")
    commands = " ".join(str(nodes.section(name).raw("exec")) for name in nodes.names())
    seen = {"ipv6" if ":" in each else "ipv4" for each in _ADDED_ADDRESS.findall(commands)}
    for link in topology.sections("links", ""):
        ends = listed if isinstance(listed := link.raw("endpoints"), list) else []
        seen.update(link.names(), *(end for end in ends if isinstance(end, dict)))
    return "ipv4" in seen or "ipv6" not in seen, "ipv6" in seen


def read_containerlab(root: Section, default_name: str) -> Topology:
    topology = root.section("topology")
    names = topology.section("nodes").names()
    guesses = {name: guess for name in names if (guess := _guess(name, topology))}
    listed = [
        _ends(link, names)
        for link in topology.sections("links", '- endpoints: ["a:eth1", "b:eth1"]')
    ]
    pairs = [ends for ends in listed if len(ends) == 2]
    links = join_at_switches(pairs, set(names) - guesses.keys())
    nodes = _nodes(list(guesses.values()), links)
    if not any(node.is_router for node in nodes.values()):
        topology.fail("nodes", "there is no router; add one")
    notes = notes_on_kinds(nodes.values())
    if unlinked := [name for name in guesses if name not in nodes]:
        notes.append(f"left out, as they have no link: {', '.join(unlinked)}")
    notes = [f"{note}; set the label qospf.kind to override this" for note in notes]
    if len(pairs) < len(listed):
        notes.append(f"{len(listed) - len(pairs)} link(s) that lead out of the lab are left out")
    name, (ipv4, ipv6) = root.get("name", parse_name, default_name), _families(topology)
    described = Topology(name, nodes, tuple(links), notes=tuple(notes), ipv4=ipv4, ipv6=ipv6)
    if not all(map(described.families_on, links)):
        topology.fail("links", "a link runs neither IPv4 nor IPv6; remove one of its qospf. vars")
    return described
