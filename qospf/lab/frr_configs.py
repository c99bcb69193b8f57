"""Writes the configurations of an FRR node's daemons."""

import re
from collections.abc import Iterator
from typing import NoReturn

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
    reservable_rate,
)
from qospf.topology.graphs import bandwidth_of, cost_of
from qospf.topology.model import Node
from qospf.wire.address import IPV4, IPV6, format_address
from qospf.wire.authentication import MD5, PASSWORD, Key
from qospf.wire.te import PRIORITIES

_OSPF6D_ALGORITHMS = ("hmac-sha-256",)  # FRR has the others only if it is built with OpenSSL.
_COMMON_TIMERS = re.compile(r"^ *(timers (?:throttle spf|lsa min-arrival) .*)", re.MULTILINE)


def _link_parameters(interface: InterfaceSettings) -> list[str]:
    bandwidth_bps = bandwidth_of(interface)
    reservable = reservable_rate(interface.reservable, bandwidth_bps) / 8
    # zebra wants every figure within the maximum at all times, so start with a huge one.
    lines = ["enable", f"metric {cost_of(interface)}", "max-bw 1e15", f"max-rsv-bw {reservable}"]
    lines += [f"unrsv-bw {priority} {reservable}" for priority in range(PRIORITIES)]
    lines += [f"max-bw {bandwidth_bps / 8}"]
    if interface.groups:
        lines.append(f"admin-grp {interface.groups:#x}")
    if interface.delay_s is not None:
        lines.append(f"delay {round(interface.delay_s * 1e6)}")
    return [" link-params", *(f"  {line}" for line in lines), " exit-link-params"]


def _zebra_configuration(node: Node, settings: RouterSettings) -> str:
    # With kernel next-hop groups, FRR 8.4 leaves a link out of them after it has come back.
    lines = ["log stdout warnings", "no zebra nexthop kernel enable"]
    for interface in links_of(settings) if node.te else ():
        lines += [f"interface {interface.pattern}", *_link_parameters(interface), "exit"]
    return "\n".join(lines) + "\n"


def _ospfd_keys(settings: RouterSettings, keys: tuple[Key, ...]) -> tuple[Key, ...]:
    """Beside ospf6d, the HMAC-SHA keys after the first key are left to it."""
    if any(key.algorithm not in (PASSWORD, MD5) for key in (keys[:1] if settings.ipv6 else keys)):
        raise InputError(
            "a lab's FRR nodes take only password and md5 keys, as FRR 8 has no others"
            + " for OSPFv2; list an md5 key first" * settings.ipv6
        )
    return tuple(key for key in keys if key.algorithm in (PASSWORD, MD5))


def _frr_keys(keys: tuple[Key, ...]) -> list[str]:
    if not keys or keys[0].algorithm == PASSWORD:
        return [
            line
            for key in keys[:1]
            for line in (
                " ip ospf authentication",
                f" ip ospf authentication-key {checked_secret(key)}",
            )
        ]
    # FRR sends with the last key, so our first goes last.
    lines = [
        f" ip ospf message-digest-key {key.id} md5 {checked_secret(key)}" for key in reversed(keys)
    ]
    return [" ip ospf authentication message-digest", *lines]


def _bfdd_configuration(bfd: BfdSettings) -> str:
    figures = [f"{way}-interval {milliseconds(bfd)}" for way in ("receive", "transmit")]
    lines = [f"  {line}" for line in (*figures, f"detect-multiplier {bfd.multiplier}")]
    return "\n".join(["bfd", " profile lab", *lines, " exit", "exit"]) + "\n"


def _frr_intervals(intervals: Intervals) -> list[str]:
    if intervals.hello_s < 1:
        times = min(10, round(1 / intervals.hello_s))
        return [f" ip ospf dead-interval minimal hello-multiplier {times}"]
    return [
        f" ip ospf hello-interval {intervals.hello_s}",
        f" ip ospf dead-interval {intervals.dead_s}",
    ]


def _frr_area(settings: RouterSettings, area: AreaSettings) -> Iterator[str]:
    if area.type is not AreaType.NORMAL:
        yield area.type + " no-summary" * (not area.summaries)
        yield f"default-cost {area.default_cost}"
    if area.translator is TranslatorRole.ALWAYS:
        yield "nssa translate-always"
    yield from (f"range {prefix}" for prefix in area.ranges)
    yield from (f"range {prefix} not-advertise" for prefix in area.hidden_ranges)
    intervals, keys = settings.virtual_link.intervals, settings.virtual_link.keys[:1]
    for link in (f"virtual-link {format_address(router)}" for router in area.virtual_links):
        yield f"{link} hello-interval {max(1, intervals.hello_s)} dead-interval {intervals.dead_s}"
        for key in keys:
            how = (
                f"message-digest message-digest-key {key.id} md5"
                if key.algorithm == MD5
                else "authentication-key"
            )
            yield f"{link} authentication {how} {checked_secret(key)}"


