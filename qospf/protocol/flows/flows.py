"""The parts of reservation joined, and the checks on signalling as it arrives."""

from qospf.protocol.area import Area
from qospf.protocol.flows.courier import Answer, Courier
from qospf.protocol.flows.delay import DelayMeter
from qospf.protocol.flows.finder import Finder
from qospf.protocol.flows.holds import Holds
from qospf.protocol.flows.ingress import Ingress
from qospf.protocol.flows.looks import LOOK_NUMBER, Looks
from qospf.protocol.flows.probing import Prober
from qospf.protocol.flows.requests import Outcome
from qospf.protocol.flows.transit import Transit
from qospf.protocol.interface import Interface
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.output import Datagram
from qospf.protocol.routing import Routing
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
        finder = Finder(courier, routing, self.holds)
        self.transit = Transit(courier, self.holds, finder)
        prober = Prober(courier, finder, self.transit)
        self.ingress = Ingress(courier, prober, self._outcomes)
        self.looks = Looks(prober, self._outcomes)
        self._meter = DelayMeter(courier, routing)
        courier.deliver = self._deliver

    def take_outcomes(self) -> list[Outcome]:
        outcomes = self._outcomes.copy()
        self._outcomes.clear()
        return outcomes

    def topology_changed(self) -> None:
        self.ingress.review()
        self._meter.review()

    def receive(self, interface: Interface, datagram: Datagram) -> None:
        area, source = self._area, datagram.source
        interface.received += 1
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
        try:
            message = decode_signal(datagram.payload)
            if isinstance(message, Echo):
                self._meter.hear(neighbor, message, datagram.waited_s)
            else:
                self.transit.handle(message, self._place(message, neighbor), interface.link.index)
        except Malformed as error:
            area.drop(interface, source, "signalling-malformed", str(error))

    def _place(self, message: Routed, sender: Neighbor) -> int:
        route, place = message.route, self.courier.place(message.route)
        if place is None or route[0].router != message.ticket.ingress:
            raise Malformed("a message's route does not lead from its ingress through us")
        before = place - 1 if isinstance(message, Probe | Release) else place + 1
        if not 0 <= before < len(route) or route[before].router != sender.router_id:
            raise Malformed("a message's sender is not next to us on its route")
        if isinstance(message, Probe) and len(message.readings) != place:
            raise Malformed("a probe lacks a reading for each hop so far")
        return place

    def _deliver(self, answer: Answer) -> None:
        if answer.ticket.number == LOOK_NUMBER and not isinstance(answer, Reserve):
            self.looks.hear(answer)
        else:
            self.ingress.hear(answer)
