"""A router's state as plain data. `control.rows` declares the keys."""

from collections.abc import Iterable, Iterator
from itertools import chain
from math import inf

from qospf.control.rows import (
    AreaRow,
    ClassFields,
    InterfaceRow,
    NeighborRow,
    ProtectionRow,
    QueueRow,
    SlaRow,
    StatusRow,
)
from qospf.daemon.convergence import Timing
from qospf.errors import InputError
from qospf.fib.kernel import Kernel
from qospf.fib.queue_tree import FIFO
from qospf.fib.state import class_table_number
from qospf.lsdb.database import Database
from qospf.paths.lin import OrderWeights
from qospf.protocol.diffserv import COLOURS
from qospf.protocol.ospf.announcements import IntoArea
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.router import Router
from qospf.wire.address import format_address
from qospf.wire.describe import Plain, describe_class, describe_lsa, summarise_class
from qospf.wire.dscp import dscp_name
from qospf.wire.te import group_numbers


def _hostname(router: Router, router_id: int) -> str | None:
    return router.routing.snapshot.hostname_of(router_id)


def _role(neighbor: Neighbor) -> str | None:
    interface = neighbor.interface
    roles = {interface.backup: "Backup", interface.designated: "DR"}
    return roles.get(neighbor.lan_id, "DROther") if interface.has_designated_router else None


def neighbor_row(router: Router, neighbor: Neighbor) -> NeighborRow:
    now = router.now
    return {
        "router_id": format_address(neighbor.router_id),
        "hostname": _hostname(router, neighbor.router_id),
        "kind": router.routing.snapshot.kind_of(neighbor.router_id),
        "state": neighbor.state.label,
        "role": _role(neighbor),
        "priority": neighbor.priority,
        "address": format_address(neighbor.address),
        "interface": neighbor.interface.link.name,
        "area": format_address(neighbor.interface.area.id),
        "state_age_s": round(now - neighbor.state_since, 3),
        "dead_in_s": round(neighbor.dead_timer.due - now, 3)
        if neighbor.dead_timer.due < inf
        else None,
        "requests": len(neighbor.requests),
        "unacknowledged": len(neighbor.unacknowledged),
        "problem": neighbor.problem,
        "bfd": neighbor.bfd.state.name if neighbor.bfd else None,
        "restarting": neighbor.helped,
    }


def neighbors(router: Router) -> list[NeighborRow]:
    ordered = sorted(router.ospf.neighbors(), key=lambda n: (n.interface.link.index, n.router_id))
    return [neighbor_row(router, each) for each in ordered]


def _interface(interface: Interface, unreserved_bps: tuple[int, ...]) -> InterfaceRow:
    link, intervals = interface.link, interface.settings.intervals
    is_real = not (link.loopback or interface.virtual_neighbor)
    return {
        "name": link.name,
        "index": link.index,
        "area": format_address(interface.area.id),
        "state": interface.state.value,
        "carrier": link.running,
        "network": "loopback"
        if link.loopback
        else "virtual"
        if interface.virtual_neighbor
        else interface.network.value,
        "addresses": [f"{format_address(each.local)}/{each.length}" for each in link.addresses],
        "mtu": link.mtu,
        "cost": interface.cost,
        "bandwidth_bps": interface.bandwidth_bps if is_real else None,
        "reservable_bps": interface.reservable_bps if is_real else None,
        "unreserved_bps": list(unreserved_bps),
        "delay_s": interface.delay_s,
        "groups": group_numbers(interface.settings.groups),
        "hello_s": intervals.hello_s,
        "dead_s": intervals.dead_s,
        "retransmit_s": intervals.retransmit_s,
        "passive": not interface.is_active,
        "authentication": [key.algorithm for key in interface.settings.keys],
        "bfd": interface.settings.bfd.enabled,
        "priority": interface.settings.priority,
        "dr": format_address(interface.designated) if interface.designated else None,
        "bdr": format_address(interface.backup) if interface.backup else None,
        "neighbors": len(interface.neighbors),
        "full_neighbors": len(interface.full_neighbors()),
        "received": interface.received,
        "sent": interface.sent,
        "dropped": dict(interface.dropped),
        "last_drop": interface.last_drop,
    }


