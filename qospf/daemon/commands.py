"""Handles each request that arrives on the control socket."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from qospf.config.area_keys import parse_area
from qospf.config.writer import format_configuration, without_secrets
from qospf.daemon import domain_views, flow_views, map_views, traffic_views, views
from qospf.daemon.doctor import findings
from qospf.daemon.driver import Driver
from qospf.daemon.explaining import Explanation, read_packet
from qospf.daemon.flow_commands import FlowCommands, Replies
from qospf.daemon.kernel_doctor import KernelDoctor
from qospf.daemon.reloading import Reloader
from qospf.daemon.route_views import RouteViews
from qospf.daemon.store import Store
from qospf.errors import InputError, QospfError
from qospf.fib.kernel import Kernel
from qospf.inputs.section import Section, parse_boolean, suggest
from qospf.protocol.router import Router
from qospf.protocol.routing.draining import why_transit_stays
from qospf.wire.address import IPV4, format_address

_ROWS_PER_REPLY = 200  # The router gets to run between replies.
_READING = ("show", "trace", "explain", "paths")


class Commands:
    def __init__(self, driver: Driver, kernel: Kernel, store: Store, reloader: Reloader) -> None:
        self._reloader = reloader
        self._driver, self._kernel, self._store = driver, kernel, store
        self._router, self._flows = driver.router, FlowCommands(driver, store)
        self._routes = RouteViews(driver.router, kernel.forwarding[IPV4].routes)
        self.traffic = traffic_views.TrafficViews(driver.router)

    def answer(self, request: dict[str, Any], hung_up: Callable[[], Awaitable[object]]) -> Replies:
        """The replies to one request. `hung_up` waits until the client has disconnected."""
        handlers: dict[str, Callable[[Section], Replies]] = {
            "show": self._show,
            "reserve": self._flows.reserve,
            # The same, for options that a daemon of the first release would silently ignore.
            "reserve-2": self._flows.reserve,
            "hold": partial(self._flows.hold, hung_up=hung_up),
            "modify": self._flows.modify,
            "probe": self._flows.probe,
            "release": self._flows.release,
            "trace": self._trace,
            "reload": self._reload,
            "drain": self._drain,
            "restart": self._restart,
            "explain": self._explain,
            "paths": self._paths,
            "clear-neighbors": self._clear_neighbors,
        }
        command = str(request.get("command"))
        if command not in handlers:
            raise InputError(f"this daemon has no command {command[:40]!r}")
        self._driver.touch()
        if (
            command in ("reserve", "reserve-2", "hold", "modify", "probe", "explain")
            or request.get("topic") == "doctor"
        ):
            self._driver.watch.catch_up(with_marks=command == "show")
        return handlers[command](
            Section({key: value for key, value in request.items() if value is not None}, "")
        )

    def tell(self, request: dict[str, Any], hung_up: Callable[[], Awaitable[object]]) -> Replies:
        """Like `answer`, for a client that may only read."""
        if request.get("command") not in _READING:
            raise QospfError(
                "the read_group may only look, not make changes; run this as root, "
                "or join the control_group"
            )
        return self.answer(request, hung_up)

    def rows(self, topic: str, area: int | None = None) -> Iterable[object]:
        kernel = self._kernel
        topics: dict[str, Callable[[Router], Iterable[object]]] = {
            "status": lambda router: views.status(
                router,
                kernel,
                self._driver.convergence.last,
                self._driver.started_s,
                self._routes.protection(),
            ),
            "slas": lambda router: views.slas(router, kernel),
            "neighbors": views.neighbors,
            "interfaces": views.interfaces,
            "database": views.database,
            "areas": views.areas,
            "links": map_views.links,
            "config": lambda _: [without_secrets(format_configuration(self._reloader.running))],
            "raw-lsas": lambda router: views.raw_lsas(router, area),
            "routes": lambda _: self._routes.routes(),
            "doctor": lambda router: [
                *findings(router),
                *KernelDoctor(router, kernel).findings(),
                *self.traffic.findings(),
            ],
            "demands": lambda _: self.traffic.demands(),
            "utilisation": lambda _: self.traffic.utilisation(),
            "peers": domain_views.peers,
            "domains": domain_views.domains,
            "classes": views.classes,
            "queues": lambda router: views.queues(router, kernel),
            "reservations": lambda router: flow_views.reservations(
                router, kernel.forwarding[IPV4].pins.counters()
            ),
        }
        if topic not in topics:
            raise InputError(f"this daemon cannot show {topic[:40]!r}, only {', '.join(topics)}")
        return topics[topic](self._router)

    async def _show(self, request: Section) -> Replies:
        if (topic := request.get("topic", str, "")) in traffic_views.TOPICS:
            await self.traffic.refresh()
            self._driver.touch()
        rows = iter(self.rows(topic, request.optional("area", parse_area)))
        while some := list(islice(rows, _ROWS_PER_REPLY)):
            yield some
            await asyncio.sleep(0)

    async def _explain(self, request: Section) -> Replies:
        packet = read_packet(request, self._flows.address, self._kernel)
        yield [Explanation(self._router, self._kernel, packet).row()]

    async def _paths(self, request: Section) -> Replies:
        ends = (request.require(key, self._flows.address, "a") for key in ("source", "destination"))
        yield list(map_views.class_paths(self._router, *ends))

    async def _clear_neighbors(self, request: Section) -> Replies:
        router, which = self._router, request.optional("which", str)
        if router.ospf.restarting or router.withdrawing:
            raise QospfError("this router is restarting or shutting down")
        rows = {each: views.neighbor_row(router, each) for each in router.ospf.neighbors()}
        names = {
            each: [row["router_id"], row["hostname"] or "", row["address"], row["interface"]]
            for each, row in rows.items()
        }
        chosen = [each for each in rows if which is None or which in names[each]]
        if which is not None and not chosen:
            known = dict.fromkeys(name for own in names.values() for name in own if name)
            hint = suggest(which, known) if known else "this router has no neighbours"
            raise InputError(f"there is no neighbour {which[:80]!r}; {hint}")
        for each in chosen:
            router.clear_neighbor(each)
        yield [rows[each] for each in chosen]

    async def _reload(self, _request: Section) -> Replies:
        yield [{"changed": self._reloader.reload()}]

    async def _restart(self, _request: Section) -> Replies:
        self._reloader.check()
        if self._router.withdrawing:
            raise QospfError("this router is shutting down")
        # Delayed, so that the reply is sent first.
        asyncio.get_running_loop().call_later(
            0.05, partial(self._driver.prepare_restart, in_place=True)
        )
        yield [{"started_s": self._driver.started_s}]

    async def _drain(self, request: Section) -> Replies:
        drained, notes = request.get("drained", parse_boolean, True), []
        try:
            self._store.set_drained(drained=drained)
        except QospfError as error:  # Draining may be urgent, so a full disk must not prevent it.
            notes.append(f"this lasts only until the daemon restarts, as it {error}")
        self._router.drain(drained=drained)
        if drained:
            notes += why_transit_stays(self._router.routing.snapshot)
        elif self._router.settings.drain:
            notes.append(
                "this lasts only until the daemon restarts, as its configuration has drain = true"
            )
        yield [{"notes": notes}]

    def _trace(self, request: Section) -> Replies:
        wanted = request.optional("reservation", str)
        ingress, _, number = (wanted or "").rpartition("-")
        with suppress(ValueError):  # The reservation's ingress may be given by host name.
            wanted = f"{format_address(self._flows.address(ingress))}-{number}"
        return self._driver.tracer.follow(request.values("kinds", str), wanted)
