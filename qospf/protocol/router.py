"""One router, with no I/O.

A driver repeats: hand in links and datagrams; `advance`; send `take_datagrams`; `compute`; sleep
until `next_deadline`. Sending comes before computing, so that flooding never waits for our own
routes. A driver changes a router only by these methods and by `signalling`'s requests. It may read
`ospf`, `routing`, `rerouting`, `adaptive` and `signalling` to show them.
"""

from collections.abc import Collection, Container, Iterable, Mapping
from math import inf

from msgspec.structs import replace

from qospf.lsdb.directory import describes_domain
from qospf.protocol.adaptive.speaker import AdaptiveSpeaker
from qospf.protocol.host import Host, HostTable
from qospf.protocol.link import Link, Sent
from qospf.protocol.ospf.events import (
    LinksChanged,
    LsaChanged,
    OspfEvent,
    TwoWayChanged,
    UnreservedChanged,
)
from qospf.protocol.ospf.interface import FIRST_RETRY_S, Neighbor
from qospf.protocol.ospf.neighbor_machine import NeighborEvent, neighbor_event
from qospf.protocol.ospf.restarting import (
    adjacencies,
    ask_for_grace,
    end_restart,
    resume_roles,
    take_back_grace,
)
from qospf.protocol.ospf.speaker import Speaker
from qospf.protocol.output import (
    Backups,
    CountedBytes,
    Datagram,
    Event,
    FlowBackup,
    FlowWay,
    Match,
    Pin,
    RoutingTable,
    SplitBytes,
)
from qospf.protocol.reroute.rerouting import Rerouting
from qospf.protocol.reservations.requests import Outcome
from qospf.protocol.restart import Handover, Restart
from qospf.protocol.routing.border.announcing import BorderAnnouncer
from qospf.protocol.routing.border.virtual_paths import virtual_paths
from qospf.protocol.routing.computation import Routing
from qospf.protocol.routing.exemptions import Exemptions
from qospf.protocol.routing.redistribution import Redistribution
from qospf.protocol.runtime import Runtime
from qospf.protocol.settings import RouterSettings
from qospf.protocol.signalling import Signalling
from qospf.protocol.timers import Timer
from qospf.protocol.utilisation import UtilisationMeter
from qospf.wire.abandon import is_abandonment
from qospf.wire.address import Prefix
from qospf.wire.router_info import COOKIE_BYTES

_UNHURRIED_S = 0.3
_FAREWELL_S = FIRST_RETRY_S + 0.5  # time for one retransmission and its acknowledgment
# A grace LSA makes BIRD compute its routes at its next tick, within a second. If it has lost our
# adjacency by then, as it does when BFD stops, it drops the routes through us.
_FOREIGN_TICK_S = 1.3


