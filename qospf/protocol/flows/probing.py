"""Sending a round of probes from this router."""

from collections.abc import Sequence
from itertools import count

from qospf.paths.flow_paths import LCC, Method
from qospf.protocol.flows.courier import Courier
from qospf.protocol.flows.finder import Finder
from qospf.protocol.flows.requests import Request
from qospf.protocol.flows.transit import Transit
from qospf.wire.signalling import Probe, Purpose, Release, Route, Ticket

_LIFETIME_IN_REFRESHES = 3.5
_ANSWER_MARGIN_S = 0.25


class Prober:
    def __init__(self, courier: Courier, finder: Finder, transit: Transit) -> None:
        self.area, self.finder, self._transit = courier.area, finder, transit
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
        fixed: bool = False,
    ) -> float:
        """Returns how long to wait for an answer. A `fixed` route is not to be improved on the
        way."""
        settings = self.area.settings.reservations
        delay_s = max(map(self.finder.delay_of, routes))
        wait_s = min(10, settings.probe_wait_s + delay_s)
        lifetime_s = _LIFETIME_IN_REFRESHES * settings.refresh_s
        improve = settings.improve and request.algorithm == LCC and not fixed
        for place, route in enumerate(routes):
            ticket = first._replace(probe=first.probe + place)
            probe = Probe(
                ticket,
                route,
                request.flow,
                request.service,
                len(routes),
                wait_s,
                lifetime_s,
                purpose,
                improve,
            )
            self._transit.handle(probe, 0)
        return wait_s + 3 * delay_s + _ANSWER_MARGIN_S

    def release(self, ticket: Ticket, route: Route) -> None:
        self._transit.handle(Release(ticket, route), 0)
