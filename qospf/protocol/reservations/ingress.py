"""Our own reservations: finding each a path, refreshing it, and finding another when it breaks."""

from collections.abc import Mapping
from functools import partial

from qospf.paths.flow_paths import LOAD_BLIND
from qospf.protocol.reservations.admission import MAX_FLOWS
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.reservations.path_selection import Refusal
from qospf.protocol.reservations.probing import Prober
from qospf.protocol.reservations.requests import Outcome, PathSearch, Request, Reservation, State
from qospf.protocol.reservations.transport import Answer, SignallingTransport
from qospf.protocol.timers import Timer, spread
from qospf.wire.signalling import Failure, Flow, PathId, Purpose, Report, Reserve

_REFRESH_TRIES = 5  # enough to outlast the graceful restart of a router on the way
_FIRST_RETRY_S = 0.25


class Ingress:
    def __init__(
        self, transport: SignallingTransport, prober: Prober, outcomes: list[Outcome]
    ) -> None:
        self._transport, self._ospf = transport, transport.ospf
        self._prober, self._selector, self._outcomes = prober, prober.selector, outcomes
        self.reservations: dict[int, Reservation] = {}
        self._by_flow: dict[Flow, int] = {}
        self.last_number = 0

    def reserve(self, request: Request) -> int:
        """Returns its number. An `Outcome` follows, unless this raises `Refusal`."""
        if self._ospf.restarting:
            raise Refusal("this router is restarting; try again in a moment")
        if request.flow in self._by_flow:
            other = reservation_id(self._ospf.router_id, self._by_flow[request.flow])
            raise Refusal(f"reservation {other} covers the same packets; release it first")
        if len(self.reservations) >= MAX_FLOWS:
            raise Refusal(f"this router has {MAX_FLOWS} reservations, which is its limit")
        reservation = self._add(self.last_number + 1, request)
        self._search(reservation)
        return reservation.number

    def restore(self, number: int, request: Request) -> None:
        reservation = self._add(number, request)
        reservation.state, reservation.problem = State.DOWN, "the router has just started"
        reservation.timer.start(_FIRST_RETRY_S)

    def resume(self, paths: Mapping[int, Reserve]) -> None:
        """After a graceful restart, with the paths that the reservations had."""
        for number, reservation in self.reservations.items():
            reservation.timer.soon()
            if path := paths.get(number):
                reservation.path, reservation.state, reservation.problem = path, State.UP, None
        for number in paths.keys() - self.reservations.keys():  # It was released meanwhile.
            self._prober.release(paths[number].path_id, paths[number].route)

    def release(self, number: int) -> None:
        reservation = self.reservations.pop(number)
        del self._by_flow[reservation.request.flow]
        if reservation.state is State.PENDING and reservation.search:
            self._outcomes.append(Outcome(number, "it was released before it had a path"))
        self._give_up(reservation)

    def suspend(self) -> None:
        """Gives back every path, and keeps the reservations to be stored."""
        for reservation in list(self.reservations.values()):
            if reservation.state is State.PENDING:
                self.release(reservation.number)
            else:
                self._give_up(reservation)
                reservation.state = State.DOWN

    def review(self) -> None:
        """After a change of topology."""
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
                why = self._selector.why_move(
                    path, self._selector.egresses_for(path.flow.destination)
                )
            except Refusal as refusal:
                why = str(refusal)
            if why:
                self._reroute(reservation, why)

    def hear(self, answer: Answer) -> None:
        reservation = self.reservations.get(answer.path_id.number)
        if (
            reservation
            and reservation.search
            and answer.path_id.attempt == reservation.search.attempt
        ):
            self._hear_search(reservation, reservation.search, answer)
        elif reservation and reservation.path and answer.path_id == reservation.path.path_id:
            self._hear_path(reservation, answer)
        elif not isinstance(answer, Report):  # Too late: nobody wants what it may have made.
            self._prober.release(answer.path_id, answer.route)

    def _add(self, number: int, request: Request) -> Reservation:
        self.last_number = max(self.last_number, number)
        timer = Timer(self._ospf.clock, partial(self._wake, number))
        self._by_flow[request.flow] = number
        self.reservations[number] = Reservation(number, request, timer)
        return self.reservations[number]

    def _wake(self, number: int) -> None:
        reservation = self.reservations[number]
        if self._ospf.restarting:
            return
        if search := reservation.search:
            search.problem = search.problem or "no answer came in time"
            self._abandon_round(reservation, search)
            self._next_round(reservation, search)
        elif reservation.path is None:
            self._search(reservation)
        elif reservation.misses >= _REFRESH_TRIES:
            self._reroute(reservation, "its refreshes got no answer")
        else:
            path = reservation.path
            patience_s = self._prober.send(
                path.path_id, reservation.request, [path.route], Purpose.RESERVE, refresh=True
            )
            reservation.timer.start(patience_s * 2**reservation.misses)
            reservation.misses += 1

    def _hear_path(self, reservation: Reservation, answer: Answer) -> None:
        if reservation.search:
            return
        if isinstance(answer, Reserve):
            reservation.path = answer
            self._refresh_later(reservation)
        elif isinstance(answer, Failure):
            self._reroute(reservation, answer.reason, answer)
        else:
            self._reroute(
                reservation,
                next((each.problem for each in answer.findings), None) or "it no longer fits",
            )

    def _refresh_later(self, reservation: Reservation) -> None:
        reservation.misses = 0
        share = 1 - spread(reservation.number) / 4
        reservation.timer.start(self._ospf.settings.reservations.refresh_s * share)

    def _reroute(self, reservation: Reservation, why: str, failure: Failure | None = None) -> None:
        reservation.state, reservation.problem, reservation.misses = State.REROUTING, why, 0
        self._report(reservation, f"rerouting: {why}")
        self._search(reservation, failure)

    def _search(self, reservation: Reservation, failure: Failure | None = None) -> None:
        request = reservation.request
        try:
            search = reservation.search = PathSearch(
                self._ospf.now, self._selector.egresses_for(request.flow.destination)
            )
        except Refusal as refusal:
            self._no_path(reservation, str(refusal))
            return
        if (old := reservation.path) and request.algorithm not in LOAD_BLIND:
            search.free_own(old)
        if failure:
            search.known[failure.at[:2]] = failure.available_bps
        self._next_round(reservation, search)

    def _next_round(self, reservation: Reservation, search: PathSearch) -> None:
        request, owner = reservation.request, (self._ospf.router_id, reservation.number)
        routes = []
        if search.rounds <= self._ospf.settings.reservations.retries:
            routes = self._selector.routes(
                search.egress, request.service, self._prober.method(request), owner, search.known
            )
        if not routes:
            why = search.problem if search.rounds else None
            if why is None or (len(search.routes) > 1 and not search.failed):
                why = self._selector.why_none(search.egress, request.service, search.known) or why
            why = why or f"{request.algorithm} finds no path, though another algorithm may"
            if search.try_next_egress(why):
                self._next_round(reservation, search)
            else:
                self._no_path(reservation, search.first_refusal or why)
            return
        search.begin_round(self._prober.new_attempt(), routes)
        patience_s = self._prober.send(
            PathId(*owner, search.attempt, 0), request, routes, Purpose.RESERVE, known=search.known
        )
        reservation.timer.start(patience_s * 2 ** (search.rounds - 1))

    def _hear_search(self, reservation: Reservation, search: PathSearch, answer: Answer) -> None:
        if isinstance(answer, Reserve):
            self._take_path(reservation, search, answer)
        elif search.note(answer):
            self._next_round(reservation, search)

    def _take_path(self, reservation: Reservation, search: PathSearch, path: Reserve) -> None:
        old, was = reservation.path, reservation.state
        reservation.path, reservation.search, reservation.state = path, None, State.UP
        reservation.setup_s, reservation.problem = self._ospf.now - search.started_at, None
        if old:  # Only now, with the new one made.
            self._prober.release(old.path_id, old.route)
        self._refresh_later(reservation)
        self._report(
            reservation,
            f"up by {' > '.join(self._transport.names(path.route))}",
            quiet=was is State.PENDING,
        )
        if was is State.PENDING:
            self._outcomes.append(Outcome(reservation.number, took_s=reservation.setup_s))
        if reservation.review_is_due:
            self._review_path(reservation)

    def _no_path(self, reservation: Reservation, why: str) -> None:
        reservation.search = None
        if reservation.state is State.PENDING:
            self._report(reservation, f"refused: {why}", quiet=True)
            self._outcomes.append(Outcome(reservation.number, why))
            self.release(reservation.number)
            return
        self._give_up(reservation)
        self._report(reservation, f"down: {why}", quiet=reservation.state is State.DOWN)
        reservation.state, reservation.problem = State.DOWN, why
        longest_s = self._ospf.settings.reservations.refresh_s
        reservation.timer.start(min(longest_s, _FIRST_RETRY_S * 2 ** min(reservation.misses, 16)))
        reservation.misses += 1

    def _abandon_round(self, reservation: Reservation, search: PathSearch) -> None:
        for probe, route in enumerate(search.routes):
            self._prober.release(
                PathId(self._ospf.router_id, reservation.number, search.attempt, probe), route
            )

    def _give_up(self, reservation: Reservation) -> None:
        reservation.timer.stop()
        if reservation.search:
            self._abandon_round(reservation, reservation.search)
        if reservation.path:
            self._prober.release(reservation.path.path_id, reservation.path.route)
        reservation.path = reservation.search = None

    def _report(self, reservation: Reservation, text: str, *, quiet: bool = False) -> None:
        name = reservation_id(self._ospf.router_id, reservation.number)
        if not quiet:
            self._ospf.runtime.report(
                "reservation", f"reservation {name}: {text}", reservation=name
            )
        elif self._ospf.runtime.tracing:
            self._ospf.runtime.trace("reservation", text, reservation=name)
