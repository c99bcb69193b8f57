"""The tables `shares` and `sla`, of a router's configuration and of a topology."""

import re
from fractions import Fraction
from itertools import permutations

from qospf.config.names import (
    parse_dscp,
    parse_interface_name,
    parse_label,
    parse_prefix,
    parse_protocol,
)
from qospf.inputs.section import Section, parse_boolean, whole_number
from qospf.protocol.diffserv import COLOURS, SHARED_QUEUES, Bucket, PortRange, Shares, Sla
from qospf.units import exact_rate, exact_share, parse_rate, parse_share, parse_size
from qospf.wire.address import IPV6, Prefix
from qospf.wire.describe import Plain
from qospf.wire.dscp import dscp_name
from qospf.wire.flow import IP_PROTOCOLS
from qospf.wire.signalling import PROTOCOLS

MAX_SLAS = 1000

_DROP = "drop"
_MATCH_KEYS = ("source", "destination", "protocol", "source_port", "port", "dscp")
_METER_KEYS = ("rate", "burst", "excess_burst", "peak_rate", "peak_burst", "shape")


def read_shares(section: Section, inherited: Shares = ()) -> Shares:
    if not section.names():
        return inherited
    if "ef" in section:
        section.fail("ef", "EF has priority and no share; set an interface's reservable instead")
    section.allow(*SHARED_QUEUES)
    shares = tuple((name, section.require(name, parse_share, '"10%"')) for name in section.names())
    if (total := sum((share for _, share in shares), Fraction(0))) > 1:
        section.fail(
            "",
            f"{', '.join(section.names())} add up to {exact_share(total)}; keep them within 100%",
        )
    return shares


def write_shares(shares: Shares) -> Plain:
    return {name: exact_share(share) for name, share in shares}


def _ports(text: str) -> PortRange:
    ends = [whole_number(0, 0xFFFF)(part.strip()) for part in text.split("-", 1)]
    return min(ends), max(ends)


def _action(text: str) -> int | None:
    return None if text.lower() == _DROP else parse_dscp(text)


def _default_marks(text: str) -> tuple[int | None, ...]:
    """The DSCPs for green, yellow and red packets, where None means drop. An AF class has a code
    point for each colour. With any other DSCP, yellow is best effort and red is dropped."""
    if group := re.fullmatch(r"(af[1-4])1?", text.lower()):
        return tuple(parse_dscp(f"{group[1]}{drop}") for drop in (1, 2, 3))
    return _action(text), 0 if _action(text) is not None else None, None


def _meter(section: Section) -> tuple[Bucket | None, Bucket | None]:
    rate_bps = section.optional("rate", parse_rate)
    if rate_bps is None:
        for key in (*_METER_KEYS, *COLOURS[1:]):
            if key in section:
                section.fail(key, 'it needs a rate; add one, like rate = "5mbit"')
        return None, None
    # The kernel's buckets hold at least a second of their rate, so that is also the default.
    committed = Bucket(rate_bps, section.get("burst", parse_size, min(rate_bps // 8, 1 << 30)))
    if (peak_bps := section.optional("peak_rate", parse_rate)) is not None:
        if "excess_burst" in section:
            section.fail("excess_burst", "it is for a single rate; remove either it or peak_rate")
        if peak_bps < rate_bps:
            section.fail("peak_rate", f"it must be at least the rate, {exact_rate(rate_bps)}")
        return committed, Bucket(
            peak_bps, section.get("peak_burst", parse_size, min(peak_bps // 8, 1 << 30))
        )
    if "peak_burst" in section:
        section.fail("peak_burst", "it needs a peak_rate; add one, or use excess_burst")
    excess_bytes = section.optional("excess_burst", parse_size)
    if excess_bytes is None:
        return committed, None
    return committed, Bucket(rate_bps, max(committed.burst_bytes, rate_bps // 8) + excess_bytes)


def _ends(section: Section, protocol: int | None) -> list[tuple[Prefix, ...]]:
    """The sources and the destinations. Refuses any prefix that no packet could match."""
    ends = {key: tuple(section.values(key, parse_prefix)) for key in ("source", "destination")}
    for key, other in permutations(ends):
        families = {each.family for each in ends[other]}
        for prefix in ends[key]:
            if families and prefix.family not in families:
                label = prefix.family.label
                section.fail(key, f"{prefix} is {label}, but no {other} is; add one, or remove it")
            if prefix.family is IPV6 and protocol == IP_PROTOCOLS["icmp"]:
                section.fail(key, f'{prefix} is IPv6, whose ICMP is protocol = "icmpv6"')
    return list(ends.values())


def _sla(section: Section) -> Sla:
    section.allow("name", "interface", "mark", *COLOURS, *_MATCH_KEYS, *_METER_KEYS)
    protocol = section.optional("protocol", parse_protocol)
    for key in ("port", "source_port"):
        if key in section and protocol not in PROTOCOLS.values():
            section.fail(key, f"it needs a protocol that has ports: {', '.join(PROTOCOLS)}")
    if "mark" not in section and "green" not in section:
        section.fail("mark", 'missing; add it, like "ef", "af2" or "drop"')
    defaults = section.get("mark", _default_marks, (None, 0, None))
    committed, outer = _meter(section)
    marks = [
        section.get(colour, _action, default)
        for colour, default in zip(COLOURS, defaults, strict=True)
    ]
    sources, destinations = _ends(section, protocol)
    return Sla(
        name=section.require("name", parse_label, '"acme"'),
        interface=section.require("interface", parse_interface_name, '"eth3"'),
        marks=tuple(marks if committed else marks[:1] * len(COLOURS)),
        committed=committed,
        outer=outer,
        shape=section.get("shape", parse_boolean, False),
        sources=sources,
        destinations=destinations,
        protocol=protocol,
        source_ports=tuple(section.values("source_port", _ports)),
        ports=tuple(section.values("port", _ports)),
        dscps=tuple(section.values("dscp", parse_dscp)),
    )


def read_slas(sections: list[Section]) -> tuple[Sla, ...]:
    slas: dict[str, Sla] = {}
    for section in sections:
        sla = _sla(section)
        if sla.name in slas:
            section.fail("name", f"there is an SLA {sla.name!r} already; rename one of them")
        if len(slas) == MAX_SLAS:
            section.fail("", f"a router takes up to {MAX_SLAS} SLAs")
        slas[sla.name] = sla
    return tuple(slas.values())


def write_sla(sla: Sla) -> Plain:
    marks = {
        colour: _DROP if mark is None else dscp_name(mark)
        for colour, mark in zip(COLOURS, sla.marks, strict=True)
    }
    keys: Plain = {
        "name": sla.name,
        "interface": sla.interface,
        "source": [str(prefix) for prefix in sla.sources] or None,
        "destination": [str(prefix) for prefix in sla.destinations] or None,
        "protocol": sla.protocol,
        "source_port": [f"{low}-{high}" for low, high in sla.source_ports] or None,
        "port": [f"{low}-{high}" for low, high in sla.ports] or None,
        "dscp": [dscp_name(dscp) for dscp in sla.dscps] or None,
    }
    if (committed := sla.committed) is None:
        return keys | {"mark": marks["green"]}
    keys |= {
        "rate": exact_rate(committed.rate_bps),
        "burst": committed.burst_bytes,
        "shape": sla.shape or None,
    }
    if sla.outer:
        keys |= {"peak_rate": exact_rate(sla.outer.rate_bps), "peak_burst": sla.outer.burst_bytes}
    return keys | marks
