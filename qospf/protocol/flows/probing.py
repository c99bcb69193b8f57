"""Sending a round of probes from this router."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

from msgspec.structs import replace

from qospf.paths.flow_paths import LCC, Method
from qospf.paths.loose import strategy_of
from qospf.protocol.flows.courier import Courier
from qospf.protocol.flows.finder import Finder
from qospf.protocol.flows.loose import is_loose
from qospf.protocol.flows.requests import Request
from qospf.protocol.flows.transit import Transit
from qospf.wire.signalling import Probe, Purpose, Release, Route, Ticket

_LIFETIME_IN_REFRESHES = 3.5
_ANSWER_MARGIN_S = 0.25


class Prober:
    def __init__(self, courier: Courier, finder: Finder, transit: Transit) -> None:
        self.area, self.finder, self._transit = courier.area, finder, transit
        self.start_loose: Callable[[Probe | Release], None] = lambda _message: None
        # From the time, so that a restarted ingress outranks what its last life left behind.
        self._attempts = count(max(0, int(self.area.wall_time_s * 1e5)))

    def new_attempt(self) -> int:
        return next(self._attempts)

    def method(self, request: Request) -> Method:
        settings = self.area.settings.reservations
        return Method(request.algorithm, request.approximate, settings.probes, settings.lcc)

    def send(
        self,
        first: Ticket,
        request: Request,
        routes: Sequence[Route],
        purpose: Purpose,
        *,
        refresh: bool = False,
    ) -> float:
        """Returns how long to wait for an answer."""
        settings = self.area.settings.reservations
        inside = strategy_of(request.algorithm).inside
        for probe in self._probes(first, request, routes, purpose):
            if is_loose(probe.route):
                self.start_loose(replace(probe, inside=inside, refresh=refresh))
            else:
                improve = settings.improve and inside == LCC and not refresh
                self._transit.handle(replace(probe, improve=improve, refresh=refresh), 0)
        return probe.wait_s + 3 * (probe.wait_s - settings.probe_wait_s) + _ANSWER_MARGIN_S

    def send_inside(
        self, first: Ticket, request: Request, routes: Sequence[Route], outer: Probe, entry: int
    ) -> None:
        """Micro-probes for a macro-probe that came in on the link `entry`."""
        for probe in self._probes(first, request, routes, outer.purpose):
            self._transit.handle(replace(probe, lifetime_s=outer.lifetime_s, outer=outer), 0, entry)

    def release(self, ticket: Ticket, route: Route, outer: Release | None = None) -> None:
        if is_loose(route):
            self.start_loose(Release(ticket, route))
        else:
            self._transit.handle(Release(ticket, route, outer), 0)

    def _probes(
        self, first: Ticket, request: Request, routes: Sequence[Route], purpose: Purpose
    ) -> Iterator[Probe]:
        settings = self.area.settings.reservations
        wait_s = min(10, settings.probe_wait_s + max(map(self.finder.delay_of, routes)))
        times_s = wait_s, _LIFETIME_IN_REFRESHES * settings.refresh_s
        for place, route in enumerate(routes):
            ticket = first._replace(probe=first.probe + place)
            yield Probe(
                ticket, route, request.flow, request.service, len(routes), *times_s, purpose
            )
