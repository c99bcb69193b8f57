"""Feeds packets, link changes and time to a `Router`, and its output to sockets and kernel."""

import asyncio
import logging
import os
from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic, thread_time, time

from msgspec.structs import replace

from qospf.daemon.convergence import Convergence
from qospf.daemon.host_watch import HostWatch
from qospf.daemon.keepalives import Keepalives
from qospf.daemon.packet_io import PacketIo
from qospf.daemon.tracing import Tracer
from qospf.daemon.wanted import wanted_interfaces
from qospf.errors import QospfError
from qospf.fib.kernel import Kernel
from qospf.fib.queue_tree import control_priority
from qospf.fib.queues.precedence import POLL_S
from qospf.protocol.link import Link
from qospf.protocol.reservations.requests import Outcome
from qospf.protocol.router import Router
from qospf.protocol.settings import RouterSettings
from qospf.wire.address import IPV4
from qospf.wire.router_info import COOKIE_BYTES

log = logging.getLogger(__name__)

_LOOP_RESOLUTION_S = 0.001
_MOST_YIELDS = 8
_ALONE_S = 0.0001  # A yield that returns this soon has let no other process run.
_ROUNDS_PER_TURN = 64  # of reading sockets, before timers and commands get to run


def _wants_bfd(settings: RouterSettings) -> bool:
    return any(each.bfd.enabled for each in settings.interfaces)


def _off_processor_s() -> float:
    """A clock that runs only while this thread does not."""
    return monotonic() - thread_time()


class Driver:
    def __init__(self, settings: RouterSettings, kernel: Kernel) -> None:
        self._loop = asyncio.get_running_loop()
        self._kernel = kernel
        self._wake_at = self._poll_at = inf
        self._turned_at = inf
        self._links_changed = False
        # Stored without carrier state, as no queue or kernel setting depends on it.
        self._links: list[Link] = []
        self._in_kernel: tuple[list[Link], int] | None = None
        self._alarm: asyncio.Handle | None = None
        self.router = Router(
            settings, monotonic(), time() - monotonic(), cookie=os.urandom(COOKIE_BYTES)
        )
        self.tracer = Tracer(self.router)
        self._io = PacketIo(control_priority(diffserv=settings.diffserv))
        self._io.set_bfd(wanted=_wants_bfd(settings))
        self.watch = HostWatch(self.router, kernel, self._follow_links, partial(self._wake, 0))
        self.convergence = Convergence(self.router, kernel, self.watch.tell_router)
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
        if _wants_bfd(settings):
            self._io.set_bfd(wanted=True)
        links = self._kernel.links.select(settings.for_link)
        self.router.reconfigure(settings, links, monotonic())
        self._send()  # BFD's final packets, before its socket may close
        self._io.set_bfd(wanted=_wants_bfd(settings))
        self._wake(0)
        self._follow_sockets()
        self._follow_interfaces()

    def withdraw(self) -> None:
        self.router.withdraw(monotonic())
        self._wake(0)

    def prepare_restart(self, *, in_place: bool = False) -> None:
        """With `in_place`, this process starts the next daemon itself, instead of a supervisor."""
        self.restarts_in_place |= in_place
        self.router.prepare_restart(monotonic())
        self._wake(0)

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
        router = self.router
        self._note_lag()
        waited_before_s = _off_processor_s()
        try:
            router.advance(self._receive())
            self._send()
            self._gather_changes()
            self._converge()
            if self._in_kernel != (self._links, router.ospf.address_moves):  # after the routes
                self._follow_interfaces()
            self._poll_queues()
        finally:
            self._turned_at = monotonic()
            router.note_lag(_off_processor_s() - waited_before_s, self._turned_at)
            self._report()
            if router.finished:
                self.finished.set()
            when = min(router.next_deadline(), self._poll_at)
            if when != self._wake_at:
                self._set_alarm(when)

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
                self.router.receive(datagram, now)
        return now

    def _gather_changes(self) -> None:
        """Yields the CPU before computing routes, so that routers which share it can flood first.
        Both ends of a link report its failure, and one computation then covers both LSAs."""
        router = self.router
        for _ in range(_MOST_YIELDS):
            if not router.routing.has_half_a_failure:
                return
            started = monotonic()
            os.sched_yield()
            if monotonic() - started < _ALONE_S:
                return
            router.advance(self._receive())
            self._send()

    def _converge(self) -> None:
        if self._links_changed:
            self._links_changed = False
            self.watch.follow_routes()
        self.convergence.step()
        if changes := self.router.take_flow_backups():
            self._kernel.forwarding[IPV4].pins.change_backups(changes)
        if (backups := self.router.take_backups()) and self._kernel.forwarding[IPV4].set_backups(
            backups
        ):
            self.watch.tell_router()
        if self._kernel.forwarding[IPV4].routes.backups.has_work:
            self.watch.follow_routes_soon()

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
        for event in self.router.take_events():
            self.tracer.publish(event)
            if event.logged:
                level = logging.WARNING if event.warning else logging.INFO
                log.log(level, "%s", event.text, extra={"topic": event.topic})
        for outcome in self.router.take_outcomes():
            if (awaited := self._awaited.pop(outcome.number, None)) and not awaited.done():
                awaited.set_result(outcome)

    def _send(self) -> None:
        if pins := self.router.take_pins():  # Install them before signalling announces them.
            self._kernel.forwarding[IPV4].change_pins(pins)
            if self._kernel.forwarding[IPV4].failures:
                self.watch.tell_router()
        for datagram in self.router.take_datagrams():
            self._io.send(datagram)
            if datagram.repeat or datagram.bfd:
                self._keepalives.note(datagram)

    def _follow_links(self) -> None:
        ospf = self.router.ospf
        links = self._kernel.links.select(ospf.settings.for_link)
        self.router.set_links(links, monotonic())
        if (plugged := [replace(link, running=True) for link in links]) != self._links:
            self._links = plugged
        self._follow_sockets()
        self._links_changed = True
        self._wake(0)

    def _follow_sockets(self) -> None:
        interfaces = self.router.ospf.interfaces.items()
        self._io.set_links({n: each.link.name for n, each in interfaces if each.is_active})

    def _follow_interfaces(self) -> None:
        ospf = self.router.ospf
        self._in_kernel = self._links, ospf.address_moves
        reroutes = ospf.settings.fast_reroute
        self._kernel.set_interfaces(
            {IPV4: wanted_interfaces(ospf)}, ospf.settings.slas, reroutes=reroutes
        )
        self.watch.tell_router()
