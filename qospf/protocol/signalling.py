"""Joins reservations and peering, and checks the signalling messages that arrive for them."""

from qospf.protocol.domains.border import Border
from qospf.protocol.domains.exits import Exits
from qospf.protocol.domains.loose_paths import LoosePathSelector
from qospf.protocol.domains.peering import Peering
from qospf.protocol.domains.segments import Segments
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.states import NeighborState
from qospf.protocol.output import Datagram
from qospf.protocol.reservations.admission import AdmissionControl
from qospf.protocol.reservations.bystanders import is_bystander, nearest_place
from qospf.protocol.reservations.configured import ConfiguredReservations
from qospf.protocol.reservations.delay import DelayMeter
from qospf.protocol.reservations.handover import Flows, Inheritance, flows_of
from qospf.protocol.reservations.ingress import Ingress
from qospf.protocol.reservations.loose import FOREIGN, place_of
from qospf.protocol.reservations.probe_only import PROBE_ONLY_NUMBER, ProbeOnlyRequests
from qospf.protocol.reservations.probing import Prober
from qospf.protocol.reservations.requests import Outcome
from qospf.protocol.reservations.reservation_table import Register
from qospf.protocol.reservations.transit import Transit
from qospf.protocol.reservations.transport import Answer, SignallingTransport
from qospf.protocol.reservations.unqueued_exits import UnqueuedExits
from qospf.protocol.reservations.way_back import WaysBack
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.authentication import split_sealed
from qospf.wire.malformed import Malformed
from qospf.wire.signalling import (
    ROUTED_V1,
    SIGNALLING_TTL,
    Echo,
    PathId,
    Probe,
    Release,
    Reserve,
    Routed,
    decode_signal,
    require_family,
)


