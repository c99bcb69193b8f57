"""Handles the control socket's requests to reserve, hold, probe, modify and release."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from contextlib import suppress

from qospf.config.families import running_families
from qospf.config.flow_ends import read_family
from qospf.config.flow_request import read_modification, read_request
from qospf.control.rows import ReservationRow
from qospf.daemon import flow_views
from qospf.daemon.driver import Driver
from qospf.daemon.families import resolver
from qospf.daemon.store import Store, Stored
from qospf.errors import QospfError
from qospf.inputs.section import Section
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.reservations.requests import Origin, Request, Reservation, State
from qospf.protocol.router import Router

Replies = AsyncGenerator[Sequence[object], None]

_NOT_BY_COMMAND = {
    Origin.CONFIGURATION: "it is in the configuration; change it there, and reload",
    Origin.WAY_BACK: (
        "it is the reverse direction of another router's reservation; change it on that router"
    ),
}


class FlowCommands:
    def __init__(self, driver: Driver, store: Store) -> None:
        self._driver, self._store = driver, store
        self._router, self._routers = driver.router, driver.routers
        self._register = driver.router.signalling.ingress.register
        self._releasing: Counter[int] = Counter()

    def _request(self, request: Section, *, needs_port: bool) -> tuple[Router, Request]:
        settings = self._router.settings
        router = self._routers[read_family(request, running_families(settings))]
        if router.withdrawing:
            raise QospfError("this router is shutting down")
        resolve, default = resolver(self._routers, request), settings.reservations.algorithm
        return router, read_request(request, resolve, default, needs_port=needs_port)

    def _holder(self, number: int) -> Router | None:
        """The router of the family that has our reservation with this number."""
        routers = self._routers.values()
        return next((r for r in routers if number in r.signalling.ingress.reservations), None)

    def _stored(self) -> Stored:
        command, pending, releasing = Origin.COMMAND, State.PENDING, self._releasing
        kept = {
            number: each.request
            for router in self._routers.values()
            for number, each in router.signalling.ingress.reservations.items()
            if each.origin is command and each.state is not pending and number not in releasing
        }
        return Stored.of(self._register.last_number, kept)

    def _row(self, number: int) -> ReservationRow:
        router = self._holder(number)
        assert router
        return flow_views.own_reservation(
            router, router.signalling.ingress.reservations[number], {}
        )

    async def _make(self, request: Section, origin: Origin) -> int:
        router, asked = self._request(request, needs_port=True)
        number = router.signalling.ingress.reserve(asked, origin)
        outcome = await self._driver.outcome(number)
        if outcome.refusal or not self._holder(number):
            raise QospfError(f"refused: {outcome.refusal or 'it was released at once'}")
        return number

    async def reserve(self, request: Section) -> Replies:
        row = self._row(number := await self._make(request, Origin.COMMAND))
        try:
            await self._store.save(self._stored)
        except QospfError as error:
            self._end(number)
            raise QospfError(f"refused: {error}") from None
        yield [row]

    async def hold(self, request: Section, hung_up: Callable[[], Awaitable[object]]) -> Replies:
        """Makes a reservation that lasts for as long as the client keeps its connection open."""
        number = await self._make(request, Origin.CLIENT)
        try:
            yield [self._row(number)]
            await hung_up()
        finally:
            with suppress(QospfError):  # The daemon is stopping, which also ends the reservation.
                self._end(number)
        await asyncio.sleep(0)  # Let the router run, and remove the flow's pin from the kernel.

    async def probe(self, request: Section) -> Replies:
        router, asked = self._request(request, needs_port=False)
        outcome = await self._driver.outcome(router.signalling.probe_only.start(asked))
        yield [flow_views.probe(router, asked, outcome)]

    async def modify(self, request: Section) -> Replies:
        reservation = self._named(request, "not modified")
        number, old = reservation.number, reservation.request
        if refusal := await self._change(number, read_modification(request, old)):
            raise QospfError(f"not modified, and as it was: {refusal}")
        row = self._row(number)
        try:
            if reservation.origin is Origin.COMMAND:
                await self._store.save(self._stored)
        except QospfError as error:
            refusal = await self._change(number, old)
            outcome = (
                "modified, but only until the daemon restarts"
                if refusal
                else "not modified, and as it was"
            )
            raise QospfError(f"{outcome}: {error}") from None
        yield [row]

    async def _change(self, number: int, request: Request) -> str | None:
        """Modifies a reservation. Returns the reason if that fails, and otherwise None."""
        self._driver.touch()
        gone = "it was released meanwhile"
        if (router := self._holder(number)) is None:
            return gone
        try:
            router.signalling.ingress.modify(number, request)
        except QospfError as error:
            return str(error)
        refusal = (await self._driver.outcome(number)).refusal
        return refusal or (None if self._holder(number) else gone)

    def _end(self, number: int) -> None:
        self._driver.touch()
        if router := self._holder(number):
            router.signalling.ingress.release(number)

    def _named(self, request: Section, outcome: str) -> Reservation:
        """The reservation that the request names by its ID, its number alone, or its name."""
        text, own = request.require("id", str, "7"), self._router.router_id
        digits = text.rpartition("-")[2]
        number = int(digits) if digits.isdecimal() and len(digits) < 20 else 0
        ids = digits, reservation_id(own, number), f"{self._router.settings.hostname}-{number}"
        if not self._holder(number) or text not in ids:
            number = self._register.by_name.get(text, 0)
        if (router := self._holder(number)) is None:
            raise QospfError(f"this router is not the ingress of a reservation {text[:40]!r}")
        reservation = router.signalling.ingress.reservations[number]
        if reservation.origin in _NOT_BY_COMMAND:
            raise QospfError(f"{outcome}: {_NOT_BY_COMMAND[reservation.origin]}")
        return reservation

    async def release(self, request: Section) -> Replies:
        reservation = self._named(request, "not released")
        number = reservation.number
        self._releasing[number] += 1  # Save first, or a restart could bring the reservation back.
        try:
            if reservation.origin is Origin.COMMAND:
                await self._store.save(self._stored)
            self._end(number)
        except QospfError as error:
            raise QospfError(f"not released: {error}") from None
        finally:
            self._releasing -= Counter([number])
        await asyncio.sleep(0)  # Let the router run, and remove the flow's pin from the kernel.
        yield [{"id": reservation_id(self._router.router_id, number), "released": True}]
