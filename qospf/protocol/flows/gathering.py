"""Waiting for all the probes of a request, or until it is too late for more."""

from collections.abc import Callable, Hashable
from functools import partial

from msgspec import Struct, field

from qospf.protocol.timers import Clock, Timer
from qospf.wire.signalling import Probe

MAX_GATHERINGS = 4096
_REMEMBER_S = 1  # A late or repeated probe must not lead to a second choice.


class _Gathering(Struct):
    timer: Timer
    probes: dict[int, Probe] = field(default_factory=dict)
    decided: bool = False


class Gatherer:
    def __init__(self, clock: Clock, choose: Callable[[list[Probe]], None]) -> None:
        self._clock, self._choose = clock, choose
        self.gatherings: dict[Hashable, _Gathering] = {}

    def add(self, probe: Probe, counted: Probe) -> bool:
        """`counted` is the probe itself or its outer. False if too many requests are waiting."""
        if counted.count == 1:
            self._choose([probe])
            return True
        request = (counted.ticket[:3], counted.route[0].router)
        if (gathering := self.gatherings.get(request)) is None:
            if len(self.gatherings) >= MAX_GATHERINGS:
                return False
            timer = Timer(self._clock, partial(self._close, request))
            gathering = self.gatherings[request] = _Gathering(timer)
            timer.start(counted.wait_s)
        if not gathering.decided:
            gathering.probes.setdefault(counted.ticket.probe, probe)
            if len(gathering.probes) >= counted.count:
                self._close(request)
        return True

    def _close(self, request: Hashable) -> None:
        gathering = self.gatherings[request]
        if gathering.decided:
            del self.gatherings[request]
            return
        probes, gathering.probes, gathering.decided = gathering.probes, {}, True
        gathering.timer.start(_REMEMBER_S)
        self._choose(list(probes.values()))
