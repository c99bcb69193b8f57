"""The ingress: finds a path for each of our own reservations, refreshes it, and reroutes it."""

from collections.abc import Mapping
from functools import partial

from msgspec.structs import replace

from qospf.paths.flow_paths import LOAD_BLIND
from qospf.protocol.reservations.bystanders import is_partial
from qospf.protocol.reservations.explanations import needs_of, reservation_id, switched_off
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.reservations.path_selection import BEING_DRAINED
from qospf.protocol.reservations.probing import Prober
from qospf.protocol.reservations.requests import (
    Origin,
    Outcome,
    PathSearch,
    Refusal,
    Request,
    Reservation,
    State,
)
from qospf.protocol.reservations.reservation_table import Register, ReservationTable
from qospf.protocol.reservations.transport import Answer, SignallingTransport
from qospf.protocol.reservations.window import RequestWindows
from qospf.protocol.timers import Timer, spread
from qospf.wire.signalling import Failure, PathId, Purpose, Report, Reserve, Route, is_same_way

_REFRESH_TRIES = 5  # enough to outlast the graceful restart of a router on the path
_FIRST_RETRY_S = 0.25
_DRAINING_S = 1  # for packets still in flight on the old path, after a modification


def _may_serve(route: Route, request: Request) -> bool:
    return is_loose(route) or not (is_partial(route) and needs_of(request.service).bounded)


