"""Reads which families a topology and its links run, and checks that the rest suits them."""

from dataclasses import replace

from qospf.config.families import (
    FAMILY_KEYS,
    NO_FAMILY,
    check_ipv6_keys,
    check_matches,
    read_families,
)
from qospf.inputs.section import Section, parse_boolean
from qospf.topology.model import Link, Topology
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


def with_families(root: Section, topology: Topology) -> Topology:
    ipv4, ipv6 = read_families(root)
    topology = replace(topology, ipv4=ipv4, ipv6=ipv6)
    if not topology.families:
        root.fail("ipv4", NO_FAMILY)
    if topology.domains and not ipv4:
        root.fail("ipv4", "domains peer only in IPv4; remove this key")
    if ipv6:
        check_ipv6_keys(root, "keys", topology.keys)
    for node in topology.routers:
        for key in ("externals", "slas", "reservations"):
            if entries := getattr(node, key):
                section = root.section("nodes").section(node.name)
                check_matches(section, key, entries, topology.families)
    pairs = zip(root.sections("links", ""), topology.links, strict=True)
    return replace(topology, links=tuple(_link(*pair, topology) for pair in pairs))
