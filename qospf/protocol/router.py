"""One OSPF router, with no I/O.

A driver repeats: hand in links and datagrams; `advance`; send `take_datagrams`; `compute`; sleep
until `next_deadline`. Sending comes before computing, so that news never waits for our own routes.
"""

from collections.abc import Collection, Container, Iterable
from functools import partial
from itertools import islice
from math import inf

from qospf.protocol.ageing import expire, remove_withdrawn
from qospf.protocol.area import Area
from qospf.protocol.detours import common_routes, may_change_exemptions, own_exemptions
from qospf.protocol.flows.flows import Flows
from qospf.protocol.hello import send_hello
from qospf.protocol.helping import topology_changed
from qospf.protocol.host import Host, HostRoute, HostTable
from qospf.protocol.interface import FIRST_RETRY_S
from qospf.protocol.link import Link
from qospf.protocol.links import follow_links, take_down
from qospf.protocol.origination import Originator
from qospf.protocol.output import Datagram, Event, RoutingTable
from qospf.protocol.reception import admits, receive_bfd, receive_packet
from qospf.protocol.redistribution import Redistribution
from qospf.protocol.routing import Routing
from qospf.protocol.settings import RouterSettings
from qospf.protocol.throttle import Throttle
from qospf.protocol.timers import Timer
from qospf.wire.address import Prefix
from qospf.wire.exemptions import MAX_EXEMPTIONS

_UNHURRIED_S = 0.3
_FAREWELL_S = FIRST_RETRY_S + 0.5  # time for one retransmission and its acknowledgment


