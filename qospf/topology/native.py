"""qospf's own topology file. docs/topologies.md describes every key."""

import unicodedata
from collections import Counter
from fnmatch import fnmatchcase

from qospf.config.area_keys import parse_area, read_area, read_externals
from qospf.config.byte_rates import byte_rate_warnings
from qospf.config.diffserv_keys import read_shares, read_slas
from qospf.config.domain_keys import parse_domain_name, parse_length_km, read_position
from qospf.config.families import FAMILY_KEYS, OPEN_IPV6_KEY
from qospf.config.flow_request import read_entries
from qospf.config.reservation_keys import read_reservations
from qospf.config.security_keys import BFD_KEYS, read_bfd, read_keys
from qospf.config.shared_keys import (
    INTERVAL_KEYS,
    LINK_KEYS,
    check_version,
    read_classes,
    read_intervals,
    read_link_keys,
)
from qospf.inputs.section import Section, one_of, parse_boolean, suggest, whole_number
from qospf.protocol.diffserv import Shares
from qospf.protocol.settings import DEFAULT_CLASS, AreaType, BfdSettings, NetworkType
from qospf.topology.areas import with_areas
from qospf.topology.domains import check_peering, read_domains
from qospf.topology.families import LINK_FAMILY_KEYS, topology_families, with_families
from qospf.topology.model import LAB_INTERVALS, End, Link, Node, NodeKind, Topology
from qospf.wire.address import Family
from qospf.wire.router_info import ClassDefinition

FORMAT_VERSION = 1

_TOP_KEYS = (
    *("version", "name", "nodes", "links", "domains", "area", "area_type", "areas"),
    *("timers", "reservations", "shares", "classes", "keys", "fast_reroute", *BFD_KEYS),
    *(*FAMILY_KEYS, OPEN_IPV6_KEY),
)
_KEYS_BY_KIND = {
    NodeKind.QOSPF: (
        "diffserv",
        "classes",
        "shares",
        "slas",
        "priority",
        "externals",
        "fast_reroute",
        "reservations",
    ),
    NodeKind.FRR: ("te", "config", "ipv6_config", "priority"),
    NodeKind.BIRD: ("config", "priority"),
    NodeKind.HOST: (),
}
_ENTRY_EXAMPLE = "- {destination: b, port: 5001, bandwidth: 5mbit}"
_CLASS_EXAMPLE = "- {name: premium, dscp: [ef], algorithm: ebsp}"


def parse_name(text: str) -> str:
    if not text or any(unicodedata.category(c) in ("Cc", "Cs") for c in text) or len(text) > 200:
        raise ValueError(f"{text[:40]!r} will not do as a name; use 1 to 200 printable characters")
    return text


def _classes(
    section: Section, inherited: tuple[ClassDefinition, ...]
) -> tuple[ClassDefinition, ...]:
    return (
        read_classes(section.sections("classes", _CLASS_EXAMPLE))
        if "classes" in section
        else inherited
    )


def _node(
    name: str,
    section: Section,
    classes: tuple[ClassDefinition, ...],
    shares: Shares,
    area_type: AreaType,
    *,
    fast_reroute: bool,
    algorithm: str,
    families: tuple[Family, ...],
) -> Node:
    kind = NodeKind(section.get("kind", one_of(list(map(str, NodeKind))), "qospf"))
    for key in section.names():
        kinds = [each for each, keys in _KEYS_BY_KIND.items() if key in keys]
        if kinds and kind not in kinds:
            section.fail(key, f"this is for {' and '.join(kinds)} nodes, not for {kind}; remove it")
    section.allow("kind", "position", "domain", "area", *_KEYS_BY_KIND[kind])
    return Node(
        name,
        kind,
        fast_reroute=section.get("fast_reroute", parse_boolean, fast_reroute),
        diffserv=section.get("diffserv", parse_boolean, True),
        classes=_classes(section, classes),
        shares=read_shares(section.section("shares"), shares),
        slas=read_slas(
            section.sections("slas", "- {name: acme, interface: eth1, mark: af2, rate: 5mbit}")
        ),
        priority=section.get("priority", whole_number(0, 255), 1),
        te=section.get("te", parse_boolean, True),
        config=section.get("config", str, ""),
        ipv6_config=section.get("ipv6_config", str, ""),
        position=read_position(section),
        externals=read_externals(section, "externals", area_type),
        domain=section.optional("domain", parse_domain_name),
        area=section.optional("area", parse_area),
        reservations=read_entries(
            section.sections("reservations", _ENTRY_EXAMPLE), algorithm, families
        ),
    )


