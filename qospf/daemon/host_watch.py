"""Watches what other programs do to the kernel, has `fib` repair it, and tells the router."""

import asyncio
import logging
import select
from collections.abc import Callable
from math import inf
from time import monotonic, time

from qospf.fib.kernel import Kernel
from qospf.fib.monitor import Changes
from qospf.fib.sent import read_sent
from qospf.protocol.router import Router
from qospf.wire.address import IPV4

log = logging.getLogger(__name__)

# Batches a script's changes, and slows down any fight with another program over the same state.
_REPAIR_DELAY_S = 0.1
_POLL_S = 0.7
_COUNT_S = 2
_GATHER_ROUTES_S = 0.05  # Waking for each event of a BGP table would cost more than processing it.
_CATCH_UP_S = 0.02
_DUTY = 20  # An expensive read of the kernel waits this many times as long as it last took.


class _Chore:
    """Deferred work that runs once, however often it is requested while it waits."""

    def __init__(self, action: Callable[[], None], then: Callable[[], None]) -> None:
        self._action, self._then = action, then
        self._due = inf
        self._alarm: asyncio.Handle | None = None
        self.took_s = 0.0

    def soon(self, delay_s: float) -> None:
        if (due := monotonic() + delay_s) < self._due:
            self.cancel()
            self._due, self._alarm = due, asyncio.get_running_loop().call_later(delay_s, self.run)

    def run_if_within(self, delay_s: float) -> None:
        if self._due < monotonic() + delay_s:
            self.run()

    def run(self) -> None:
        self.cancel()
        started = monotonic()
        try:
            self._action()
        finally:
            self.took_s = monotonic() - started
            self._then()

    def cancel(self) -> None:
        if self._alarm:
            self._alarm.cancel()
        self._due, self._alarm = inf, None


