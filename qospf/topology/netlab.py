"""netlab's topology files: their nodes, links and families, and OSPF's costs and areas."""

from collections.abc import Container, Iterator
from typing import Any

from qospf.config.area_keys import parse_area
from qospf.config.shared_keys import parse_delay
from qospf.inputs.rate_units import in_tc_units
from qospf.inputs.section import Section, parse_boolean, suggest, whole_number
from qospf.paths.graph import MAX_COST
from qospf.protocol.settings import InterfaceSettings, NetworkType
from qospf.topology.lans import join_at_switches
from qospf.topology.model import End, Node, NodeKind, Topology, notes_on_kinds
from qospf.topology.native import parse_name
from qospf.units import parse_rate

_OWN_KEYS = {"provider", "module", "defaults", "groups", "addressing", "plugin", "validate", "ospf"}
_KINDS = {"": NodeKind.QOSPF, "qospf": NodeKind.QOSPF, "bird": NodeKind.BIRD}
_KBPS = 1000
_POOLS = ("loopback", "lan", "p2p")
_UNSET = ("false", "no", "off", "", "~", "null", "none")

_Keys = dict[str, Any]


def is_netlab(root: Section) -> bool:
    """Whether a file has netlab's keys, and no link written as in qospf's own format."""
    nodes, links = root.raw("nodes"), root.raw("links")
    links = links if isinstance(links, list) else []
    if any(isinstance(link, dict) and link.keys() & {"endpoints", "source"} for link in links):
        return False
    described = nodes.values() if isinstance(nodes, dict) else ()
    return (
        any(key.partition(".")[0] in _OWN_KEYS for key in root.names())
        or any(isinstance(node, dict) and "device" in node for node in described)
        or any(isinstance(link, str | list) or _names_a_node(link, nodes) for link in links)
    )


def _names_a_node(link: _Keys, nodes: object) -> bool:
    return "interfaces" in link or (
        isinstance(nodes, dict | list) and any(k in nodes for k in link)
    )


