"""Sends a round of probes from this router."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from typing import Protocol

from msgspec.structs import replace

from qospf.paths.flow_paths import LCC, Method
from qospf.paths.loads import Interface
from qospf.paths.loose import strategy_of
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.reservations.path_selection import PathSelector
from qospf.protocol.reservations.requests import PathSearch, Request
from qospf.protocol.reservations.transit import Transit
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.timers import Timer
from qospf.wire.signalling import MAX_HINTS, PathId, Probe, Purpose, Release, Reserve, Route

_LIFETIME_IN_REFRESHES = 3.5
_ANSWER_MARGIN_S = 0.25
_OTHER_AREAS_MARGIN_S = 1  # We cannot see their delays.
_WAY_BACK_MARGIN_S = 1.5  # The egress answers only after reserving the reverse direction.
_BROKEN_PATH_S = 0.3  # less than the first update slot of ordered convergence


class PathHolder(Protocol):
    path: Reserve | None
    search: PathSearch | None


class Prober:
    def __init__(
        self,
        transport: SignallingTransport,
        selector: PathSelector,
        transit: Transit,
        beside: "Prober | None",
    ) -> None:
        self.ospf, self.selector, self._transit = transport.ospf, selector, transit
        self.start_loose: Callable[[Probe | Release], None] = lambda _message: None
        # Attempts are numbered from the time, so that after a restart they outrank stale state.
        # One series serves both families, as a probe's outcome is known by its attempt.
        first = max(0, int(self.ospf.runtime.wall_time_s * 1e5))
        self._attempts: Iterator[int] = beside._attempts if beside else count(first)

    def new_attempt(self) -> int:
        return next(self._attempts)

    def method(self, request: Request) -> Method:
        settings = self.ospf.settings.reservations
        return Method(request.algorithm, request.approximate, settings.probes, settings.lcc)

    def send(
        self,
        first: PathId,
        request: Request,
        routes: Sequence[Route],
        purpose: Purpose,
        *,
        refresh: bool = False,
        known: Mapping[Interface, int] = {},
    ) -> float:
        """Returns how long to wait for an answer. `known` is what earlier probes have found."""
        settings = self.ospf.settings.reservations
        inside, margin_s = strategy_of(request.algorithm).inside, _ANSWER_MARGIN_S
        for probe in self._probes(first, request, routes, purpose):
            if is_loose(probe.route):
                self.start_loose(replace(probe, inside=inside, refresh=refresh))
                continue
            improves = settings.improve and inside == LCC and not request.service.partial
            sent = replace(probe, improve=improves and not refresh)
            if not refresh and self.selector.is_border(probe.route[-1].router):
                hints = tuple((*link, rate) for link, rate in known.items())[-MAX_HINTS:]
                sent = replace(sent, extensible=True, inside=inside, hints=hints)
                margin_s = _OTHER_AREAS_MARGIN_S
            self._transit.handle(replace(sent, refresh=refresh), 0)
        margin_s += _WAY_BACK_MARGIN_S * bool(request.service.back_bps and not refresh)
        return probe.wait_s + 3 * (probe.wait_s - settings.probe_wait_s) + margin_s

    def send_inside(
        self, first: PathId, request: Request, routes: Sequence[Route], outer: Probe, entry: int
    ) -> None:
        """Sends the micro-probes for a macro-probe that came in on the link `entry`."""
        for probe in self._probes(first, request, routes, outer.purpose):
            self._transit.handle(replace(probe, lifetime_s=outer.lifetime_s, outer=outer), 0, entry)

    def release(self, path_id: PathId, route: Route, outer: Release | None = None) -> None:
        if is_loose(route):
            self.start_loose(Release(path_id, route))
        else:
            self._transit.handle(Release(path_id, route, outer), 0)

    def release_unless_replaced(self, holder: PathHolder) -> None:
        """Releases a broken path shortly, unless a new one has replaced it by then.

        The path keeps its bandwidth for the new one, but only briefly. Past the break, packets
        follow the routing tables. Once those have changed, they may loop back into the remaining
        pins.
        """
        path = holder.path

        def release() -> None:
            if path and holder.path is path and holder.search:
                self.release(path.path_id, path.route)

        Timer(self.ospf.clock, release).start(_BROKEN_PATH_S)

    def _probes(
        self, first: PathId, request: Request, routes: Sequence[Route], purpose: Purpose
    ) -> Iterator[Probe]:
        settings = self.ospf.settings.reservations
        wait_s = min(10, settings.probe_wait_s + max(map(self.selector.delay_of, routes)))
        times_s = wait_s, _LIFETIME_IN_REFRESHES * settings.refresh_s
        for place, route in enumerate(routes):
            path_id = first._replace(probe=first.probe + place)
            yield Probe(
                path_id, route, request.flow, request.service, len(routes), *times_s, purpose
            )
