"""Reservations and probes as plain data. `control.rows` declares the keys."""

from collections.abc import Iterator, Mapping

from qospf.control.rows import ProbeHopRow, ProbePathRow, ProbeRow, ReservationRow
from qospf.fib.tc_messages import Counters
from qospf.paths.guarantee import delay_bound_s, jitter_bound_s
from qospf.protocol.flows.requests import Outcome, Request, Reservation
from qospf.protocol.flows.wording import needs_of, reservation_id
from qospf.protocol.output import Owner
from qospf.protocol.router import Router
from qospf.wire.address import format_address
from qospf.wire.signalling import PROTOCOLS, Finding, Reserve

AllCounters = Mapping[tuple[int, Owner], Counters]

_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}


def _row(
    router: Router, owner: Owner, request: Request, path: Reserve | None, counters: AllCounters
) -> ReservationRow:
    flow, service, needs = request.flow, request.service, needs_of(request.service)
    hold = router.flows.holds.by_ticket.get(path.ticket) if path else None
    count = counters.get((hold.interface.link.index, owner)) if hold else None
    return {
        "id": reservation_id(*owner),
        "role": "egress" if hold and hold.next_hop is None else "transit",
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
        "path": [format_address(step.router) for step in path.route] if path else [],
        "path_names": router.flows.courier.names(path.route) if path else [],
        "reserve_bps": path.rate_bps if path else None,
        "delay_bound_s": delay_bound_s(path.readings, needs, path.rate_bps) if path else None,
        "jitter_bound_s": jitter_bound_s(path.readings, needs, path.rate_bps) if path else None,
        "setup_s": None,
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
    row["role"], row["state"], row["problem"] = (
        "ingress",
        reservation.state.value,
        reservation.problem,
    )
    row["algorithm"], row["setup_s"] = reservation.request.algorithm, reservation.setup_s
    return row


def reservations(router: Router, counters: AllCounters) -> Iterator[ReservationRow]:
    for reservation in list(router.flows.ingress.reservations.values()):
        yield own_reservation(router, reservation, counters)
    newest = {
        hold.owner: hold.message
        for _, hold in sorted(router.flows.holds.by_ticket.items())
        if hold.place
    }
    for owner, message in newest.items():
        yield _row(router, owner, Request(message.flow, message.service), message, counters)


def _probed_path(router: Router, request: Request, finding: Finding, best: Finding) -> ProbePathRow:
    names, readings = router.flows.courier.names(finding.route), finding.readings
    hops: list[ProbeHopRow] = [
        {
            "from": name,
            "to": after,
            "available_bps": reading.available_bps,
            "capacity_bps": reading.capacity_bps,
            "delay_s": reading.delay_s,
            "passed_s": reading.time_s - readings[0].time_s,
        }
        for name, after, reading in zip(
            names, [*names[1:], format_address(request.flow.destination)], readings, strict=False
        )
    ]
    cost, best_cost = (sum(reading.cost for reading in each.readings) for each in (finding, best))
    longer = (
        f"its cost is {cost}, and the winner's {best_cost}"
        if cost > best_cost
        else "the winner is as short"
    )
    feasible = finding.problem is None and finding.rate_bps > 0
    return {
        "path": [format_address(step.router) for step in finding.route],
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
    paths = [
        _probed_path(router, request, finding, outcome.findings[0]) for finding in outcome.findings
    ]
    return {
        "path": paths[0]["path"] if paths[0]["winner"] else None,
        "paths": paths,
        "round_trip_s": outcome.took_s,
    }