class HostWatch:
    def __init__(
        self,
        router: Router,
        kernel: Kernel,
        links_changed: Callable[[], None],
        wake: Callable[[], None],
    ) -> None:
        self._router, self._kernel = router, kernel
        self._links_changed, self._wake = links_changed, wake
        self._loop = asyncio.get_running_loop()
        self._changes = Changes()
        self._repair = _Chore(self._repair_now, self.tell_router)
        self._firewall = _Chore(self._read_firewall, self.tell_router)
        self._rules = _Chore(self._read_rules, self.tell_router)
        self._routes = _Chore(self._follow_routes, self._await_routes)
        self._route_repair = _Chore(kernel.forwarding[IPV4].repair_routes, self._await_routes)
        self._links = _Chore(self._read_links, lambda: None)
        self._poll = _Chore(self._poll_now, self._await_routes)
        self._route_events = kernel.forwarding[IPV4].routes.follower.listener.socket
        self._sockets = kernel.routing_monitor.socket, kernel.nftables_monitor.socket
        self._events = select.poll()
        for events in (*self._sockets, self._route_events):
            self._events.register(events, select.POLLIN)
        self._uplinks_for: object = None
        self._counted_at = monotonic()

    def start(self) -> None:
        for events in self._sockets:
            self._loop.add_reader(events, self._hear)
        self._router.set_host_routes(self._kernel.forwarding[IPV4].routes.host_routes, monotonic())
        self._routes.soon(0)
        self._poll.soon(_POLL_S)

    def close(self) -> None:
        chores = self._repair, self._firewall, self._rules, self._links, self._poll
        for chore in (*chores, self._routes, self._route_repair):
            chore.cancel()
        for events in (*self._sockets, self._route_events):
            self._loop.remove_reader(events)

    def catch_up(self, *, with_marks: bool) -> None:
        """Rereads the host's state before a reply that depends on it, as a script may just have
        changed it.

        The marks seen on packets are read only `with_marks`: that is slow, and no script changes
        them.
        """
        state, routes = (
            self._kernel.forwarding[IPV4].host_state,
            self._kernel.forwarding[IPV4].routes,
        )
        has_events = bool(self._events.poll(0))
        if has_events:
            self._hear()
        if state.poll() if with_marks else state.poll_legacy_nat():
            self._repair.run()
        deadline = monotonic() + _CATCH_UP_S
        if has_events:
            self._routes.run()
        while routes.next_work_at() == 0 and monotonic() < deadline:
            self._routes.run()
        for chore in (self._repair, self._route_repair, self._rules, self._firewall):
            chore.run_if_within(inf)

    def follow_routes(self) -> None:
        """Reads route changes at once. A link change needs this, as it adds or removes connected
        routes."""
        self._routes.run()

    def follow_routes_soon(self) -> None:
        self._routes.soon(0)

    def tell_router(self) -> None:
        router, kernel, now = self._router, self._kernel, monotonic()
        before, host = router.host, kernel.forwarding[IPV4].host()
        if host.forwards != before.forwards:
            self._announce(host.forwards, "carries transit traffic", "forwarding is off")
        elif host.steers != before.steers:
            self._announce(
                host.steers, "routes classes and flows", kernel.forwarding[IPV4].why_not_steering()
            )
        elif host.adapts != before.adapts:
            self._announce(
                host.adapts, "routes adaptive classes", kernel.forwarding[IPV4].why_not_adapting()
            )
        router.set_host(host, now)
        router.set_queues({n for n in router.ospf.interfaces if kernel.queues.protects(n)}, now)
        self._follow_uplinks()
        self._wake()

    def _announce(self, able: bool, what: str, why: str | None) -> None:
        if able:
            log.info("this router %s again", what)
        else:
            log.warning(
                "this router no longer %s, and has advertised that to the other routers: %s",
                what,
                why,
            )

    def _follow_uplinks(self) -> None:
        table, rules = (
            self._kernel.forwarding[IPV4].routes.host_routes,
            self._router.settings.externals,
        )
        if (basis := (rules, table.version)) != self._uplinks_for:
            self._uplinks_for = basis
            self._kernel.forwarding[IPV4].sysctls.set_uplinks(table.links_taken_by(rules))

    def _hear(self) -> None:
        changes = self._changes
        if self._kernel.hear(changes):
            self._repair.soon(_REPAIR_DELAY_S)
        if changes.firewall:
            self._firewall.soon(max(_REPAIR_DELAY_S, _DUTY * self._firewall.took_s))
        if changes.rules:  # A class may bypass a new rule until our nftables chains know of it.
            self._rules.soon(min(_REPAIR_DELAY_S, _DUTY * self._rules.took_s))
        links, changes.links = changes.links, False
        changes.rules = changes.firewall = False
        if links:
            self._links.run()

    def _read_links(self) -> None:
        try:
            self._links_changed()
        except OSError as error:
            log.warning("cannot read the links: %s", error.strerror, extra={"topic": "links"})
            self._links.soon(_REPAIR_DELAY_S)

    def _routes_heard(self) -> None:
        self._loop.remove_reader(self._route_events)
        self._routes.soon(_GATHER_ROUTES_S)

    def _follow_routes(self) -> None:
        self._loop.add_reader(self._route_events, self._routes_heard)
        if changed := self._kernel.forwarding[IPV4].follow_routes():
            self._router.host_routes_changed(changed, monotonic())
            self._follow_uplinks()
            self._wake()
        if self._kernel.forwarding[IPV4].host_state.tables_have_changed:
            self._rules.soon(_DUTY * self._rules.took_s)

    def _await_routes(self) -> None:
        routes = self._kernel.forwarding[IPV4].routes
        if (when := routes.next_work_at()) is not None:
            self._routes.soon(max(0, when - monotonic()))
        if routes.needs_repair:
            self._route_repair.soon(_REPAIR_DELAY_S)

    def _repair_now(self) -> None:
        changes, self._changes = self._changes, Changes()
        try:
            self._kernel.repair(changes)
        except OSError as error:
            log.warning("cannot read the kernel: %s", error.strerror, extra={"topic": "repair"})
            self._changes = changes
            self._repair.soon(_POLL_S)

    def _read_firewall(self) -> None:
        self._kernel.read_firewall()
        self._kernel.follow_policy()

    def _read_rules(self) -> None:
        self._routes.run()  # A script fills a table and then adds its rule.
        self._kernel.follow_policy()

    def _poll_now(self) -> None:
        self._poll.soon(_POLL_S)
        self._router.set_epoch(time() - monotonic())
        self._count_traffic()
        if self._kernel.poll():
            self._repair.run()
        self._count_sent()

    def _count_traffic(self) -> None:
        demands, now = self._kernel.forwarding[IPV4].demands, monotonic()
        if demands.table.body is None:
            self._counted_at = now
        elif (over_s := now - self._counted_at) >= _COUNT_S:
            self._counted_at = now
            self._router.count_traffic(
                demands.take(), self._kernel.forwarding[IPV4].splits.take(), over_s, now
            )
            self._wake()

    def _count_sent(self) -> None:
        router = self._router
        if (now := monotonic()) >= router.utilisation.due_at:
            names = {each.link.name for each in router.ospf.interfaces.values() if each.is_active}
            sent = read_sent(self._kernel.netlink, names)
            router.count_sent({index: each for (index, _), each in sent.items()}, now)
            self._wake()
