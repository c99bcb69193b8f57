"""Parses a request to reserve a flow, from a command, the control socket or a `[[reservation]]`."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from time import time
from typing import TypeVar

from msgspec.structs import replace

from qospf.config.flow_ends import Resolver, parse_end, parse_source, read_family
from qospf.config.names import parse_dscp, parse_label, parse_protocol
from qospf.inputs.section import Section, duration_within, one_of, parse_boolean, whole_number
from qospf.paths.bellman_ford import CRITERIA
from qospf.paths.loose import RESERVING_ALGORITHMS
from qospf.protocol.reservation_entry import ReservationEntry
from qospf.protocol.reservations.overlaps import FlowIndex
from qospf.protocol.reservations.requests import Request, request_for
from qospf.protocol.settings import ReservationSettings
from qospf.units import exact_duration, exact_rate, parse_rate, parse_size
from qospf.wire.address import IPV6, Family, Prefix
from qospf.wire.describe import Plain
from qospf.wire.dscp import EF
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE
from qospf.wire.flow import (
    ANY_PROTOCOL,
    IP_PROTOCOLS,
    PROTOCOLS,
    Flow,
    Ports,
    Selector,
    ports_text,
    prefix_text,
    protocol_name,
)
from qospf.wire.signalling import Service
from qospf.wire.te import PRIORITIES

DEFAULT_MAX_PACKET_BYTES = 1500
MODIFIABLE = ("bandwidth", "back_bandwidth", "burst", "delay", "jitter", "buffer", "duration")

_ENTRY_KEYS = (
    *("name", "destination", "source", "protocol", "port", "source_port", "dscp", *MODIFIABLE),
    *("max_packet", "priority", "algorithm", "approximate", "both_ways", "partial", "family"),
)
_NO_LIMIT = "none"
_BOTH_FAMILIES = tuple(Family)
_EXTENSION_HEADERS = (43, 44, 60)  # The kernel looks past these for a packet's protocol.
_bound = duration_within(1e-6, 3600)
_duration = duration_within(0.1, 10 * 366 * 86400)

T = TypeVar("T")


def read_service(section: Section) -> Service:
    max_packet_bytes = section.get("max_packet", parse_size, DEFAULT_MAX_PACKET_BYTES)
    return Service(
        rate_bps=section.require("bandwidth", parse_rate, "5mbit"),
        burst_bytes=section.get("burst", parse_size, max_packet_bytes),
        max_packet_bytes=max_packet_bytes,
        delay_s=section.optional("delay", _bound),
        jitter_s=section.optional("jitter", _bound),
        buffer_bytes=section.optional("buffer", parse_size),
        priority=section.get("priority", whole_number(0, PRIORITIES - 1), PRIORITIES - 1),
    )


def read_algorithm(section: Section, default: str) -> tuple[str, bool]:
    algorithm = section.get("algorithm", one_of(RESERVING_ALGORITHMS), default)
    approximate = section.get("approximate", parse_boolean, False)
    if approximate and algorithm not in CRITERIA:
        section.fail(
            "approximate", f"{algorithm} has no approximation; only {', '.join(CRITERIA)} have"
        )
    return algorithm, approximate


def _ports(text: str) -> Ports:
    if text.lower() == "any":
        return ALL_PORTS
    parts = [part.strip() for part in re.split("[-:]", text)]
    if len(parts) > 2 or not all(parts):
        raise ValueError(f"{text!r} will not do; give a port, or a range like 16384-16400")
    if len(parts) == 1:
        parts.append(str(whole_number(1, 0xFFFF)(text)))
    low, high = map(whole_number(0, 0xFFFF), parts)
    if low > high:
        raise ValueError(f"the range {text!r} is reversed; write it as {high}-{low}")
    if not high:
        raise ValueError(f"the range {text!r} is empty, as no packet has port 0")
    return ALL_PORTS if (low, high) == (1, 0xFFFF) else (low, high)


def _protocol(text: str) -> int:
    return ANY_PROTOCOL if text.lower() in ("any", "all", "ip") else parse_protocol(text)


def _name(text: str) -> str:
    if parse_label(text).isdecimal():
        raise ValueError(f"{text!r} would be taken for an ID; put a letter in it")
    return text


def _read_selector(section: Section, ends: tuple[Prefix, Prefix]) -> Selector:
    ports, source_ports = (section.get(key, _ports, ALL_PORTS) for key in ("port", "source_port"))
    selector = Selector(
        *ends, ANY_PROTOCOL, ports, source_ports, section.optional("dscp", parse_dscp)
    )
    has_port_key = "port" in section or "source_port" in section
    protocol = section.get(
        "protocol", _protocol, PROTOCOLS["udp"] if has_port_key else ANY_PROTOCOL
    )
    if selector.has_ports and protocol not in (ANY_PROTOCOL, *PROTOCOLS.values()):
        with_ports = ", ".join(PROTOCOLS)
        section.fail("protocol", f"{protocol_name(protocol)} has no ports; only {with_ports} have")
    if selector.family is IPV6 and protocol == IP_PROTOCOLS["icmp"]:
        section.fail("protocol", "IPv6 packets do not carry icmp; give icmpv6")
    if selector.family is IPV6 and protocol in _EXTENSION_HEADERS:
        section.fail(
            "protocol", f"{protocol} is an IPv6 extension header; give the protocol that follows it"
        )
    return selector._replace(protocol=protocol)


def read_entry(
    section: Section,
    resolve: Resolver | None,
    default_algorithm: str,
    families: Sequence[Family] = _BOTH_FAMILIES,
) -> ReservationEntry:
    """`families` are those that the router runs. `resolve` must give addresses of the family that
    `read_family` finds."""
    # It stands in the selector for a router whose address is not known yet.
    a_name = Prefix.host(read_family(section, families).default_route.address)
    destination = section.require("destination", partial(parse_end, resolve=resolve), "198.19.0.9")
    source = section.get("source", partial(parse_source, resolve=resolve), ANYWHERE)
    names = [each if isinstance(each, str) else None for each in (destination, source)]
    first, second = (a_name if isinstance(each, str) else each for each in (destination, source))
    selector, service = _read_selector(section, (first, second)), read_service(section)
    if section.get("both_ways", parse_boolean, "back_bandwidth" in section):
        if source == ANYWHERE:
            section.fail(
                "both_ways", "it needs a source too, as the destination of the reverse direction"
            )
        if destination == source or (not any(names) and first.overlaps(second)):
            section.fail("both_ways", "the source and the destination overlap")
        back_bps = section.get("back_bandwidth", parse_rate, service.rate_bps)
        service = replace(service, back_bps=back_bps)
    elif "back_bandwidth" in section:
        section.fail("back_bandwidth", "it needs both_ways")
    if section.get("partial", parse_boolean, False):
        if selector.dscp not in (None, EF):
            section.fail(
                "partial", "it marks the flow as EF, so the flow cannot be selected by another DSCP"
            )
        service = replace(service, partial=True)
    algorithm, approximate = read_algorithm(section, default_algorithm)
    lasts = section.optional("name", _name), section.optional("duration", _duration)
    own_algorithm = algorithm if "algorithm" in section else None
    return ReservationEntry(selector, service, own_algorithm, approximate, *lasts, *names)


def read_request(
    section: Section, resolve: Resolver, default_algorithm: str, *, needs_port: bool = True
) -> Request:
    """Without `needs_port`, as for a probe, a request with no ports gets a dummy port, so that it
    can be treated as a narrow flow."""
    entry = read_entry(section, resolve, default_algorithm)
    selector = entry.selector
    if not (needs_port or selector.has_ports) and selector.protocol in (0, *PROTOCOLS.values()):
        protocol = selector.protocol or PROTOCOLS["udp"]
        entry = entry._replace(selector=selector._replace(protocol=protocol, ports=(9, 9)))
    return request_for(entry, ReservationSettings(algorithm=default_algorithm), time())


def read_modification(section: Section, old: Request) -> Request:
    """Applies changes to a request. `none` removes a bound. If both directions had the same rate, a
    new `bandwidth` applies to both."""
    if not any(key in section for key in MODIFIABLE):
        section.fail("", f"give something to change: {', '.join(MODIFIABLE)}".replace("_", "-"))

    def lifted(parse: Callable[[str], T]) -> Callable[[str], T | None]:
        return lambda text: None if text.lower() == _NO_LIMIT else parse(text)

    service = old.service
    if "back_bandwidth" in section and service.back_bps is None:
        section.fail("back_bandwidth", "this reservation goes only one way")
    rate_bps = section.get("bandwidth", parse_rate, service.rate_bps)
    back_bps = rate_bps if service.back_bps == service.rate_bps else service.back_bps
    service = replace(
        service,
        rate_bps=rate_bps,
        back_bps=section.get("back_bandwidth", parse_rate, back_bps),
        burst_bytes=section.get("burst", parse_size, service.burst_bytes),
        delay_s=section.get("delay", lifted(_bound), service.delay_s),
        jitter_s=section.get("jitter", lifted(_bound), service.jitter_s),
        buffer_bytes=section.get("buffer", lifted(parse_size), service.buffer_bytes),
    )
    until_s = section.get("duration", lifted(lambda text: time() + _duration(text)), old.until_s)
    return replace(old, service=service, until_s=until_s)


def read_entries(
    sections: Sequence[Section], default_algorithm: str, families: Sequence[Family] = _BOTH_FAMILIES
) -> tuple[ReservationEntry, ...]:
    entries = []
    for section in sections:
        section.allow(*_ENTRY_KEYS)
        entries.append(read_entry(section, None, default_algorithm, families))
    seen: dict[object, int] = {}
    for place, entry in enumerate(entries):
        for key, what in ((entry.name, "name"), (entry.packets, "packets")):
            if key and (first := seen.setdefault(key, place)) != place:
                sections[place].fail("", f"{sections[first].path} has the same {what}")
    index = FlowIndex[int]()
    for place, entry in enumerate(entries):
        if not (entry.destination_name or entry.source_name):
            for other, _ in index.crossing(flow := Flow.of(entry.selector)):
                problem = "has some of the same packets, and neither is the more specific"
                sections[place].fail("", f"{sections[other].path} {problem}; narrow one of them")
            index.add(place, flow)
    return tuple(entries)


def write_entry(entry: ReservationEntry) -> Plain:
    selector, service = entry.selector, entry.service
    times_s = {"delay": service.delay_s, "jitter": service.jitter_s, "duration": entry.duration_s}
    return {
        "name": entry.name,
        "destination": entry.destination_name or prefix_text(selector.destination),
        "source": entry.source_name or prefix_text(selector.source),
        "family": IPV6.value if entry.family is IPV6 and entry.destination_name else None,
        "protocol": protocol_name(selector.protocol),
        "port": ports_text(selector.ports),
        "source_port": ports_text(selector.source_ports),
        "dscp": selector.dscp,
        "bandwidth": exact_rate(service.rate_bps),
        "back_bandwidth": service.back_bps and exact_rate(service.back_bps),
        "burst": service.burst_bytes,
        "max_packet": service.max_packet_bytes,
        "buffer": service.buffer_bytes,
        "priority": service.priority,
        "partial": service.partial or None,
        "algorithm": entry.algorithm,
        "approximate": entry.approximate or None,
    } | {key: time_s and exact_duration(time_s) for key, time_s in times_s.items()}
