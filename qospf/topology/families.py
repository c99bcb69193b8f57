"""Reads which families a topology and its links run, and checks that the rest suits them."""

from dataclasses import replace
from itertools import compress

from qospf.config.families import (
    FAMILY_KEYS,
    NO_FAMILY,
    check_ipv6_keys,
    check_matches,
    read_families,
)
from qospf.errors import InputError
from qospf.inputs.section import Section, parse_boolean
from qospf.topology.model import Link, Node, Topology
from qospf.wire.address import IPV4, IPV6, Family

LINK_FAMILY_KEYS = (*FAMILY_KEYS, "link_local_only")


def _link(section: Section, link: Link, topology: Topology) -> Link:
    for family in Family:
        runs = section.optional(family, parse_boolean)
        if runs and family not in topology.families:
            section.fail(family, f"set {family} to true at the top, and to false on other links")
        if runs is False and family in topology.families:
            link = link.changed(**{family.value: False})
    if not (families := topology.families_on(link)):
        section.fail("", NO_FAMILY)
    if IPV4 not in families and topology.is_peering(link):
        section.fail("ipv4", "domains peer only in IPv4; remove this key")
    if not section.get("link_local_only", parse_boolean, False):
        return link
    if IPV6 not in families:
        section.fail("link_local_only", "this is for IPv6, which is switched off; set ipv6 to true")
    if host := next((name for name in link.nodes if not topology.nodes[name].is_router), None):
        section.fail(
            "link_local_only", f"the host {host!r} needs a global address; remove this key"
        )
    return replace(link, link_local_only=True)


def choose_family(topology: Topology, family: str | None) -> Family:
    """The family of that name, or by default IPv4 unless the topology runs only IPv6."""
    if family is None:
        return topology.families[0]
    if family not in tuple(Family):
        raise InputError(f"{family!r} is not a family; use ipv4 or ipv6")
    if (chosen := Family(family)) not in topology.families:
        raise InputError(f"{topology.name} does not run {chosen.label}; set {chosen} to true in it")
    return chosen


def links_without(topology: Topology, family: str | None) -> set[int]:
    """The indexes of the links on which the family does not run."""
    chosen = choose_family(topology, family)
    return {n for n, link in enumerate(topology.links) if chosen not in topology.families_on(link)}


def only_family(topology: Topology, family: str | None) -> Topology:
    """The topology without the links on which the family does not run."""
    if not (unused := links_without(topology, family)):
        return topology
    label = choose_family(topology, family).label
    return replace(
        topology,
        links=tuple(link for n, link in enumerate(topology.links) if n not in unused),
        notes=(*topology.notes, f"{len(unused)} link(s) that do not run {label} are left out"),
    )


def _check_reserved_hosts(listed: Section, node: Node, topology: Topology) -> None:
    for entry in node.reservations:
        for name in filter(None, entry.packets[1:]):
            own = (topology.families_on(link) for link in topology.links if name in link.nodes)
            if not (topology.nodes[name].is_router or any(entry.family in each for each in own)):
                problem = f"the host {name!r} has no link that runs {entry.family.label}"
                listed.section(node.name).fail("reservations", problem)


def topology_families(root: Section) -> tuple[Family, ...]:
    if not (families := tuple(compress(Family, read_families(root)))):
        root.fail("ipv4", NO_FAMILY)
    return families


def with_families(root: Section, topology: Topology, families: tuple[Family, ...]) -> Topology:
    topology = replace(topology, ipv4=IPV4 in families, ipv6=IPV6 in families)
    if topology.domains and not topology.ipv4:
        root.fail("ipv4", "domains peer only in IPv4; remove this key")
    if topology.ipv6:
        check_ipv6_keys(root, root, "keys", topology.keys)
    for node in topology.routers:
        for key in ("externals", "slas"):
            if entries := getattr(node, key):
                section = root.section("nodes").section(node.name)
                check_matches(section, key, entries, topology.families)
    pairs = zip(root.sections("links", ""), topology.links, strict=True)
    topology = replace(topology, links=tuple(_link(*pair, topology) for pair in pairs))
    for node in topology.routers:
        _check_reserved_hosts(root.section("nodes"), node, topology)
    return topology
