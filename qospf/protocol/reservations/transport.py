"""Sends a signalling message one step forward or back along its route."""

from collections.abc import Callable

from qospf.lsdb.destination import RouteKind
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.states import NeighborState
from qospf.protocol.output import Datagram, NextHop
from qospf.protocol.reservations.authentication import Authenticator
from qospf.protocol.reservations.bystanders import is_bystander, nearest_place
from qospf.protocol.reservations.explanations import explain_bystanders
from qospf.protocol.reservations.far_signalling import FarSignalling
from qospf.protocol.reservations.host_checks import HostChecks
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.address import format_address
from qospf.wire.signalling import (
    Failure,
    PathId,
    Probe,
    Release,
    Report,
    Reserve,
    Route,
    Routed,
    Signal,
    Step,
    encode_signal,
)

Answer = Reserve | Report | Failure


def listening(interface: Interface | None, router_id: int) -> Neighbor | None:
    """The neighbour with this router ID, if traffic can be forwarded to it. On a LAN, 2-Way is
    enough."""
    if interface is None or (neighbor := interface.neighbors.get(router_id)) is None:
        return None
    enough = NeighborState.TwoWay if interface.has_designated_router else NeighborState.Full
    return neighbor if neighbor.state >= enough or neighbor.helped else None


class SignallingTransport:
    def __init__(self, ospf: Instance, routing: Routing) -> None:
        self.ospf = ospf
        self._routing = routing
        self.host = HostChecks(ospf, routing)
        self.authenticator = Authenticator()
        self.far = FarSignalling(ospf, routing)
        # For each peering link, the address of the peer that takes over a flow.
        self.peer_addresses: dict[Interface, int] = {}
        self.deliver: Callable[[Answer], None] = lambda _answer: None  # to our own ingress
        # Called at a flow's last router once it has admitted the flow, to send the answer.
        self.complete: Callable[[Probe, Reserve], None] = lambda _probe, _answer: None
        # Called when a path is released.
        self.ended: Callable[[PathId], None] = lambda _path_id: None
        self._for_ingress: list[Answer] = []
        self._ingress_timer = Timer(ospf.clock, self._deliver_all)

    def name(self, router_id: int) -> str:
        return (self._routing.snapshot.hostname_of(router_id) or format_address(router_id))[:64]

    def domain_name(self, loose: Step) -> str:
        return self._routing.directory.name_of(loose.entry)

    def border_name(self, loose: Step) -> str:
        return f"{self.domain_name(loose)}:{format_address(loose.router)}"

    def names(self, route: Route) -> list[str]:
        if is_loose(route):
            return [self.domain_name(step) for step in route[::2]]
        return [self.name(step.router) for step in route]

    def place(self, route: Route) -> int | None:
        return next((n for n, step in enumerate(route) if step.router == self.ospf.router_id), None)

    def interface(self, port: int) -> Interface | None:
        for each in self.ospf.interfaces.values():
            if each.is_up and each.port == port:
                return each
        return None

    def downstream(self, route: Route, place: int) -> Neighbor | None:
        if place + 1 == len(route):
            return None
        return listening(self.interface(route[place].port), route[place + 1].router)

    def next_hop(self, route: Route, place: int) -> NextHop | None:
        """The next hop to the next router, or from the last router to a peer, if any."""
        if neighbor := self.downstream(route, place):
            return neighbor.interface.next_hop(neighbor.address)
        gate = self.interface(route[place].port) if place + 1 == len(route) else None
        return (
            gate.next_hop(self.peer_addresses[gate])
            if gate and gate in self.peer_addresses
            else None
        )

    def unprotected(self, probe: Probe, here: str) -> str | None:
        """The unprotected rest of the path, if any, as seen from the flow's last router, whose name
        is `here`."""
        if probe.flow.destination in self.ospf.own_addresses or is_bystander(probe.route[-1]):
            return None
        if not (link := self.interface(probe.route[-1].port)):
            return f"the link out of {here}, which has no qospf queues, and everything beyond it"
        way = self.host.way_out(probe.flow.destination)
        hops = way.next_hops if way else ()
        gateways = {hop.gateway for hop in hops if hop.link_index == link.link.index}
        if gateways - {0, probe.flow.destination} or (
            way and way.is_hosts and link.link.point_to_point
        ):
            return f"everything beyond the link out of {here}, where the flow leaves OSPF's routes"
        return None

    def unprotected_on(self, path: Reserve, inside: Reserve | None = None) -> str | None:
        """Describes every unprotected part of a whole path. For a loose path, `inside` is its part
        in our domain."""
        parts = [each.unprotected for each in (inside, path, path.outer) if each]
        if not is_loose(route := (inside or path).route):
            parts += explain_bystanders(route, self.name)
        flow, snapshot = path.flow, self._routing.snapshot
        for each in self._routing.table.exemptions if flow.source_prefix.host_bits else ():
            if each.source.length and flow.selector.meets(each):
                parts.append(
                    f"{each}, for which a router's policy rule, route or tunnel overrides OSPF"
                )
        destination = snapshot.destination_of(flow.destination)
        outside = destination and destination.kind is not RouteKind.INTRA_AREA and not path.border
        if outside and not (
            any(parts) or path.route[-1].port or path.outer or is_loose(path.route)
        ):
            # An egress that runs the first release does not report this itself.
            return f"the link out of {self.name(path.route[-1].router)}, and everything beyond it"
        return "; ".join(dict.fromkeys(filter(None, parts))) or None

    def knows_wide_flows(self, router: int) -> bool:
        return self._routing.snapshot.knows_wide_flows(router)

    def link_from(self, bystander: Step) -> Interface | None:
        """Our interface on which a flow arrives from that bystander."""
        heard = (listening(each, bystander.router) for each in self.ospf.interfaces.values())
        best = max(
            filter(None, heard),
            key=lambda each: bystander.port in (each.address, each.interface_id),
            default=None,
        )
        return best.interface if best else None

    def upstream(self, route: Route, place: int) -> Neighbor | None:
        return (
            listening(self.ospf.interfaces.get(route[place].entry), route[place - 1].router)
            if place
            else None
        )

    def send(self, neighbor: Neighbor | None, message: Signal) -> None:
        if neighbor is not None:
            interface = neighbor.interface
            ends = interface.address.local, neighbor.address
            time_s = self.ospf.runtime.wall_time_s
            payload = self.authenticator.seal(encode_signal(message), neighbor, time_s)
            self.ospf.runtime.datagrams.append(
                Datagram(interface.link.index, *ends, payload, signalling=True)
            )
            interface.sent += 1

    def forward(self, message: Probe | Release, place: int) -> None:
        self._pass(message, self.downstream(message.route, place), place, 1)

    def back(self, message: Answer, place: int) -> None:
        if place:
            self._pass(message, self.upstream(message.route, place), place, -1)
        else:
            self.to_own_ingress(message)

    def _pass(self, message: Routed, neighbor: Neighbor | None, place: int, direction: int) -> None:
        route = message.route
        if neighbor is None or (far := nearest_place(route, place, direction)) is None:
            return
        if far == place + direction:
            self.send(neighbor, message)
        else:
            ends = route[far].router, route[far - direction].router
            self.far.send(message, neighbor.interface, *ends)

    def to_own_ingress(self, message: Answer) -> None:
        """Delivers by a timer, so that the ingress is never re-entered."""
        self._for_ingress.append(message)
        self._ingress_timer.soon()

    def _deliver_all(self) -> None:
        answers, self._for_ingress = self._for_ingress, []
        for answer in answers:
            self.deliver(answer)
