"""Reservations and probes as plain data. `control.rows` declares the keys."""

from collections.abc import Iterator, Mapping

from qospf.control.rows import (
    LinkRow,
    ProbeHopRow,
    ProbePathRow,
    ProbeRow,
    ReservationRow,
    WayBackRow,
)
from qospf.daemon.families import tagged
from qospf.daemon.route_views import backup_kind
from qospf.fib.queues.counters import Counters
from qospf.paths.guarantee import delay_bound_s, jitter_bound_s
from qospf.protocol.output import FlowWay, Owner
from qospf.protocol.reservations.explanations import delay_bound_of, needs_of, reservation_id
from qospf.protocol.reservations.legs import Leg, legs
from qospf.protocol.reservations.loose import each_hop
from qospf.protocol.reservations.probe_only import PROBE_ONLY_NUMBER
from qospf.protocol.reservations.requests import Outcome, Request, Reservation, State
from qospf.protocol.router import Router
from qospf.wire.address import format_address
from qospf.wire.exemptions import ALL_PORTS
from qospf.wire.flow import prefix_text, protocol_name
from qospf.wire.signalling import MAX_PROBES, Finding, PathId, Reserve, WayBack

AllCounters = Mapping[tuple[int, Owner], Counters]


def _links(shown: list[Leg], path: Reserve | None) -> list[LinkRow]:
    """The links of a path, including the last router's link to the destination, if it has one."""
    has_last = path and (shown[-1].is_bystander or shown[-1].reading)
    names = [leg.name for leg in shown] + ["destination"] * bool(has_last)
    return [
        {"from": leg.name, "to": after, "guaranteed": not leg.is_bystander}
        for leg, after in zip(shown, names[1:], strict=False)
    ]


def _way_back(router: Router, request: Request, path: Reserve | None) -> WayBackRow | None:
    if request.service.back_bps is None:
        return None
    back = (path and (path.outer or path).way_back) or WayBack(0, "the forward direction is down")
    return {
        "id": reservation_id(path.route[-1].router, back.number) if path and back.number else None,
        "state": (State.DOWN if back.problem else State.UP).value,
        "problem": back.problem,
        "bandwidth_bps": request.service.back_bps,
        "reserve_bps": back.rate_bps or None,
        "path": [format_address(each) for each in back.path],
        "path_names": [router.signalling.transport.name(each) for each in back.path],
        "delay_bound_s": back.delay_bound_s,
        "unprotected": back.unprotected,
    }


def _row(
    router: Router, owner: Owner, request: Request, path: Reserve | None, counters: AllCounters
) -> ReservationRow:
    flow, service, needs = request.flow, request.service, needs_of(request.service)
    segment = router.signalling.segments.by_path.get(path.path_id) if path else None
    inside = segment.path if segment else path
    state = router.signalling.admission.by_path.get(inside.path_id) if inside else None
    shown = legs(router.signalling.transport, path, inside) if path else []
    hops = each_hop((path.outer or path).readings) if path else []
    count = counters.get((state.interface.link.index, owner)) if state else None
    way = state and state.next_hop and FlowWay(state.next_hop, flow.destination_prefix)
    backup = router.rerouting.flows.backups.get(way) if way else None
    selector, bound_s = flow.selector, delay_bound_of(path) if path else None
    ports, source_ports = (
        (None, None) if each == ALL_PORTS else each
        for each in (selector.ports, selector.source_ports)
    )
    row: ReservationRow = {
        "id": reservation_id(*owner),
        "name": request.name,
        "held_by": None,
        "until_s": request.until_s,
        "flow": str(selector),
        "role": "egress" if state and state.is_last else "transit",
        "state": "up",
        "problem": None,
        "source": prefix_text(selector.source),
        "source_port": source_ports[0],
        "last_source_port": source_ports[1],
        "destination": prefix_text(selector.destination) or "",
        "protocol": protocol_name(flow.protocol),
        "port": ports[0],
        "last_port": ports[1],
        "dscp": flow.dscp,
        "partial": service.partial,
        "way_back": _way_back(router, request, path),
        "links": _links(shown, path),
        "bandwidth_bps": service.rate_bps,
        "burst_bytes": service.burst_bytes,
        "priority": service.priority,
        "algorithm": None,
        "path": [format_address(leg.router) for leg in shown],
        "path_names": [leg.name for leg in shown],
        "reserve_bps": path.rate_bps if path else None,
        "delay_bound_s": bound_s,
        "jitter_bound_s": jitter_bound_s(hops, needs, path.rate_bps)
        if path and bound_s is not None
        else None,
        "setup_s": None,
        "unprotected": router.signalling.transport.unprotected_on(path, inside) if path else None,
        "interface": state.interface.link.name if state else None,
        "backup": backup_kind(backup.backup if backup else None),
        "packets": count.packets if count else 0,
        "bytes": count.bytes if count else 0,
        "drops": count.drops if count else 0,
    }
    return tagged(row, flow.family)


