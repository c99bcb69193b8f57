"""The parts of reservation joined, and the checks on signalling as it arrives."""

from qospf.protocol.area import Area
from qospf.protocol.authentication import check_signal
from qospf.protocol.domains.peering import Peering
from qospf.protocol.flows.border import Border
from qospf.protocol.flows.courier import Answer, Courier
from qospf.protocol.flows.delay import DelayMeter
from qospf.protocol.flows.exits import Exits
from qospf.protocol.flows.holds import Holds
from qospf.protocol.flows.ingress import Ingress
from qospf.protocol.flows.looks import LOOK_NUMBER, Looks
from qospf.protocol.flows.loose import FOREIGN, place_of
from qospf.protocol.flows.loose_finder import LooseFinder
from qospf.protocol.flows.probing import Prober
from qospf.protocol.flows.requests import Outcome
from qospf.protocol.flows.segments import Segments
from qospf.protocol.flows.transit import Transit
from qospf.protocol.interface import Interface
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.output import Datagram
from qospf.protocol.routing import Routing
from qospf.wire.authentication import split_sealed
from qospf.wire.malformed import Malformed
from qospf.wire.signalling import (
    SIGNALLING_TTL,
    Echo,
    Probe,
    Release,
    Reserve,
    Routed,
    decode_signal,
)


class Flows:
    def __init__(self, area: Area, routing: Routing) -> None:
        self._area = area
        self._outcomes: list[Outcome] = []
        self.courier = courier = Courier(area, routing)
        self.holds = Holds(courier)
        finder = LooseFinder(courier, routing, self.holds)
        self.exits = Exits(courier, self.holds)
        self.transit = Transit(courier, self.holds, finder, self.exits)
        prober = Prober(courier, finder, self.transit)
        self.segments = Segments(courier, prober, courier.bring_home)
        prober.start_loose = self.segments.start
        self.peering = Peering(area, routing, finder)
        self.peering.configure(area.settings.domain)
        self._border = Border(self.peering, routing, self.segments, self.exits)
        self.exits.sessions = self.peering.sessions
        self.ingress = Ingress(courier, prober, self._outcomes)
        self.looks = Looks(prober, self._outcomes)
        self._meter = DelayMeter(courier, routing)
        courier.deliver = self._deliver

    def take_outcomes(self) -> list[Outcome]:
        outcomes = self._outcomes.copy()
        self._outcomes.clear()
        return outcomes

    def links_changed(self) -> None:
        self.holds.review()
        self.segments.review()

    @property
    def depend_on_topology(self) -> bool:
        return bool(self.ingress.reservations or self.segments.by_ticket or self.peering.sessions)

    def topology_changed(self) -> None:
        self.holds.review()
        self.segments.review()
        self.ingress.review()
        self._meter.review()

    def receive(self, interface: Interface, datagram: Datagram) -> None:
        area, source = self._area, datagram.source
        interface.received += 1
        if session := self.peering.session_on(interface):
            if for_flow := session.receive(datagram):
                self._border.receive(for_flow, session)
            return
        if not interface.speaks:
            return
        neighbor = next(
            (each for each in interface.neighbors.values() if each.address == source), None
        )
        if (
            neighbor is None
            or neighbor.state < NeighborState.TwoWay
            or datagram.ttl != SIGNALLING_TTL
        ):
            area.drop(
                interface,
                source,
                "signalling-stranger",
                "it is signalling, and not from a neighbour",
            )
            return
        if objection := check_signal(datagram.payload, neighbor, area.wall_time_s):
            area.drop(interface, source, *objection)
            return
        try:
            message = decode_signal(split_sealed(datagram.payload)[1])
            if isinstance(message, Echo):
                self._meter.hear(neighbor, message, datagram.waited_s)
            else:
                self.transit.handle(message, self._place(message, neighbor), interface.link.index)
        except Malformed as error:
            area.drop(interface, source, "signalling-malformed", str(error))

    def _place(self, message: Routed, sender: Neighbor) -> int:
        route, place = message.route, self.courier.place(message.route)
        from_abroad = message.ticket.number & FOREIGN
        if place is None or not (from_abroad or route[0].router == message.ticket.ingress):
            raise Malformed("a message's route does not lead from its ingress through us")
        before = place - 1 if isinstance(message, Probe | Release) else place + 1
        if not 0 <= before < len(route) or route[before].router != sender.router_id:
            raise Malformed("a message's sender is not next to us on its route")
        if isinstance(message, Probe) and len(message.readings) != place:
            raise Malformed("a probe lacks a reading for each hop so far")
        if (outer := message.outer) is not None:
            at = len(outer.readings) if isinstance(outer, Probe) else 0
            if at >= len(outer.route) or place_of(outer, outer.route[at].entry) != at:
                raise Malformed("a macro-probe lacks a reading for each step so far")
        return place

    def _deliver(self, answer: Answer) -> None:
        if answer.ticket.attempt & FOREIGN:
            self.segments.hear(answer)
        elif answer.ticket.number == LOOK_NUMBER and not isinstance(answer, Reserve):
            self.looks.hear(answer)
        else:
            self.ingress.hear(answer)
