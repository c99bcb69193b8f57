"""Reads a topology's areas, and extracts one area as a topology of its own."""

from dataclasses import replace

from qospf.config.area_keys import AREA_KEYS, check_areas, parse_area, read_area_table
from qospf.config.families import check_ranges
from qospf.errors import InputError
from qospf.inputs.section import Section
from qospf.protocol.settings import BACKBONE, AreaType
from qospf.topology.model import Topology
from qospf.wire.address import format_address


def _members(topology: Topology, area: int) -> set[str]:
    links = (link for link in topology.links if topology.area_of(link) == area)
    own = (node.name for node in topology.routers if topology.loopback_area(node.name) == area)
    return {*own, *(name for link in links for name in link.nodes)}


def _virtual_links(section: Section, topology: Topology, area: int) -> list[tuple[int, str, str]]:
    pairs, routers = section.raw("virtual_links") or [], {each.name for each in topology.routers}
    if not isinstance(pairs, list) or not all(
        isinstance(pair, list) and len(set(map(str, pair))) == len(pair) == 2 for pair in pairs
    ):
        section.fail("virtual_links", "give pairs of routers, like [[a, b]]")
    for name in (str(name) for pair in pairs for name in pair):
        if name not in routers & _members(topology, area):
            section.fail(
                "virtual_links",
                f"{name!r} is no router of area {area}; name two routers in that area",
            )
    return [(area, str(first), str(second)) for first, second in pairs]


def with_areas(root: Section, topology: Topology) -> Topology:
    tables, virtual_links = [], []
    for section in root.sections("areas", "- {id: 1, type: stub}"):
        section.allow(*AREA_KEYS)
        tables.append((section, area := read_area_table(section)))
        virtual_links += _virtual_links(section, topology, area.id)
    used = topology.area_ids
    check_areas(tables, [*used, BACKBONE] if virtual_links else used)
    check_ranges(tables, topology.families)
    if len(used) > 1 and topology.domains:
        root.fail("links", "a topology may have several areas or several domains, but not both")
    stubs = [area.id for _, area in tables if area.type is AreaType.STUB]
    for node in topology.routers:
        own = (area for area in used if node.name in _members(topology, area))
        if node.externals and all(area in stubs for area in own):
            problem = "a stub area takes no external routes; make it an NSSA, or remove this"
            root.section("nodes").section(node.name).fail("externals", problem)
    areas = tuple(area for _, area in tables)
    return replace(topology, areas=areas, virtual_links=tuple(virtual_links))


def require_one_area(topology: Topology) -> None:
    if len(areas := topology.area_ids) > 1:
        raise InputError(
            f"{topology.name} has the areas {', '.join(map(format_address, areas))}, and each "
            "computes its own routes; choose one with --area"
        )


def parse_area_option(text: str) -> int:
    try:
        return parse_area(text)
    except ValueError as error:
        raise InputError(f"--area: {error}") from None


def only_area(topology: Topology, area: int) -> Topology:
    if area not in topology.area_ids:
        known = ", ".join(map(format_address, topology.area_ids))
        raise InputError(f"{topology.name} has no area {format_address(area)}, only {known}")
    members, demands = _members(topology, area), topology.demands
    return replace(
        topology,
        name=f"area {format_address(area)} of {topology.name}",
        nodes={n: replace(node, area=None) for n, node in topology.nodes.items() if n in members},
        links=tuple(
            each.changed(area=None) for each in topology.links if topology.area_of(each) == area
        ),
        demands=demands and {pair: n for pair, n in demands.items() if members.issuperset(pair)},
        area=area,
        areas=(),
        virtual_links=(),
    )
