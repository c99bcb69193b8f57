"""Probes that reserve nothing, for `qospf probe`."""

from functools import partial

from msgspec import Struct, field

from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.protocol.flows.courier import Answer
from qospf.protocol.flows.finder import Refusal
from qospf.protocol.flows.probing import Prober
from qospf.protocol.flows.requests import Outcome, Request
from qospf.protocol.timers import Timer
from qospf.wire.signalling import Failure, Finding, Purpose, Report, Route, Ticket

LOOK_NUMBER = 0  # No reservation has it, so none lends a look its bandwidth.
MAX_LOOKS = 256


class _Look(Struct):
    number: int
    request: Request
    started_at: float
    egresses: list[int]  # left to try
    routes: list[Route] = field(default_factory=list)
    timer: Timer | None = None
    failed: dict[int, str] = field(default_factory=dict)
    earlier: tuple[Finding, ...] = ()  # on the way to egresses that would not do


class Looks:
    def __init__(self, prober: Prober, outcomes: list[Outcome]) -> None:
        self._prober, self._area, self._outcomes = prober, prober.area, outcomes
        self._waiting: dict[int, _Look] = {}

    def start(self, request: Request) -> int:
        """Returns the number that its outcome will have."""
        prober, finder = self._prober, self._prober.finder
        if len(self._waiting) >= MAX_LOOKS:
            raise Refusal(f"{MAX_LOOKS} probes are under way already")
        egresses = finder.egresses_for(request.flow.destination)
        look = _Look(prober.new_attempt(), request, self._area.now, list(egresses))
        if not self._send(look, look.number):
            raise Refusal(finder.why_none(egresses[0], request.service, {}) or "no path will do")
        return look.number

    def _routes(self, request: Request, egress: int) -> list[Route]:
        finder, method, own = (
            self._prober.finder,
            self._prober.method(request),
            self._area.router_id,
        )
        routes = finder.routes(egress, request.service, method, (own, LOOK_NUMBER), {})
        if request.algorithm == PARALLEL_PROBE and egress != own:
            # Show too the paths that are too thin even when idle.
            routes += finder.alternates(egress, method.probes)
        return list(dict.fromkeys(routes))[: method.probes]

    def _send(self, look: _Look, attempt: int) -> bool:
        """To the next egress that some path leads to. False if there is none."""
        look.routes, look.failed = [], {}
        while look.egresses and not look.routes:
            look.routes = self._routes(look.request, look.egresses.pop(0))
        if look.routes:
            self._waiting[attempt] = look
            ticket = Ticket(self._area.router_id, LOOK_NUMBER, attempt, 0)
            look.timer = Timer(self._area.clock, partial(self._finish, attempt, ()))
            look.timer.start(self._prober.send(ticket, look.request, look.routes, Purpose.LOOK))
        return bool(look.routes)

    def hear(self, answer: Answer) -> None:
        attempt = answer.ticket.attempt
        if (look := self._waiting.get(attempt)) is None:
            return
        if isinstance(answer, Report):
            self._finish(attempt, answer.findings)
        elif isinstance(answer, Failure):
            look.failed[answer.ticket.probe] = answer.reason
            if len(look.failed) >= len(look.routes):
                self._finish(attempt, ())

    def _finish(self, attempt: int, findings: tuple[Finding, ...]) -> None:
        look = self._waiting.pop(attempt)
        if look.timer:
            look.timer.stop()
        arrived = {finding.probe for finding in findings}
        findings += tuple(
            Finding(probe, route, (), problem=look.failed.get(probe, "no answer came in time"))
            for probe, route in enumerate(look.routes)
            if probe not in arrived
        )
        if findings[0].problem:
            findings = look.earlier = look.earlier + findings
            if self._send(look, self._prober.new_attempt()):
                return
        else:
            findings += look.earlier
        took_s = self._area.now - look.started_at
        self._outcomes.append(Outcome(look.number, findings[0].problem, findings, took_s))
