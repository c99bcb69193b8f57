"""Measuring the delay of links that have none configured: half the least round trip lately."""

from collections import deque
from math import inf
from weakref import WeakKeyDictionary

from qospf.protocol.ospf.interface import Neighbor
from qospf.protocol.reservations.transport import SignallingTransport, listening
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.signalling import Echo

_WINDOW = 6
_FEWEST_SAMPLES = 3
_EAGER_GAP_S = 1  # until the window is full
_GAP_S = 10
# A smaller change is noise, and not worth an LSA.
_LEAST_CHANGE_S = 0.0005
_LEAST_CHANGE = 0.2


class DelayMeter:
    def __init__(self, transport: SignallingTransport, routing: Routing) -> None:
        self._transport, self._ospf, self._routing = transport, transport.ospf, routing
        self._samples: WeakKeyDictionary[Neighbor, deque[float]] = WeakKeyDictionary()
        self._sent_at: float | None = None
        self._wanted_since = inf
        self._timer = Timer(self._ospf.clock, self._ask)

    def review(self) -> None:
        """After a change of topology. While that churns, routers are busy and delays mislead."""
        if any(neighbor not in self._samples for neighbor in self._measurable()):
            self._wanted_since = min(self._wanted_since, self._ospf.now)
            if self._ospf.now - self._wanted_since < _GAP_S:
                self._timer.start(_EAGER_GAP_S)

    def _measurable(self) -> list[Neighbor]:
        return [
            neighbor
            for neighbor in self._ospf.neighbors()
            if neighbor.interface.settings.delay_s is None
            and not neighbor.interface.virtual_neighbor
            and listening(neighbor.interface, neighbor.router_id)
            if self._routing.snapshot.kind_of(neighbor.router_id) != "foreign"
        ]

    def _ask(self) -> None:
        if self._ospf.runtime.overload.is_late(self._ospf.now):  # We would measure only that.
            self._timer.start(_EAGER_GAP_S)
            return
        self._sent_at, self._wanted_since = self._ospf.now, inf
        for neighbor in self._measurable():
            self._transport.send(neighbor, Echo(self._sent_at))
            self._timer.soon(
                _GAP_S
                if len(self._samples.setdefault(neighbor, deque(maxlen=_WINDOW))) == _WINDOW
                else _EAGER_GAP_S
            )

    def hear(self, neighbor: Neighbor, echo: Echo, waited_s: float) -> None:
        if not echo.reply:
            self._transport.send(
                neighbor, Echo(echo.sent_s, reply=True, held_s=min(waited_s, _GAP_S))
            )
        elif (
            echo.sent_s == self._sent_at
            and neighbor in self._samples
            and not self._ospf.runtime.overload.is_late(self._ospf.now)
        ):
            self._samples[neighbor].append(
                max(0, self._ospf.now - echo.sent_s - echo.held_s - waited_s) / 2
            )
            self._update(neighbor)

    def _update(self, neighbor: Neighbor) -> None:
        interface = neighbor.interface
        windows = (self._samples.get(each, ()) for each in interface.neighbors.values())
        # A LAN has one figure, so it is that of the furthest neighbour.
        delay_s = max(
            (min(window) for window in windows if len(window) >= _FEWEST_SAMPLES), default=None
        )
        told_s = interface.measured_delay_s
        if delay_s is not None and (
            told_s is None or abs(delay_s - told_s) > max(_LEAST_CHANGE_S, _LEAST_CHANGE * told_s)
        ):
            self._ospf.set_measured_delay(interface, delay_s)