def own_reservation(
    router: Router, reservation: Reservation, counters: AllCounters
) -> ReservationRow:
    row = _row(
        router,
        (router.router_id, reservation.number),
        reservation.request,
        reservation.path,
        counters,
    )
    row["role"], row["held_by"] = "ingress", reservation.origin.value
    row["state"] = reservation.state.value
    row["problem"] = reservation.problem
    row["algorithm"], row["setup_s"] = reservation.request.algorithm, reservation.setup_s
    return row


def reservations(router: Router, counters: AllCounters) -> Iterator[ReservationRow]:
    for reservation in list(router.signalling.ingress.reservations.values()):
        yield own_reservation(router, reservation, counters)
    newest = {
        state.owner: state.message
        for _, state in sorted(router.signalling.admission.by_path.items())
        if state.owner[0] != router.router_id
    }
    for owner, message in newest.items():
        yield _row(router, owner, Request(message.flow, message.service), message, counters)


def _probed_path(
    router: Router, request: Request, outcome: Outcome, finding: Finding
) -> ProbePathRow:
    path_id = PathId(
        router.router_id, PROBE_ONLY_NUMBER, outcome.number, finding.probe % MAX_PROBES
    )
    segment, best = router.signalling.segments.by_path.get(path_id), outcome.findings[0]
    shown = legs(router.signalling.transport, finding, segment.seen if segment else None)
    names, readings = [leg.name for leg in shown], each_hop(finding.readings)
    started_s = next((leg.reading.time_s for leg in shown if leg.reading), 0)
    hops: list[ProbeHopRow] = [
        {
            "from": leg.name,
            "to": after,
            "domain": leg.domain,
            "available_bps": 0 if leg.is_bystander else reading.available_bps,
            "guaranteed": not leg.is_bystander,
            "capacity_bps": None if leg.domain else reading.capacity_bps,
            "delay_s": reading.delay_s,
            "passed_s": reading.time_s - started_s,
        }
        for leg, after in zip(
            shown, [*names[1:], format_address(request.flow.destination)], strict=True
        )
        if (reading := leg.reading)
    ]
    cost, best_cost = (sum(reading.cost for reading in each.readings) for each in (finding, best))
    longer = (
        f"its cost is {cost}, and the winner's {best_cost}"
        if cost > best_cost
        else "the winner's cost is the same or lower"
    )
    feasible = finding.problem is None and finding.rate_bps > 0
    return {
        "path": [format_address(leg.router) for leg in shown],
        "path_names": names,
        "hops": hops,
        "winner": feasible and finding is best,
        "reason": finding.problem or (None if finding is best else longer),
        "reserve_bps": finding.rate_bps if feasible else None,
        "delay_bound_s": delay_bound_s(readings, needs_of(request.service), finding.rate_bps)
        if feasible and not any(leg.is_bystander for leg in shown)
        else None,
    }


def probe(router: Router, request: Request, outcome: Outcome) -> ProbeRow:
    paths = [_probed_path(router, request, outcome, finding) for finding in outcome.findings]
    row: ProbeRow = {
        "path": paths[0]["path"] if paths[0]["winner"] else None,
        "paths": paths,
        "round_trip_s": outcome.took_s,
    }
    return tagged(row, request.flow.family)