def _ospfd_configuration(node: Node, settings: RouterSettings) -> str:
    router_id = format_address(settings.router_id)
    in_area = f" ip ospf area {settings.area_of(settings.interfaces[0])}"
    lines = ["log stdout warnings", "interface lo", in_area, "exit"]
    for interface in links_of(settings):
        intervals = interface.intervals
        network = "non-broadcast" if interface.network is NetworkType.NBMA else interface.network
        lines += [
            f"interface {interface.pattern}",
            f" ip ospf network {network}",
            f" ip ospf cost {cost_of(interface)}",
            f" ip ospf priority {interface.priority}",
            *_frr_intervals(intervals),
            f" ip ospf retransmit-interval {intervals.retransmit_s}",
            *([" ip ospf passive"] if interface.passive else []),
            *_frr_keys(_ospfd_keys(settings, interface.keys)),
            *([" ip ospf bfd", " ip ospf bfd profile lab"] if interface.bfd.enabled else []),
            f" ip ospf area {settings.area_of(interface)}",
            "exit",
        ]
    lines += ["router ospf", f" ospf router-id {router_id}"]
    for number in settings.area_types:
        lines += (
            f" area {number} {each}" for each in _frr_area(settings, settings.for_area(number))
        )
    listed = (address for each in links_of(settings) for address in each.neighbors)
    lines += (f" neighbor {format_address(address)} poll-interval 1" for address in listed)
    if node.te:
        lines += [" capability opaque", " mpls-te on", f" mpls-te router-address {router_id}"]
    return "\n".join([*lines, node.config]) + "\n"


def _refuse_for_ospf6d(node: Node, what: str) -> NoReturn:
    raise InputError(f"{node.name}: FRR's ospf6d has no {what}; use BIRD, or switch IPv6 off")


def _ospf6d_interface(node: Node, interface: InterfaceSettings) -> Iterator[str]:
    intervals = interface.intervals
    yield f"cost {cost_of(interface)}"
    if interface.passive:
        yield "passive"
        return
    if interface.is_unicast:
        _refuse_for_ospf6d(node, f"{interface.network} networks")
    if intervals.hello_s < 1:
        _refuse_for_ospf6d(node, "hello interval under a second")
    yield f"network {interface.network}"
    yield f"priority {interface.priority}"
    yield f"hello-interval {intervals.hello_s}"
    yield f"dead-interval {intervals.dead_s}"
    yield f"retransmit-interval {intervals.retransmit_s}"
    for key in interface.keys[:1]:
        if key.algorithm not in _OSPF6D_ALGORITHMS or not key.id:
            _refuse_for_ospf6d(node, "keys but hmac-sha-256 with an id from 1")
        yield f"authentication key-id {key.id} hash-algo {key.algorithm} key {checked_secret(key)}"
    if interface.bfd.enabled:
        yield "bfd profile lab"


def _ospf6d_area(node: Node, area: AreaSettings, *, is_border: bool) -> Iterator[str]:
    if area.virtual_links:
        _refuse_for_ospf6d(node, "virtual links")
    if is_border and area.translator is TranslatorRole.ALWAYS:
        _refuse_for_ospf6d(node, "choice of an NSSA's translator")
    if is_border and area.default_cost != AreaSettings(area.id).default_cost:
        _refuse_for_ospf6d(node, "default_cost")
    if area.type is not AreaType.NORMAL:
        yield area.type + " no-summary" * (not area.summaries)
    yield from (f"range {prefix}" for prefix in area.ranges)
    yield from (f"range {prefix} not-advertise" for prefix in area.hidden_ranges)


def _ospf6d_configuration(node: Node, settings: RouterSettings) -> str:
    # The process comes first: ospf6d starts an interface as soon as it has an area.
    lines = ["log stdout warnings", "router ospf6"]
    lines += [f" ospf6 router-id {format_address(settings.router_id)}"]
    for number in (areas := settings.area_types):
        own = _ospf6d_area(node, settings.for_area(number), is_border=len(areas) > 1)
        lines += (f" area {format_address(number)} {each}" for each in own)
    lines += (f" {each}" for each in _COMMON_TIMERS.findall(node.config))
    lines += [*filter(None, [node.ipv6_config.rstrip()]), "exit"]
    for interface in (settings.interfaces[0], *links_of(settings)):
        options = [] if interface.pattern == "lo" else list(_ospf6d_interface(node, interface))
        options.append(f"area {format_address(settings.area_of(interface))}")
        lines += [f"interface {interface.pattern}", *(f" ipv6 ospf6 {e}" for e in options), "exit"]
    return "\n".join(lines) + "\n"


def frr_configurations(node: Node, settings: RouterSettings) -> dict[str, str]:
    """The text for each daemon that the node needs, in the order in which they start."""
    texts = {"zebra": _zebra_configuration(node, settings)}
    if bfd := bfd_of(settings):
        texts["bfdd"] = _bfdd_configuration(bfd)
    if settings.ipv4:
        texts["ospfd"] = _ospfd_configuration(node, settings.for_family(IPV4))
    if settings.ipv6:
        texts["ospf6d"] = _ospf6d_configuration(node, settings.for_family(IPV6))
    return texts
