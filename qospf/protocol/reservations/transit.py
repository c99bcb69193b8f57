"""Handles each signalling message at every router on its route."""

from msgspec.structs import replace

from qospf.protocol.ospf.interface import Interface
from qospf.protocol.reservations.admission import AdmissionControl
from qospf.protocol.reservations.area_crossing import AreaCrossing
from qospf.protocol.reservations.bystanders import (
    is_bystander,
    last_place,
    nearest_place,
    readings_after,
)
from qospf.protocol.reservations.egress import Egress
from qospf.protocol.reservations.explanations import about, link_name
from qospf.protocol.reservations.loose import is_in_last_domain
from qospf.protocol.reservations.onward import Onward
from qospf.protocol.reservations.path_selection import PathSelector
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.units import format_rate
from qospf.wire.address import format_address
from qospf.wire.signalling import (
    MAX_TEXT,
    Probe,
    Purpose,
    Reading,
    Release,
    Reserve,
    Routed,
    Step,
    is_beyond_first_release,
)


class Transit:
    def __init__(
        self,
        transport: SignallingTransport,
        admission: AdmissionControl,
        selector: PathSelector,
        exits: Onward,
    ) -> None:
        self._transport, self._ospf = transport, transport.ospf
        self._admission, self._selector, self._exits = admission, selector, exits
        self.crossing = AreaCrossing(transport, selector, self._probe)
        self.egress = Egress(transport, admission, exits, self.crossing)

    def handle(self, message: Routed, place: int, entry: int = 0) -> None:
        """`entry` is the link on which the message came in."""
        match message:
            case Probe():
                self._probe(message, place, entry)
            case Release():
                self._admission.release(message.path_id)
                self._transport.forward(message, place)
                self._transport.ended(message.path_id)
                if message.outer and place + 1 == len(message.route):
                    self._exits.release(message.outer)
            case Reserve():
                if self._admission.admit(message, place):
                    if self.crossing.crosses_at(message.route, place):
                        message = replace(message, border=place)
                    self._transport.back(self._with_tunnel_named(message, place), place)
            case _:
                self._transport.back(message, place)

    def review(self) -> None:
        """After a topology change, checks the flows that cross between areas here."""
        for state in list(self._admission.by_path.values()) if len(self._ospf.areas) > 1 else ():
            self.crossing.review(state)

    def _with_tunnel_named(self, message: Reserve, place: int) -> Reserve:
        if not self._admission.by_path[message.path_id].interface.link.is_tunnel:
            return message
        link = link_name(self._transport.names(message.route), place)
        parts = f"the network that carries {link}, which is a tunnel", message.unprotected
        return replace(message, unprotected="; ".join(filter(None, parts))[:MAX_TEXT])

    def _last_link(self, probe: Probe) -> Interface | None:
        """The link to the destination: the one in use already, or else the one with the most free
        bandwidth."""
        admission, host, flow = self._admission, self._transport.host, probe.flow
        way = host.way_out(flow.destination)
        # A flow that continues past a gateway is reported as only partly protected anyway.
        beyond = probe.service.partial or (way and any(hop.gateway for hop in way.next_hops))
        return max(
            (
                each
                for each in host.last_links(flow.destination)
                if not beyond or admission.can_protect(each)
            ),
            key=lambda each: (
                each.port == probe.route[-1].port,
                admission.available_bps(each, probe.service.priority, probe.path_id[:2]),
            ),
            default=None,
        )

    def _probe(self, probe: Probe, place: int, entry: int) -> None:
        transport, ospf = self._transport, self._ospf
        # Bystanders may still follow the last participating router.
        last, is_egress = place == last_place(probe.route), place + 1 == len(probe.route)
        if is_egress and self.crossing.goes_on(probe):
            route = (*probe.route[:place], Step(ospf.router_id, 0, entry))
            self.egress.arrive(replace(probe, route=route))
            return
        if probe.refresh and (state := self._admission.by_path.get(probe.path_id)):
            self.crossing.review(state)  # in case the ingress missed the first notice
        onward = probe.route[place:]
        if probe.improve and place and not last:
            onward = self._selector.improve(probe, place) or onward
        ends = is_egress and (probe.outer is None or is_in_last_domain(probe.outer))
        interface = self._last_link(probe) if ends else transport.interface(onward[0].port)
        port = onward[0].port if not ends else interface.port if interface else 0
        route = (*probe.route[:place], Step(ospf.router_id, port, entry), *onward[1:])
        readings = probe.readings[:place]
        if interface is not None:
            available_bps = self._admission.available_bps(
                interface, probe.service.priority, probe.path_id[:2]
            )
            readings += (
                Reading(
                    available_bps,
                    interface.bandwidth_bps,
                    interface.delay_s or 0.0,
                    interface.cost,
                    ospf.runtime.wall_time_s,
                ),
            )
            readings += readings_after(route, place, ospf.runtime.wall_time_s)
            self._trace(probe, route, place, available_bps)
        probe = replace(probe, route=route, readings=readings)

        if why := self._obstacle(probe, place, interface, ends=ends):
            self._admission.fail(probe, place, why)
        elif last:
            self.egress.arrive(probe)
        else:
            transport.forward(probe, place)

    def _obstacle(
        self, probe: Probe, place: int, interface: Interface | None, *, ends: bool
    ) -> str | None:
        transport, admission, route = self._transport, self._admission, probe.route
        is_egress = place + 1 == len(route)
        if is_egress and not ends and interface is None:
            return "the peering link is down"
        if (ends or interface) and (
            why := admission.objection(probe, place, None if ends else interface)
        ):
            return why
        # Refuse now, before a router downstream preempts another flow for this one.
        if (
            interface
            and probe.purpose is Purpose.RESERVE
            and (why := admission.clash(probe, place))
        ):
            return why
        if is_egress:
            if probe.readings or probe.outer:
                return None
            return (
                f"{format_address(probe.flow.destination)} is not reached over any link on which "
                "qospf can reserve"
            )
        if (neighbor := transport.downstream(route, place)) is None:
            return f"{link_name(transport.names(route), place)} is down"
        after = route[place + 1]
        if is_bystander(after) and (far := nearest_place(route, place, 1)):
            receiver, beside = route[far].router, route[far - 1].router
            if not transport.far.addresses(neighbor.interface, receiver, beside):
                return (
                    f"signalling from {transport.name(route[place].router)} to "
                    f"{transport.name(receiver)} must be routed, but one of them has only "
                    "link-local addresses; give it another on its loopback"
                )
        if is_beyond_first_release(probe.flow, probe.service) and not (
            is_bystander(after) or transport.knows_wide_flows(after.router)
        ):
            return (
                f"{transport.name(after.router)} runs an older qospf, which reserves only "
                "one-way flows to one address and port, and no partial ones"
            )
        return None

    def _trace(self, probe: Probe, route: tuple[Step, ...], place: int, available_bps: int) -> None:
        if self._ospf.runtime.tracing:
            number, names, outer = probe.path_id.probe, self._transport.names(route), probe.outer
            if outer and not is_in_last_domain(outer):
                beyond = outer.route[len(outer.readings) + 2]
                names.append(f"domain {beyond.entry}")
                route = (*route, beyond)
            self._ospf.runtime.trace(
                "probe",
                f"probe {f'{outer.path_id.probe}.' if outer else ''}{number}: "
                f"{link_name(names, place)} has "
                f"{format_rate(available_bps)}",
                **about(probe),
                to=format_address(route[place + 1].router) if place + 1 < len(route) else None,
                available_bps=available_bps,
                route=None if place else [format_address(step.router) for step in probe.route],
            )
