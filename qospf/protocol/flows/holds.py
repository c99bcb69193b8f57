"""The flows that this router has admitted on its own links, and the pins that they come to."""

from collections import Counter
from functools import partial

from msgspec import Struct

from qospf.protocol.flows.advertising import Advertiser
from qospf.protocol.flows.courier import Courier
from qospf.protocol.flows.ledger import Booking, Ledger
from qospf.protocol.flows.loose import FOREIGN, is_bound_abroad
from qospf.protocol.flows.wording import link_name, needs_of, reservation_id, too_little
from qospf.protocol.interface import Interface
from qospf.protocol.output import Match, NextHop, Owner, Pin
from qospf.protocol.timers import Timer
from qospf.units import format_rate
from qospf.wire.signalling import MAX_TEXT, Failure, Probe, Release, Reserve, Ticket

MAX_HOLDS = 10_000
# Past a broken link, keep the bandwidth this long for a new path that may join the old one.
ORPHAN_GRACE_S = 2


class Hold(Struct, eq=False):
    message: Reserve
    place: int
    interface: Interface
    next_hop: NextHop | None  # None on the last link, unless the host's route has several
    match: Match
    expiry: Timer
    downstream: frozenset[int] = frozenset()

    @property
    def is_last(self) -> bool:
        return _ends_here(self.message, self.place)

    @property
    def owner(self) -> Owner:
        return self.message.ticket[:2]

    def serves(
        self, message: Reserve, interface: Interface, next_hop: NextHop | None, match: Match
    ) -> bool:
        """Whether a refresh asks for just what it has."""
        same_place = (self.interface, self.next_hop, self.match) == (interface, next_hop, match)
        own = self.message
        return same_place and (own.rate_bps, own.service) == (message.rate_bps, message.service)


def _ends_here(message: Reserve, place: int) -> bool:
    return place + 1 == len(message.route) and not is_bound_abroad(message)


def _hops_so_far(hold: Hold) -> int:
    """Or more: in another domain we count the whole path."""
    outer = hold.message.outer
    return (
        sum(each.hops for each in outer.readings)
        if outer and hold.owner[1] & FOREIGN
        else hold.place + 1
    )