class Ingress:
    def __init__(
        self,
        transport: SignallingTransport,
        prober: Prober,
        outcomes: list[Outcome],
        register: Register,
    ) -> None:
        self._transport, self._ospf = transport, transport.ospf
        self._prober, self._selector, self._outcomes = prober, prober.selector, outcomes
        self.register = register
        self._table = ReservationTable(self._ospf.router_id, register)
        self.reservations = self._table.by_number
        self._searches = RequestWindows(self._ospf.clock)  # by egress
        self._refreshes = RequestWindows(self._ospf.clock)  # by route
        self.is_suspended = False

    def reserve(self, request: Request, origin: Origin = Origin.COMMAND) -> int:
        """Returns the new reservation's number. An `Outcome` follows, unless `Refusal` is
        raised."""
        self._check_running()
        self._table.check_new(request)
        reservation = self._add(self.register.last_number + 1, request, origin)
        self._search(reservation)
        return reservation.number

    def keep(self, request: Request, origin: Origin) -> Reservation:
        """Adds a reservation that, unlike one from `reserve`, keeps trying if it finds no path."""
        self._check_running()
        self._table.check_new(request)
        reservation = self._add(self.register.last_number + 1, request, origin)
        reservation.state, reservation.problem = State.DOWN, "it has no path yet"
        self._search(reservation)
        return reservation

    def restore(self, number: int, request: Request, origin: Origin = Origin.COMMAND) -> None:
        reservation = self._add(number, request, origin)
        reservation.state, reservation.problem = State.DOWN, "the router has just started"
        reservation.timer.start(_FIRST_RETRY_S)

    def modify(self, number: int, request: Request) -> None:
        """Changes a reservation, except for its flow and priority. An `Outcome` follows, unless
        `Refusal` is raised. The old request stays in force until the new one has a path."""
        reservation = self.reservations[number]
        self._check_running()
        if reservation.search:
            raise Refusal("the reservation is searching for a path; try again in a moment")
        if request.name != reservation.request.name:
            self._table.check_name(request)
        if request.service == reservation.request.service:
            self._set_request(reservation, request)
            self._outcomes.append(Outcome(number))
        else:
            reservation.modification = request
            self._search(reservation)

    def drop_name(self, number: int) -> None:
        reservation = self.reservations[number]
        self._table.set_request(reservation, replace(reservation.request, name=None))

    def _check_running(self) -> None:
        if self._ospf.restarting:
            raise Refusal("this router is restarting; try again in a moment")
        if self.is_suspended:
            raise Refusal("this router is shutting down")

    def resume(self, paths: Mapping[int, Reserve]) -> None:
        """Resumes the reservations after a graceful restart, on the paths that they had."""
        for number, reservation in self.reservations.items():
            reservation.timer.soon()
            if path := paths.get(number):
                reservation.path, reservation.state, reservation.problem = path, State.UP, None
                reservation.notify()
        for number in paths.keys() - self.reservations.keys():  # It was released meanwhile.
            self._prober.release(paths[number].path_id, paths[number].route)

    def release(self, number: int) -> None:
        reservation = self._table.remove(number)
        if reservation.expiry:
            reservation.expiry.stop()
        if reservation.modification or (reservation.state is State.PENDING and reservation.search):
            self._outcomes.append(Outcome(number, "it was released before it had a path"))
        self._give_up(reservation)

    def suspend(self) -> None:
        """Releases every path at shutdown, but keeps the reservations so that they are stored."""
        self.is_suspended = True
        for reservation in list(self.reservations.values()):
            if reservation.state is State.PENDING:
                self.release(reservation.number)
            else:
                if reservation.modification:
                    self._outcomes.append(Outcome(reservation.number, "this router is stopping"))
                self._give_up(reservation)
                reservation.state = State.DOWN

    def review(self) -> None:
        """After a topology change, retries reservations that are down and checks the others."""
        for reservation in list(self.reservations.values()):
            if reservation.state is State.DOWN and reservation.search is None:
                reservation.misses = 0
                reservation.timer.soon()
            else:
                self._review_path(reservation)

    def _review_path(self, reservation: Reservation) -> None:
        reservation.review_is_due = reservation.search is not None
        if (path := reservation.path) and not reservation.search:
            try:
                why = self._selector.why_move(path, self._selector.egresses_of(path.flow))
            except Refusal as refusal:
                why = str(refusal)
            if why:
                self._reroute(reservation, why)

    def hear(self, answer: Answer) -> None:
        reservation = self.reservations.get(answer.path_id.number)
        if (
            reservation
            and reservation.search
            and reservation.search.routes
            and answer.path_id.attempt == reservation.search.attempt
        ):
            self._hear_search(reservation, reservation.search, answer)
        elif reservation and reservation.path and answer.path_id == reservation.path.path_id:
            self._hear_path(reservation, answer)
        elif not isinstance(answer, Report):  # A stale answer: release whatever it reserved.
            self._prober.release(answer.path_id, answer.route)

    def _add(self, number: int, request: Request, origin: Origin) -> Reservation:
        timer = Timer(self._ospf.clock, partial(self._wake, number))
        self._table.add(reservation := Reservation(number, request, timer, origin=origin))
        self._set_request(reservation, request)
        return reservation

    def _set_request(self, reservation: Reservation, request: Request) -> None:
        self._table.set_request(reservation, request)
        if reservation.expiry:
            reservation.expiry.stop()
        if request.until_s is not None:
            reservation.expiry = Timer(self._ospf.clock, partial(self._expire, reservation))
            reservation.expiry.start(max(0, request.until_s - self._ospf.runtime.wall_time_s))

    def _expire(self, reservation: Reservation) -> None:
        self._report(reservation, "released, as its duration is over")
        self.release(reservation.number)

    def _wake(self, number: int) -> None:
        reservation = self.reservations[number]
        if self._ospf.restarting:
            return
        if search := reservation.search:
            search.problem = search.problem or "the probes got no answer in time"
            self._abandon_round(reservation, search)
            self._next_round(reservation, search)
        elif reservation.path is None:
            self._search(reservation)
        elif reservation.misses >= _REFRESH_TRIES:
            self._reroute(reservation, "its refreshes got no answer")
        elif reservation.misses:
            self._refresh(reservation)
        else:
            self._refreshes.enter(
                number, reservation.path.route, partial(self._refresh, reservation)
            )

    def _refresh(self, reservation: Reservation) -> None:
        path = reservation.path
        assert path
        patience_s = self._prober.send(
            path.path_id, reservation.request, [path.route], Purpose.RESERVE, refresh=True
        )
        self._refreshes.expect(reservation.number, patience_s)
        reservation.timer.start(patience_s * 2**reservation.misses)
        reservation.misses += 1

    def _hear_path(self, reservation: Reservation, answer: Answer) -> None:
        if reservation.search:
            if isinstance(answer, Failure):
                self._note_trouble(reservation, answer.reason)
        elif isinstance(answer, Reserve):
            reservation.path = answer
            if reservation.misses:  # Otherwise it only updates the reverse direction's status.
                self._refresh_later(reservation)
        elif isinstance(answer, Failure):
            self._reroute(reservation, answer.reason, answer)
        else:
            self._reroute(
                reservation,
                next((each.problem for each in answer.findings), None)
                or "the flow no longer fits on its path",
            )

    def _refresh_later(self, reservation: Reservation) -> None:
        self._refreshes.leave(reservation.number)
        reservation.misses = 0
        share = 1 - spread(reservation.number) / 4
        reservation.timer.start(self._ospf.settings.reservations.refresh_s * share)

    def _reroute(self, reservation: Reservation, why: str, failure: Failure | None = None) -> None:
        self._note_trouble(reservation, why)
        self._search(reservation, failure)

    def _note_trouble(self, reservation: Reservation, why: str) -> None:
        """Records that the reservation's current path has failed or must be left."""
        if why != BEING_DRAINED:
            self._prober.release_unless_replaced(reservation)
        if reservation.state is State.UP:
            reservation.state, reservation.problem, reservation.misses = State.REROUTING, why, 0
            self._report(reservation, f"rerouting: {why}")

    def _search(self, reservation: Reservation, failure: Failure | None = None) -> None:
        self._refreshes.leave(reservation.number)
        reservation.timer.stop()
        if not (egresses := self._egresses(reservation)):
            return
        reservation.search = search = PathSearch(self._ospf.now, egresses)
        begin = partial(self._begin_search, reservation, search, failure)
        is_awaited = reservation.modification or reservation.state is State.PENDING
        is_untried = not (reservation.path or reservation.misses)
        if reservation.origin is Origin.WAY_BACK and (is_awaited or is_untried):
            begin()  # The forward direction waits for this, and its own ingress paces it.
        else:
            priority = reservation.request.service.priority
            rank = not is_awaited, priority, reservation.state is State.DOWN
            self._searches.enter(reservation.number, search.egress, begin, rank)

    def _egresses(self, reservation: Reservation) -> list[int]:
        """The egresses to try. If there is none, this also ends the search as failed."""
        flow, settings = reservation.request.flow, self._ospf.settings
        try:
            if flow.family is not settings.family or not any(
                settings.runs(flow.family, each) for each in settings.interfaces
            ):
                raise Refusal(switched_off(flow.family))  # It was made while that family ran.
            return self._selector.egresses_of(flow)
        except Refusal as refusal:
            self._no_path(reservation, str(refusal))
            return []

    def _begin_search(
        self, reservation: Reservation, search: PathSearch, failure: Failure | None
    ) -> None:
        if reservation.review_is_due:  # The topology has changed while it waited.
            search.egresses = self._egresses(reservation)
            if not search.egresses:
                return
        request = reservation.wanted
        if (old := reservation.path) and request.algorithm not in LOAD_BLIND:
            search.free_own(old)
        if failure:
            search.known[failure.at[:2]] = failure.available_bps
        if reservation.modification and old and _may_serve(old.route, request):
            self._send_round(reservation, search, [old.route])
            search.rounds = 0  # Trying the old path does not count as a retry.
        else:
            self._next_round(reservation, search)

    def _next_round(self, reservation: Reservation, search: PathSearch) -> None:
        request = reservation.wanted
        owner = self._ospf.router_id, reservation.number
        routes = []
        if search.rounds <= self._ospf.settings.reservations.retries:
            routes = self._selector.routes(
                search.egress, request, self._prober.method(request), owner, search.known
            )
        if not routes:
            why = search.problem if search.rounds else None
            if why is None or (len(search.routes) > 1 and not search.failed):
                why = (
                    self._selector.why_none(search.egress, request, search.known)
                    or why
                    or search.problem
                )
            why = (
                why or f"{request.algorithm} finds no path, though another --algorithm may find one"
            )
            self._next_egress(reservation, search, why)
        else:
            self._send_round(reservation, search, routes)

    def _next_egress(self, reservation: Reservation, search: PathSearch, why: str) -> None:
        if search.try_next_egress(why):
            self._next_round(reservation, search)
        else:
            self._no_path(reservation, search.first_refusal or why)

    def _send_round(
        self, reservation: Reservation, search: PathSearch, routes: list[Route]
    ) -> None:
        search.begin_round(self._prober.new_attempt(), routes)
        first = PathId(self._ospf.router_id, reservation.number, search.attempt, 0)
        request = reservation.wanted
        patience_s = self._prober.send(first, request, routes, Purpose.RESERVE, known=search.known)
        self._searches.expect(reservation.number, patience_s)
        reservation.timer.start(patience_s * 2 ** (search.rounds - 1))

    def _hear_search(self, reservation: Reservation, search: PathSearch, answer: Answer) -> None:
        if isinstance(answer, Reserve):
            self._take_path(reservation, search, answer)
        elif isinstance(answer, Failure) and answer.final:
            self._abandon_round(reservation, search)
            self._next_egress(reservation, search, answer.reason)
        elif search.note(answer):
            self._next_round(reservation, search)

    def _take_path(self, reservation: Reservation, search: PathSearch, path: Reserve) -> None:
        self._searches.leave(reservation.number)
        old, was = reservation.path, reservation.state
        reservation.path, reservation.search, reservation.state = path, None, State.UP
        reservation.setup_s, reservation.problem = self._ospf.now - search.started_at, None
        modification, reservation.modification = reservation.modification, None
        if modification:
            self._set_request(reservation, modification)
        # Make before break: release the old path only now that the new one is up.
        if old and modification and not is_same_way(old.route, path.route):
            reservation.draining[old.path_id] = old.route
            end = partial(self._end_draining, reservation, old.path_id)
            Timer(self._ospf.clock, end).start(_DRAINING_S)
        elif old:
            self._prober.release(old.path_id, old.route)
        self._refresh_later(reservation)
        if old and path.service.back_bps:  # A refresh tells the egress which path to keep.
            reservation.timer.start(0)
        self._report(
            reservation,
            f"up via {' > '.join(self._transport.names(path.route))}",
            quiet=was is State.PENDING,
        )
        if was is State.PENDING or modification:
            self._outcomes.append(Outcome(reservation.number, took_s=reservation.setup_s))
        reservation.refusal = None
        if reservation.review_is_due:
            self._review_path(reservation)
        reservation.notify()

    def _end_draining(self, reservation: Reservation, path_id: PathId) -> None:
        if route := reservation.draining.pop(path_id, None):
            self._prober.release(path_id, route)

    def _no_path(self, reservation: Reservation, why: str) -> None:
        self._searches.leave(reservation.number)
        reservation.search, reservation.refusal = None, why
        if reservation.state is State.PENDING:
            self._report(reservation, f"refused: {why}", quiet=True)
            self._outcomes.append(Outcome(reservation.number, why))
            self.release(reservation.number)
            return
        if reservation.modification:
            reservation.modification = None
            self._report(reservation, f"not modified: {why}")
            self._outcomes.append(Outcome(reservation.number, why))
            reservation.timer.start(0)  # Its path may have failed meanwhile. A refresh will tell.
            if reservation.state is State.REROUTING:
                self._search(reservation)
            elif reservation.review_is_due:
                self._review_path(reservation)
        else:
            self._give_up(reservation)
            self._report(reservation, f"down: {why}", quiet=reservation.state is State.DOWN)
            reservation.state, reservation.problem = State.DOWN, why
            longest_s = self._ospf.settings.reservations.refresh_s
            reservation.timer.start(
                min(longest_s, _FIRST_RETRY_S * 2 ** min(reservation.misses, 16))
            )
            reservation.misses += 1
        reservation.notify()

    def _abandon_round(self, reservation: Reservation, search: PathSearch) -> None:
        for probe, route in enumerate(search.routes):
            self._prober.release(
                PathId(self._ospf.router_id, reservation.number, search.attempt, probe), route
            )

    def _give_up(self, reservation: Reservation) -> None:
        reservation.timer.stop()
        self._searches.leave(reservation.number)
        self._refreshes.leave(reservation.number)
        if reservation.search:
            self._abandon_round(reservation, reservation.search)
        if reservation.path:
            self._prober.release(reservation.path.path_id, reservation.path.route)
        for path_id in list(reservation.draining):
            self._end_draining(reservation, path_id)
        reservation.path = reservation.search = reservation.modification = None

    def _report(self, reservation: Reservation, text: str, *, quiet: bool = False) -> None:
        name = reservation_id(self._ospf.router_id, reservation.number)
        if not quiet:
            self._ospf.runtime.report(
                "reservation", f"reservation {name}: {text}", reservation=name
            )
        elif self._ospf.runtime.tracing:
            self._ospf.runtime.trace("reservation", text, reservation=name)
