"""Writes a BIRD node's configuration."""

from collections.abc import Container, Iterator

from qospf.config.families import running_families
from qospf.errors import InputError
from qospf.lab.peer_configs import bfd_of, checked_secret, links_of, milliseconds
from qospf.protocol.settings import (
    AreaSettings,
    AreaType,
    BfdSettings,
    InterfaceSettings,
    Intervals,
    NetworkType,
    RouterSettings,
    TranslatorRole,
)
from qospf.topology.addressing import as_ipv6
from qospf.topology.graphs import cost_of
from qospf.topology.model import Node
from qospf.wire.address import IPV4, IPV6, Prefix, format_address
from qospf.wire.authentication import MD5, PASSWORD, Key

_BIRD_NETWORKS = {
    NetworkType.POINT_TO_POINT: "ptp",
    NetworkType.BROADCAST: "broadcast",
    NetworkType.POINT_TO_MULTIPOINT: "ptmp",
    NetworkType.NBMA: "nbma",
}
_PROTOCOLS = {IPV4: "v2 lab", IPV6: "v3 lab6"}


def _bird_keys(keys: tuple[Key, ...]) -> list[str]:
    if not keys or keys[0].algorithm == PASSWORD:
        return [
            line
            for key in keys[:1]
            for line in ("authentication simple", f'password "{checked_secret(key)}"')
        ]
    names = {
        key: "keyed md5" if key.algorithm == MD5 else key.algorithm.replace("-sha-", " sha")
        for key in keys
    }
    return ["authentication cryptographic"] + [
        f'password "{checked_secret(key)}" {{ id {key.id}; algorithm {name}; }}'
        for key, name in names.items()
    ]


def _bird_bfd(bfd: BfdSettings) -> str:
    figures = f"interval {milliseconds(bfd)} ms; multiplier {bfd.multiplier};"
    return f'protocol bfd {{ interface "*" {{ {figures} }}; }}'


def _bird_intervals(intervals: Intervals) -> list[str]:
    if intervals.hello_s < 1:
        raise InputError(
            "BIRD cannot use a hello interval under a second; give a longer hello, or use FRR"
        )
    return [
        f"hello {intervals.hello_s}",
        f"dead {intervals.dead_s}",
        f"wait {intervals.dead_s}",
        f"retransmit {max(2, intervals.retransmit_s)}",  # BIRD's minimum is 2
    ]


def _bird_interface(interface: InterfaceSettings, ineligible: Container[tuple[str, int]]) -> str:
    options = [
        f"type {_BIRD_NETWORKS[interface.network or NetworkType.POINT_TO_POINT]}",
        f"cost {cost_of(interface)}",
        f"priority {interface.priority}",
        *_bird_intervals(interface.intervals),
        f"stub {'yes' if interface.passive else 'no'}",
        *_bird_keys(interface.keys),
        *(["bfd yes"] if interface.bfd.enabled else []),
    ]
    if interface.neighbors:
        listed = "".join(
            f"{format_address(each)}{' eligible' * ((interface.pattern, each) not in ineligible)}; "
            for each in interface.neighbors
        )
        options += ["poll 1", f"neighbors {{ {listed}}}"]
    return f'    interface "{interface.pattern}" {{ {"; ".join(options)}; }};'


def _bird_loopback(settings: RouterSettings) -> str:
    if settings.family is IPV4:
        return 'interface "lo" { stub yes; };'
    # BIRD's OSPFv3 ignores an interface that has no link-local address.
    return f"stubnet {as_ipv6(Prefix.host(settings.router_id))} {{ cost 0; }};"


def _bird_area(
    settings: RouterSettings, area: AreaSettings, ineligible: Container[tuple[str, int]]
) -> Iterator[str]:
    yield f"  area {area.id} {{"
    if area.type is not AreaType.NORMAL:
        yield f"    {area.type};"
    if area.type is not AreaType.NORMAL and len(settings.area_types) > 1:
        yield f"    summary {'yes' if area.summaries else 'no'}; default cost {area.default_cost};"
        if area.type is AreaType.NSSA and area.summaries:
            yield "    default nssa yes;"
    if area.translator is TranslatorRole.ALWAYS:
        yield "    translator yes;"
    if ranges := [*map(str, area.ranges), *(f"{each} hidden" for each in area.hidden_ranges)]:
        yield f"    networks {{ {'; '.join(ranges)}; }};"
    if settings.area_of(settings.interfaces[0]) == area.id:
        yield f"    {_bird_loopback(settings)}"
    yield from (
        _bird_interface(each, ineligible)
        for each in links_of(settings)
        if settings.area_of(each) == area.id
    )
    virtual = settings.virtual_link
    for router in area.virtual_links:
        options = "; ".join([*_bird_intervals(virtual.intervals), *_bird_keys(virtual.keys)])
        yield f"    virtual link {format_address(router)} {{ {options}; }};"
    yield "  };"


def _bird_protocols(settings: RouterSettings, ineligible: Container[tuple[str, int]]) -> list[str]:
    family, stub = settings.family, set(settings.area_types.values()) == {AreaType.STUB}
    return [
        "protocol kernel {",
        f"  {family} {{ export where source != RTS_STATIC && dest = RTD_UNICAST; }};",
        "  merge paths yes;",
        "}",
        f"protocol ospf {_PROTOCOLS[family]} {{",
        f"  {family} {{ import all; export {'none' if stub else 'where source = RTS_STATIC'}; }};",
        "  merge external yes;",
        *(
            line
            for n in settings.area_types
            for line in _bird_area(settings, settings.for_area(n), ineligible)
        ),
        "}",
    ]


def bird_configuration(
    node: Node, settings: RouterSettings, ineligible: Container[tuple[str, int]]
) -> str:
    """BIRD must be told which NBMA neighbours have priority 0, by interface and address."""
    lines = [
        "log stderr { warning, error, fatal, bug };",
        f"router id {format_address(settings.router_id)};",
        "protocol device {}",
        *map(_bird_bfd, filter(None, [bfd_of(settings)])),
    ]
    ipv6_links = links_of(settings.for_family(IPV6))
    if any(key.swapped_protocol_id for e in ipv6_links if not e.passive for key in e.keys):
        raise InputError(
            f"{node.name}: BIRD cannot authenticate OSPFv3 with FRR before 9.1, nor take "
            "swapped_protocol_id; give the two no common link that runs IPv6"
        )
    for family in running_families(settings):
        lines += _bird_protocols(settings.for_family(family), ineligible)
    return "\n".join([*lines, node.config]) + "\n"
