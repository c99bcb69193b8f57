"""Where a flow between domains starts or enters ours: finding its way across, and keeping it.

A macro-probe spawns micro-probes here. If they or the reservation are blocked, or the way breaks
later, we try another across our own domain before the source hears of it.
"""

from collections.abc import Callable
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from qospf.paths.flow_paths import FLOW_ALGORITHMS, PARALLEL_PROBE
from qospf.protocol.domains.session import Session
from qospf.protocol.flows.courier import Answer, Courier
from qospf.protocol.flows.finder import Refusal
from qospf.protocol.flows.holds import ORPHAN_GRACE_S
from qospf.protocol.flows.loose import (
    MAX_SEGMENTS,
    inner_ticket,
    is_in_last_domain,
    outer_ticket,
    public_ticket,
    step_name,
    transient_s,
)
from qospf.protocol.flows.probing import Prober
from qospf.protocol.flows.requests import Request, Trial
from qospf.protocol.timers import Timer
from qospf.units import format_rate
from qospf.wire.signalling import (
    Failure,
    Finding,
    Probe,
    Purpose,
    Release,
    Report,
    Reserve,
    Route,
    Step,
    Ticket,
)


class Segment(Struct, eq=False):
    ticket: Ticket  # as our domain knows it: at the source, not the public one
    outer: Probe
    session: Session | None  # by which it entered; None at the source
    expiry: Timer
    path: Reserve | None = None
    trial: Trial | None = None
    seen: Finding | None = None  # by a look


