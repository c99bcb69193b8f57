"""Reserves the reverse direction ("way back") of a `--both-ways` reservation.

The forward direction's last router is the ingress of the reverse direction. It holds that
reservation while some forward path ends here and is refreshed. It answers a new request only once
the reverse direction has been admitted or refused.
"""

from functools import partial

from msgspec import Struct, field
from msgspec.structs import replace

from qospf.protocol.output import Owner
from qospf.protocol.reservations.admission import AdmissionControl
from qospf.protocol.reservations.bystanders import is_bystander, last_place
from qospf.protocol.reservations.explanations import delay_bound_of
from qospf.protocol.reservations.ingress import Ingress
from qospf.protocol.reservations.loose import FOREIGN, is_loose
from qospf.protocol.reservations.requests import Origin, Refusal, Request, Reservation, State
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.flow import Flow
from qospf.wire.signalling import MAX_TEXT, PathId, Probe, Reserve, WayBack


class _Held(Struct, eq=False):
    reservation: Reservation
    paths: dict[PathId, tuple[Reserve, Timer]] = field(default_factory=dict)  # with their expiry
    waiting: set[PathId] = field(default_factory=set)  # for their first answer
    told: WayBack | None = None


def _request(message: Reserve, algorithm: str) -> Request:
    service = message.service
    assert service.back_bps
    back = replace(service, rate_bps=service.back_bps, back_bps=None)
    return Request(Flow.of(message.flow.selector.reversed()), back, algorithm)


class WaysBack:
    def __init__(
        self,
        transport: SignallingTransport,
        routing: Routing,
        admission: AdmissionControl,
        ingress: Ingress,
    ) -> None:
        self._transport, self._ospf, self._routing = transport, transport.ospf, routing
        self._admission, self._ingress = admission, ingress
        self.held: dict[Owner, _Held] = {}

    def complete(self, probe: Probe, message: Reserve) -> None:
        """Answers the ingress once we, the last router, have admitted the forward direction.
        Reserves the reverse direction first, if that was asked for."""
        path_id, place = message.path_id, last_place(message.route)
        if message.service.back_bps is None:
            self._transport.back(message, place)
            return
        held = self.held.get(path_id[:2])
        is_refresh = (probe.outer or probe).refresh
        try:
            self._check(message)
            request = _request(message, self._ospf.settings.reservations.algorithm)
            if held and held.reservation.request.flow != request.flow:
                self._end(path_id[:2])  # Its ingress has restarted, and used the number again.
                held = None
            is_new = held is None or held.reservation.request.service != request.service
            if held is None:
                held = self._hold(path_id[:2], self._ingress.keep(request, Origin.WAY_BACK))
            elif is_new and held.reservation.search is None:
                self._ingress.modify(held.reservation.number, request)
        except Refusal as refusal:
            self._refuse(message, str(refusal))
            return
        self._add_path(held, message)
        if (
            is_refresh
        ):  # The ingress has settled on this path, and a release of the old may be lost.
            for other in held.paths.keys() - {path_id} - held.waiting:
                self.release(other)
        if (is_new and not is_refresh) or path_id in held.waiting:
            held.waiting.add(path_id)
            self._changed(path_id[:2])
        else:
            self._answer(held, message)

    def release(self, path_id: PathId) -> None:
        if (held := self.held.get(path_id[:2])) and path_id in held.paths:
            held.paths.pop(path_id)[1].stop()
            held.waiting.discard(path_id)
            if not held.paths:
                self._end(path_id[:2])

    def hand_over(self) -> list[tuple[int, Reserve]]:
        return [
            (held.reservation.number, message)
            for held in self.held.values()
            for message, _ in held.paths.values()
        ]

    def take_over(self, paths: list[tuple[int, Reserve]]) -> None:
        for number, message in paths:
            owner = message.path_id[:2]
            held = self.held.get(owner) or self._hold(owner, self._ingress.reservations[number])
            self._add_path(held, message)

    def _check(self, message: Reserve) -> None:
        if is_bystander(last := message.route[-1]):
            name = self._transport.name(last.router)
            raise Refusal(f"it would start at {name}, which cannot reserve")
        if message.flow.source is None:
            raise Refusal("the flow has no source address; give --source")
        # Without this check, another domain could reserve from ours to any destination.
        if message.path_id.number & FOREIGN:
            source = message.flow.selector.source
            if self._routing.directory.domain_of_all(source) != message.path_id.ingress:
                raise Refusal("the source is not among the prefixes of the flow's first domain")

    def _hold(self, owner: Owner, reservation: Reservation) -> _Held:
        reservation.notify = partial(self._changed, owner)
        self.held[owner] = _Held(reservation)
        return self.held[owner]

    def _add_path(self, held: _Held, message: Reserve) -> None:
        path_id = message.path_id
        known = held.paths.get(path_id)
        expiry = known[1] if known else Timer(self._ospf.clock, partial(self.release, path_id))
        expiry.start(message.lifetime_s)
        held.paths[path_id] = message, expiry

    def _end(self, owner: Owner) -> None:
        held = self.held.pop(owner)
        held.reservation.notify = bool  # We may be inside the ingress, which is about to call it.
        for _, expiry in held.paths.values():
            expiry.stop()
        self._ingress.release(held.reservation.number)

    def _changed(self, owner: Owner) -> None:
        held = self.held[owner]
        reservation = held.reservation
        if reservation.search or not held.paths:
            return
        for path_id in sorted(held.waiting):
            message, asked = held.paths[path_id][0], reservation.request
            held.waiting.remove(path_id)
            if reservation.path and asked.service == _request(message, asked.algorithm).service:
                self._answer(held, message)
            else:
                self._refuse(message, reservation.refusal or "it was being rerouted")
        if held.paths and held.told and self._status(held) != held.told:
            self._answer(held, held.paths[max(held.paths)][0])

    def _status(self, held: _Held) -> WayBack:
        own, transport = held.reservation, self._transport
        if (path := own.path) is None or own.state is not State.UP:
            return WayBack(own.number, problem=(own.problem or "it has no path yet")[:MAX_TEXT])
        routers = () if is_loose(path.route) else tuple(step.router for step in path.route)
        unprotected = transport.unprotected_on(path)
        figures = path.rate_bps, delay_bound_of(path)
        return WayBack(own.number, None, routers, *figures, unprotected and unprotected[:MAX_TEXT])

    def _answer(self, held: _Held, message: Reserve) -> None:
        held.told = status = self._status(held)
        if outer := message.outer:  # Reveal nothing of our internal topology to another domain.
            problem = status.problem and "it has no path"
            rest = status.unprotected and "a part of its path"
            public = replace(status, number=0, problem=problem, path=(), unprotected=rest)
            message = replace(message, outer=replace(outer, way_back=public))
        else:
            message = replace(message, way_back=status)
        self._transport.back(message, last_place(message.route))

    def _refuse(self, message: Reserve, why: str) -> None:
        self._admission.fail_at_end(message, "the reverse direction cannot be reserved", why)
        self.release(message.path_id)