class Holds:
    def __init__(self, courier: Courier) -> None:
        self._courier, self._area = courier, courier.area
        self.by_ticket: dict[Ticket, Hold] = {}
        # A reservation's paths share its bandwidth, so a new one can be made beside the old.
        self._by_booking: dict[tuple[Interface, Owner], list[Hold]] = {}
        self._by_match: dict[Match, list[Hold]] = {}
        self._ledgers: dict[Interface, tuple[Ledger[Owner], Advertiser]] = {}
        self._changed: set[Match] = set()
        self._next_hops: Counter[NextHop] = Counter()

    def ledger(self, interface: Interface) -> Ledger[Owner]:
        if interface not in self._ledgers:
            ledger: Ledger[Owner] = Ledger(interface.reservable_bps)
            self._ledgers[interface] = ledger, Advertiser(self._area, interface, ledger)
        return self._ledgers[interface][0]

    def can_protect(self, interface: Interface) -> bool:
        return self._area.settings.diffserv and interface.has_queues

    def available_bps(self, interface: Interface, priority: int, owner: Owner | None) -> int:
        ledger = self.ledger(interface)
        return ledger.available_bps(priority, owner) if self.can_protect(interface) else 0

    def objection(
        self, message: Probe | Reserve, place: int, onward: Interface | None
    ) -> str | None:
        """Of the host. `onward` is the link to the next router, if there is one."""
        courier, entry = self._courier, message.route[place].entry
        why = courier.host.objection(message.flow, entry, onward, abroad=is_bound_abroad(message))
        return why and f"at {courier.name(self._area.router_id)}, {why}"

    def _way_on(self, message: Reserve, place: int) -> tuple[Interface, NextHop | None] | None:
        """None if the link is down, or no longer leads there."""
        courier, route = self._courier, message.route
        if (interface := courier.interface(route[place].port)) is None:
            return None
        if _ends_here(message, place):
            links = courier.host.last_links(message.flow.destination)
            return (interface, links[interface]) if interface in links else None
        next_hop = courier.next_hop(route, place)
        return (interface, next_hop) if next_hop else None

    def _downstream(self, message: Reserve, match: Match) -> frozenset[int]:
        if match.entry is not None or match.flow.source is not None:
            return frozenset()
        routers = (self._courier.host.addresses_of(step.router) for step in message.route[1:-1])
        return frozenset[int]().union(*routers) - self._area.own_addresses

    def fail(
        self, message: Probe | Reserve, place: int, reason: str, available_bps: int = 0
    ) -> None:
        """Tells the ingress, and releases any routers after us that have admitted the flow."""
        ticket, route = message.ticket, message.route
        self._trace(ticket, f"refused: {reason}", admitted=False)
        self._courier.back(
            Failure(
                ticket,
                route,
                route[place],
                available_bps,
                reason[:MAX_TEXT],
                isinstance(message, Reserve),
            ),
            place,
        )
        if isinstance(message, Reserve):
            self.release(ticket)
            self._courier.forward(Release(ticket, route), place)

    def admit(self, message: Reserve, place: int) -> bool:
        courier, ticket, route = self._courier, message.ticket, message.route
        if (way := self._way_on(message, place)) is None:
            self.fail(message, place, f"{link_name(courier.names(route), place)} is down")
            return False
        interface, next_hop = way
        available_bps = self.available_bps(interface, message.service.priority, ticket[:2])
        match = Match(message.flow, route[place].entry or None)
        problem = self._obstacle(message, place, match, available_bps) or self._no_mark(next_hop)
        if problem:
            self.fail(
                message, place, problem, available_bps if available_bps < message.rate_bps else 0
            )
            return False

        hold = self.by_ticket.get(ticket)
        if hold is None or not hold.serves(message, interface, next_hop, match):
            self.release(ticket)
            expiry = Timer(self._area.clock, partial(self._expire, ticket))
            downstream = self._downstream(message, match)
            hold = self._add(Hold(message, place, interface, next_hop, match, expiry, downstream))
        hold.message, hold.place = message, place
        hold.expiry.start(message.lifetime_s)
        self._make_room(interface, f"preempted by a flow of priority {message.service.priority}")
        return ticket in self.by_ticket

    def release(self, ticket: Ticket) -> None:
        if (hold := self.by_ticket.pop(ticket, None)) is None:
            return
        hold.expiry.stop()
        if hold.next_hop:
            self._next_hops -= Counter([hold.next_hop])
        self._by_match[hold.match].remove(hold)
        self._by_booking[hold.interface, hold.owner].remove(hold)
        self._settle(hold)
        self._trace(ticket, f"released on {hold.interface.link.name}")

    def review(self) -> None:
        """After any change to our links or neighbours, to the routes or to the host."""
        for hold in list(self.by_ticket.values()):
            if why := self._trouble(hold):
                self.fail(hold.message, hold.place, why)
            elif hold.place and not self._courier.upstream(hold.message.route, hold.place):
                hold.expiry.soon(ORPHAN_GRACE_S)
            elif (downstream := self._downstream(hold.message, hold.match)) != hold.downstream:
                hold.downstream = downstream
                self._changed.add(hold.match)
        for interface, (ledger, advertiser) in list(self._ledgers.items()):
            if self._area.interfaces.get(interface.link.index) is not interface:
                del self._ledgers[interface]
            elif ledger.reservable_bps != interface.reservable_bps:
                ledger.reservable_bps = interface.reservable_bps
                self._make_room(interface, "its link has become slower")
                advertiser.changed()

    def take_pins(self) -> dict[Match, Pin | None]:
        changed, self._changed = self._changed, set()
        return {match: self._pin(match) for match in changed}

    def _pin(self, match: Match) -> Pin | None:
        if match not in self._by_match:
            return None
        hold = max(self._by_match[match], key=lambda each: each.message.ticket.attempt)
        rate_bps = self.ledger(hold.interface).bookings[hold.owner].rate_bps
        backlog_bytes = needs_of(hold.message.service).backlog_bytes(_hops_so_far(hold))
        way = hold.interface.link.index, hold.next_hop
        return Pin(hold.owner, *way, rate_bps, backlog_bytes, hold.downstream)

    def _no_mark(self, next_hop: NextHop | None) -> str | None:
        most = self._area.host.flow_next_hops
        if next_hop and len(self._next_hops) + (next_hop not in self._next_hops) > most:
            here = self._courier.name(self._area.router_id)
            return f"{here} has marks for flows over only {most} next hop(s); widen its mark_mask"
        return None

    def _trouble(self, hold: Hold) -> str | None:
        message, place, names = hold.message, hold.place, self._courier.names
        onward = None if hold.is_last else hold.interface
        if hold.interface.is_up and (why := self.objection(message, place, onward)):
            return why
        if self._way_on(message, place) != (hold.interface, hold.next_hop):
            what = "no longer leads there" if hold.is_last and hold.interface.is_up else "went down"
            return f"{link_name(names(message.route), place)} {what}"
        if not self.can_protect(hold.interface):
            return f"{link_name(names(message.route), place)} has lost its queues"
        return self._no_mark(hold.next_hop)

    def _obstacle(
        self, message: Reserve, place: int, match: Match, available_bps: int
    ) -> str | None:
        courier, ticket = self._courier, message.ticket
        if available_bps < message.rate_bps:
            return too_little(
                link_name(courier.names(message.route), place), available_bps, message.rate_bps
            )
        here = courier.name(self._area.router_id)
        for other in self._by_match.get(match, ()):
            # An ingress sees to it that its own do not clash, but a domain has many.
            if other.owner != ticket[:2] and (
                other.owner[0] != ticket.ingress or ticket.number & FOREIGN
            ):
                return (
                    f"at {here}, reservation {reservation_id(*other.owner)} covers the same "
                    "packets; give each a source"
                )
        if len(self.by_ticket) >= MAX_HOLDS and ticket not in self.by_ticket:
            return f"{here} holds {MAX_HOLDS} flows, which is its limit"
        return None

    def _add(self, hold: Hold) -> Hold:
        self.by_ticket[hold.message.ticket] = hold
        if hold.next_hop:
            self._next_hops[hold.next_hop] += 1
        self._by_match.setdefault(hold.match, []).append(hold)
        self._by_booking.setdefault((hold.interface, hold.owner), []).append(hold)
        self._settle(hold)
        if self._area.tracing:
            text = f"admitted {format_rate(hold.message.rate_bps)} on {hold.interface.link.name}"
            self._trace(hold.message.ticket, text, admitted=True)
        return hold

    def _settle(self, changed: Hold) -> None:
        """Brings the ledger and the pins into line, once a hold has come or gone."""
        key = (changed.interface, changed.owner)
        sharing = self._by_booking[key]
        bookings = [
            Booking(hold.message.rate_bps, hold.message.service.priority) for hold in sharing
        ]
        self.ledger(changed.interface).set(changed.owner, max(bookings, default=None))
        self._ledgers[changed.interface][1].changed()
        self._changed.update(hold.match for hold in (changed, *sharing))
        if not sharing:
            del self._by_booking[key]
        if not self._by_match[changed.match]:
            del self._by_match[changed.match]

    def _make_room(self, interface: Interface, why: str) -> None:
        for owner in self.ledger(interface).must_go():
            for hold in list(self._by_booking[interface, owner]):
                self.fail(
                    hold.message,
                    hold.place,
                    f"at {self._courier.name(self._area.router_id)}, {why}",
                )

    def _expire(self, ticket: Ticket) -> None:
        hold = self.by_ticket[ticket]
        self.fail(
            hold.message,
            hold.place,
            f"at {self._courier.name(self._area.router_id)}, it was not refreshed",
        )

    def _trace(self, ticket: Ticket, text: str, **data: object) -> None:
        if self._area.tracing:
            self._area.trace("admission", text, reservation=reservation_id(*ticket[:2]), **data)