def _dotted(data: object, prefix: str = "") -> _Keys:
    """Flattens nested keys, as netlab treats `ospf.cost: 1` and `ospf: {cost: 1}` alike."""
    keys: _Keys = {}
    for key, value in data.items() if isinstance(data, dict) else ():
        is_table = isinstance(value, dict) and value
        keys |= _dotted(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return keys


def _under(keys: _Keys, name: str) -> _Keys:
    prefix = f"{name}."
    return {key.removeprefix(prefix): each for key, each in keys.items() if key.startswith(prefix)}


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


def _node_keys(root: Section) -> dict[str, _Keys]:
    """Each node's keys. Its own override those of its groups, which override the defaults."""
    listed = root.raw("nodes")
    if isinstance(listed, list):
        listed = {str(n.get("name", "")) if isinstance(n, dict) else str(n): n for n in listed}
    own = {name: _dotted(keys) for name, keys in listed.items()} if isinstance(listed, dict) else {}
    section = root.section("groups")
    groups = {name: section.raw(name) for name in section.names() if not name.startswith("_")}
    members = {
        name: list(map(str, _listed(each.get("members") if isinstance(each, dict) else each)))
        for name, each in groups.items()
    }
    for name, group in groups.items():
        waiting, seen = list(members[name]), {name}
        while waiting:
            if (member := waiting.pop(0)) in groups and member not in seen:
                waiting += members[member]
                seen.add(member)
            elif member not in groups:
                own[member] = _dotted(group) | own.get(member, {})
    top = _dotted({key: root.raw(key) for key in root.names() if key not in ("nodes", "links")})
    usual = {"device": top.get("defaults.device", ""), "ospf.area": top.get("ospf.area", "0")}
    return {name: usual | keys for name, keys in own.items()}


def _node(name: str, section: Section) -> Node:
    device = section.get("device", str.lower, "")
    is_host = section.get("role", str.lower, "host" if device == "linux" else "") == "host"
    # Any other device is some vendor's router, which is foreign just as FRR is.
    kind = NodeKind.HOST if is_host else _KINDS.get(device, NodeKind.FRR)
    return Node(name, kind, area=section.optional("ospf.area", parse_area))


def _each_link(listed: object, shared: _Keys) -> Iterator[tuple[object, _Keys]]:
    """Each link, with the keys of its link group. `listed` may also be a table of lists."""
    for link in listed.values() if isinstance(listed, dict) else _listed(listed):
        if isinstance(listed, dict):
            yield from _each_link(link, shared)
        elif isinstance(link, dict) and "members" in link:
            yield from _each_link(link["members"], shared | _dotted(link))
        else:
            yield link, shared


def _interfaces(link: object, nodes: Container[str]) -> list[tuple[str, _Keys]]:
    if isinstance(link, dict) and "interfaces" not in link:
        keys = _dotted(link)
        names = dict.fromkeys(key.partition(".")[0] for key in keys)
        return [(name, _under(keys, name)) for name in names if name in nodes]
    if isinstance(link, str):
        link = [link] if link in nodes else [name.strip() for name in link.split("-")]
    return [
        (str(each.get("node")), _dotted(each)) if isinstance(each, dict) else (str(each), {})
        for each in _listed(link["interfaces"] if isinstance(link, dict) else link)
    ]


def _rate(text: str) -> int:
    return parse_rate(in_tc_units(text), _KBPS)


def _delay(text: str) -> float:
    return parse_delay(text + "ms" * text[-1:].isdigit())


def _settings(section: Section, area: int | None) -> InterfaceSettings:
    return InterfaceSettings(
        "",
        network=NetworkType.BROADCAST if section.raw("type") == "lan" else None,
        bandwidth_bps=section.optional("tc.rate", _rate) or section.optional("bandwidth", _rate),
        cost=section.optional("ospf.cost", whole_number(1, MAX_COST)),
        delay_s=section.optional("tc.delay", _delay),
        area=section.get("ospf.area", parse_area, area),
    )


def _links(root: Section, nodes: dict[str, Node], notes: list[str]) -> Iterator[list[End]]:
    for number, (link, shared) in enumerate(_each_link(root.raw("links"), {}), 1):
        keys, path, ends = shared | _dotted(link), f"links[{number}]", []
        for name, own in _interfaces(link, nodes):
            if name not in nodes:
                root.fail(path, f"there is no node {name!r}; {suggest(name, nodes)}")
            section = Section(keys | own, root.file, path)
            ends.append(End(name, _settings(section, nodes[name].area)))
        areas = {end.settings.area for end in ends if nodes[end.node].is_router}
        if len(ends) < 2 or Section(keys, root.file, path).get("disable", parse_boolean, False):
            notes.append(f"{path} is left out, as it is disabled or names only one of the nodes")
        elif len(areas) > 1:
            notes.append(f"{path} is left out, as its ends are in different areas")
        else:
            yield [end.changed(area=min(filter(None, areas), default=0)) for end in ends]


def _families(root: Section) -> tuple[bool, bool]:
    """Whether the address pools give IPv4 and IPv6. By default they give only IPv4."""
    top = _dotted({key: root.raw(key) for key in root.names() if key not in ("nodes", "links")})
    pools = _under(top, "defaults.addressing") | _under(top, "addressing")
    ipv4, ipv6 = (
        any(str(pools.get(f"{pool}.{family}", usual)).lower() not in _UNSET for pool in _POOLS)
        for family, usual in (("ipv4", True), ("ipv6", False))
    )
    return ipv4 or not ipv6, ipv6


def read_netlab(root: Section, default_name: str) -> Topology:
    sections = {
        name: Section(keys, root.file, f"nodes.{name}") for name, keys in _node_keys(root).items()
    }
    for name in sections:
        Section({"nodes": name}, root.file).require("nodes", parse_name, "r1")
    nodes, notes = {name: _node(name, each) for name, each in sections.items()}, list[str]()
    bridges = [name for name, each in sections.items() if each.raw("role") == "bridge"]
    links = join_at_switches(list(_links(root, nodes, notes)), bridges)
    for name in bridges:
        del nodes[name]
    if not any(node.is_router for node in nodes.values()):
        root.fail("nodes", "there is no router; add one")
    if any(end.settings.bandwidth_bps for link in links for end in link.ends):
        notes.append("a bandwidth with no unit is taken for kbit/s")
    notes += notes_on_kinds(nodes.values())
    name = root.get("name", parse_name, default_name)
    ipv4, ipv6 = _families(root)
    return Topology(name, nodes, tuple(links), notes=tuple(notes), ipv4=ipv4, ipv6=ipv6)
