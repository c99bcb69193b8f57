"""What a user asks for, and what comes of it."""

from dataclasses import dataclass, field
from enum import StrEnum

from msgspec import Struct

from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.loads import Interface
from qospf.protocol.timers import Timer
from qospf.wire.signalling import Finding, Flow, Reserve, Route, Service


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


@dataclass(slots=True)
class Trial:
    """One search for a path, which may take several rounds of probes."""

    started_at: float
    egress: int
    rounds: int = 0
    attempt: int = 0
    routes: list[Route] = field(default_factory=list)
    failed: dict[int, str] = field(default_factory=dict)  # this round's probes that came to nothing
    known: dict[Interface, int] = field(default_factory=dict)
    problem: str | None = None


@dataclass(slots=True, eq=False)
class Reservation:
    number: int
    request: Request
    timer: Timer
    state: State = State.PENDING
    path: Reserve | None = None
    trial: Trial | None = None
    problem: str | None = None
    setup_s: float | None = None
    misses: int = 0  # refreshes without an answer, or searches without a path


@dataclass(frozen=True, slots=True)
class Outcome:
    """Of a new reservation, or of a look."""

    number: int
    refusal: str | None = None
    findings: tuple[Finding, ...] = ()
    took_s: float = 0
