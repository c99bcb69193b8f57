"""Handles each request that arrives on the control socket."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from qospf.config.area_keys import parse_area
from qospf.config.writer import format_configuration, without_secrets
from qospf.control.messages import ALL_FAMILIES, IPV6_SUFFIX
from qospf.control.rows import FindingRow
from qospf.daemon import domain_views, flow_views, map_views, traffic_views, views
from qospf.daemon.doctor import findings, merged
from qospf.daemon.driver import Driver
from qospf.daemon.explaining import Explanation, read_packet
from qospf.daemon.families import chosen, resolver, router_for, router_id_of, running, tagged
from qospf.daemon.flow_commands import FlowCommands, Replies
from qospf.daemon.ipv6_doctor import why_no_address
from qospf.daemon.kernel_doctor import KernelDoctor, shared_findings
from qospf.daemon.reloading import Reloader
from qospf.daemon.route_views import RouteViews
from qospf.daemon.store import Store
from qospf.errors import InputError, QospfError
from qospf.fib.kernel import Kernel
from qospf.inputs.section import Section, parse_boolean, suggest
from qospf.protocol.router import Router
from qospf.protocol.routing.draining import why_transit_stays
from qospf.wire.address import IPV4, IPV6, family_of, format_address, parse_any_address

_ROWS_PER_REPLY = 200  # The router gets to run between replies.
_READING = ("show", "trace", "explain", "paths")
_SHARED_TOPICS = ("slas", "queues", "config")  # These belong to no family.


def _command(request: dict[str, Any]) -> str:
    return str(request.get("command")).removesuffix(IPV6_SUFFIX)


class Commands:
    def __init__(self, driver: Driver, kernel: Kernel, store: Store, reloader: Reloader) -> None:
        self._reloader = reloader
        self._driver, self._kernel, self._store = driver, kernel, store
        self._routers, self._flows = driver.routers, FlowCommands(driver, store)
        self._routes = {
            family: RouteViews(router, kernel.forwarding[family].routes)
            for family, router in driver.routers.items()
        }
        self._traffic = {f: traffic_views.TrafficViews(each) for f, each in driver.routers.items()}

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
        command = _command(request)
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
        if _command(request) not in _READING:
            raise QospfError(
                "the read_group may only look, not make changes; run this as root, "
                "or join the control_group"
            )
        return self.answer(request, hung_up)

    async def refresh(self) -> None:
        """Recomputes the adaptive classes' traffic, which some topics need."""
        for each in self._traffic.values():
            await each.refresh()

    def every_row(self, topic: str) -> Iterable[object]:
        return self._rows(topic, running(self._routers))

    def _rows(self, topic: str, routers: list[Router], area: int | None = None) -> Iterator[object]:
        kernel, driver = self._kernel, self._driver
        topics: dict[str, Callable[[Router], Iterable[object]]] = {
            "status": lambda router: views.status(
                router,
                kernel,
                driver.convergence[router.family].last,
                driver.started_s,
                self._routes[router.family].protection(),
            ),
            "slas": lambda router: views.slas(router, kernel),
            "neighbors": views.neighbors,
            "interfaces": views.interfaces,
            "database": views.database,
            "areas": views.areas,
            "links": map_views.links,
            "config": lambda _: [without_secrets(format_configuration(self._reloader.running))],
            "raw-lsas": lambda router: views.raw_lsas(router, area),
            "routes": lambda router: self._routes[router.family].routes(),
            "doctor": lambda _: self._findings(routers),
            "demands": lambda router: self._traffic[router.family].demands(),
            "utilisation": lambda router: self._traffic[router.family].utilisation(),
            "peers": domain_views.peers,
            "domains": domain_views.domains,
            "classes": views.classes,
            "queues": lambda _: views.queues(self._routers.values(), kernel),
            "reservations": lambda router: flow_views.reservations(
                router, kernel.forwarding[router.family].pins.counters()
            ),
        }
        if topic not in topics:
            raise InputError(f"this daemon cannot show {topic[:40]!r}, only {', '.join(topics)}")
        if topic in (*_SHARED_TOPICS, "doctor"):
            return iter(topics[topic](self._routers[IPV4]))
        return (tagged(row, each.family) for each in routers for row in topics[topic](each))

    def _findings(self, routers: list[Router]) -> list[FindingRow]:
        own = {
            router.family: [
                *findings(router, partial(why_no_address, self._kernel.links)),
                *KernelDoctor(router, self._kernel).findings(),
                *self._traffic[router.family].findings(),
            ]
            for router in routers
        }
        return [*merged(own), *shared_findings(self._kernel)]

    async def _show(self, request: Section) -> Replies:
        topic = request.get("topic", str, "")
        # The doctor must not miss a problem just because an older client asks.
        routers = chosen(self._routers, request, ALL_FAMILIES if topic == "doctor" else IPV4)
        if topic == "reservations" and request.raw("family") == ALL_FAMILIES:
            routers = list(self._routers.values())  # An idle one may hold some, as down.
        if topic in traffic_views.TOPICS:
            await self.refresh()
            self._driver.touch()
        rows = self._rows(topic, routers, request.optional("area", parse_area))
        while some := list(islice(rows, _ROWS_PER_REPLY)):
            yield some
            await asyncio.sleep(0)

    async def _explain(self, request: Section) -> Replies:
        packet = read_packet(request, resolver(self._routers, request), self._kernel)
        router = router_for(self._routers, family_of(packet.destination))
        yield [tagged(Explanation(router, self._kernel, packet).row(), router.family)]

    async def _paths(self, request: Section) -> Replies:
        router_id = partial(router_id_of, self._routers)
        ends = [request.require(key, router_id, "a") for key in ("source", "destination")]
        for router in chosen(self._routers, request):
            yield [tagged(row, router.family) for row in map_views.class_paths(router, *ends)]

    async def _clear_neighbors(self, request: Section) -> Replies:
        routers, which = chosen(self._routers, request), request.optional("which", str)
        with suppress(ValueError):
            which = format_address(address := parse_any_address(which or ""))
            router_for(self._routers, family_of(address))
        if any(each.ospf.restarting or each.withdrawing for each in routers):
            raise QospfError("this router is restarting or shutting down")
        rows = {
            (router, each): tagged(views.neighbor_row(router, each), router.family)
            for router in routers
            for each in router.ospf.neighbors()
        }
        names = {
            each: [row["router_id"], row["hostname"] or "", row["address"], row["interface"]]
            for each, row in rows.items()
        }
        picked = [each for each in rows if which is None or which in names[each]]
        if which is not None and not picked:
            known = dict.fromkeys(name for own in names.values() for name in own if name)
            hint = suggest(which, known) if known else "this router has no neighbours"
            raise InputError(f"there is no neighbour {which[:80]!r}; {hint}")
        for router, neighbor in picked:
            router.clear_neighbor(neighbor)
        yield [rows[each] for each in picked]

    async def _reload(self, _request: Section) -> Replies:
        yield [{"changed": self._reloader.reload()}]

    async def _restart(self, _request: Section) -> Replies:
        families = self._reloader.check()
        if self._driver.is_leaving:
            raise QospfError("this router is shutting down")
        # Delayed, so that the reply is sent first.
        asyncio.get_running_loop().call_later(
            0.05, partial(self._driver.prepare_restart, families, in_place=True)
        )
        yield [{"started_s": self._driver.started_s}]

    async def _drain(self, request: Section) -> Replies:
        drained, notes = request.get("drained", parse_boolean, True), []
        try:
            self._store.set_drained(drained=drained)
        except QospfError as error:  # Draining may be urgent, so a full disk must not prevent it.
            notes.append(f"this lasts only until the daemon restarts, as it {error}")
        self._driver.drain(drained=drained)
        if drained:
            for router in running(self._routers):
                own = why_transit_stays(router.routing.snapshot)
                where = "in IPv6, " * (router.family is IPV6)
                notes += [where + text for text in own if text not in notes]
        elif self._driver.router.settings.drain:
            notes.append(
                "this lasts only until the daemon restarts, as its configuration has drain = true"
            )
        yield [{"notes": notes}]

    def _trace(self, request: Section) -> Replies:
        wanted = request.optional("reservation", str)
        ingress, _, number = (wanted or "").rpartition("-")
        with suppress(ValueError):  # The reservation's ingress may be given by host name.
            wanted = f"{format_address(router_id_of(self._routers, ingress))}-{number}"
        families = [each.family for each in chosen(self._routers, request)]
        return self._driver.tracer.follow(request.values("kinds", str), wanted, families)