class Segments:
    def __init__(self, courier: Courier, prober: Prober, deliver: Callable[[Answer], None]) -> None:
        self._courier, self._area, self._deliver = courier, courier.area, deliver
        self._prober, self._finder = prober, prober.finder
        self.by_ticket: dict[Ticket, Segment] = {}

    def start(self, message: Probe | Release) -> None:
        """From our own ingress."""
        if isinstance(message, Release):
            self.release(message.ticket, None)
            return
        domain, hostname = message.route[0].entry, self._area.settings.hostname
        public = replace(message, ticket=public_ticket(message.ticket, domain, hostname))
        self.enter(message.ticket, public, None)

    def enter(self, ticket: Ticket, outer: Probe, session: Session | None) -> None:
        if (segment := self.by_ticket.get(ticket)) is None:
            expiry = Timer(self._area.clock, partial(self._expire, ticket))
            segment = self.by_ticket[ticket] = Segment(ticket, outer, session, expiry)
        elif segment.session is not session or segment.outer.route != outer.route:
            return
        segment.outer = outer
        if segment.path is None:
            segment.expiry.start(transient_s(outer))
        if len(self.by_ticket) > MAX_SEGMENTS and segment.path is None:
            self._give_up(segment, "it has too many requests under way")
        elif segment.path and not segment.trial:
            self._send(segment, segment.path.ticket, [segment.path.route])
        else:
            self._search(segment)

    def release(self, ticket: Ticket, session: Session | None) -> None:
        if (segment := self.by_ticket.get(ticket)) and segment.session is session:
            self._end(segment)

    def review(self) -> None:
        """After a change of topology, or of a session."""
        for segment in list(self.by_ticket.values()):
            if segment.session and segment.session.router_id is None:
                segment.expiry.soon(ORPHAN_GRACE_S)
            elif (path := segment.path) and not segment.trial and self._must_move(segment, path):
                self._search(segment)

    def _must_move(self, segment: Segment, path: Reserve) -> bool:
        try:
            return self._finder.why_move(path, self._egresses(segment.outer)) is not None
        except Refusal:
            return True

    def _egresses(self, outer: Probe) -> list[int]:
        if is_in_last_domain(outer):
            return self._finder.egresses_inside(outer.flow.destination)
        return [outer.route[len(outer.readings)].port]

    def hear(self, answer: Answer) -> None:
        segment = self.by_ticket.get(outer_ticket(answer.ticket))
        trial = segment and segment.trial
        for_trial = trial and trial.attempt == answer.ticket.attempt
        for_path = segment and segment.path and segment.path.ticket == answer.ticket
        if not segment or not (for_trial or for_path):
            if not isinstance(answer, Report):  # Too late: nobody wants what it may have made.
                beyond = answer.outer if segment is None else None
                outer = Release(beyond.ticket, beyond.route) if beyond else None
                self._prober.release(answer.ticket, answer.route, outer)
        elif answer.outer:
            self._hear_from_beyond(segment, answer, answer.outer)
        elif isinstance(answer, Report) and segment.outer.purpose is Purpose.LOOK:
            segment.seen = next(iter(answer.findings), None)
        elif isinstance(answer, Reserve):
            self._prober.release(answer.ticket, answer.route)
        elif trial and for_trial:
            if trial.note(answer):
                self._next_round(segment, trial, answer)
        elif not trial:
            self._search(segment, answer)

    def _hear_from_beyond(self, segment: Segment, answer: Answer, outer: Answer) -> None:
        if isinstance(answer, Reserve):
            old = segment.path
            if segment.trial is None or segment.trial.attempt == answer.ticket.attempt:
                segment.path, segment.trial = answer, None
                if old and old.ticket != answer.ticket:
                    self._prober.release(old.ticket, old.route)
            segment.outer = replace(segment.outer, count=1)
            segment.expiry.start(answer.lifetime_s)
        self._pass_back(segment, outer)

    def _search(self, segment: Segment, blocked: Report | Failure | None = None) -> None:
        try:
            egresses = self._egresses(segment.outer)
        except Refusal as refusal:
            self._give_up(segment, "it has no way to the destination", str(refusal))
            return
        trial = segment.trial = Trial(self._area.now, egresses)
        if segment.path:
            trial.free_own(segment.path)
        if blocked:
            trial.note(blocked)
        self._next_round(segment, trial, blocked)

    def _request(self, segment: Segment) -> Request:
        outer, domain = segment.outer, self._area.settings.domain
        algorithm = next((each for each in FLOW_ALGORITHMS if each == outer.inside), PARALLEL_PROBE)
        service = outer.service
        if segment.session and domain:
            algorithm = domain.algorithm or algorithm
            priority = max(service.priority, segment.session.settings.priority)
            service = replace(service, priority=priority)
        return Request(outer.flow, service, algorithm)

    def _next_round(self, segment: Segment, trial: Trial, blocked: Report | Failure | None) -> None:
        outer, request = segment.outer, self._request(segment)
        gate = None if is_in_last_domain(outer) else outer.route[len(outer.readings) + 1]
        if isinstance(blocked, Failure) and gate and blocked.at[:2] == gate[:2]:
            left_bps = blocked.available_bps
            why = f"it has {format_rate(left_bps)} left" if left_bps else "it is down or full"
            self._give_up(segment, why, blocked.reason, blocked)
            return
        if isinstance(blocked, Failure) and blocked.chosen:
            segment.outer = replace(outer, count=1)  # The destination waits for no other now.
        routes = []
        if trial.rounds <= self._area.settings.reservations.retries:
            method, owner = self._prober.method(request), segment.ticket[:2]
            routes = self._finder.routes(trial.egress, request.service, method, owner, trial.known)
        if not routes and outer.purpose is Purpose.LOOK and not trial.rounds:
            routes = self._finder.alternates(trial.egress, 1)
        if not routes:
            detail = self._finder.why_none(trial.egress, request.service, trial.known)
            why = "no path there can carry the flow"
            if trial.try_next_egress(detail or trial.problem or why):
                self._next_round(segment, trial, None)
            else:
                self._give_up(segment, why, trial.first_refusal)
            return
        ticket = inner_ticket(segment.ticket, self._prober.new_attempt())
        trial.begin_round(ticket.attempt, routes)
        last = Step(trial.egress, gate.port if gate else 0)
        self._send(segment, ticket, [(*route[:-1], last) for route in routes])

    def _send(self, segment: Segment, first: Ticket, routes: list[Route]) -> None:
        entry = segment.session and segment.session.interface
        self._prober.send_inside(
            first, self._request(segment), routes, segment.outer, entry.link.index if entry else 0
        )

    def _give_up(
        self, segment: Segment, why: str, detail: str | None = None, gate: Failure | None = None
    ) -> None:
        """`detail` may name our routers, so only our own ingress hears it."""
        outer = segment.outer
        place = len(outer.readings) + bool(gate)
        public = f"{step_name(outer.route, place)} is blocked: {why}"
        reason = public if segment.session or gate or not detail else detail
        left_bps = gate.available_bps if gate else 0
        chosen = outer.count == 1 or bool(gate and gate.chosen)
        self._pass_back(
            segment,
            Failure(outer.ticket, outer.route, outer.route[place], left_bps, reason, chosen),
        )
        self._end(segment)

    def _pass_back(self, segment: Segment, outer: Answer) -> None:
        if segment.session:
            segment.session.send(outer)
        else:
            self._deliver(replace(outer, ticket=segment.ticket._replace(probe=outer.ticket.probe)))

    def _expire(self, ticket: Ticket) -> None:
        segment = self.by_ticket[ticket]
        if segment.path:
            self._end(segment)
        else:  # It lost. If it won and its answer was lost, the source has released it by now.
            del self.by_ticket[ticket]

    def _end(self, segment: Segment) -> None:
        """Releases it here and in every domain beyond."""
        del self.by_ticket[segment.ticket]
        segment.expiry.stop()
        outer, path, trial = segment.outer, segment.path, segment.trial
        held = [(path.ticket, path.route)] if path else []
        if trial:
            first = segment.ticket._replace(attempt=trial.attempt)
            held += [(first._replace(probe=n), route) for n, route in enumerate(trial.routes)]
        for ticket, route in held:
            self._prober.release(ticket, route)
        if held and not is_in_last_domain(outer):
            border = outer.route[len(outer.readings)].port
            for route in self._finder.alternates(border, 1):  # Its own may be broken.
                self._prober.release(held[0][0], route, Release(outer.ticket, outer.route))
