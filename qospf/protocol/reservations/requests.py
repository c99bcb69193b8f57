"""What a user asks for, and what comes of it."""

from enum import StrEnum

from msgspec import Struct, field

from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.loads import Interface
from qospf.protocol.timers import Timer
from qospf.wire.signalling import Failure, Finding, Flow, Report, Reserve, Route, Service


class Request(Struct, frozen=True):
    """This is also how a reservation is stored, so add to it only with defaults."""

    flow: Flow
    service: Service
    algorithm: str = PARALLEL_PROBE
    approximate: bool = False


class State(StrEnum):
    PENDING = "pending"
    UP = "up"
    REROUTING = "rerouting"
    DOWN = "down"


class PathSearch(Struct):
    """One search for a path, which may take several rounds of probes."""

    started_at: float
    egresses: list[int]  # those left to try, the best first
    rounds: int = 0
    attempt: int = 0
    routes: list[Route] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)  # this round's probes that came to nothing
    known: dict[Interface, int] = field(default_factory=dict)
    problem: str | None = None
    first_refusal: str | None = None  # by the best egress

    @property
    def egress(self) -> int:
        return self.egresses[0]

    def try_next_egress(self, why: str) -> bool:
        """False if there is none."""
        self.first_refusal = self.first_refusal or why
        if len(self.egresses) == 1:
            return False
        self.egresses = self.egresses[1:]
        self.rounds, self.problem = 0, None
        return True

    def free_own(self, old: Reserve) -> None:
        """What a reservation holds itself is advertised as taken, and is free to it."""
        for step, reading in zip(old.route, old.readings, strict=False):
            self.known[step[:2]] = max(old.rate_bps, reading.available_bps)

    def begin_round(self, attempt: int, routes: list[Route]) -> None:
        self.attempt, self.routes, self.failed = attempt, routes, {}
        self.rounds += 1

    def note(self, answer: Report | Failure) -> bool:
        """True if the round is over: no other probe is still on its way."""
        if isinstance(answer, Failure):
            self.known[answer.at[:2]] = answer.available_bps
            self.problem = self.failed[answer.path_id.probe] = answer.reason
            return answer.chosen or len(self.failed) >= len(self.routes)
        for finding in answer.findings:
            readings = zip(finding.route, finding.readings, strict=False)
            self.known |= {step[:2]: reading.available_bps for step, reading in readings}
        self.problem = next((each.problem for each in answer.findings), None)
        return True


class Reservation(Struct, eq=False):
    number: int
    request: Request
    timer: Timer
    state: State = State.PENDING
    path: Reserve | None = None
    search: PathSearch | None = None
    problem: str | None = None
    setup_s: float | None = None
    misses: int = 0  # refreshes without an answer, or searches without a path
    review_is_due: bool = False  # The topology changed during its search.


class Outcome(Struct, frozen=True):
    """Of a new reservation, or of a look."""

    number: int
    refusal: str | None = None
    findings: tuple[Finding, ...] = ()
    took_s: float = 0
