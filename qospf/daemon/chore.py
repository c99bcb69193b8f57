"""Work that the event loop does later, and only once."""

import asyncio
from collections.abc import Callable
from math import inf
from time import monotonic

# Batches a script's changes, and slows down any fight with another program over the same state.
REPAIR_DELAY_S = 0.1


class Chore:
    """Deferred work that runs once, however often it is requested while it waits."""

    def __init__(self, action: Callable[[], None], then: Callable[[], None]) -> None:
        self._action, self._then = action, then
        self._due = inf
        self._alarm: asyncio.Handle | None = None
        self.took_s = 0.0

    def soon(self, delay_s: float) -> None:
        if (due := monotonic() + delay_s) < self._due:
            self.cancel()
            self._due, self._alarm = due, asyncio.get_running_loop().call_later(delay_s, self.run)

    def run_if_within(self, delay_s: float) -> None:
        if self._due < monotonic() + delay_s:
            self.run()

    def run(self) -> None:
        self.cancel()
        started = monotonic()
        try:
            self._action()
        finally:
            self.took_s = monotonic() - started
            self._then()

    def cancel(self) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._due, self._alarm = inf, None
