"""Feeds packets, link changes and time to each family's `Router`, and their output to the sockets
and the kernel."""

import asyncio
import logging
import os
from collections.abc import Callable, Collection
from functools import partial
from math import inf
from time import monotonic, thread_time, time

from msgspec.structs import replace

from qospf.daemon.convergence import Convergence
from qospf.daemon.families import is_idle, labelled
from qospf.daemon.host_watch import HostWatch
from qospf.daemon.keepalives import Keepalives
from qospf.daemon.packet_io import PacketIo
from qospf.daemon.run_queue import is_machine_crowded
from qospf.daemon.tracing import Tracer
from qospf.daemon.wanted import wanted_interfaces
from qospf.errors import QospfError
from qospf.fib.kernel import Kernel
from qospf.fib.queue_tree import control_priority
from qospf.fib.queues.precedence import POLL_S
from qospf.protocol.link import Link
from qospf.protocol.reservations.requests import Outcome
from qospf.protocol.restart import Handover
from qospf.protocol.router import Router
from qospf.protocol.settings import RouterSettings
from qospf.wire.address import IPV4, Family, family_of
from qospf.wire.router_info import COOKIE_BYTES

log = logging.getLogger(__name__)

_LOOP_RESOLUTION_S = 0.001
_MOST_WAITS, _WAIT_S = 8, 0.001  # for the second report of a failure
_ROUNDS_PER_TURN = 64  # of reading sockets, before timers and commands get to run


def _wants_bfd(settings: RouterSettings) -> bool:
    return any(e.bfd.enabled and settings.runs(settings.family, e) for e in settings.interfaces)


def _off_processor_s() -> float:
    """A clock that runs only while this thread does not."""
    return monotonic() - thread_time()


def _make_routers(settings: RouterSettings) -> dict[Family, Router]:
    routers: dict[Family, Router] = {}
    now, epoch_s = monotonic(), time() - monotonic()
    for family in settings.families:
        routers[family] = Router(
            settings.for_family(family),
            now,
            epoch_s,
            cookie=os.urandom(COOKIE_BYTES),
            beside=routers.get(IPV4),
        )
    return routers


