"""A long computation, done in slices between which the router goes on with its other work."""

from collections.abc import Callable, Iterator

from qospf.protocol.slices import work_off
from qospf.protocol.timers import Clock, Timer

PAUSE_S = 0.001

WORK_PER_SLICE = 3000  # nodes visited: some ten milliseconds


class SlicedJob:
    def __init__(self, clock: Clock, finished: Callable[[], object] = bool) -> None:
        self._timer, self._finished = Timer(clock, self._work), finished
        self._steps: Iterator[int] | None = None

    @property
    def is_running(self) -> bool:
        return self._steps is not None

    def start(self, steps: Iterator[int]) -> None:
        """The first slice runs at once."""
        self._steps = steps
        self._work()

    def stop(self) -> None:
        self._steps = None
        self._timer.stop()

    def _work(self) -> None:
        if self._steps and not work_off(self._steps, WORK_PER_SLICE):
            self._timer.start(PAUSE_S)
            return
        self._steps = None
        self._finished()
