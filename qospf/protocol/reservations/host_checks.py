"""Checks what this host's own routes, rules and NAT do to a flow, and whether it may be pinned."""

from bisect import bisect_left
from collections.abc import Collection, Hashable
from typing import NamedTuple

from qospf.lsdb.destination import RouteKind
from qospf.protocol.host import HostRoute
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import NextHop, NextHops
from qospf.protocol.reservations.prefix_checks import PrefixParts
from qospf.protocol.routing.computation import Routing
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix, format_address
from qospf.wire.base_lsas import LEAST_LINK_ADDRESS, LinkType
from qospf.wire.exemptions import ANYWHERE
from qospf.wire.signalling import Flow

_MOST_REMEMBERED = 20_000
_INSIDE = RouteKind.INTRA_AREA, RouteKind.INTER_AREA


class WayOut(NamedTuple):
    """A route by which packets leave the area here."""

    prefix: Prefix
    next_hops: NextHops  # none if it discards them
    is_hosts: bool = False  # A static or another program's route, not a connected network.


class HostChecks:
    def __init__(self, ospf: Instance, routing: Routing) -> None:
        self._ospf, self._routing = ospf, routing
        self._basis: tuple[object, ...] = ()
        self._ways: dict[int, WayOut | None] = {}
        self._addresses: dict[int, frozenset[int]] = {}
        # The destinations whose routes our answers have depended on. None means too many to track.
        self._asked: set[int] | None = set()
        self._asked_in_order: list[int] = []
        self._parts: PrefixParts | None = None
        self._divisions: dict[tuple[Prefix, bool], str | None] = {}
        self._asked_prefixes: set[Prefix] = set()

    def forget_routes(self, prefixes: Collection[Prefix]) -> bool:
        """Call it when the host's routes for these prefixes have changed. True if the flows must be
        checked again."""
        if self._asked is not None and not self._divides_anew(prefixes):
            if len(self._asked) != len(self._asked_in_order):
                self._asked_in_order = sorted(self._asked)
            asked = self._asked_in_order
            nearest = ((prefix, bisect_left(asked, prefix.address)) for prefix in prefixes)
            if not any(n < len(asked) and prefix.holds(asked[n]) for prefix, n in nearest):
                return False
        self._ways, self._asked, self._asked_in_order = {}, set(), []
        self._divisions, self._asked_prefixes = {}, set()
        return True

    def _divides_anew(self, prefixes: Collection[Prefix]) -> bool:
        asked = self._asked_prefixes
        lengths = {each.length for each in asked}
        return any(Prefix.holding(each.address, n) in asked for n in lengths for each in prefixes)

    def _note_asked(self, address: int) -> None:
        if self._asked is not None:
            self._asked.add(address)
            self._asked = self._asked if len(self._asked) <= _MOST_REMEMBERED else None

    def _refresh(self) -> None:
        ospf = self._ospf
        basis = (
            self._routing.snapshot,
            ospf.link_changes,
            ospf.runtime.host_routes,
            self._routing.left_to_host,
        )
        if basis != self._basis or len(self._ways) > _MOST_REMEMBERED:
            self._basis, self._ways, self._addresses = basis, {}, {}
            self._parts, self._divisions = None, {}

    def way_out(self, address: int) -> WayOut | None:
        """The route by which packets for the address leave OSPF here. None if OSPF forwards them to
        another router, or if there is no route."""
        self._refresh()
        if address not in self._ways:
            self._note_asked(address)
            self._ways[address] = self._look_up(Prefix.host(address))
        return self._ways[address]

    def _look_up(self, asked: Prefix) -> WayOut | None:
        ospf, snapshot = self._ospf, self._routing.snapshot
        connected = {
            own.subnet: (NextHop(index, 0),)
            for index, interface in reversed(ospf.interfaces.items())
            if interface.is_up and not interface.link.loopback
            for own in interface.link.addresses
        }
        connected |= {prefix: (NextHop(index, 0),) for prefix, index in snapshot.on_link().items()}
        for prefix in asked.covering():
            route, theirs = snapshot.routes.get(prefix), ospf.runtime.host_routes.get(prefix)
            routed = route and route.next_hops and prefix not in self._routing.left_to_host
            if theirs and not (routed and (theirs.floating or self._stays_inside(theirs))):
                return WayOut(prefix, theirs.next_hops, _is_hosts(theirs))
            if prefix in connected:
                return WayOut(prefix, connected[prefix])
            if route and route.next_hops:
                destination = snapshot.destination_at(prefix)
                gateways = destination.forwarding_addresses if destination else ()
                outside = tuple(hop for hop in route.next_hops if hop.gateway in gateways)
                return WayOut(prefix, outside) if outside else None
        return None

    def _way_of(self, prefix: Prefix) -> Hashable:
        """A value that is equal for two prefixes if one reservation can serve both."""
        if way := self._look_up(prefix):
            return way.next_hops
        located = next(filter(None, map(self._routing.snapshot.locate, prefix.covering())), None)
        return located and (located[0].area.id, frozenset(r for r, _ in located[1].exits))

    def division(self, prefix: Prefix, *, abroad: bool) -> str | None:
        """Why one path cannot serve the whole prefix."""
        if prefix.is_host:
            return None
        self._refresh()
        if (prefix, abroad) not in self._divisions:
            snapshot = self._routing.snapshot
            self._parts = self._parts or PrefixParts(self._ospf, snapshot)
            self._asked_prefixes.add(prefix)
            if abroad:  # BGP's routes inside it do not matter, as the flow is pinned all the way.
                parts = self._parts.by_ospf(prefix)
                ours = (each for each in parts if snapshot.routes[each].kind in _INSIDE)
                why = next(
                    (
                        f"{each}, a part of {prefix}, is in this domain; reserve for each part"
                        for each in ours
                    ),
                    None,
                )
            else:
                why = self._parts.division(prefix, self._way_of)
            self._divisions[prefix, abroad] = why
        return self._divisions[prefix, abroad]

    def _stays_inside(self, route: HostRoute) -> bool:
        neighbors = self._ospf.neighbor_hops()
        return bool(route.next_hops) and all(hop[:2] in neighbors for hop in route.next_hops)

    def last_links(self, address: int) -> dict[Interface, NextHop | None]:
        """Our links to a destination that is reached from here, each with its next hop if the route
        has several."""
        way = None if address in self._ospf.own_addresses else self.way_out(address)
        hops, interfaces = way.next_hops if way else (), self._ospf.interfaces
        return {
            interface: hop if len(hops) > 1 and hop.gateway else None
            for hop in reversed(hops)
            if (interface := interfaces.get(hop.link_index))
            if interface.is_up and not interface.link.loopback
        }

    def addresses_of(self, router: int) -> frozenset[int]:
        """The addresses that a router's LSAs show."""
        self._refresh()
        if router not in self._addresses:
            maps = [each.map for each in self._routing.snapshot.areas.values()]
            own = [address for each in maps for address in each.addresses_of(router)]
            links = (link for e in maps if router in e.routers for link in e.routers[router].links)
            own += [link.id for link in links if link.type == LinkType.STUB and not link.metric]
            self._addresses[router] = frozenset(each for each in own if each >= LEAST_LINK_ADDRESS)
        return self._addresses[router]

    def objection(
        self, flow: Flow, entry: int, onward: Interface | None, *, abroad: bool
    ) -> str | None:
        """Why a flow that comes in on the link `entry`, or starts here, cannot pass.

        `onward` is its link to the next router, if there is one. `abroad` says that its destination
        is in another domain, to which BGP may well have routes of its own.
        """
        ospf, host, destination = self._ospf, self._ospf.runtime.host, flow.destination
        if not host.steers:
            return (
                "the kernel is not forwarding by qospf's routes; run 'qospf doctor' on that router"
            )
        if flow.is_wide and (why := self.division(flow.destination_prefix, abroad=abroad)):
            return why
        if destination in ospf.own_addresses and onward is None:
            return None
        if rule := host.rule_against(flow, entry or None):
            self._note_asked(destination)
            return f"the host's rule '{rule}' takes the flow's packets away from qospf's routes"
        by_source = (each for each in ospf.announced.exemptions if each.source.length)
        for each in (*host.without_a_way_back, *by_source) if entry else ():
            if each.source.contains(flow.selector.source) and flow.selector.meets(each):
                return f"a policy rule, route or tunnel of the host overrides OSPF for {each}"
        way = self.way_out(destination)
        if way and not way.next_hops and (way.prefix.length or not abroad):
            return f"the host's route for {way.prefix} discards the flow's packets"
        if onward is None:
            return None if way else f"no route leads out to {format_address(destination)}"
        if (
            way
            and way.is_hosts
            and not abroad
            and way.prefix not in ospf.announced.externals.get("kernel", ())
        ):
            return f"the host's route for {way.prefix} takes the flow's packets elsewhere"
        if entry and flow.source in ospf.own_addresses and flow.source_prefix.is_host:
            return "the flow would come back to the router that sends it"
        if (tunnel := onward.link.tunnel) and flow.selector.meets(tunnel._replace(source=ANYWHERE)):
            return f"the flow's packets are those of the tunnel {onward.link.name} itself"
        if where := host.source_nat(flow, onward.link.name):
            return (
                f"source NAT in {where} may change the flow's source, by which the next routers "
                "would know it; reserve it without a source"
            )
        return None


def _is_hosts(route: HostRoute) -> bool:
    return route.source is not ExternalSource.CONNECTED