class Router:
    def __init__(self, settings: RouterSettings, now: float, epoch_s: float = 0) -> None:
        """`epoch_s` is the time since 1970 at which `now` was 0."""
        self.area = area = Area(settings, now, epoch_s)
        self._originator = Originator(area)
        area.origination_timer = Timer(area.clock, self._originator.run)
        area.expiry_timer = Timer(area.clock, partial(expire, area))
        area.removal_timer = Timer(area.clock, partial(remove_withdrawn, area))
        area.origination_timer.soon()
        self.routing = Routing(area)
        self.flows = Flows(area, self.routing)
        area.flows_timer = Timer(area.clock, self.flows.links_changed)
        self._topology_timer = area.domains_timer = Timer(area.clock, self._topology_changed)
        area.helping_timer = Timer(area.clock, partial(topology_changed, area))
        self._redistribution = Redistribution(area, self.routing)
        self._common_routes: set[HostRoute] = set()
        self._leave_by: float | None = None
        self.finished = False

    def set_links(self, links: Iterable[Link], now: float) -> None:
        """All the links that there are. Those that the settings do not name are ignored."""
        self.area.clock.now = now
        if not self.finished:
            follow_links(self.area, links)
            self.flows.peering.follow_links()
            self._redistribution.choose()

    def set_host_routes(self, routes: HostTable, now: float) -> None:
        self.area.clock.now = now
        if routes != self.area.host_routes:
            self.area.host_routes = routes
            self._redistribution.choose()
            self._host_changed()

    def host_routes_changed(self, prefixes: Collection[Prefix], now: float) -> None:
        """In the table that was last set. Most changes of a BGP table touch nothing of ours."""
        area, common = self.area, self._common_routes
        area.clock.now = now
        self._redistribution.host_routes_changed(prefixes)
        if (
            self.flows.courier.host.forget_routes(prefixes)
            or may_change_exemptions(area, self.routing.table, prefixes, common)
            or (common and common_routes(area) != common)
        ):
            self._host_changed()

    def set_host(self, host: Host, now: float) -> None:
        self.area.clock.now = now
        if host != self.area.host:
            self.area.host = host
            self.area.origination_timer.soon()
            self._host_changed()

    def set_queues(self, protected: Container[int], now: float) -> None:
        """The links that have their DiffServ queues."""
        area = self.area
        area.clock.now = now
        for index, interface in area.interfaces.items():
            if interface.has_queues != (index in protected):
                interface.has_queues = index in protected
                area.origination_timer.soon()
                self._host_changed()

    def _host_changed(self) -> None:
        self.area.flows_timer.soon()
        self._topology_timer.soon()

    def _ask_for_exemptions(self) -> None:
        area = self.area
        self._common_routes = common_routes(area)
        wanted = own_exemptions(area, self.routing.table, self._common_routes)
        asked = tuple(islice(wanted, MAX_EXEMPTIONS + 1))  # one more, so that `doctor` can tell
        if asked != area.exemptions:
            area.exemptions = asked
            area.origination_timer.soon()

    def reconfigure(self, settings: RouterSettings, links: Iterable[Link], now: float) -> None:
        """The router ID, the area and `diffserv` must be as they were."""
        area = self.area
        old, area.settings, area.clock.now = area.settings, settings, now
        if settings.drain != old.drain:
            area.draining = settings.drain
        for interface in area.interfaces.values():
            interface.throttle = Throttle(settings.limits.packets)
        self.flows.peering.configure(settings.domain)
        self.set_links(links, now)
        area.links_changed()

    def drain(self, *, drained: bool) -> None:
        if drained != self.area.draining:
            self.area.draining = drained
            self.area.report("interface", "drained" if drained else "no longer drained")
            self.area.origination_timer.soon()

    def receive(self, datagram: Datagram, now: float) -> None:
        self.area.clock.now = now
        interface = self.area.interfaces.get(datagram.link_index)
        if interface is None or not interface.is_up:
            return
        if datagram.bfd:
            receive_bfd(self.area, interface, datagram)
        elif datagram.signalling:
            if datagram.destination == interface.address.local and admits(
                self.area, interface, datagram.source
            ):
                self.flows.receive(interface, datagram)
        elif interface.speaks:
            receive_packet(
                self.area, interface, datagram.source, datagram.destination, datagram.payload
            )

    def advance(self, now: float) -> None:
        self.area.clock.now = now
        self.area.clock.run_due()
        if self._leave_by is not None and (now >= self._leave_by or self._all_acknowledged()):
            self._leave()

    def compute(self) -> RoutingTable | None:
        """The routes, if they have changed. While withdrawing we forward by the last ones."""
        if self.withdrawing:
            return None
        before = self.routing.snapshot
        table = self.routing.step()
        if self.routing.snapshot is not before:
            self._redistribution.routes_changed()
            self._topology_timer.soon(0 if self.flows.depend_on_topology else _UNHURRIED_S)
        return table

    def _topology_changed(self) -> None:
        if not self.withdrawing:
            self._ask_for_exemptions()
            self.flows.topology_changed()
            self.area.peering_timer.soon()

    @property
    def withdrawing(self) -> bool:
        return self._originator.withdrawing

    def withdraw(self, now: float) -> None:
        """Flush our LSAs and say goodbye. Keep driving until `finished`."""
        if not self._originator.withdrawing:
            self.area.clock.now = now
            self._originator.withdrawing = True
            self.flows.ingress.suspend()
            self._leave_by = now + _FAREWELL_S
            self.area.origination_timer.soon()

    @property
    def settled(self) -> bool:
        """Nothing is left to say, to be acknowledged or to compute."""
        area = self.area
        busy = any(n.unacknowledged or n.requests for n in area.neighbors()) or area.exchanging()
        return self.routing.settled and not busy and not self._originator.holding_back

    def next_deadline(self) -> float:
        if self.finished:
            return inf
        own = self.routing.next_deadline() if self._leave_by is None else self._leave_by
        return min(self.area.clock.next_deadline(), own)

    def take_datagrams(self) -> list[Datagram]:
        datagrams, self.area.datagrams = self.area.datagrams, []
        return datagrams

    def take_events(self) -> list[Event]:
        events, self.area.events = self.area.events, []
        return events

    def _all_acknowledged(self) -> bool:
        own = self.area.router_id
        return not any(key.router == own for n in self.area.neighbors() for key in n.unacknowledged)

    def _leave(self) -> None:
        for interface in self.area.interfaces.values():
            spoke = interface.speaks
            take_down(self.area, interface, "shutting down")
            if spoke:  # A hello that lists nobody ends each adjacency before its dead interval.
                send_hello(self.area, interface)
                interface.hello_timer.stop()
        self._leave_by, self.finished = None, True
