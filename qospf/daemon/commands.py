"""What each request on the control socket does."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from qospf.config.area_keys import parse_area
from qospf.config.flow_request import read_request
from qospf.daemon import domain_views, flow_views, traffic_views, views
from qospf.daemon.doctor import findings
from qospf.daemon.driver import Driver
from qospf.daemon.kernel_doctor import KernelDoctor
from qospf.daemon.reloading import Reloader
from qospf.daemon.route_views import RouteViews
from qospf.daemon.store import FORMAT_VERSION, Store, Stored
from qospf.errors import InputError, QospfError
from qospf.fib.kernel import Kernel
from qospf.inputs.section import Section, parse_boolean, suggest
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.reservations.requests import Request, State
from qospf.protocol.router import Router
from qospf.protocol.routing.draining import why_transit_stays
from qospf.wire.address import format_address, parse_address

Replies = AsyncGenerator[Sequence[object], None]

_ROWS_PER_REPLY = 200  # Between replies the router gets its turn.


class Commands:
    def __init__(self, driver: Driver, kernel: Kernel, store: Store, reloader: Reloader) -> None:
        self._reloader = reloader
        self._driver, self._kernel, self._store = driver, kernel, store
        self._router, self._ingress = driver.router, driver.router.signalling.ingress
        self._releasing: Counter[int] = Counter()
        self._routes = RouteViews(driver.router, kernel.routes)
        self.traffic = traffic_views.TrafficViews(driver.router)

    def answer(self, request: dict[str, Any]) -> Replies:
        handlers: dict[str, Callable[[Section], Replies]] = {
            "show": self._show,
            "reserve": self._reserve,
            "probe": self._probe,
            "release": self._release,
            "trace": self._trace,
            "reload": self._reload,
            "drain": self._drain,
            "restart": self._restart,
        }
        command = str(request.get("command"))
        if command not in handlers:
            raise InputError(f"this daemon has no command {command[:40]!r}")
        self._driver.touch()
        if command in ("reserve", "probe") or request.get("topic") == "doctor":
            self._driver.watch.catch_up(with_marks=command == "show")
        return handlers[command](
            Section({key: value for key, value in request.items() if value is not None}, "")
        )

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
            "reservations": lambda router: flow_views.reservations(router, kernel.pins.counters()),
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

    def _address(self, text: str) -> int:
        """A router's host name stands for its router ID."""
        try:
            return parse_address(text)
        except ValueError:
            snapshot = self._router.routing.snapshot
            named = [(snapshot.hostname_of(router), router) for router in sorted(snapshot.routers)]
            if len(found := [router for name, router in named if name == text]) == 1:
                return found[0]
            hint = (
                "several routers have it"
                if found
                else suggest(text, [name for name, _ in named if name])
            )
            raise ValueError(
                f"{text!r} is neither an IPv4 address nor one router's name; {hint}"
            ) from None

    def _request(self, request: Section, *, needs_port: bool) -> Request:
        if self._router.withdrawing:
            raise QospfError("this router is shutting down")
        default = self._router.settings.reservations.algorithm
        return read_request(request, self._address, default, needs_port=needs_port)

    def _stored(self) -> Stored:
        kept = {
            n: each.request
            for n, each in self._ingress.reservations.items()
            if each.state is not State.PENDING and not self._releasing[n]
        }
        return Stored(FORMAT_VERSION, self._ingress.last_number, kept)

    async def _reserve(self, request: Section) -> Replies:
        number = self._ingress.reserve(self._request(request, needs_port=True))
        outcome = await self._driver.outcome(number)
        if outcome.refusal or number not in self._ingress.reservations:
            raise QospfError(f"refused: {outcome.refusal or 'it was released at once'}")
        row = flow_views.own_reservation(self._router, self._ingress.reservations[number], {})
        try:
            await self._store.save(self._stored)
        except QospfError as error:
            self._end(number)
            raise QospfError(f"refused: {error}") from None
        yield [row]

    async def _probe(self, request: Section) -> Replies:
        asked = self._request(request, needs_port=False)
        outcome = await self._driver.outcome(self._router.signalling.probe_only.start(asked))
        yield [flow_views.probe(self._router, asked, outcome)]

    def _end(self, number: int) -> None:
        self._driver.touch()
        if number in self._ingress.reservations:
            self._ingress.release(number)

    async def _release(self, request: Section) -> Replies:
        text, own = request.require("id", str, "7"), self._router.router_id
        digits = text.rpartition("-")[2]
        number = int(digits) if digits.isdecimal() and len(digits) < 20 else 0
        if number not in self._ingress.reservations or text not in (
            digits,
            reservation_id(own, number),
            f"{self._router.settings.hostname}-{number}",
        ):
            raise QospfError(f"this router is not the ingress of a reservation {text[:40]!r}")
        self._releasing[number] += 1  # The file comes first, or a restart could bring it back.
        try:
            await self._store.save(self._stored)
            self._end(number)
        except QospfError as error:
            raise QospfError(f"not released: {error}") from None
        finally:
            self._releasing -= Counter([number])
        await asyncio.sleep(0)  # The router's turn, in which the pin leaves the kernel.
        yield [{"id": reservation_id(own, number), "released": True}]

    async def _reload(self, _request: Section) -> Replies:
        yield [{"changed": self._reloader.reload()}]

    async def _restart(self, _request: Section) -> Replies:
        self._reloader.check()
        if self._router.withdrawing:
            raise QospfError("this router is shutting down")
        # Later, so that the answer gets out.
        asyncio.get_running_loop().call_later(
            0.05, partial(self._driver.prepare_restart, in_place=True)
        )
        yield [{"started_s": self._driver.started_s}]

    async def _drain(self, request: Section) -> Replies:
        drained, notes = request.get("drained", parse_boolean, True), []
        try:
            self._store.set_drained(drained=drained)
        except QospfError as error:  # It may be urgent, so a full disk must not stand in its way.
            notes.append(f"this lasts only until the daemon restarts, as it {error}")
        self._router.drain(drained=drained)
        if drained:
            notes += why_transit_stays(self._router.routing.snapshot)
        elif self._router.settings.drain:
            notes.append("this lasts only until the daemon restarts, as its file has drain = true")
        yield [{"notes": notes}]

    def _trace(self, request: Section) -> Replies:
        wanted = request.optional("reservation", str)
        ingress, _, number = (wanted or "").rpartition("-")
        with suppress(ValueError):  # Its ingress may be given by name.
            wanted = f"{format_address(self._address(ingress))}-{number}"
        return self._driver.tracer.follow(request.values("kinds", str), wanted)
