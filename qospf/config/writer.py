"""Writes settings as a TOML file that reads back as the same settings."""

import json
import re
from fractions import Fraction

from qospf.config.area_keys import write_area, write_external
from qospf.config.diffserv_keys import write_shares, write_sla
from qospf.config.domain_keys import write_domain, write_peer
from qospf.config.families import OPEN_IPV6_KEY, leaves_ipv6_open
from qospf.config.flow_request import write_entry
from qospf.config.kernel_keys import write_kernel_keys
from qospf.config.reader import FORMAT_VERSION, Configuration
from qospf.config.reservation_keys import write_reservations
from qospf.config.security_keys import write_bfd, write_key
from qospf.protocol.settings import (
    BACKBONE,
    DEFAULT_CLASS,
    DEFAULT_GRACE_PERIOD_S,
    DEFAULT_RESERVABLE,
    DEFAULT_UTILISATION_INTERVAL_S,
    AreaType,
    InterfaceSettings,
    Intervals,
    KernelSettings,
    Limits,
    ReservationSettings,
)
from qospf.units import exact_duration, exact_rate, exact_share
from qospf.wire.address import format_address
from qospf.wire.describe import Plain, describe_class
from qospf.wire.te import group_numbers


def _value(value: object) -> str:
    if isinstance(value, dict):
        return (
            f"{{ {', '.join(f'{_value(key)} = {_value(each)}' for key, each in value.items())} }}"
        )
    return json.dumps(value, ensure_ascii=False)  # Except for tables, JSON values are valid TOML.


def format_table(heading: str, keys: Plain) -> str:
    lines = [f"{key} = {_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join([heading, *lines]).lstrip() + "\n"


def _intervals(intervals: Intervals) -> Plain:
    return {
        "hello": intervals.hello_s if intervals.hello_s >= 1 else exact_duration(intervals.hello_s),
        "dead": intervals.dead_s,
        "retransmit": intervals.retransmit_s,
    }


def _duration(duration_s: float | None) -> str | None:
    return None if duration_s is None else exact_duration(duration_s)


def _reservable(reservable: int | Fraction) -> str | None:
    if not isinstance(reservable, Fraction):
        return exact_rate(reservable)
    return None if reservable == DEFAULT_RESERVABLE else exact_share(reservable)


def _interface(settings: InterfaceSettings, common: Intervals) -> Plain:
    return (
        {
            "name": settings.pattern,
            "passive": settings.passive or None,
            "ipv4": settings.ipv4,
            "ipv6": settings.ipv6,
            "area": None if settings.area is None else format_address(settings.area),
            "network": settings.network,
            "address": settings.address and format_address(settings.address),
            "neighbors": list(map(format_address, settings.neighbors)) or None,
            "mtu_ignore": settings.mtu_ignore or None,
            "bandwidth": settings.bandwidth_bps and exact_rate(settings.bandwidth_bps),
            "reservable": _reservable(settings.reservable),
            "cost": settings.cost,
            "delay": _duration(settings.delay_s),
            "order": settings.order,
            "groups": group_numbers(settings.groups) or None,
            "priority": None if settings.priority == 1 else settings.priority,
            "queues": None if settings.queues else False,
            "trusted": settings.trusted,
        }
        | {f"shares.{name}": share for name, share in write_shares(settings.shares).items()}
        | write_bfd(settings.bfd)
        | ({} if settings.intervals == common else _intervals(settings.intervals))
    )


def format_configuration(configuration: Configuration) -> str:
    router = configuration.router
    has_virtual_links = any(each.virtual_links for each in router.areas)
    common = (router.virtual_link if has_virtual_links else router.interfaces[0]).intervals
    top: Plain = {
        "version": FORMAT_VERSION,
        "router_id": format_address(router.router_id),
        "hostname": router.hostname,
        "ipv4": None if router.ipv4 else False,
        "ipv6": router.ipv6 or None,
        OPEN_IPV6_KEY: leaves_ipv6_open(router) or None,
        "area": format_address(router.area) if router.area else None,
        "area_type": None if router.area_type is AreaType.NORMAL else router.area_type,
        "rfc1583_compatibility": router.rfc1583_compatibility or None,
        "grace_period": None
        if router.grace_period_s == DEFAULT_GRACE_PERIOD_S
        else router.grace_period_s,
        "drain": router.drain or None,
        "helper": None if router.helper else False,
        "fast_reroute": None if router.fast_reroute else False,
        "control_socket": str(configuration.control_socket),
        "control_group": configuration.control_group,
        "read_group": configuration.read_group,
        "utilisation_interval": None
        if router.utilisation_interval_s == DEFAULT_UTILISATION_INTERVAL_S
        else exact_duration(router.utilisation_interval_s),
        "state_dir": str(configuration.state_dir),
        "diffserv": router.diffserv,
        "position": router.position,
        "class": None if router.classes else [],
    }
    if router.kernel != KernelSettings():
        top |= write_kernel_keys(router.kernel)
    arrival = {"lsa_arrival": _duration(router.min_lsa_arrival_s or None)}
    tables = [format_table("", top), format_table("[timers]", _intervals(common) | arrival)]
    if router.reservations != ReservationSettings():
        tables.append(format_table("[reservations]", write_reservations(router.reservations)))
    tables += [
        format_table("[[class]]", describe_class(definition) | {"configured": None})
        for definition in router.classes
        if definition != DEFAULT_CLASS
    ]
    areas = {each.id: each for each in router.areas}
    virtual_keys = router.virtual_link.keys
    for number in sorted({*areas, BACKBONE} if virtual_keys else areas):
        tables.append(format_table("[[area]]", write_area(router.for_area(number))))
        tables += [
            format_table("[[area.key]]", write_key(k)) for k in virtual_keys if number == BACKBONE
        ]
    for each in router.interfaces:
        no_keys: Plain = {"key": [] if virtual_keys and not each.keys else None}
        tables.append(format_table("[[interface]]", _interface(each, common) | no_keys))
        tables += [format_table("[[interface.key]]", write_key(key)) for key in each.keys]
    tables += [format_table("[[external]]", write_external(rule)) for rule in router.externals]
    if router.limits != Limits():
        tables.append(format_table("[limits]", router.limits._asdict()))
    tables += [format_table("[[sla]]", write_sla(sla)) for sla in router.slas]
    tables += [
        format_table("[[reservation]]", write_entry(each)) for each in router.reservation_entries
    ]
    if router.domain:
        tables.append(format_table("[domain]", write_domain(router.domain)))
        tables += [format_table("[[peer]]", write_peer(peer)) for peer in router.domain.peers]
    if configuration.metrics:
        tables.append(
            format_table(
                "[metrics]", dict(zip(("address", "port"), configuration.metrics, strict=True))
            )
        )
    return "\n".join(tables)


def without_secrets(text: str) -> str:
    """Hides the keys in the output of `format_configuration`. A file that had keys then fails to
    load, so no router can run with a wrong one."""
    return re.sub(r'(?m)^key = ".*$', "# key = (hidden)", text)
