"""Runs a topology's routers on virtual time, over links that may lose, repeat and reorder
packets."""

import dataclasses
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf
from random import Random

from msgspec.structs import replace

from qospf.protocol.link import Link, LinkAddress
from qospf.protocol.output import Datagram, Event, Match, NextHop, Pin
from qospf.protocol.reservations.requests import Origin
from qospf.protocol.router import Router
from qospf.protocol.settings import RouterSettings
from qospf.topology.addressing import Addressing, Port
from qospf.topology.graphs import bandwidth_of
from qospf.topology.model import Topology
from qospf.wire.address import Family, Prefix

LOOPBACK_INDEX = 1


@dataclasses.dataclass(frozen=True, slots=True)
class Impairment:
    loss: float = 0
    duplication: float = 0
    delay_s: float = 0.001
    jitter_s: float = 0  # Packets sent closer together than this may swap places.


def link_index(port: Port) -> int:
    return LOOPBACK_INDEX + 1 + port.link


class VirtualNetwork:
    def __init__(
        self,
        topology: Topology,
        seed: int = 0,
        impairment: Impairment | None = None,
        family: Family | None = None,
    ) -> None:
        """Routes one `family`: by default IPv4, unless the topology has only IPv6."""
        self.family = family or topology.families[0]
        if self.family not in topology.families:
            topology = dataclasses.replace(topology, ipv6=True)
        self.addressing = Addressing(topology)
        self.impairment = impairment or Impairment()
        self.now = 0.0
        self.routers: dict[str, Router] = {}
        self.pins: dict[str, dict[Match, Pin]] = {}  # what each router's kernel would hold
        self.events: list[tuple[float, str, Event]] = []
        self.failed_links: set[int] = set()
        # Sees each packet and its sender, and may change it, or drop it by returning None.
        self.tap: Callable[[str, Datagram], Datagram | None] = lambda _name, datagram: datagram
        self._random = Random(seed)
        self._agenda: list[tuple[float, int, str, Datagram | None]] = []
        self._tickets = count()
        self._wake_at: dict[str, float] = {}
        for node in topology.routers:
            self.start(node.name)

    def links_of(self, name: str) -> list[Link]:
        own = LinkAddress(self.addressing.loopback(name, self.family), self.family.bits)
        return [Link(LOOPBACK_INDEX, "lo", (own,), loopback=True)] + [
            Link(
                link_index(port),
                port.interface,
                self.addressing.link_addresses(port, self.family),
                running=port.link not in self.failed_links,
                speed_bps=bandwidth_of(port.settings),
            )
            for port in self.addressing.ports[name]
        ]

    def start(self, name: str, settings: RouterSettings | None = None, epoch_s: float = 0) -> None:
        settings = settings or self.addressing.router_settings(self.addressing.topology.nodes[name])
        self.routers[name] = Router(settings.for_family(self.family), self.now, epoch_s)
        self.pins[name] = {}
        self.set_links(name, self.links_of(name))

    def restart_gracefully(self, name: str, pause_s: float) -> None:
        """Restarts a router. Its simulated kernel keeps the flows' pins meanwhile."""
        old = self.command(name)
        old.prepare_restart(self.now)
        self.run_until(lambda: old.finished, 10, 0.01)
        self.crash(name)
        self.run(pause_s)
        self.routers[name] = new = Router(old.settings, self.now, old.runtime.epoch_s)
        if old.handover:
            new.take_over(old.handover)
        for number, reservation in old.signalling.ingress.reservations.items():
            if reservation.origin is Origin.COMMAND:
                new.signalling.ingress.restore(number, reservation.request)
        self.set_links(name, self.links_of(name))

    def crash(self, name: str) -> None:
        del self.routers[name]

    def command(self, name: str) -> Router:
        """The named router, brought up to the current time so that it can take a command."""
        self.routers[name].set_time(self.now)
        self._wake(name, self.now)
        return self.routers[name]

    def withdraw(self, name: str) -> None:
        self.routers[name].withdraw(self.now)
        self._wake(name, self.now)

    def set_links(self, name: str, links: list[Link]) -> None:
        self.routers[name].set_links(links, self.now)
        self._wake(name, self.now)

    def set_carrier(self, link: int, *, up: bool) -> None:
        self.failed_links = self.failed_links - {link} if up else self.failed_links | {link}
        for port in self.addressing.links[link]:
            if port.node in self.routers:
                self.set_links(port.node, self.links_of(port.node))

    def inject(self, name: str, datagram: Datagram, delay_s: float = 0) -> None:
        heappush(self._agenda, (self.now + delay_s, next(self._tickets), name, datagram))

    def run(self, duration_s: float) -> None:
        end = self.now + duration_s
        while self._agenda and self._agenda[0][0] <= end:
            self.now, _, name, datagram = heappop(self._agenda)
            router = self.routers.get(name)
            if datagram is not None and router is not None:
                router.receive(datagram, self.now)
                self._wake(name, self.now)
            elif datagram is None and self._wake_at.get(name) == self.now:
                del self._wake_at[name]
                if router is not None:
                    self._turn(name, router)
        self.now = end

    def run_until(
        self, condition: Callable[[], bool], within_s: float, step_s: float = 0.05
    ) -> bool:
        deadline = self.now + within_s
        while not (met := condition()) and self.now < deadline:
            self.run(step_s)
        return met

    def _wake(self, name: str, when: float) -> None:
        when = max(when, self.now)
        if when < self._wake_at.get(name, inf):
            self._wake_at[name] = when
            heappush(self._agenda, (when, next(self._tickets), name, None))

    def _turn(self, name: str, router: Router) -> None:
        router.advance(self.now)
        for match, pin in router.take_pins().items():
            if pin is None:
                self.pins[name].pop(match, None)
            else:
                self.pins[name][match] = pin
        for sent in router.take_datagrams():
            if (datagram := self.tap(name, sent)) is not None:
                self._carry(name, datagram)
        router.compute()
        router.take_flow_backups()
        self.events += [(self.now, name, event) for event in router.take_events()]
        self._wake(name, router.next_deadline())

    def port_at(self, name: str, hop: NextHop) -> Port | None:
        """The port that one of a router's next hops leads to."""
        return self._port_with(name, hop.gateway, hop.link_index)

    def _port_with(self, name: str, address: int, index: int | None = None) -> Port | None:
        """The port with this address, on the router's link with that index or on any of them."""
        addressing = self.addressing
        links = (own.link for own in addressing.ports[name] if index in (None, link_index(own)))
        for port in (each for link in links for each in addressing.links[link]):
            if any(each.local == address for each in addressing.link_addresses(port, self.family)):
                return port
        return None

    def _route(self, name: str, datagram: Datagram) -> None:
        """Forwards a routed packet by each router's best-effort routes, as far as they lead."""
        address = datagram.destination
        for hops in range(1, len(self.routers) + 1):
            # During a restart, its kernel still has the previous daemon's routes.
            router = self.routers[name]
            routes = (
                router.routing if router.ospf.restarting else router.rerouting
            ).table.best_effort
            route = next((routes[p] for p in Prefix.host(address).covering() if p in routes), None)
            hop = route.next_hops[0] if route and route.next_hops else None
            port = self.port_at(name, hop) if hop else self._port_with(name, address)
            if not port or port.link in self.failed_links or port.node not in self.routers:
                return
            if address in self.routers[name := port.node].ospf.own_addresses:
                arrived = replace(datagram, link_index=link_index(port))
                if self._random.random() >= self.impairment.loss:
                    self.inject(name, arrived, hops * self.impairment.delay_s)
                return

    def _carry(self, sender: str, datagram: Datagram) -> None:
        link = datagram.link_index - LOOPBACK_INDEX - 1
        if datagram.routed:
            self._route(sender, datagram)
            return
        chance = self._random.random
        impairment = self.impairment
        for port in () if link in self.failed_links else self.addressing.links[link]:
            if port.node != sender and chance() >= impairment.loss:
                for _ in range(1 + (chance() < impairment.duplication)):
                    self.inject(
                        port.node, datagram, impairment.delay_s + chance() * impairment.jitter_s
                    )
