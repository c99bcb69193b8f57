"""Following what others do to the kernel: having it repaired, and telling the router."""

import asyncio
import logging
from collections.abc import Callable
from math import inf
from time import monotonic, time

from qospf.fib.kernel import Kernel
from qospf.fib.monitor import Changes
from qospf.protocol.externals import rule_for
from qospf.protocol.router import Router

log = logging.getLogger(__name__)

_REPAIR_DELAY_S = 0.1  # A script's changes are taken together, and a fight over them stays slow.
_POLL_S = 0.7
_AUDIT_DELAY_S = 0.25
_AUDIT_PERIOD_S = 30
_QUICK_AUDIT_S = 0.05
_DUTY = 20  # What reads much of the kernel waits this many times as long as it last took.


class _Chore:
    """Work that is done once, however often it is asked for meanwhile."""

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
        self._audit = _Chore(self._audit_now, self.tell_router)
        self._poll = _Chore(self._poll_now, lambda: None)
        self._monitors = kernel.routing_monitor, kernel.nftables_monitor
        self._uplinks_for: object = None

    @property
    def routes_are_few(self) -> bool:
        return self._audit.took_s < _QUICK_AUDIT_S

    def start(self) -> None:
        for monitor in self._monitors:
            self._loop.add_reader(monitor.socket, self._hear)
        self._audit.soon(_AUDIT_PERIOD_S)
        self._poll.soon(_POLL_S)

    def close(self) -> None:
        for chore in (self._repair, self._firewall, self._rules, self._audit, self._poll):
            chore.cancel()
        for monitor in self._monitors:
            self._loop.remove_reader(monitor.socket)

    def catch_up(self) -> None:
        """Before an answer that rests on the host's state, which a script may just have changed."""
        self._hear()
        if self._kernel.host_state.poll():
            self._repair.run()
        self._repair.run_if_within(inf)
        self._firewall.run_if_within(inf)
        self._audit.run_if_within(_DUTY * _QUICK_AUDIT_S)

    def tell_router(self) -> None:
        router, kernel, now = self._router, self._kernel, monotonic()
        before, host = router.area.host, kernel.host()
        if host.forwards != before.forwards:
            self._announce(host.forwards, "carries transit traffic", "forwarding is off")
        elif host.steers != before.steers:
            self._announce(host.steers, "routes classes and flows", kernel.why_not_steering())
        router.set_host(host, now)
        router.set_host_routes(kernel.routes.host_routes, now)
        router.set_queues({n for n in router.area.interfaces if kernel.queues.protects(n)}, now)
        self._follow_uplinks()
        self._wake()

    def _announce(self, able: bool, what: str, why: str | None) -> None:
        if able:
            log.info("this router %s again", what)
        else:
            log.warning("this router no longer %s, and has told the others: %s", what, why)

    def _follow_uplinks(self) -> None:
        routes, rules = self._kernel.routes, self._router.area.settings.externals
        if (basis := (rules, routes.host_routes, routes.without_carrier)) != self._uplinks_for:
            self._uplinks_for = basis
            self._kernel.sysctls.set_uplinks(
                hop.link_index
                for table in (basis[1:] if rules else ())
                for route, prefixes in table.by_route.items()
                if any(rule_for(rules, prefix, route.source) for prefix in prefixes)
                for hop in route.next_hops
            )

    def _hear(self) -> None:
        changes = self._changes
        if sum(monitor.drain(changes) for monitor in self._monitors):
            self._repair.soon(_REPAIR_DELAY_S)
        if changes.firewall:
            self._firewall.soon(max(_REPAIR_DELAY_S, _DUTY * self._firewall.took_s))
        if changes.rules:  # Until our chains know of a new rule, a class may get round it.
            self._rules.soon(min(_REPAIR_DELAY_S, _DUTY * self._rules.took_s))
        if changes.routes or changes.links:
            self._audit.soon(max(_AUDIT_DELAY_S, _DUTY * self._audit.took_s))
        links, changes.links = changes.links, False
        changes.routes = changes.rules = changes.firewall = False
        if links:
            self._links_changed()

    def _repair_now(self) -> None:
        changes, self._changes = self._changes, Changes()
        self._kernel.repair(changes)

    def _read_firewall(self) -> None:
        self._kernel.host_state.read_firewall()
        self._kernel.follow_policy()

    def _read_rules(self) -> None:
        if self.routes_are_few:
            self._kernel.routes.read_others()
        self._kernel.follow_policy()

    def _audit_now(self) -> None:
        self._audit.soon(_AUDIT_PERIOD_S)
        self._repair.soon(_REPAIR_DELAY_S)
        # Follow a clock that is set forwards. Following it back would make our packets look old.
        self._router.area.epoch_s = max(self._router.area.epoch_s, time() - monotonic())
        self._kernel.audit_routes()

    def _poll_now(self) -> None:
        self._poll.soon(_POLL_S)
        if self._kernel.poll():
            self._repair.run()
