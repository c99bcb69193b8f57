"""Summarises a configuration or a topology for `qospf check`, as JSON data and as text."""

import re
from collections.abc import Collection
from fractions import Fraction
from pathlib import Path

from qospf.config.area_keys import write_area, write_external
from qospf.config.diffserv_keys import write_shares, write_sla
from qospf.config.domain_keys import write_domain, write_peer
from qospf.config.families import all_area_types, families_on, running_families
from qospf.config.kernel_keys import write_kernel_keys
from qospf.config.reader import Configuration, load_configuration
from qospf.config.security_keys import write_bfd, write_key
from qospf.inputs.text import read_text
from qospf.protocol.settings import InterfaceSettings
from qospf.topology.loading import is_topohub_name, load_topology
from qospf.topology.model import Topology
from qospf.units import format_rate
from qospf.wire.address import IPV6, Family, format_address
from qospf.wire.describe import Plain, describe_class
from qospf.wire.te import group_numbers


def _link_figures(settings: InterfaceSettings) -> Plain:
    share = isinstance(settings.reservable, Fraction)
    return {
        "network": settings.network,
        "bandwidth_bps": settings.bandwidth_bps,
        "reservable_bps": None if share else settings.reservable,
        "reservable_share": float(settings.reservable) if share else None,
        "cost": settings.cost,
        "delay_s": settings.delay_s,
        "order": settings.order,
        "groups": group_numbers(settings.groups),
        "trusted": settings.trusted,
    }


def _without_secret(keys: Plain) -> Plain:
    return {name: value for name, value in keys.items() if name != "key"}


def _flags(families: Collection[Family]) -> Plain:
    return {family.value: family in families for family in Family}


def _labels(families: Collection[Family]) -> str:
    return " and ".join(family.label for family in families)


def _interface_line(settings: InterfaceSettings, families: Collection[Family]) -> str:
    intervals = settings.intervals
    parts = [
        _labels(families),
        settings.area is not None and f"area {format_address(settings.area)}",
        settings.network,
        "passive"
        if settings.passive
        else f"hello {intervals.hello_s} s, dead {intervals.dead_s} s",
        settings.bandwidth_bps and format_rate(settings.bandwidth_bps),
        settings.cost and f"cost {settings.cost}",
        *(f"key {key.id} ({key.algorithm})" for key in settings.keys if not settings.passive),
        settings.bfd.enabled and not settings.passive and "BFD",
    ]
    return f"interface {settings.pattern}: {', '.join(str(part) for part in parts if part)}"


def _configuration(configuration: Configuration) -> tuple[Plain, list[str]]:
    router = configuration.router
    classes = [describe_class(definition) for definition in router.classes]
    peers = router.domain.peers if router.domain else ()
    families, area_types = running_families(router), all_area_types(router)
    has_ipv6 = IPV6 in families  # Only then are the families worth a mention.
    described = {
        "kind": "configuration",
        "notes": list(configuration.warnings),
        "router_id": format_address(router.router_id),
        "hostname": router.hostname,
        **(_flags(families) if has_ipv6 else {}),
        "area": format_address(router.area),
        "diffserv": router.diffserv,
        "control_socket": str(configuration.control_socket),
        "state_dir": str(configuration.state_dir),
        "classes": classes,
        "slas": [write_sla(sla) for sla in router.slas],
        "area_type": router.area_type,
        "areas": [write_area(router.for_area(number)) for number in area_types],
        "rfc1583_compatibility": router.rfc1583_compatibility,
        "externals": [write_external(rule) for rule in router.externals],
        "position": router.position,
        "domain": router.domain and write_domain(router.domain),
        "peers": [_without_secret(write_peer(peer)) for peer in peers],
        "metrics": configuration.metrics,
        **write_kernel_keys(router.kernel),
        "interfaces": [
            {
                "name": each.pattern,
                "passive": each.passive,
                "priority": each.priority,
                "queues": each.queues,
                "area": format_address(router.area_of(each)),
                "address": each.address and format_address(each.address),
                "neighbors": list(map(format_address, each.neighbors)),
                "mtu_ignore": each.mtu_ignore,
            }
            | {"hello_s": each.intervals.hello_s, "dead_s": each.intervals.dead_s}
            | {"shares": write_shares(each.shares)}
            | {"keys": [_without_secret(write_key(key)) for key in each.keys]}
            | write_bfd(each.bfd)
            | _link_figures(each)
            | (_flags(families_on(router, each)) if has_ipv6 else {})
            for each in router.interfaces
        ],
    }
    queues = "DiffServ queues" if router.diffserv else "one FIFO"
    areas = ", ".join(map(format_address, area_types))
    several = "s" * (len(area_types) > 1)
    lines = [f"router {described['router_id']} in area{several} {areas}, with {queues}"]
    lines += [
        f"class {each['name']}: {' '.join(each['dscp'])} by {each['algorithm']}" for each in classes
    ]
    lines += [f"announces {rule.source} routes" for rule in router.externals]
    lines += [f"peer in domain {peer.domain} on {peer.interface}" for peer in peers]
    lines += [
        _interface_line(each, families_on(router, each) if has_ipv6 else ())
        for each in router.interfaces
    ]
    return described, [*lines, *configuration.warnings]


def _topology(topology: Topology) -> tuple[Plain, list[str]]:
    described = {
        "kind": "topology",
        "name": topology.name,
        **(_flags(topology.families) if topology.ipv6 else {}),
        "notes": list(topology.notes),
        "nodes": [
            {"name": node.name, "kind": node.kind, "diffserv": node.diffserv}
            for node in topology.nodes.values()
        ],
        "links": [
            [{"node": end.node} | _link_figures(end.settings) for end in link.ends]
            for link in topology.links
        ],
    }
    routers = len(topology.routers)
    counts = (
        f"{routers} routers, {len(topology.nodes) - routers} hosts, {len(topology.links)} links"
    )
    counts += f", {_labels(topology.families)}" if topology.ipv6 else ""
    return described, [f"topology {topology.name}: {counts}", *topology.notes]


def describe_file(path: Path) -> tuple[Plain, list[str]]:
    """A file counts as a configuration if it ends in .toml or sets `router_id`."""
    if path.suffix.lower() == ".toml" or (
        not is_topohub_name(str(path))
        and re.search(r"^\s*router_id\s*=", read_text(path), re.MULTILINE)
    ):
        return _configuration(load_configuration(path))
    return _topology(load_topology(path))
