"""Computes routes, installs them in the kernel, and times both."""

from collections.abc import Callable
from math import inf
from time import monotonic
from typing import NamedTuple

from qospf.daemon.families import is_idle
from qospf.fib.forwarding import Forwarding
from qospf.protocol.output import RoutingTable
from qospf.protocol.router import Router


class Timing(NamedTuple):
    """The time from learning of a change until the kernel had the new routes."""

    total_s: float
    compute_s: float
    install_s: float


class Convergence:
    def __init__(
        self, router: Router, kernel: Forwarding, host_changed: Callable[[], None]
    ) -> None:
        self._router, self._kernel, self._host_changed = router, kernel, host_changed
        self._unsettled_since = inf
        self._compute_s = self._install_s = 0.0
        self._on_first_routes: Callable[[], object] | None = None
        self._has_installed = False
        self.last: Timing | None = None

    def on_first_routes(self, action: Callable[[], object]) -> None:
        self._on_first_routes = action

    def step(self) -> None:
        routing = self._router.routing
        if not self._router.has_work:
            return
        if routing.settled and self._unsettled_since == inf:  # Only the backups are left to do.
            if table := self._router.compute():
                self._install(table)
            return
        if self._unsettled_since == inf:
            self._unsettled_since, self._compute_s, self._install_s = self._router.now, 0, 0
        runs, due = routing.runs, max(routing.next_deadline(), self._unsettled_since)
        started = monotonic()
        table = self._router.compute()
        self._compute_s += (computed := monotonic()) - started
        if table is not None:
            self._install(table)
            self._install_s += (done := monotonic()) - computed
            self.last = Timing(done - self._unsettled_since, self._compute_s, self._install_s)
        # Timed from when the run was due, so that waiting for the CPU counts too.
        if routing.runs != runs:
            routing.note_duration(monotonic() - due)
        if routing.settled and not self._router.rerouting.is_holding:
            self._unsettled_since = inf

    def _install(self, table: RoutingTable) -> None:
        if not self._has_installed:
            if self._on_first_routes:
                self._on_first_routes()
                self._on_first_routes = None
            if is_idle(self._router):  # A family that does not run needs no rules and no marks.
                return
            self._has_installed = True
        if self._kernel.set_routes(table):
            self._host_changed()