class Signalling:
    def __init__(
        self, ospf: Instance, routing: Routing, beside: "Signalling | None" = None
    ) -> None:
        """`beside` is the other family's. They share each link's bandwidth, and the reservations'
        numbers and names."""
        self._ospf = ospf
        self._outcomes: list[Outcome] = []
        self._inheritance: Inheritance | None = None  # during a graceful restart
        self._review_timer = Timer(ospf.clock, self._review)
        self.transport = transport = SignallingTransport(ospf, routing)
        self.admission: AdmissionControl = AdmissionControl(
            transport, beside.admission if beside else None
        )
        selector = LoosePathSelector(transport, routing, self.admission)
        self.exits = Exits(transport, self.admission)
        self.transit = Transit(transport, self.admission, selector, self.exits)
        prober = Prober(transport, selector, self.transit, beside._prober if beside else None)
        self._prober: Prober = prober
        self.segments = Segments(transport, prober, transport.to_own_ingress)
        prober.start_loose = self.segments.start
        self.peering = Peering(ospf, routing, selector, self._sessions_changed)
        self.peering.configure(ospf.settings.domain)
        self._border = Border(self.peering, routing, self.segments, self.exits)
        self.exits.sessions = self.peering.sessions
        register = beside.ingress.register if beside else Register()
        self.ingress: Ingress = Ingress(transport, prober, self._outcomes, register)
        self.probe_only = ProbeOnlyRequests(prober, self._outcomes)
        self._meter = DelayMeter(transport, routing)
        self.configured: ConfiguredReservations = ConfiguredReservations(
            ospf, routing, self.ingress, beside.configured if beside else None
        )
        self.ways_back = WaysBack(transport, routing, self.admission, self.ingress)
        self.unqueued_exits = UnqueuedExits(ospf, self.admission)
        transport.deliver = self._deliver
        transport.complete, transport.ended = self._complete, self._ended

    def take_outcomes(self) -> list[Outcome]:
        outcomes = self._outcomes.copy()
        self._outcomes.clear()
        return outcomes

    def links_changed(self) -> None:
        """Call it after a change to our links, our neighbours or the host."""
        self._review_timer.soon()

    def _sessions_changed(self) -> None:
        self.transport.peer_addresses = self.peering.peer_addresses()
        self.links_changed()

    def handover(self) -> Flows:
        return flows_of(self.admission, self.ingress, self.ways_back, self.unqueued_exits)

    def inherit(self, flows: Flows) -> None:
        self._inheritance = Inheritance(self.transport, flows)
        for number, (request, origin) in flows.unstored.items():
            self.ingress.restore(number, request, origin)
        self.ways_back.take_over(flows.ways_back)
        for message in flows.unqueued_exits:
            self.unqueued_exits.watch(message)

    def end_restart(self) -> None:
        inheritance, self._inheritance = self._inheritance, None
        if inheritance:
            inheritance.take_over(self.admission, self.ingress)
            self.configured.review_inherited()

    def _review(self) -> None:
        if self._inheritance:
            self._inheritance.set_aside(self.admission)
            return
        self.admission.review()
        self.unqueued_exits.review()
        self.segments.review()

    @property
    def depend_on_topology(self) -> bool:
        if len(self._ospf.areas) > 1 and self.admission.by_path:
            return True
        return bool(self.ingress.reservations or self.segments.by_path or self.peering.sessions)

    def topology_changed(self) -> None:
        self._review()
        self.ingress.review()
        self.configured.review()
        self.transit.review()
        self._meter.review()
        self.peering.review()

    def receive(self, interface: Interface, datagram: Datagram) -> None:
        ospf, source = self._ospf, datagram.source
        interface.received += 1
        if session := self.peering.session_on(interface):
            if (for_flow := session.receive(datagram)) and not self._inheritance:
                self._border.receive(for_flow, session)
            return
        if not interface.speaks:
            return
        if datagram.payload.startswith(ROUTED_V1):
            self._receive_from_afar(interface, datagram)
            return
        neighbor = next(
            (each for each in interface.neighbors.values() if each.address == source), None
        )
        if self._inheritance and not (neighbor and neighbor.state >= NeighborState.TwoWay):
            return
        if (
            neighbor is None
            or neighbor.state < NeighborState.TwoWay
            or datagram.ttl != SIGNALLING_TTL
        ):
            ospf.drop(
                interface,
                source,
                "signalling-stranger",
                "it is reservation signalling, but not from a neighbour in state 2-Way or "
                "higher, or its TTL is not 255",
            )
            return
        if objection := self.transport.authenticator.check(
            datagram.payload, neighbor, ospf.runtime.wall_time_s
        ):
            ospf.drop(interface, source, *objection)
            return
        try:
            message = decode_signal(split_sealed(datagram.payload)[1])
            if isinstance(message, Echo):
                self._meter.hear(neighbor, message, datagram.waited_s)
            elif not self._inheritance or self._inheritance.lets_pass(message):
                place, before = self._places(message)
                if abs(place - before) != 1 or message.route[before].router != neighbor.router_id:
                    raise Malformed("the message's sender is not next to us on the flow's path")
                self.transit.handle(message, place, interface.link.index)
        except Malformed as error:
            ospf.drop(interface, source, "signalling-malformed", str(error))

    def _receive_from_afar(self, interface: Interface, datagram: Datagram) -> None:
        transport, source = self.transport, datagram.source
        try:
            message = decode_signal(split_sealed(datagram.payload[len(ROUTED_V1) :])[1])
            if isinstance(message, Echo):
                raise Malformed("a delay-measurement echo must come from a neighbour")
            (place, before), route = self._places(message), message.route
            if not is_bystander(beside := route[place + (1 if before > place else -1)]):
                raise Malformed(
                    "the message was routed to us, but the adjacent router on its path does reserve"
                )
        except Malformed as error:
            self._ospf.drop(interface, source, "signalling-malformed", str(error))
            return
        # It may have come by another link than the flow's, which may even be down.
        way = transport.link_from(beside)
        if objection := transport.far.objection(
            datagram.payload, route[before].router, way or interface
        ):
            self._ospf.drop(interface, source, *objection)
        elif self._inheritance and not self._inheritance.lets_pass(message):
            return
        elif way or not isinstance(message, Probe):
            self.transit.handle(message, place, (way or interface).link.index)

    def _places(self, message: Routed) -> tuple[int, int]:
        """Our place on the message's route, and that of the router that should have sent it."""
        require_family(message, self._ospf.runtime.family)
        route, place = message.route, self.transport.place(message.route)
        from_abroad = message.path_id.number & FOREIGN
        if place is None or not (from_abroad or route[0].router == message.path_id.ingress):
            raise Malformed("the message's path does not lead from its ingress through this router")
        if is_bystander(route[0]) or is_bystander(route[place]):
            raise Malformed("the message's path lists this router, or its first, as not reserving")
        before = nearest_place(route, place, -1 if isinstance(message, Probe | Release) else 1)
        if before is None:
            raise Malformed("the message's sender is not next to us on the flow's path")
        if isinstance(message, Probe) and len(message.readings) != place:
            raise Malformed("the probe does not have one bandwidth reading for each hop so far")
        if (outer := message.outer) is not None:
            at = len(outer.readings) if isinstance(outer, Probe) else 0
            if at >= len(outer.route) or place_of(outer, outer.route[at].entry) != at:
                raise Malformed(
                    "the inter-domain probe does not have one reading for each step so far"
                )
        return place, before

    def _complete(self, probe: Probe, message: Reserve) -> None:
        self.unqueued_exits.watch(message)
        self.ways_back.complete(probe, message)

    def _ended(self, path_id: PathId) -> None:
        self.unqueued_exits.release(path_id)
        self.ways_back.release(path_id)

    def _deliver(self, answer: Answer) -> None:
        if answer.path_id.attempt & FOREIGN:
            self.segments.hear(answer)
        elif answer.path_id.number == PROBE_ONLY_NUMBER and not isinstance(answer, Reserve):
            self.probe_only.hear(answer)
        else:
            self.ingress.hear(answer)
