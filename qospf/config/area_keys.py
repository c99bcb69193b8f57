"""The keys for areas, external routes and limits."""

from collections.abc import Container, Sequence

from msgspec.structs import replace

from qospf.config.names import parse_prefix
from qospf.inputs.section import Section, one_of, parse_boolean, parse_dotted, whole_number
from qospf.protocol.settings import (
    BACKBONE,
    AreaSettings,
    AreaType,
    ExternalRule,
    ExternalSource,
    Limits,
    TranslatorRole,
)
from qospf.wire.address import ALL_ONES, Prefix, format_address
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.describe import Plain

RANGE_KEYS = ("ranges", "hidden_ranges", "external_ranges", "hidden_external_ranges")
AREA_KEYS = (
    *("id", "type", "summaries", "default_cost", "ranges", "hidden_ranges"),
    *("translator", "virtual_links"),
)
_NSSA_KEYS = ("external_ranges", "hidden_external_ranges", "default_metric_type")
# The extra keys are for a router's file only: a lab could not pass them to FRR and BIRD.
ROUTERS_AREA_KEYS = (*AREA_KEYS, *_NSSA_KEYS, "range_costs")


def parse_area(text: str) -> int:
    return parse_dotted(text) if "." in text else whole_number(0, ALL_ONES)(text)


def _read_type(section: Section, key: str, area: int) -> AreaType:
    kind = AreaType(section.get(key, one_of(list(map(str, AreaType))), "normal"))
    if kind is not AreaType.NORMAL and area == BACKBONE:
        section.fail(key, f"the backbone cannot be {kind}; give another area")
    return kind


def read_area(root: Section) -> tuple[int, AreaType]:
    """The default area of the interfaces, and its type. TOML cannot have both `area = 1` and
    `[[area]]` tables, so with tables the default is the backbone."""
    listed = root.raw("area")
    if isinstance(listed, list) and all(isinstance(each, dict) for each in listed):
        if "area_type" in root:
            root.fail("area_type", "give each [[area]] its own type instead")
        return BACKBONE, AreaType.NORMAL
    if isinstance(listed, list | dict):
        root.fail("area", "give one area, like area = 1, or an [[area]] table for each")
    area = root.get("area", parse_area, BACKBONE)
    return area, _read_type(root, "area_type", area)


def read_area_table(section: Section, virtual_links: tuple[int, ...] = ()) -> AreaSettings:
    """Reads an area's keys, except `virtual_links`, which the caller parses and passes in."""
    default = AreaSettings(section.require("id", parse_area, "1"))
    kind = _read_type(section, "type", default.id)
    for key in ("summaries", "default_cost") if kind is AreaType.NORMAL else ():
        if key in section:
            section.fail(key, 'this is for a stub area or an NSSA; set type = "stub", or remove it')
    for key in ("translator", *_NSSA_KEYS) if kind is not AreaType.NSSA else ():
        if key in section:
            section.fail(key, 'this is for an NSSA; set type = "nssa", or remove it')
    if section.raw("virtual_links") and (default.id == BACKBONE or kind is not AreaType.NORMAL):
        what = "the backbone itself" if default.id == BACKBONE else f"an area of type {kind}"
        section.fail("virtual_links", f"a virtual link cannot cross {what}; use a normal area")
    role = section.get("translator", one_of(list(map(str, TranslatorRole))), default.translator)
    area = AreaSettings(
        default.id,
        kind,
        section.get("summaries", parse_boolean, default.summaries),
        section.get("default_cost", whole_number(0, LS_INFINITY - 1), default.default_cost),
        tuple(section.values("ranges", parse_prefix)),
        tuple(section.values("hidden_ranges", parse_prefix)),
        TranslatorRole(role),
        virtual_links,
        tuple(section.values("external_ranges", parse_prefix)),
        tuple(section.values("hidden_external_ranges", parse_prefix)),
        default_metric_type=section.get("default_metric_type", whole_number(1, 2), 2),
    )
    return replace(area, range_costs=_range_costs(section.section("range_costs"), area))


