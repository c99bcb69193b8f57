"""Converts FRR's `router ospf` or `router ospf6`, except for its lines about single interfaces."""

from qospf.config.area_keys import parse_area
from qospf.config.frr.dialects import Dialect
from qospf.config.frr.lines import Block
from qospf.config.names import parse_prefix
from qospf.inputs.section import parse_dotted, whole_number
from qospf.wire.address import format_address
from qospf.wire.authentication import PASSWORD
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.describe import Plain

# qospf always does what these switch on.
_IMPLIED = (
    r"capability opaque|ospf opaque-lsa|log-adjacency-changes( detail)?|mpls-te on"
    r"|mpls-te router-address \S+|router-info( area| as)?|graceful-restart( helper enable)?"
    r"|fast-reroute ti-lfa.*"
)
_METRIC_OPTIONS = r"((?: (?:metric|metric-type) \S+| always)*)"
_metric = whole_number(0, LS_INFINITY - 1)


def top_keys(ospf: Block, dialect: Dialect) -> Plain:
    ospf.has(_IMPLIED)
    for line, _ in ospf.take(r"timers throttle .*"):
        line.why_left = "qospf needs no throttle timers: it acts at once, and backs off by itself"
    return {
        "rfc1583_compatibility": ospf.has("compatible rfc1583|ospf rfc1583compatibility") or None,
        "grace_period": ospf.last("graceful-restart grace-period", whole_number(1, 1800)),
        "drain": ospf.has(dialect.drain) or None,
        "lsa_arrival": ospf.last("timers lsa min-arrival", whole_number(0, 600_000)) or None,
    }


def area_authentication(ospf: Block) -> dict[int, str]:
    return {
        line.parse(match[1], parse_area): (match[2] or PASSWORD).strip()
        for line, match in ospf.take(r"area (\S+) authentication( message-digest)?")
    }


def area_tables(ospf: Block, used: set[int]) -> dict[int, Plain]:
    areas: dict[int, Plain] = {}
    kinds = r"(stub|nssa)((?: (?:no-summary|translate-always|translate-candidate))*)"
    rest = r"(default-cost|virtual-link|range|nssa range) (\S+)( (?:not-)?advertise| cost \S+)?"
    for line, match in (*ospf.take(rf"area (\S+) {kinds}()"), *ospf.take(rf"area (\S+) {rest}")):
        if (number := line.parse(match[1], parse_area)) not in used:
            line.why_left = "no interface is in that area"
            continue
        area, word, value = (
            areas.setdefault(number, {"id": format_address(number)}),
            *match.group(2, 3),
        )
        if word in ("stub", "nssa"):
            area["type"] = word
            area |= {"summaries": False} if "no-summary" in value else {}
            area |= {"translator": "always"} if "translate-always" in value else {}
        elif word == "default-cost":
            area["default_cost"] = line.parse(value, _metric)
        elif word == "virtual-link":
            area.setdefault("virtual_links", []).append(
                format_address(line.parse(value, parse_dotted))
            )
        else:
            key = (
                "hidden_" * (match[4] == " not-advertise")
                + "external_" * ("nssa" in word)
                + "ranges"
            )
            area.setdefault(key, []).append(prefix := str(line.parse(value, parse_prefix)))
            if cost := (match[4] or "").partition(" cost ")[2]:
                area.setdefault("range_costs", {})[prefix] = line.parse(cost, _metric)
    return areas


def external_tables(ospf: Block, dialect: Dialect, top: Block) -> list[Plain]:
    """The `[[external]]` tables. Redistribution that cannot be converted exactly is left out, as
    announcing more routes could attract traffic."""
    tables: list[Plain] = []
    usual = ospf.last("default-metric", _metric)
    commands = "(?:redistribute (connected|kernel|static)|default-information originate)"
    for line, match in ospf.take(commands + _METRIC_OPTIONS):
        words = match[2].replace("always", "").split()
        given, always = dict(zip(words[::2], words[1::2], strict=True)), "always" in match[2]
        default = usual if match[1] else 1 if always else 10
        metrics = {
            "metric": line.parse(given["metric"], _metric) if "metric" in given else default,
            "metric_type": line.parse(given.get("metric-type", "2"), whole_number(1, 2)),
        }
        if match[1] == "static":
            listed = list(top.take(rf"{dialect.ip} route (\S+/\d+) .*"))
            routes = [route.parse(found[1], parse_prefix) for route, found in listed]
            for route, _ in listed:
                route.why_left = "add it to the kernel, and qospf will announce it"
            if prefixes := [str(each) for each in dict.fromkeys(routes) if each.length]:
                tables.append({"source": "static", "prefixes": prefixes} | metrics)
        else:  # FRR counts a route made by `ip route add` as a kernel route.
            sources = {"kernel": ["static", "kernel"], None: ["default"]}.get(match[1], [match[1]])
            tables += ({"source": each, "always": always or None} | metrics for each in sources)
    for line, _ in ospf.take(r"(redistribute|default-information) .*route-map.*"):
        line.why_left = "qospf has no route maps; write an [[external]] with prefixes"
    for line in ospf.lines:
        if line.text.startswith("redistribute") and not line.is_read:
            line.why_left = (
                'an [[external]] with source = "kernel" takes every other program\'s routes'
            )
    return tables