def split_by_end(section: Section, count: int) -> list[Section]:
    """Splits a link's keys by endpoint. A key has one value for the whole link, or a list with a
    value for each endpoint."""
    values = {key: section.raw(key) for key in LINK_KEYS if key in section}
    whole = {"groups": values.pop("groups")} if "groups" in values else {}  # always a list
    for key, value in values.items():
        if isinstance(value, list) and (key == "network" or len(value) != count):
            each = "" if key == "network" else f", or a list of {count} with one for each endpoint"
            section.fail(key, f"give one value{each}")
    return [
        Section(
            {key: value[end] if isinstance(value, list) else value for key, value in values.items()}
            | whole,
            section.file,
            section.path,
            section.remark,
        )
        for end in range(count)
    ]


def _link(section: Section, nodes: dict[str, Node]) -> Link:
    section.allow("endpoints", "length_km", "area", *LINK_KEYS, *LINK_FAMILY_KEYS)
    names = section.values("endpoints", parse_name)
    if len(names) < 2:
        section.fail("endpoints", "a link needs two nodes, or more for a LAN; write it like [a, b]")
    for name, count in Counter(names).items():
        if name not in nodes:
            section.fail("endpoints", f"there is no node {name!r}; {suggest(name, nodes)}")
        if count > 1:
            section.fail("endpoints", f"{name!r} is listed twice; a link joins different nodes")
    section.remark = f" (the link {' - '.join(names[:3])})"
    parts = zip(names, split_by_end(section, len(names)), strict=True)
    link = Link(
        tuple(End(name, read_link_keys(part, "")) for name, part in parts),
        section.optional("length_km", parse_length_km),
    ).changed(area=section.optional("area", parse_area))
    check_peering(section, link, nodes)
    if len(names) > 2 and link.ends[0].settings.network is NetworkType.POINT_TO_POINT:
        section.fail("network", f"a link of {len(names)} nodes is a LAN; remove this key")
    return link


def _check_slas(listed: Section, node: Node, links: tuple[Link, ...]) -> None:
    for sla in node.slas:
        interfaces = [f"eth{n + 1}" for n in range(sum(node.name in link.nodes for link in links))]
        if not any(fnmatchcase(each, sla.interface) for each in interfaces):
            problem = f"{sla.interface!r} is none of its interfaces: {', '.join(interfaces)}"
            listed.section(node.name).fail("slas", problem)


def _check_reservations(
    listed: Section, node: Node, nodes: dict[str, Node], links: tuple[Link, ...]
) -> None:
    names = (name for each in node.reservations for name in each.packets[1:] if name)
    for name in names:
        if name not in nodes:
            problem = f"there is no node {name!r}; {suggest(name, nodes)}"
            listed.section(node.name).fail("reservations", problem)
        if not nodes[name].is_router and not any(name in link.nodes for link in links):
            listed.section(node.name).fail("reservations", f"the host {name!r} has no link")


def read_native(root: Section, default_name: str) -> Topology:
    check_version(root, FORMAT_VERSION)
    root.allow(*_TOP_KEYS)
    if isinstance(root.raw("area"), list):
        root.fail("area", "give one area here, and list the others under areas")
    area, area_type = read_area(root)
    timers = root.section("timers")
    timers.allow(*INTERVAL_KEYS)
    classes, families = _classes(root, (DEFAULT_CLASS,)), topology_families(root)
    listed, reservations = root.section("nodes"), read_reservations(root.section("reservations"))
    nodes: dict[str, Node] = {}
    for key in listed.names():
        try:
            name = parse_name(key.strip())
        except ValueError as error:
            root.fail("nodes", str(error))
        if name in nodes:
            listed.fail(name, "this name appears twice; rename one")
        nodes[name] = _node(
            name,
            listed.section(key),
            classes,
            read_shares(root.section("shares")),
            area_type,
            fast_reroute=root.get("fast_reroute", parse_boolean, True),
            algorithm=reservations.algorithm,
            families=families,
        )
    if not any(node.is_router for node in nodes.values()):
        root.fail("nodes", "there is no router; add one, like  a: {}")
    domains = read_domains(root, nodes)
    links = tuple(_link(each, nodes) for each in root.sections("links", "- {endpoints: [a, b]}"))
    for node in nodes.values():
        _check_slas(listed, node, links)
        _check_reservations(listed, node, nodes, links)
    name = root.get("name", parse_name, default_name)
    topology = Topology(
        name,
        nodes,
        links,
        read_intervals(timers, LAB_INTERVALS),
        reservations,
        notes=byte_rate_warnings(root),
        domains=domains,
        area=area,
        area_type=area_type,
        keys=read_keys(root, "keys"),
        bfd=read_bfd(root, BfdSettings()),
    )
    return with_areas(root, with_families(root, topology, families))