def _range_costs(section: Section, area: AreaSettings) -> tuple[tuple[Prefix, int], ...]:
    costs: dict[Prefix, int] = {}
    for name in section.names():
        try:
            prefix = parse_prefix(name)
        except ValueError as error:
            section.fail(name, str(error))
        if prefix not in (*area.ranges, *area.external_ranges):
            section.fail(
                name,
                "that is none of this area's ranges; write the prefix exactly as in ranges or "
                "external_ranges",
            )
        if prefix in costs:
            section.fail(name, f"{prefix} has a cost already; keep only one of them")
        costs[prefix] = section.require(name, whole_number(1, LS_INFINITY - 1), "10")
    return tuple(costs.items())


def check_areas(listed: Sequence[tuple[Section, AreaSettings]], used: Container[int]) -> None:
    by_kind: tuple[list[Prefix], list[Prefix]] = [], []
    for place, (section, area) in enumerate(listed):
        if any(area.id == other.id for _, other in listed[:place]):
            section.fail("id", f"area {area.id} is listed twice; merge the two entries")
        if area.id not in used:
            section.fail(
                "id",
                f"no interface is in area {area.id}; put an interface in it, or remove this entry",
            )
        for key in RANGE_KEYS:
            ranges = by_kind["external" in key]
            for prefix in getattr(area, key):
                alike = (each for each in ranges if each.family is prefix.family)
                if other := next(filter(prefix.overlaps, alike), None):
                    section.fail(key, f"{prefix} overlaps the range {other}; keep only one of them")
                ranges.append(prefix)


def write_area(area: AreaSettings) -> Plain:
    default = AreaSettings(area.id)
    return {
        "id": format_address(area.id),
        "type": area.type,
        "summaries": None if area.summaries else False,
        "default_cost": None if area.default_cost == default.default_cost else area.default_cost,
        "ranges": list(map(str, area.ranges)) or None,
        "hidden_ranges": list(map(str, area.hidden_ranges)) or None,
        "translator": None if area.translator is default.translator else area.translator,
        "virtual_links": list(map(format_address, area.virtual_links)) or None,
        "external_ranges": list(map(str, area.external_ranges)) or None,
        "hidden_external_ranges": list(map(str, area.hidden_external_ranges)) or None,
        "default_metric_type": 1 if area.default_metric_type == 1 else None,
        "range_costs": {str(prefix): cost for prefix, cost in area.range_costs} or None,
    }


def read_externals(parent: Section, name: str, area_type: AreaType) -> tuple[ExternalRule, ...]:
    rules = []
    for section in parent.sections(name, '[[external]], with source = "static"'):
        source = ExternalSource(
            section.require("source", one_of(list(map(str, ExternalSource))), '"static"')
        )
        is_default = source is ExternalSource.DEFAULT
        section.allow(
            "source", *["always"] * is_default, "prefixes", "metric", "metric_type", "tag"
        )
        prefixes = tuple(section.values("prefixes", parse_prefix))
        if is_default and any(each.length for each in prefixes):
            section.fail("prefixes", 'for a default route, give "0.0.0.0/0", "::/0" or neither')
        if area_type is AreaType.STUB:
            section.fail(
                "", "a stub area takes no external routes; make it an NSSA, or remove this"
            )
        default = ExternalRule(source)
        rules.append(
            ExternalRule(
                source,
                prefixes,
                section.get("always", parse_boolean, False),
                section.get("metric", whole_number(0, LS_INFINITY - 1), default.metric),
                section.get("metric_type", whole_number(1, 2), default.metric_type),
                section.get("tag", whole_number(0, ALL_ONES), 0),
            )
        )
    return tuple(rules)


def write_external(rule: ExternalRule) -> Plain:
    return {
        "source": rule.source,
        "prefixes": list(map(str, rule.prefixes)) or None,
        "always": rule.always or None,
        "metric": rule.metric,
        "metric_type": rule.metric_type,
        "tag": rule.tag or None,
    }


def read_limits(section: Section) -> Limits:
    section.allow(*Limits._fields)
    defaults = Limits()._asdict()
    return Limits(
        *(section.get(key, whole_number(1, 10**8), value) for key, value in defaults.items())
    )
