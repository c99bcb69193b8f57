"""Checks and dispatches the reservation messages that arrive from another domain."""

from qospf.protocol.domains.exits import Exits
from qospf.protocol.domains.peering import Peering
from qospf.protocol.domains.segments import Segments
from qospf.protocol.domains.session import Session
from qospf.protocol.reservations.loose import is_in_last_domain, place_of, step_name
from qospf.protocol.routing.computation import Routing
from qospf.wire.address import IPV4
from qospf.wire.malformed import Malformed
from qospf.wire.signalling import Failure, Probe, Release, Reserve, Routed, require_family


class Border:
    def __init__(
        self, peering: Peering, routing: Routing, segments: Segments, exits: Exits
    ) -> None:
        self._peering, self._routing = peering, routing
        self._segments, self._exits = segments, exits

    def receive(self, message: Routed, session: Session) -> None:
        try:
            place = self._place(message, session)
        except Malformed as error:
            session.refuse("malformed", str(error))
            return
        if isinstance(message, Release):
            self._segments.release(message.path_id, session)
        elif not isinstance(message, Probe):
            self._exits.hear(message, session)
        elif why := self._objection(message, place):
            reason = f"{step_name(message.route, place)} is closed: {why}"
            session.send(Failure(message.path_id, message.route, message.route[place], 0, reason))
        else:
            self._segments.enter(message.path_id, message, session)

    def _place(self, message: Routed, session: Session) -> int:
        require_family(message, IPV4)
        route, place = message.route, place_of(message, self._peering.settings.number)
        forward = isinstance(message, Probe | Release)
        ours, theirs = (place, place - 1) if forward else (place + 1, place + 2)
        if not (
            0 <= theirs < len(route)
            and route[ours].router == self._routing.snapshot.router_id
            and route[theirs][::2] == (session.router_id, session.settings.domain)
        ):
            raise Malformed("the message's sender is not next to us on the flow's path")
        steps = place if forward else len(route)
        if isinstance(message, Probe | Reserve) and len(message.readings) != steps:
            raise Malformed("the message does not have one bandwidth reading for each step so far")
        return place

    def _objection(self, probe: Probe, place: int) -> str | None:
        directory = self._routing.directory
        # Without this check, a peer could probe our internal topology, or pin our own packets to a
        # link out of the domain.
        if directory.domain_of_all(probe.flow.destination_prefix) != probe.route[-1].entry:
            return "the destination is not among the prefixes of the route's last domain"
        if is_in_last_domain(probe):
            return None
        if directory.own is None or not directory.own.transit:
            return "that domain carries no transit traffic"
        gate, after = probe.route[place + 1 : place + 3]
        gates = {
            (border.router, link.address, link.far_domain)
            for border in directory.own.borders
            for link in border.links
        }
        return None if (*gate[:2], after.entry) in gates else "its peering link is down"
