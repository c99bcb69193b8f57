"""Reservations and probes as plain data. `control.rows` declares the keys."""

from collections.abc import Iterator, Mapping

from qospf.control.rows import ProbeHopRow, ProbePathRow, ProbeRow, ReservationRow
from qospf.fib.queues.counters import Counters
from qospf.lsdb.destinations import RouteKind
from qospf.paths.guarantee import delay_bound_s, jitter_bound_s
from qospf.protocol.flows.legs import legs
from qospf.protocol.flows.looks import LOOK_NUMBER
from qospf.protocol.flows.loose import each_hop, is_loose
from qospf.protocol.flows.requests import Outcome, Request, Reservation
from qospf.protocol.flows.wording import needs_of, reservation_id
from qospf.protocol.output import Owner
from qospf.protocol.router import Router
from qospf.wire.address import format_address
from qospf.wire.signalling import MAX_PROBES, PROTOCOLS, Finding, Reserve, Ticket

AllCounters = Mapping[tuple[int, Owner], Counters]

_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}


def _unprotected(router: Router, path: Reserve, inside: Reserve | None) -> str | None:
    parts = dict.fromkeys(each.unprotected for each in (inside, path, path.outer) if each)
    flow = path.flow
    for each in router.routing.table.exemptions if flow.source is None else ():
        if each.source.length and each.covers(flow.destination, flow.protocol, flow.port):
            parts[f"{each}, which a router has its own way with"] = None
    destination = router.routing.snapshot.destination_of(path.flow.destination)
    outside = destination and destination.kind is not RouteKind.INTRA_AREA
    if outside and not (any(parts) or path.route[-1].port or path.outer or is_loose(path.route)):
        # A router of the first release does not say so itself.
        return f"the link out of {router.flows.courier.name(path.route[-1].router)}, and all beyond"
    return "; ".join(filter(None, parts)) or None


def _row(
    router: Router, owner: Owner, request: Request, path: Reserve | None, counters: AllCounters
) -> ReservationRow:
    flow, service, needs = request.flow, request.service, needs_of(request.service)
    segment = router.flows.segments.by_ticket.get(path.ticket) if path else None
    inside = segment.path if segment else path
    hold = router.flows.holds.by_ticket.get(inside.ticket) if inside else None
    shown = legs(router.flows.courier, path, inside) if path else []
    hops = each_hop((path.outer or path).readings) if path else []
    count = counters.get((hold.interface.link.index, owner)) if hold else None
    return {
        "id": reservation_id(*owner),
        "role": "egress" if hold and hold.is_last else "transit",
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
        "interface": hold.interface.link.name if hold else None,
        "packets": count.packets if count else 0,
        "bytes": count.bytes if count else 0,
        "drops": count.drops if count else 0,
    }


def own_reservation(
    router: Router, reservation: Reservation, counters: AllCounters
) -> ReservationRow:
    row = _row(
        router,
        (router.area.router_id, reservation.number),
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
    for reservation in list(router.flows.ingress.reservations.values()):
        yield own_reservation(router, reservation, counters)
    newest = {
        hold.owner: hold.message
        for _, hold in sorted(router.flows.holds.by_ticket.items())
        if hold.owner[0] != router.area.router_id
    }
    for owner, message in newest.items():
        yield _row(router, owner, Request(message.flow, message.service), message, counters)


def _probed_path(
    router: Router, request: Request, outcome: Outcome, finding: Finding
) -> ProbePathRow:
    ticket = Ticket(router.area.router_id, LOOK_NUMBER, outcome.number, finding.probe % MAX_PROBES)
    segment, best = router.flows.segments.by_ticket.get(ticket), outcome.findings[0]
    shown = legs(router.flows.courier, finding, segment.seen if segment else None)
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