class Driver:
    def __init__(self, settings: RouterSettings, kernel: Kernel) -> None:
        self._loop = asyncio.get_running_loop()
        self._kernel = kernel
        self._wake_at = self._poll_at = inf
        self._turned_at = inf
        self._links_changed = False
        # Stored without carrier state, as no queue or kernel setting depends on it.
        self._links: dict[Family, list[Link]] = {}
        self._in_kernel: object = None
        self._alarm: asyncio.Handle | None = None
        self.routers = routers = _make_routers(settings)
        self.router = routers[IPV4]  # It also stands for what they share, such as the clock.
        # One router may finish leaving before the other. It then hears and says nothing more.
        self._live = dict(routers)
        self.tracer = Tracer(routers)
        self._io = PacketIo(control_priority(diffserv=settings.diffserv), routers)
        self._follow_bfd()
        self.watch = HostWatch(routers, kernel, self._follow_links, partial(self._wake, 0))
        self.convergence = {
            family: Convergence(
                router, kernel.forwarding[family], self.watch.families[family].tell_router
            )
            for family, router in routers.items()
        }
        self._keepalives = Keepalives(self._io.send, lambda now: self.router.runtime.epoch_s + now)
        self._awaited: dict[int, asyncio.Future[Outcome]] = {}
        self.started_s, self.restarts_in_place = time(), False
        self.finished, self._is_closed = asyncio.Event(), False

    def start(self, prepared: Callable[[], None]) -> None:
        """Raises if the kernel lacks a required feature."""
        self._loop.add_reader(self._io, self._turn)
        self.watch.start()
        self._loop.add_reader(self._kernel.precedence.calls.socket, self._af_traffic_seen)
        self._follow_links()
        self._follow_interfaces()
        self._turn()
        prepared()
        self._set_alarm(0)

    def touch(self) -> None:
        """Call this before asking the router or the kernel for anything."""
        if self._is_closed:  # The loop still serves the requests that it has accepted.
            raise QospfError("this router is shutting down")
        self.router.set_time(monotonic())
        self._wake(0)

    def outcome(self, number: int) -> asyncio.Future[Outcome]:
        return self._awaited.setdefault(number, self._loop.create_future())

    def reconfigure(self, settings: RouterSettings) -> None:
        own = {family: settings.for_family(family) for family in self.routers}
        for family, each in own.items():  # First, as a port may be taken.
            if _wants_bfd(each):
                self._io.set_bfd(family, wanted=True)
        for family, each in own.items():
            links = self._kernel.links.select(each.for_link, family)
            self.routers[family].reconfigure(each, links, monotonic())
        self._send()  # BFD's final packets, before its socket may close
        self._follow_bfd()
        self._wake(0)
        self._follow_sockets()
        self._follow_interfaces()

    def drain(self, *, drained: bool) -> None:
        for router in self.routers.values():
            router.drain(drained=drained)

    def withdraw(self) -> None:
        self.restarts_in_place = False
        self._live = dict(self.routers)  # One that has handed over must withdraw after all.
        for router in self.routers.values():
            router.withdraw(monotonic())
        self._wake(0)

    def prepare_restart(self, families: Collection[Family], *, in_place: bool = False) -> None:
        """`families` are those that the next daemon will run, and any other withdraws. With
        `in_place`, this process starts the next daemon itself, instead of a supervisor."""
        if self.is_leaving:
            return
        self.restarts_in_place |= in_place
        for family, router in self.routers.items():
            goes_on = family in families and not is_idle(router)
            (router.prepare_restart if goes_on else router.withdraw)(monotonic())
        self._wake(0)

    @property
    def handovers(self) -> dict[Family, Handover]:
        """What the routers leave to the next daemon. It is empty unless the restart is graceful."""
        return {family: each.handover for family, each in self.routers.items() if each.handover}

    @property
    def is_leaving(self) -> bool:
        return all(each.withdrawing for each in self.routers.values())

    def close(self) -> None:
        self._is_closed = True
        if self._alarm:
            self._alarm.cancel()
        self._keepalives.close()
        self.watch.close()
        for opened in (self._io, self._kernel.precedence.calls.socket):
            self._loop.remove_reader(opened)
            opened.close()

    def _wake(self, when: float) -> None:
        if when < self._wake_at and not self._is_closed:
            self._set_alarm(when)

    def _set_alarm(self, when: float) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._wake_at, delay_s = when, when - monotonic()
        if delay_s > 0:
            self._alarm = self._loop.call_later(delay_s + _LOOP_RESOLUTION_S, self._ring)
        else:
            self._alarm = self._loop.call_soon(self._ring)

    def _ring(self) -> None:
        self._note_lag()
        self._wake_at, self._alarm = inf, None
        self._turn()

    def _note_lag(self) -> None:
        if 0 < self._wake_at < (now := monotonic()):
            self.router.note_lag(now - max(self._wake_at, self._turned_at), now)

    def _turn(self) -> None:
        self._note_lag()
        waited_before_s = _off_processor_s()
        try:
            self._exchange()
            self._gather_changes()
            self._converge()
            if self._in_kernel != self._interface_state():  # after the routes
                self._follow_interfaces()
            self._poll_queues()
        finally:
            self._turned_at = monotonic()
            self.router.note_lag(_off_processor_s() - waited_before_s, self._turned_at)
            self._report()
            when = self._poll_at
            for router in list(self._live.values()):
                when = min(when, router.next_deadline())
                if router.finished:
                    del self._live[router.family]
            if not self._live:
                self.finished.set()
            if when != self._wake_at:
                self._set_alarm(when)

    def _exchange(self) -> None:
        """Takes in packets, runs timers and sends. So every family floods before any computes."""
        now = self._receive()
        for router in self._live.values():
            router.advance(now)
        self._send()

    def _receive(self) -> float:
        """Reads waiting packets, and returns a time after which every socket was checked.

        Timers run only up to that time. So however long this process was stalled, a neighbour whose
        packets are still queued is not declared dead.
        """
        for _ in range(_ROUNDS_PER_TURN):
            now = monotonic()
            if not (datagrams := self._io.receive()):
                break
            for datagram in datagrams:
                if router := self._live.get(family_of(datagram.destination)):
                    router.receive(datagram, now)
        return now

    def _gather_changes(self) -> None:
        """Sleeps before computing routes, so that routers which share our processors can flood
        first. Both ends of a link report its failure, and one computation then covers both LSAs.

        `sched_yield` would not do, as it seldom displaces a process that has just woken.
        """
        for _ in range(_MOST_WAITS):
            has_half = any(each.routing.has_half_a_failure for each in self._live.values())
            if not (has_half and is_machine_crowded()):
                return
            self._io.wait(_WAIT_S)
            self._exchange()

    def _converge(self) -> None:
        links_changed, self._links_changed = self._links_changed, False
        for family in self._live:
            if links_changed:
                self.watch.families[family].follow_routes()
            self.convergence[family].step()
        for family, router in self._live.items():  # Backups come after every family's routes.
            kernel, watch = self._kernel.forwarding[family], self.watch.families[family]
            if changes := router.take_flow_backups():
                kernel.pins.change_backups(changes)
            if (backups := router.take_backups()) and kernel.set_backups(backups):
                watch.tell_router()
            if kernel.routes.backups.has_work:
                watch.follow_routes_soon()
        if links_changed and self._io.close_deaf_sockets():
            self._follow_sockets()

    def _af_traffic_seen(self) -> None:
        self._kernel.precedence.hear_calls(monotonic())
        self._wake(0)

    def _poll_queues(self) -> None:
        precedence, now = self._kernel.precedence, monotonic()
        if precedence.watching and (now >= self._poll_at or self._poll_at == inf):
            precedence.poll(now)
            self._poll_at = now + POLL_S
        if not precedence.watching:
            self._poll_at = inf

    def _report(self) -> None:
        for family, router in self._live.items():
            for event in router.take_events():
                self.tracer.publish(event, family)
                if event.logged:
                    level = logging.WARNING if event.warning else logging.INFO
                    topic = labelled(event.topic, family)
                    log.log(level, "%s", labelled(event.text, family), extra={"topic": topic})
            for outcome in router.take_outcomes():
                if (awaited := self._awaited.pop(outcome.number, None)) and not awaited.done():
                    awaited.set_result(outcome)

    def _send(self) -> None:
        # Install all pins before signalling announces any: a flow may preempt the other family's.
        for family, router in self._live.items():
            if pins := router.take_pins():
                (kernel := self._kernel.forwarding[family]).change_pins(pins)
                if kernel.failures:
                    self.watch.families[family].tell_router()
        for router in self._live.values():
            for datagram in router.take_datagrams():
                self._io.send(datagram)
                if datagram.repeat or datagram.bfd:
                    self._keepalives.note(datagram)

    def _follow_links(self) -> None:
        plugged = {}
        for family, router in self.routers.items():
            links = self._kernel.links.select(router.settings.for_link, family)
            router.set_links(links, monotonic())
            plugged[family] = [replace(link, running=True) for link in links]
        if plugged != self._links:
            self._links = plugged
        self._follow_sockets()
        self._links_changed = True
        self._wake(0)

    def _follow_bfd(self) -> None:
        for family, router in self.routers.items():
            self._io.set_bfd(family, wanted=_wants_bfd(router.settings))

    def _follow_sockets(self) -> None:
        for family, router in self.routers.items():
            interfaces = router.ospf.interfaces.items()
            self._io.set_links(family, {n: each.link for n, each in interfaces if each.is_active})

    def _interface_state(self) -> object:
        return self._links, [each.ospf.address_moves for each in self.routers.values()]

    def _follow_interfaces(self) -> None:
        self._in_kernel, settings = self._interface_state(), self.router.settings
        wanted = {family: wanted_interfaces(each.ospf) for family, each in self.routers.items()}
        self._kernel.set_interfaces(wanted, settings.slas, reroutes=settings.fast_reroute)
        self.watch.tell_routers()
