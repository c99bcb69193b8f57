"""Watches what other programs do to the kernel, has `fib` repair it, and tells the routers."""

import asyncio
import logging
import select
from collections.abc import Callable
from math import inf
from time import monotonic, time

from qospf.daemon.chore import REPAIR_DELAY_S, Chore
from qospf.daemon.families import Routers
from qospf.daemon.family_watch import FamilyWatch
from qospf.fib.kernel import Kernel
from qospf.fib.monitor import Changes

log = logging.getLogger(__name__)

_POLL_S = 0.7
_CATCH_UP_S = 0.02
_DUTY = 20  # An expensive read of the kernel waits this many times as long as it last took.


class HostWatch:
    def __init__(
        self,
        routers: Routers,
        kernel: Kernel,
        links_changed: Callable[[], None],
        wake: Callable[[], None],
    ) -> None:
        self._routers, self._kernel, self._links_changed = routers, kernel, links_changed
        self._loop = asyncio.get_running_loop()
        self._changes = Changes()
        self.families = {
            family: FamilyWatch(router, kernel, self._tables_changed, wake)
            for family, router in routers.items()
        }
        self._each = list(self.families.values())
        self._repair = Chore(self._repair_now, self.tell_routers)
        self._firewall = Chore(self._read_firewall, self.tell_routers)
        self._rules = Chore(self._read_rules, self.tell_routers)
        self._links = Chore(self._read_links, lambda: None)
        self._poll = Chore(self._poll_now, self._await_routes)
        self._sockets = kernel.routing_monitor.socket, kernel.nftables_monitor.socket
        self._events = select.poll()
        for events in (*self._sockets, *(each.route_events for each in self._each)):
            self._events.register(events, select.POLLIN)

    def start(self) -> None:
        for events in self._sockets:
            self._loop.add_reader(events, self._hear)
        for each in self._each:
            each.start()
        self._poll.soon(_POLL_S)

    def close(self) -> None:
        for chore in (self._repair, self._firewall, self._rules, self._links, self._poll):
            chore.cancel()
        for events in self._sockets:
            self._loop.remove_reader(events)
        for each in self._each:
            each.close()

    def catch_up(self, *, with_marks: bool) -> None:
        """Rereads the host's state before a reply that depends on it, as a script may just have
        changed it.

        The marks seen on packets are read only `with_marks`: that is slow, and no script changes
        them.
        """
        if has_events := bool(self._events.poll(0)):
            self._hear()
        states = (each.host_state for each in self._kernel.forwarding.values())
        changed = [state.poll() if with_marks else state.poll_legacy_nat() for state in states]
        if any(changed):
            self._repair.run()
        for each in self._each:
            deadline = monotonic() + _CATCH_UP_S
            if has_events:
                each.follow_routes()
            each.follow_routes_until(deadline)
        self._repair.run_if_within(inf)
        for each in self._each:
            each.repair_routes_if_due()
        for chore in (self._rules, self._firewall):
            chore.run_if_within(inf)

    def tell_routers(self) -> None:
        for each in self._each:
            each.tell_router()

    def _hear(self) -> None:
        changes = self._changes
        if self._kernel.hear(changes):
            self._repair.soon(REPAIR_DELAY_S)
        if changes.firewall:
            self._firewall.soon(max(REPAIR_DELAY_S, _DUTY * self._firewall.took_s))
        if changes.rules:  # A class may bypass a new rule until our nftables chains know of it.
            self._rules.soon(min(REPAIR_DELAY_S, _DUTY * self._rules.took_s))
        links, changes.links = changes.links, False
        changes.rules = changes.firewall = False
        if links:
            self._links.run()

    def _read_links(self) -> None:
        try:
            self._links_changed()
        except OSError as error:
            log.warning("cannot read the links: %s", error.strerror, extra={"topic": "links"})
            self._links.soon(REPAIR_DELAY_S)

    def _tables_changed(self) -> None:
        self._rules.soon(_DUTY * self._rules.took_s)

    def _await_routes(self) -> None:
        for each in self._each:
            each.await_routes()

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
        for each in self._each:  # A script fills a table and then adds its rule.
            each.follow_routes()
        self._kernel.follow_policy()

    def _poll_now(self) -> None:
        self._poll.soon(_POLL_S)
        for router in self._routers.values():
            router.set_epoch(time() - monotonic())
        for each in self._each:
            each.count_traffic()
        if self._kernel.poll():
            self._repair.run()
        for each in self._each:
            each.count_sent()
