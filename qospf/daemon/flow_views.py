"""Reservations and probes as plain data. `control.rows` declares the keys."""

from collections.abc import Iterator, Mapping

from qospf.control.rows import ProbeHopRow, ProbePathRow, ProbeRow, ReservationRow
from qospf.daemon.route_views import backup_kind
from qospf.fib.queues.counters import Counters
from qospf.lsdb.destination import RouteKind
from qospf.paths.guarantee import delay_bound_s, jitter_bound_s
from qospf.protocol.output import FlowWay, Owner
from qospf.protocol.reservations.explanations import needs_of, reservation_id
from qospf.protocol.reservations.legs import legs
from qospf.protocol.reservations.loose import each_hop, is_loose
from qospf.protocol.reservations.probe_only import PROBE_ONLY_NUMBER
from qospf.protocol.reservations.requests import Outcome, Request, Reservation
from qospf.protocol.router import Router
from qospf.wire.address import format_address
from qospf.wire.signalling import MAX_PROBES, PROTOCOLS, Finding, PathId, Reserve

AllCounters = Mapping[tuple[int, Owner], Counters]

_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}


def _unprotected(router: Router, path: Reserve, inside: Reserve | None) -> str | None:
    parts = dict.fromkeys(each.unprotected for each in (inside, path, path.outer) if each)
    flow = path.flow
    for each in router.routing.table.exemptions if flow.source is None else ():
        if each.source.length and each.covers(flow.destination, flow.protocol, flow.port):
            parts[f"{each}, which a router has its own way with"] = None
    destination = router.routing.snapshot.destination_of(path.flow.destination)
    outside = destination and destination.kind is not RouteKind.INTRA_AREA and not path.border
    if outside and not (any(parts) or path.route[-1].port or path.outer or is_loose(path.route)):
        # A router of the first release does not say so itself.
        last = router.signalling.transport.name(path.route[-1].router)
        return f"the link out of {last}, and all beyond"
    return "; ".join(filter(None, parts)) or None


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
    way = state and state.next_hop and FlowWay(state.next_hop, flow.destination)
    backup = router.rerouting.flows.backups.get(way) if way else None
    return {
        "id": reservation_id(*owner),
        "role": "egress" if state and state.is_last else "transit",
        "state": "up",
        "problem": None,
        "source": None if flow.source is None else format_address(flow.source),
        "source_port": flow.source_port,
        "destination": format_address(flow.destination),
        "protocol": _PROTOCOL_NAMES[flow.protocol],
        "port": flow.port,
        "bandwidth_bps": service.rate_bps,
        "burst_bytes": service.burst_bytes,
        "priority": service.priority,
        "algorithm": None,
        "path": [format_address(leg.router) for leg in shown],
        "path_names": [leg.name for leg in shown],
        "reserve_bps": path.rate_bps if path else None,
        "delay_bound_s": delay_bound_s(hops, needs, path.rate_bps) if path else None,
        "jitter_bound_s": jitter_bound_s(hops, needs, path.rate_bps) if path else None,
        "setup_s": None,
        "unprotected": _unprotected(router, path, inside) if path else None,
        "interface": state.interface.link.name if state else None,
        "backup": backup_kind(backup.backup if backup else None),
        "packets": count.packets if count else 0,
        "bytes": count.bytes if count else 0,
        "drops": count.drops if count else 0,
    }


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
    row["role"] = "ingress"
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
            "available_bps": reading.available_bps,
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
        else "the winner is as short or shorter"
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
        if feasible
        else None,
    }


def probe(router: Router, request: Request, outcome: Outcome) -> ProbeRow:
    paths = [_probed_path(router, request, outcome, finding) for finding in outcome.findings]
    return {
        "path": paths[0]["path"] if paths[0]["winner"] else None,
        "paths": paths,
        "round_trip_s": outcome.took_s,
    }