class Router:
    def __init__(
        self,
        settings: RouterSettings,
        now: float,
        epoch_s: float = 0,
        *,
        cookie: bytes = bytes(COOKIE_BYTES),
        beside: "Router | None" = None,
    ) -> None:
        """`epoch_s` is the time since 1970 at which `now` was 0. On a real network the `cookie`
        must be random, as it guards routed signalling.

        A router routes one family, `settings.family`. A host's IPv6 router is made `beside` its
        IPv4 router. They share a clock and the links' bandwidth, so a call to either may give the
        other something to send: drive both in every turn.
        """
        shared = beside.runtime if beside else None
        self.runtime: Runtime = Runtime(settings, now, epoch_s, cookie, shared)
        runtime, self.family = self.runtime, settings.family
        self.router_id, self._clock = settings.router_id, runtime.clock
        self._speaker = Speaker(runtime, self._hear)
        self.ospf = ospf = self._speaker.instance
        self.routing: Routing = Routing(ospf, beside.routing if beside else None)
        self.rerouting = Rerouting(ospf, self.routing)
        self.signalling: Signalling = Signalling(
            ospf, self.routing, beside.signalling if beside else None
        )
        self.adaptive: AdaptiveSpeaker = AdaptiveSpeaker(
            ospf, self.routing, beside.adaptive if beside else None
        )
        self.utilisation = UtilisationMeter(ospf, self.routing)
        self._redistribution = Redistribution(ospf, self.routing)
        self._exemptions = Exemptions(ospf)
        self.border = BorderAnnouncer(ospf)
        self._review_timer = Timer(runtime.clock, self._review)
        self._host = runtime.host
        self._leave_by: float | None = None
        self._lingering = Timer(runtime.clock, lambda: None)  # We do not leave while it runs.
        self._restart: Restart | None = None
        self._grace_until_s: float | None = None
        self.handover: Handover | None = None  # once it has finished, for a graceful restart
        self.finished = False

    @property
    def settings(self) -> RouterSettings:
        return self.runtime.settings

    @property
    def now(self) -> float:
        return self._clock.now

    @property
    def host(self) -> Host:
        return self._host

    @property
    def drained(self) -> bool:
        return self.ospf.announced.drained

    def set_time(self, now: float) -> None:
        """Call it before a request, because requests do not carry the time."""
        self._clock.now = now

    def set_epoch(self, epoch_s: float) -> None:
        """Follows the wall clock forwards only: going back would make our packets look replayed."""
        self.runtime.epoch_s = max(self.runtime.epoch_s, epoch_s)

    def set_tracing(self, *, tracing: bool) -> None:
        self.runtime.tracing = tracing

    def note_lag(self, lag_s: float, now: float) -> None:
        """The driver ran this much later than it meant to."""
        self.runtime.overload.note_lag(lag_s, now)

    def set_links(self, links: Iterable[Link], now: float) -> None:
        """Takes all of the host's links. Those that the settings do not name are ignored."""
        self._clock.now = now
        if not self.finished:
            self._speaker.set_links(links)
            if self._restart:
                resume_roles(self.ospf, self._restart.handover.adjacencies)
            self.signalling.peering.follow_links()
            self._redistribution.choose()

    def set_host_routes(self, routes: HostTable, now: float) -> None:
        self._clock.now = now
        if routes != self.runtime.host_routes:
            self.runtime.host_routes = routes
            self._redistribution.choose()
            self._host_changed()

    def host_routes_changed(self, prefixes: Collection[Prefix], now: float) -> None:
        """Reports changes within the table last given to `set_host_routes`. Most changes of a BGP
        table affect nothing of ours."""
        self._clock.now = now
        self._redistribution.host_routes_changed(prefixes)
        touches_flows = self.signalling.transport.host.forget_routes(prefixes)
        if touches_flows or self._exemptions.may_change(self.routing.table, prefixes):
            self._host_changed()

    def set_host(self, host: Host, now: float) -> None:
        self._clock.now, self._host = now, host
        self.routing.set_adapts(adapts=host.adapts)
        self._advertise_host()

    def _advertise_host(self) -> None:
        host = self._host
        if not host.adapts and (self.routing.has_weights or self.rerouting.is_holding):
            # Other routers would assume that we forward by plain OSPF, and could send our detoured
            # traffic back to us.
            host = replace(host, adapts=True)
        if host != self.runtime.host:
            self.runtime.host = host
            self._speaker.host_changed()
            self._host_changed()

    def set_queues(self, protected: Container[int], now: float) -> None:
        """`protected` holds the indexes of the links whose DiffServ queues are installed."""
        self._clock.now = now
        if self._speaker.set_queues(protected):
            self._host_changed()

    def count_traffic(
        self, counts: CountedBytes, splits: SplitBytes, over_s: float, now: float
    ) -> None:
        """What the kernel has counted for the tables' `counting` since the last call."""
        self._clock.now = now
        self.adaptive.count(counts, splits, over_s)

    def count_sent(self, sent: Mapping[int, Sent], now: float) -> None:
        """What each link has sent so far. Call it no sooner than `utilisation.due_at`."""
        self._clock.now = now
        self.utilisation.count(sent)

    def reconfigure(self, settings: RouterSettings, links: Iterable[Link], now: float) -> None:
        """Applies new settings. The router ID, the areas and `diffserv` must not have changed."""
        old, self.runtime.settings, self._clock.now = self.settings, settings, now
        if settings.drain != old.drain:
            self.ospf.announce(self.ospf.announced._replace(drained=settings.drain))
        self.signalling.peering.configure(settings.domain)
        self.set_links(links, now)
        self._speaker.settings_changed()
        self.rerouting.settings_changed()
        self.signalling.configured.review()

    def drain(self, *, drained: bool) -> None:
        if drained != self.drained:
            self.runtime.report("interface", "drained" if drained else "no longer drained")
            self.ospf.announce(self.ospf.announced._replace(drained=drained))

    def clear_neighbor(self, neighbor: Neighbor) -> None:
        neighbor_event(self.ospf, neighbor, NeighborEvent.Cleared)

    def receive(self, datagram: Datagram, now: float) -> None:
        self._clock.now = now
        interface = self.ospf.interfaces.get(datagram.link_index)
        if interface is None or not interface.is_up:
            return
        if not datagram.signalling:
            self._speaker.receive(interface, datagram)
        elif self._speaker.admits(interface, datagram):
            self.signalling.receive(interface, datagram)

    def advance(self, now: float) -> None:
        self._clock.now = now
        self._clock.run_due()
        if self._leave_by is None:
            return
        may_leave = self._speaker.own_lsas_acknowledged and self._lingering.due == inf
        if may_leave or now >= self._leave_by:
            if self._grace_until_s is None:
                self._speaker.leave()
            else:
                self._speaker.stop_bfd()
                flows = self.signalling.handover()
                own = adjacencies(self.ospf), flows, self._speaker.trailer_count
                self.handover = Handover(self._grace_until_s, *own)
            self._leave_by, self.finished = None, True

    def compute(self) -> RoutingTable | None:
        """Returns the routes if they have changed. During shutdown, the last routes stay."""
        if self.withdrawing:
            return None
        if not self._restart and (table := self.rerouting.switch_over()):
            return table
        before = self.routing.snapshot
        table = self.routing.step()
        if (snapshot := self.routing.snapshot) is not before:
            if snapshot.border:
                own = [n for n, area in snapshot.areas.items() if snapshot.routes_classes_in(area)]
                self.border.update(snapshot.border, own)
                self._speaker.set_virtual_paths(virtual_paths(self.ospf, snapshot.areas))
            self._redistribution.routes_changed()
            self._review_timer.soon(0 if self.signalling.depend_on_topology else _UNHURRIED_S)
        if self._restart:
            table = self._go_on_restarting(self._restart)
        if not self._restart:
            table = self.rerouting.step(has_new_routes=table is not None)
            self.adaptive.review()
        if self._host.adapts != self.runtime.host.adapts:
            self._advertise_host()
        return table

    @property
    def has_work(self) -> bool:
        """Whether `compute` has anything left to do."""
        return self._restart is not None or not (self.routing.settled and self.rerouting.settled)

    def prepare_restart(self, now: float) -> None:
        """Starts a graceful restart by sending grace LSAs. Keep driving until `finished`, and leave
        the kernel as it is. Give the `handover`, if there is one, to the next router."""
        if self._leave_by is not None or self.finished:
            return
        self._clock.now, self._leave_by = now, now + _FAREWELL_S
        if self._restart:  # A second restart before the first is over.
            handover = replace(self._restart.handover, trailer_count=self._speaker.trailer_count)
            self.handover, self._leave_by, self.finished = handover, None, True
            return
        self._grace_until_s = self.runtime.wall_time_s + self.settings.grace_period_s
        self.rerouting.stop_waiting()
        ask_for_grace(self.ospf)
        kind_of = self.routing.snapshot.kind_of
        if any(kind_of(each.router_id) == "foreign" for each in self.ospf.neighbors()):
            self._lingering.start(_FOREIGN_TICK_S)

    def take_over(self, handover: Handover) -> None:
        """Continues a graceful restart. Call it before anything else. The router gives no routes
        until the restart is over."""
        self.ospf.restarting, self._restart = True, Restart(self.ospf, self.routing, handover)
        self._speaker.resume_trailer_count(handover.trailer_count)
        self.signalling.inherit(handover.flows)

    def _go_on_restarting(self, restart: Restart) -> RoutingTable | None:
        if (why := restart.why_over()) is None:
            return None
        self.runtime.report("interface", f"the graceful restart is over, as {why}")
        self._end_restart(restart)
        self._review()
        return self.routing.table

    def _end_restart(self, restart: Restart) -> None:
        self._restart = None
        end_restart(self.ospf, restart.handover.adjacencies)
        self.signalling.end_restart()

    @property
    def withdrawing(self) -> bool:
        return self._speaker.withdrawing

    def withdraw(self, now: float) -> None:
        """Flushes our LSAs and ends our adjacencies. Keep driving until `finished`."""
        if not self.withdrawing:
            self._clock.now, self._leave_by = now, now + _FAREWELL_S
            if self._grace_until_s is not None:
                take_back_grace(self.ospf)
            self._grace_until_s = None
            # It may have handed over already, while the other family's router has not.
            self.finished, self.handover = False, None
            if self._restart:
                self._end_restart(self._restart)
            self.signalling.ingress.suspend()
            self._speaker.withdraw()

    @property
    def settled(self) -> bool:
        """Whether nothing is left to send, to be acknowledged or to compute."""
        return not self.has_work and self._speaker.settled

    def next_deadline(self) -> float:
        if self.finished:
            return inf
        routing_at = inf if self.withdrawing else self.routing.next_deadline()
        if not (self.withdrawing or self._restart):
            routing_at = min(routing_at, self.rerouting.next_deadline())
        restart_at = self._restart.deadline if self._restart else inf
        return min(self._clock.next_deadline(), routing_at, restart_at, self._leave_by or inf)

    def take_datagrams(self) -> list[Datagram]:
        datagrams, self.runtime.datagrams = self.runtime.datagrams, []
        return datagrams

    def take_events(self) -> list[Event]:
        events, self.runtime.events = self.runtime.events, []
        return events

    def take_pins(self) -> dict[Match, Pin | None]:
        return self.rerouting.follow_pins(self.signalling.admission.take_pins())

    def take_backups(self) -> Backups | None:
        """The backups, if they have changed. Call it after `compute`."""
        return self.rerouting.take_backups()

    def take_flow_backups(self) -> dict[FlowWay, FlowBackup | None]:
        return self.rerouting.flows.take_changes()

    def take_outcomes(self) -> list[Outcome]:
        return self.signalling.take_outcomes()

    def _hear(self, event: OspfEvent) -> None:
        match event:
            case LsaChanged():
                self.routing.lsa_changed(event)
                self.adaptive.lsa_changed(event)
                if self._restart:
                    self._restart.hear(event)
                if is_abandonment(event.entry.key):
                    self.rerouting.hear_abandonment(event)
                if describes_domain(event.entry.key):
                    self.signalling.peering.review()
                    self._review_timer.soon()
            case LinksChanged():
                self.signalling.links_changed()
                self.rerouting.neighbors_changed()
                self.routing.topology_changed(grew=event.grew)
            case TwoWayChanged():
                self.signalling.links_changed()
                self.rerouting.neighbors_changed()
                if event.on_lan:
                    self.routing.topology_changed(grew=event.grew)
            case UnreservedChanged():
                self.signalling.peering.review()

    def _host_changed(self) -> None:
        self.signalling.links_changed()
        self._review_timer.soon()

    def _review(self) -> None:
        """Updates the exemptions and reservations, which depend on the routes and are less
        urgent."""
        if not (self.withdrawing or self._restart):
            border = self.routing.snapshot.border
            self._exemptions.review(self.routing.table, border.shared_prefixes() if border else ())
            self.signalling.topology_changed()