def interfaces(router: Router) -> list[InterfaceRow]:
    return [
        _interface(
            interface,
            ()
            if interface.link.loopback
            else router.signalling.admission.ledger(interface).unreserved_bps(),
        )
        for _, interface in sorted(router.ospf.interfaces.items())
    ] + [_interface(each, ()) for each in router.ospf.virtual_links.values()]


def database(router: Router) -> Iterator[Plain]:
    ospf = router.ospf
    scopes: list[tuple[Database, Plain]] = [(ospf.as_database, {"interface": None, "area": None})]
    for area in ospf.areas.values():
        scopes.append((area.database, {"interface": None, "area": format_address(area.id)}))
    for each in ospf.all_interfaces():
        scopes.append(
            (each.database, {"interface": each.link.name, "area": format_address(each.area.id)})
        )
    entries = [(entry, scope) for database, scope in scopes for entry in database]
    for entry, scope in sorted(entries, key=lambda pair: pair[0].key):
        yield describe_lsa(entry.lsa.aged(entry.age(ospf.now))) | scope


def areas(router: Router) -> Iterator[AreaRow]:
    ospf, snapshot = router.ospf, router.routing.snapshot
    for number, area in snapshot.areas.items():
        ranges = snapshot.border and snapshot.border.ranges.get(number)
        yield {
            "area": format_address(number),
            "type": area.area.type.value,
            "interfaces": [
                each.link.name for each in ospf.all_interfaces() if each.area is area.area
            ],
            "routers": len(area.reach),
            "links": sum(len(area.graph.leaving[node]) for node in area.reach),
            "border_routers": [format_address(each) for each in sorted(area.destinations.borders)],
            "lsas": len(area.area.database),
            "summaries_sent": len(ospf.announced.areas.get(number, IntoArea()).summaries),
            "active_ranges": [str(each) for each in sorted(ranges.active)] if ranges else [],
            "transit": area.is_transit,
            "translator": router.border.translator.translates(number),
            "routes_classes": router.host.steers and snapshot.routes_classes_in(area),
        }


def classes(router: Router) -> Iterator[ClassFields]:
    tables = {dscp: table for table in router.routing.table.classes for dscp in table.dscps}
    own = {definition.name: definition for definition in router.settings.classes}
    listed = router.routing.snapshot.areas.values()
    for area, agreed in ((own, each) for own in listed for each in own.agreement.classes):
        definition, agreement = agreed.definition, area.agreement
        leader = area.leader if agreed in area.adaptive_classes else None
        table = tables.get(definition.dscps[0])
        weights = OrderWeights(*definition.order_weights)._asdict()
        yield {
            **summarise_class(definition),
            "area": format_address(area.area.id),
            "order_weights": weights if definition.algorithm == "order" else None,
            "defined_by": format_address(agreed.origin),
            "defined_by_hostname": _hostname(router, agreed.origin),
            "own_definition": describe_class(own[definition.name])
            if definition.name in own
            else None,
            "table": class_table_number(table.dscps) if table else None,
            "routes": len(table.routes) if table else 0,
            "foreign_routers": [
                format_address(each) for each in sorted(agreed.foreign - agreement.hidden)
            ],
            "hidden_routers": [format_address(each) for each in sorted(agreement.hidden)],
            "min_bandwidth_bps": definition.least_bandwidth_bps or None,
            "exclude_groups": group_numbers(definition.excluded_groups),
            "leader": format_address(leader) if leader else None,
            "leader_hostname": _hostname(router, leader) if leader else None,
        }


