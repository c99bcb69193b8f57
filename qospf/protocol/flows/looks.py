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
    started_at: float
    routes: list[Route]
    timer: Timer
    failed: dict[int, str] = field(default_factory=dict)


class Looks:
    def __init__(self, prober: Prober, outcomes: list[Outcome]) -> None:
        self._prober, self._area, self._outcomes = prober, prober.area, outcomes
        self._waiting: dict[int, _Look] = {}

    def start(self, request: Request) -> int:
        """Returns the number that its outcome will have."""
        prober, finder, area = self._prober, self._prober.finder, self._area
        if len(self._waiting) >= MAX_LOOKS:
            raise Refusal(f"{MAX_LOOKS} probes are under way already")
        egress, method = finder.egress_for(request.flow.destination), prober.method(request)
        routes = finder.routes(egress, request.service, method, (area.router_id, LOOK_NUMBER), {})
        if request.algorithm == PARALLEL_PROBE and egress != area.router_id:
            # Show too the paths that are too thin even when idle.
            routes = list(dict.fromkeys(routes + finder.alternates(egress, method.probes)))[
                : method.probes
            ]
        if not routes:
            raise Refusal(finder.why_none(egress, request.service, {}) or "no path will do")
        attempt = prober.new_attempt()
        look = self._waiting[attempt] = _Look(
            area.now, routes, Timer(area.clock, partial(self._finish, attempt, ()))
        )
        look.timer.start(
            prober.send(
                Ticket(area.router_id, LOOK_NUMBER, attempt, 0), request, routes, Purpose.LOOK
            )
        )
        return attempt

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
        look.timer.stop()
        arrived = {finding.probe for finding in findings}
        findings += tuple(
            Finding(probe, route, (), problem=look.failed.get(probe, "no answer came in time"))
            for probe, route in enumerate(look.routes)
            if probe not in arrived
        )
        self._outcomes.append(
            Outcome(attempt, findings[0].problem, findings, self._area.now - look.started_at)
        )
