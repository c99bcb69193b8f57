"""When the daemon computes routes and installs them, and how long that took."""

from math import inf
from time import monotonic
from typing import NamedTuple

from qospf.fib.kernel import Kernel
from qospf.protocol.router import Router

# Both ends report a failed link. Those who only hear of it wait this long, and so compute once.
_GATHER_S = 0.005


class Timing(NamedTuple):
    """From the news of a change until the kernel had the routes."""

    total_s: float
    compute_s: float
    install_s: float


class Convergence:
    def __init__(self, router: Router, kernel: Kernel) -> None:
        self._router, self._kernel = router, kernel
        self._unsettled_since = inf
        self._not_before = self._compute_s = self._install_s = 0.0
        self.last: Timing | None = None

    def next_deadline(self) -> float:
        return max(self._router.next_deadline(), self._not_before)

    def step(self, *, own_links_changed: bool) -> None:
        routing = self._router.routing
        if routing.settled:
            return
        if self._unsettled_since == inf:
            self._unsettled_since = self._router.area.now
            self._not_before = self._unsettled_since + _GATHER_S
            self._compute_s = self._install_s = 0
        if own_links_changed:
            self._not_before = 0
        if (started := monotonic()) < self._not_before:
            return
        runs, due = routing.runs, max(routing.next_deadline(), self._unsettled_since)
        table = self._router.compute()
        self._compute_s += (computed := monotonic()) - started
        if table is not None:
            self._kernel.set_routes(table)
            self._install_s += (done := monotonic()) - computed
            self.last = Timing(done - self._unsettled_since, self._compute_s, self._install_s)
        if routing.runs != runs:  # From when it was due, so that want of a processor counts too.
            routing.note_duration(monotonic() - due)
        if routing.settled:
            self._unsettled_since = inf
