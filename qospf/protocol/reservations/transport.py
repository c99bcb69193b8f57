"""Passing a message one step along its route, or one step back."""

from collections.abc import Callable

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.states import NeighborState
from qospf.protocol.output import Datagram, NextHop
from qospf.protocol.reservations.authentication import Authenticator
from qospf.protocol.reservations.host_checks import HostChecks
from qospf.protocol.reservations.loose import is_loose
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.address import format_address
from qospf.wire.signalling import (
    Failure,
    Probe,
    Release,
    Report,
    Reserve,
    Route,
    Signal,
    Step,
    encode_signal,
)

Answer = Reserve | Report | Failure


def listening(interface: Interface | None, router_id: int) -> Neighbor | None:
    """On a LAN two routers forward to each other without an adjacency."""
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
        # On links that lead out of OSPF: who takes a flow on from there.
        self.peer_addresses: dict[Interface, int] = {}
        self.deliver: Callable[[Answer], None] = lambda _answer: None  # to our own ingress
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
        return next(
            (each for each in self.ospf.interfaces.values() if each.is_up and each.port == port),
            None,
        )

    def downstream(self, route: Route, place: int) -> Neighbor | None:
        if place + 1 == len(route):
            return None
        return listening(self.interface(route[place].port), route[place + 1].router)

    def next_hop(self, route: Route, place: int) -> NextHop | None:
        """To the next router, or at the last to a peer, if there is one."""
        if neighbor := self.downstream(route, place):
            return neighbor.interface.next_hop(neighbor.address)
        gate = self.interface(route[place].port) if place + 1 == len(route) else None
        return (
            gate.next_hop(self.peer_addresses[gate])
            if gate and gate in self.peer_addresses
            else None
        )

    def unprotected(self, probe: Probe, here: str) -> str | None:
        """At a flow's last router, which goes by the name `here`: the rest of its way, if any."""
        if probe.flow.destination in self.ospf.own_addresses:
            return None
        if not (link := self.interface(probe.route[-1].port)):
            return f"the link out of {here}, which has no qospf queues, and all beyond it"
        way = self.host.way_out(probe.flow.destination)
        hops = way.next_hops if way else ()
        gateways = {hop.gateway for hop in hops if hop.link_index == link.link.index}
        if gateways - {0, probe.flow.destination} or (
            way and way.is_hosts and link.link.point_to_point
        ):
            return f"all beyond the link out of {here}, where the flow leaves OSPF's routes"
        return None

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
        self.send(self.downstream(message.route, place), message)

    def back(self, message: Answer, place: int) -> None:
        if place:
            self.send(self.upstream(message.route, place), message)
        else:
            self.to_own_ingress(message)

    def to_own_ingress(self, message: Answer) -> None:
        """Later, so that the ingress is never entered while it is at work."""
        self._for_ingress.append(message)
        self._ingress_timer.soon()

    def _deliver_all(self) -> None:
        answers, self._for_ingress = self._for_ingress, []
        for answer in answers:
            self.deliver(answer)
