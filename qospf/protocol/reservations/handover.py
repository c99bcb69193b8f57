"""Carries reservations across a graceful restart.

Their pins stay in the kernel meanwhile. Each flow is admitted again when its next refresh arrives,
or else when the restart ends. Each family's restart ends by itself, so until then its flows'
bandwidth is set aside.
"""

from typing import NamedTuple

from msgspec import Struct

from qospf.protocol.output import Match
from qospf.protocol.reservations.admission import AdmissionControl
from qospf.protocol.reservations.ingress import Ingress
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.reservations.requests import Origin, Request
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.reservations.unqueued_exits import UnqueuedExits
from qospf.protocol.reservations.way_back import WaysBack
from qospf.wire.signalling import Release, Reserve, Routed


class Admitted(NamedTuple):
    message: Reserve
    place: int


class Flows(Struct, frozen=True):
    """The flows that the next daemon inherits. This is stored, so new fields need defaults."""

    admitted: list[Admitted]
    own_paths: dict[int, Reserve]  # by the number of the reservation
    unstored: dict[int, tuple[Request, Origin]] = {}
    # Each reverse-direction reservation's number, with a path of its forward direction.
    ways_back: list[tuple[int, Reserve]] = []
    unqueued_exits: list[Reserve] = []


def flows_of(
    admission: AdmissionControl, ingress: Ingress, ways_back: WaysBack, exits: UnqueuedExits
) -> Flows:
    own = ((number, each.path) for number, each in ingress.reservations.items())
    return Flows(
        [Admitted(each.message, each.place) for each in admission.by_path.values()],
        {number: path for number, path in own if path and not is_loose(path.route)},
        {
            number: (each.request, each.origin)
            for number, each in ingress.reservations.items()
            if each.origin in (Origin.CONFIGURATION, Origin.WAY_BACK)
        },
        ways_back.hand_over(),
        exits.messages(),
    )


class Inheritance:
    def __init__(self, transport: SignallingTransport, flows: Flows) -> None:
        self._transport, self._own_paths = transport, flows.own_paths
        self._admitted = {each.message.path_id: each for each in flows.admitted}
        self._unbooked = set(self._admitted)
        self._matches = {
            Match(message.flow, message.route[place].entry or None)
            for message, place in flows.admitted
        }

    def set_aside(self, admission: AdmissionControl) -> None:
        """Call it whenever links have changed."""
        if admission.shares_links:
            waiting = (self._unbooked & self._admitted.keys()) - admission.by_path.keys()
            self._unbooked = {
                each for each in sorted(waiting) if not admission.set_aside(*self._admitted[each])
            }

    def lets_pass(self, message: Routed) -> bool:
        """Whether to handle a message during the restart: only a release of an inherited path, or
        another message for such a path once its links are back."""
        if (admitted := self._admitted.get(message.path_id)) is None:
            return False
        if isinstance(message, Release):
            del self._admitted[message.path_id]
            return True
        (path, place), transport = admitted, self._transport
        if place + 1 == len(path.route):
            address = path.flow.destination
            ends_here = address in transport.ospf.own_addresses or transport.host.way_out(address)
            return path.outer is None and bool(ends_here)
        return bool(
            transport.upstream(path.route, place) and transport.downstream(path.route, place)
        )

    def take_over(self, admission: AdmissionControl, ingress: Ingress) -> None:
        admission.free_set_aside()
        for message, place in self._admitted.values():
            if message.path_id not in admission.by_path:
                admission.admit(message, place)
        ingress.resume(self._own_paths)
        admission.reconsider_pins(self._matches)
