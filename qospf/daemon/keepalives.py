"""Hellos and BFD packets that go out on time, however long a computation takes.

Python runs a signal's handler between any two bytecodes. So while the loop is busy an interval
timer interrupts it, and the handler repeats the last of each. It does so only for a while, as
neighbours should find out about a daemon that hangs.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from qospf.protocol.output import Datagram

_TICK_S = 0.02
_LONGEST_S = 60


class Keepalives:
    def __init__(
        self, send: Callable[[Datagram], None], wall_time_s: Callable[[float], float]
    ) -> None:
        self._send, self._wall_time_s = send, wall_time_s
        self._last: dict[tuple[int, int, bool], tuple[Datagram, float]] = {}
        self._busy_since = 0.0
        self._depth = 0
        signal.signal(signal.SIGALRM, self._repeat)
        signal.siginterrupt(signal.SIGALRM, False)

    def note(self, datagram: Datagram) -> None:
        if datagram.repeat or datagram.bfd:
            self._last[datagram.link_index, datagram.destination, datagram.bfd] = (
                datagram,
                monotonic(),
            )

    @contextmanager
    def busy(self) -> Iterator[None]:
        if not self._depth:
            self._busy_since = monotonic()
            signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if not self._depth:
                signal.setitimer(signal.ITIMER_REAL, 0)

    def _repeat(self, *_: object) -> None:
        now = monotonic()
        for key, (datagram, sent_at) in list(self._last.items()):
            repeat = datagram.repeat
            if repeat is None or now - sent_at > 2 * repeat.period_s + 1:
                self._last.pop(key, None)  # The router had stopped sending it.
            elif now - sent_at >= repeat.period_s and now - self._busy_since < _LONGEST_S:
                self._last[key] = datagram, now
                self._send(datagram._replace(payload=repeat.payload(self._wall_time_s(now))))
