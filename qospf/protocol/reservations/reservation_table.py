"""Our own reservations by number, flow and name, and the checks that a new one does not
conflict."""

from qospf.protocol.reservations.admission import MAX_FLOWS
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.reservations.overlaps import FlowIndex, explain_crossing
from qospf.protocol.reservations.requests import Refusal, Request, Reservation
from qospf.wire.signalling import Flow


class Register:
    """The numbers and names of a router's reservations, which are unique across its families."""

    def __init__(self) -> None:
        self.last_number = self.count = 0
        self.by_name: dict[str, int] = {}


class ReservationTable:
    def __init__(self, router_id: int, register: Register) -> None:
        self._router_id, self._register = router_id, register
        self.by_number: dict[int, Reservation] = {}
        self.by_name = register.by_name
        self._by_flow: dict[Flow, int] = {}
        self._index = FlowIndex[int]()

    def check_name(self, request: Request) -> None:
        if request.name and request.name in self.by_name:
            other = reservation_id(self._router_id, self.by_name[request.name])
            raise Refusal(f"reservation {other} has the name {request.name!r} already")

    def check_new(self, request: Request) -> None:
        if request.flow in self._by_flow:
            other = reservation_id(self._router_id, self._by_flow[request.flow])
            raise Refusal(f"reservation {other} covers the same packets; release it first")
        for number, selector in self._index.crossing(request.flow):
            raise Refusal(explain_crossing(reservation_id(self._router_id, number), selector))
        self.check_name(request)
        if self._register.count >= MAX_FLOWS:
            raise Refusal(f"this router has {MAX_FLOWS} reservations, which is its limit")

    def add(self, reservation: Reservation) -> None:
        number, flow = reservation.number, reservation.request.flow
        self.by_number[number], self._by_flow[flow] = reservation, number
        self._index.add(number, flow)
        self._register.count += 1
        self._register.last_number = max(self._register.last_number, number)

    def set_request(self, reservation: Reservation, request: Request) -> None:
        """Replaces a reservation's request with another for the same flow."""
        self.by_name.pop(reservation.request.name or "", None)
        reservation.request = request
        if request.name:
            self.by_name[request.name] = reservation.number

    def remove(self, number: int) -> Reservation:
        request = (reservation := self.by_number.pop(number)).request
        del self._by_flow[request.flow]
        self._index.remove(number, request.flow)
        self._register.count -= 1
        self.by_name.pop(request.name or "", None)
        return reservation
