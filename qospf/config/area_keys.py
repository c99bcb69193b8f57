"""The keys for the area, external routes and limits."""

from qospf.config.names import parse_prefix
from qospf.inputs.section import Section, one_of, parse_boolean, parse_dotted, whole_number
from qospf.protocol.settings import AreaType, ExternalRule, ExternalSource, Limits
from qospf.wire.address import ALL_ONES
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.describe import Plain


def parse_area(text: str) -> int:
    return parse_dotted(text) if "." in text else whole_number(0, ALL_ONES)(text)


def read_area(root: Section, default: int = 0) -> tuple[int, AreaType]:
    if isinstance(root.raw("area"), list | dict):
        root.fail("area", "qospf cannot be an area border router; give one area, like area = 1")
    area = root.get("area", parse_area, default)
    kind = AreaType(root.get("area_type", one_of(list(map(str, AreaType))), "normal"))
    if kind is not AreaType.NORMAL and not area:
        root.fail("area_type", f"the backbone cannot be {kind}; give another area")
    return area, kind


def read_externals(parent: Section, name: str, area_type: AreaType) -> tuple[ExternalRule, ...]:
    rules = []
    for section in parent.sections(name, '[[external]], with source = "static"'):
        source = ExternalSource(
            section.require("source", one_of(list(map(str, ExternalSource))), '"static"')
        )
        own = "always" if source is ExternalSource.DEFAULT else "prefixes"
        section.allow("source", own, "metric", "metric_type", "tag")
        if area_type is AreaType.STUB:
            section.fail(
                "", "a stub area takes no external routes; make it an NSSA, or remove this"
            )
        default = ExternalRule(source)
        rules.append(
            ExternalRule(
                source,
                tuple(section.values("prefixes", parse_prefix)),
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