def queues(routers: Iterable[Router], kernel: Kernel) -> Iterator[QueueRow]:
    early_drops = kernel.precedence.drops()
    interfaces = {n: each for router in routers for n, each in router.ospf.interfaces.items()}
    for index, interface in sorted(interfaces.items()):
        for leaf, counters in (
            kernel.queues.links[index].read() if index in kernel.queues.links else ()
        ):
            discipline = "fifo" if leaf.discipline == FIFO else leaf.discipline
            yield {
                "discipline": "polled-fifo" if (index, leaf.minor) in early_drops else discipline,
                "interface": interface.link.name,
                "queue": leaf.name,
                "dscp": [dscp_name(dscp) for dscp in leaf.dscps],
                "rate_bps": leaf.rate_bps,
                "ceil_bps": leaf.ceil_bps,
                "limit_bytes": leaf.limit_bytes,
                "packets": counters.packets,
                "bytes": counters.bytes,
                "drops": counters.drops + early_drops.get((index, leaf.minor), 0),
                "backlog_bytes": counters.backlog_bytes,
            }


def status(
    router: Router,
    kernel: Kernel,
    last: Timing | None,
    started_s: float,
    protection: list[ProtectionRow],
) -> list[StatusRow]:
    ospf, routing = router.ospf, router.routing
    first = routing.snapshot.first_area.area
    routes = sum(each["routes"] for each in protection)
    installer = kernel.forwarding[router.family].routes
    row: StatusRow = {
        "router_id": format_address(ospf.router_id),
        "hostname": ospf.settings.hostname,
        "area": format_address(first.id),
        "area_type": first.type.value,
        "areas": [format_address(each) for each in ospf.areas],
        "border_router": ospf.is_border_router(),
        "diffserv": ospf.settings.diffserv,
        "drained": router.drained,
        "steering": ospf.runtime.host.steers,
        "routers": len(routing.snapshot.routers),
        "links": sum(each["links"] for each in areas(router)),
        "lsas": ospf.lsa_count,
        "routes": len(routing.table.best_effort),
        "computations": routing.runs,
        "last_convergence_s": last.total_s if last else None,
        "last_compute_s": last.compute_s if last else None,
        "last_install_s": last.install_s if last else None,
        "started_s": started_s,
        "restarting": ospf.restarting,
        "settled": router.settled and not (installer.backups.has_work or installer.needs_repair),
        "fast_reroute": ospf.settings.fast_reroute,
        "protected_share": sum(each["protected"] for each in protection) / routes
        if routes
        else None,
        "protection": protection,
    }
    return [row]


def raw_lsas(router: Router, area: int | None = None) -> list[bytes]:
    """One area's LSAs as bytes, for `qospf plan --socket`, which reads them as a router would."""
    known = router.ospf.areas
    if area is not None and area not in known:
        listed = ", ".join(map(format_address, known))
        raise InputError(f"this router is not in area {format_address(area)}, only in {listed}")
    databases = known[min(known) if area is None else area].databases
    return [entry.lsa.encode() for entry in chain(*databases) if not entry.withdrawn]


def slas(router: Router, kernel: Kernel) -> Iterator[SlaRow]:
    for sla, counted in zip(router.settings.slas, kernel.edge.counters(), strict=True):
        marks = ("drop" if mark is None else dscp_name(mark) for mark in sla.marks)
        yield {
            "name": sla.name,
            "interface": sla.interface,
            "rate_bps": sla.committed.rate_bps if sla.committed else None,
            "peak_rate_bps": sla.outer.rate_bps if sla.outer else None,
            "shape": sla.shape,
            "marks": dict(zip(COLOURS, marks, strict=True)),
            "packets": dict(zip(COLOURS, counted.packets, strict=True)),
            "bytes": dict(zip(COLOURS, counted.bytes, strict=True)),
            "in_profile_packets": counted.packets[0],
            "out_of_profile_packets": sum(counted.packets[1:]) + counted.shaper_drops,
            "shaper_drops": counted.shaper_drops,
        }
