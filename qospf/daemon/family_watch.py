"""Follows one family's routes and forwarding state in the kernel, and tells its router."""

import asyncio
import logging
from collections.abc import Callable
from math import inf
from time import monotonic

from qospf.daemon.chore import REPAIR_DELAY_S, Chore
from qospf.daemon.families import is_idle, labelled
from qospf.fib.kernel import Kernel
from qospf.fib.sent import read_sent
from qospf.protocol.router import Router

log = logging.getLogger(__name__)

_COUNT_S = 2
_GATHER_ROUTES_S = 0.05  # Waking for each event of a BGP table would cost more than processing it.


class FamilyWatch:
    def __init__(
        self,
        router: Router,
        kernel: Kernel,
        tables_changed: Callable[[], None],
        wake: Callable[[], None],
    ) -> None:
        self._router, self._kernel = router, kernel
        self._forwarding = forwarding = kernel.forwarding[router.family]
        self._tables_changed, self._wake = tables_changed, wake
        self._loop = asyncio.get_running_loop()
        self._routes = Chore(self._follow_routes, self.await_routes)
        self._route_repair = Chore(forwarding.repair_routes, self.await_routes)
        self.route_events = forwarding.routes.follower.listener.socket
        self._uplinks_for: object = None
        self._counted_at = monotonic()

    def start(self) -> None:
        self._router.set_host_routes(self._forwarding.routes.host_routes, monotonic())
        self._routes.soon(0)

    def close(self) -> None:
        self._routes.cancel()
        self._route_repair.cancel()
        self._loop.remove_reader(self.route_events)

    def follow_routes(self) -> None:
        """Reads route changes at once. A link change needs this, as it adds or removes connected
        routes."""
        self._routes.run()

    def follow_routes_soon(self) -> None:
        self._routes.soon(0)

    def follow_routes_until(self, deadline: float) -> None:
        while self._forwarding.routes.next_work_at() == 0 and monotonic() < deadline:
            self._routes.run()

    def repair_routes_if_due(self) -> None:
        self._route_repair.run_if_within(inf)

    def await_routes(self) -> None:
        routes = self._forwarding.routes
        if (when := routes.next_work_at()) is not None:
            self._routes.soon(max(0, when - monotonic()))
        if routes.needs_repair:
            self._route_repair.soon(REPAIR_DELAY_S)

    def tell_router(self) -> None:
        router, kernel, now = self._router, self._forwarding, monotonic()
        before, host = router.host, kernel.host()
        if host.forwards != before.forwards:
            self._announce(host.forwards, "carries transit traffic", "forwarding is off")
        elif host.steers != before.steers:
            self._announce(host.steers, "routes classes and flows", kernel.why_not_steering())
        elif host.adapts != before.adapts:
            self._announce(host.adapts, "routes adaptive classes", kernel.why_not_adapting())
        router.set_host(host, now)
        router.set_queues(set(filter(self._kernel.queues.protects, router.ospf.interfaces)), now)
        self._follow_uplinks()
        self._wake()

    def _announce(self, able: bool, what: str, why: str | None) -> None:
        if is_idle(self._router):
            return
        who = labelled("this router", self._router.family)
        if able:
            log.info("%s %s again", who, what)
        else:
            log.warning(
                "%s no longer %s, and has advertised that to the other routers: %s", who, what, why
            )

    def _follow_uplinks(self) -> None:
        table, rules = self._forwarding.routes.host_routes, self._router.settings.externals
        if (basis := (rules, table.version)) != self._uplinks_for and not is_idle(self._router):
            self._uplinks_for = basis
            self._forwarding.sysctls.set_uplinks(table.links_taken_by(rules))

    def _routes_heard(self) -> None:
        self._loop.remove_reader(self.route_events)
        self._routes.soon(_GATHER_ROUTES_S)

    def _follow_routes(self) -> None:
        self._loop.add_reader(self.route_events, self._routes_heard)
        if changed := self._forwarding.follow_routes():
            self._router.host_routes_changed(changed, monotonic())
            self._follow_uplinks()
            self._wake()
        if self._forwarding.host_state.tables_have_changed:
            self._tables_changed()

    def count_traffic(self) -> None:
        demands, splits, now = self._forwarding.demands, self._forwarding.splits, monotonic()
        if demands.table.body is None:
            self._counted_at = now
        elif (over_s := now - self._counted_at) >= _COUNT_S:
            self._counted_at = now
            self._router.count_traffic(demands.take(), splits.take(), over_s, now)
            self._wake()

    def count_sent(self) -> None:
        router = self._router
        if (now := monotonic()) >= router.utilisation.due_at:
            names = {each.link.name for each in router.ospf.interfaces.values() if each.is_active}
            sent = read_sent(self._kernel.netlink, names)
            router.count_sent({index: each for (index, _), each in sent.items()}, now)
            self._wake()
