"""Admission control: the flows admitted on this router's links, and their pins.

A pin ties a flow's packets to one next hop and one queue in the kernel. Each family has its own
`AdmissionControl`, but they draw on the same links, packet marks and lookup maps.
"""

from collections import Counter
from collections.abc import Iterable
from functools import partial

from msgspec import Struct

from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import Match, NextHop, Owner, Pin
from qospf.protocol.reservations.bystanders import is_bystander, last_place
from qospf.protocol.reservations.clashes import Clashes
from qospf.protocol.reservations.explanations import link_name, needs_of, reservation_id, too_little
from qospf.protocol.reservations.ledger import Booking, Ledger
from qospf.protocol.reservations.link_ledgers import LinkLedgers
from qospf.protocol.reservations.loose import FOREIGN, is_bound_abroad
from qospf.protocol.reservations.transport import SignallingTransport
from qospf.protocol.timers import Timer
from qospf.units import format_rate
from qospf.wire.address import Family
from qospf.wire.signalling import MAX_TEXT, Failure, PathId, Probe, Release, Reserve, Route
from qospf.wire.te import PRIORITIES

MAX_FLOWS = 10_000
_MOST_PATHS_WHEN_FULL = 2
# Past a broken link, keep the bandwidth this long for a new path that may join the old one.
ORPHAN_GRACE_S = 2


class ReservationState(Struct, eq=False):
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
        return self.message.path_id[:2]

    @property
    def booking_key(self) -> tuple[int, Owner]:
        return self.interface.link.index, self.owner

    def serves(
        self, message: Reserve, interface: Interface, next_hop: NextHop | None, match: Match
    ) -> bool:
        """Whether a refresh asks for exactly what this state holds already."""
        same_place = (self.interface, self.next_hop, self.match) == (interface, next_hop, match)
        own = self.message
        return same_place and (own.rate_bps, own.service) == (message.rate_bps, message.service)


def _ends_here(message: Reserve, place: int) -> bool:
    return place + 1 == len(message.route) and not is_bound_abroad(message)


def _marks_ef(route: Route, place: int) -> bool:
    return place + 1 < len(route) and is_bystander(route[place + 1])


def _hops_so_far(state: ReservationState) -> int:
    """The hops from the ingress up to and including ours. For a flow from another domain this is an
    overestimate: the hops of the whole path."""
    outer = state.message.outer
    return (
        sum(each.hops for each in outer.readings)
        if outer and state.owner[1] & FOREIGN
        else state.place + 1
    )


def _booking(message: Reserve) -> Booking:
    return Booking(message.rate_bps, message.service.priority)


class _Shared:
    """What the families' flows take from one host."""

    def __init__(self) -> None:
        self.families: dict[Family, AdmissionControl] = {}
        self.ledgers = LinkLedgers()
        # A reservation's paths share its bandwidth, so a new one can be made beside the old.
        self.by_booking: dict[tuple[int, Owner], list[ReservationState]] = {}
        self.next_hops: Counter[NextHop] = Counter()
        self.clashes = Clashes()


class AdmissionControl:
    def __init__(
        self, transport: SignallingTransport, beside: "AdmissionControl | None" = None
    ) -> None:
        self._transport, self._ospf = transport, transport.ospf
        self.by_path: dict[PathId, ReservationState] = {}
        self._by_match: dict[Match, list[ReservationState]] = {}
        self._changed: set[Match] = set()
        self._set_aside: list[tuple[Interface, Owner]] = []
        self._shared: _Shared = beside._shared if beside else _Shared()
        shared = self._shared
        self._families, self._ledgers = shared.families, shared.ledgers
        self._by_booking, self._clashes = shared.by_booking, shared.clashes
        self._next_hops = shared.next_hops
        self._families[self._ospf.runtime.family] = self
        self._ledgers.advertise_in(self._ospf)

    @property
    def shares_links(self) -> bool:
        return len(self._families) > 1

    def ledger(self, interface: Interface) -> Ledger[Owner]:
        return self._ledgers.of(interface)

    def set_aside(self, message: Reserve, place: int) -> bool:
        """Books the bandwidth of a flow that an earlier daemon admitted, so that the other family
        cannot take it before our own restart is over. False if its link is not up yet."""
        if (interface := self._transport.interface(message.route[place].port)) is None:
            return False
        owner, booking = message.path_id[:2], _booking(message)
        booking = max(booking, (ledger := self.ledger(interface)).bookings.get(owner, booking))
        if booking.rate_bps <= ledger.available_bps(PRIORITIES - 1, owner):  # It may have shrunk.
            self._ledgers.book(interface, owner, booking)
            self._set_aside.append((interface, owner))
        return True

    def free_set_aside(self) -> None:
        while self._set_aside:
            self._book(*self._set_aside.pop())

    def can_protect(self, interface: Interface) -> bool:
        return self._ospf.settings.diffserv and interface.has_queues

    def available_bps(self, interface: Interface, priority: int, owner: Owner | None) -> int:
        ledger = self.ledger(interface)
        return ledger.available_bps(priority, owner) if self.can_protect(interface) else 0

    def objection(
        self, message: Probe | Reserve, place: int, onward: Interface | None
    ) -> str | None:
        """Why this host's kernel, rules or routes cannot carry the flow, or None. `onward` is the
        link to the next router, if there is one."""
        transport, entry = self._transport, message.route[place].entry
        why = transport.host.objection(message.flow, entry, onward, abroad=is_bound_abroad(message))
        if not why and _marks_ef(message.route, place) and not self._ospf.runtime.host.can_mark():
            why = "the kernel may not mark the flow as EF, as in a lab without root"
        return why and f"at {transport.name(self._ospf.router_id)}, {why}"

    def clash(self, message: Probe | Reserve, place: int) -> str | None:
        """Why the flow conflicts with the flows admitted here already, or None."""
        match = Match(message.flow, message.route[place].entry or None)
        why = self._clashes.find(match, message.path_id[:2])
        return why and f"at {self._transport.name(self._ospf.router_id)}, {why}"

    def _way_on(self, message: Reserve, place: int) -> tuple[Interface, NextHop | None] | None:
        """The outgoing interface and next hop. None if the link is down, or no longer leads to the
        next router or the destination."""
        transport, route = self._transport, message.route
        if (interface := transport.interface(route[place].port)) is None:
            return None
        if _ends_here(message, place):
            links = transport.host.last_links(message.flow.destination)
            return (interface, links[interface]) if interface in links else None
        next_hop = transport.next_hop(route, place)
        return (interface, next_hop) if next_hop else None

    def _downstream(self, message: Reserve, match: Match) -> frozenset[int]:
        if match.entry is not None or (source := match.flow.source_prefix).is_host:
            return frozenset()
        routers = (self._transport.host.addresses_of(step.router) for step in message.route[1:-1])
        addresses = frozenset[int]().union(*routers) - self._ospf.own_addresses
        return frozenset(filter(source.holds, addresses))

    def fail(
        self, message: Probe | Reserve, place: int, reason: str, available_bps: int = 0
    ) -> None:
        """Reports the failure to the ingress, and releases the flow at any downstream routers that
        have admitted it."""
        path_id, route = message.path_id, message.route
        self._trace(path_id, f"refused: {reason}", admitted=False)
        self._transport.back(
            Failure(
                path_id,
                route,
                route[place],
                available_bps,
                reason[:MAX_TEXT],
                isinstance(message, Reserve),
            ),
            place,
        )
        if isinstance(message, Reserve):
            self.release(path_id)
            self._transport.forward(Release(path_id, route), place)

    def fail_at_end(self, message: Reserve, what: str, why: str) -> None:
        """Refuses the flow at its last router, for a reason that no other path would fix. Another
        domain is told only `what`, and not `why`."""
        path_id, route, place = message.path_id, message.route, last_place(message.route)
        reason, outer = f"{what}: {why}"[:MAX_TEXT], message.outer
        self._trace(path_id, f"refused: {reason}", admitted=False)
        public = None
        if outer:
            public = Failure(outer.path_id, outer.route, outer.route[-1], 0, what, True, final=True)
        failure = Failure(path_id, route, route[place], 0, reason, True, public, final=True)
        self._transport.back(failure, place)
        self.release(path_id)

    def admit(self, message: Reserve, place: int) -> bool:
        transport, path_id, route = self._transport, message.path_id, message.route
        if (way := self._way_on(message, place)) is None:
            self.fail(message, place, f"{link_name(transport.names(route), place)} is down")
            return False
        interface, next_hop = way
        available_bps = self.available_bps(interface, message.service.priority, path_id[:2])
        match = Match(message.flow, route[place].entry or None)
        problem = self._obstacle(message, place, interface, available_bps) or self._no_mark(
            next_hop
        )
        if problem:
            self.fail(
                message, place, problem, available_bps if available_bps < message.rate_bps else 0
            )
            return False

        state = self.by_path.get(path_id)
        if state is None or not state.serves(message, interface, next_hop, match):
            self.release(path_id)
            expiry = Timer(self._ospf.clock, partial(self._expire, path_id))
            downstream = self._downstream(message, match)
            state = self._add(
                ReservationState(message, place, interface, next_hop, match, expiry, downstream)
            )
        state.message, state.place = message, place
        state.expiry.start(message.lifetime_s)
        self._make_room(interface, f"preempted by a flow of priority {message.service.priority}")
        return path_id in self.by_path

    def release(self, path_id: PathId) -> None:
        if (state := self.by_path.pop(path_id, None)) is None:
            return
        state.expiry.stop()
        if state.next_hop:
            self._next_hops[state.next_hop] -= 1
            if not self._next_hops[state.next_hop]:
                del self._next_hops[state.next_hop]
        self._clashes.remove(state.match, state.owner)
        self._by_match[state.match].remove(state)
        self._by_booking[state.booking_key].remove(state)
        self._settle(state)
        self._trace(path_id, f"released on {state.interface.link.name}")

    def review(self) -> None:
        """Checks every admitted flow, after a change to our links, neighbours, routes or host."""
        for state in list(self.by_path.values()):
            if why := self._trouble(state):
                self.fail(state.message, state.place, why)
            elif state.place and not self._transport.upstream(state.message.route, state.place):
                state.expiry.soon(ORPHAN_GRACE_S)
            elif (downstream := self._downstream(state.message, state.match)) != state.downstream:
                state.downstream = downstream
                self._changed.add(state.match)
        for interface in self._ledgers.review(self._ospf):
            self._make_room(
                interface,
                "the outgoing link's reservable bandwidth was reduced, and the flow no longer fits",
            )

    def reconsider_pins(self, matches: Iterable[Match]) -> None:
        """Marks for update the pins that an earlier daemon left in the kernel."""
        self._changed.update(matches)

    def take_pins(self) -> dict[Match, Pin | None]:
        changed, self._changed = self._changed, set()
        return {match: self._pin(match) for match in changed}

    def _pin(self, match: Match) -> Pin | None:
        if match not in self._by_match:
            return None
        state = max(self._by_match[match], key=lambda each: each.message.path_id.attempt)
        rate_bps = self.ledger(state.interface).bookings[state.owner].rate_bps
        backlog_bytes = needs_of(state.message.service).backlog_bytes(_hops_so_far(state))
        way = state.interface.link.index, state.next_hop
        upstream = tuple(step.router for step in state.message.route[: state.place + 1])
        marks_ef = _marks_ef(state.message.route, state.place)
        return Pin(state.owner, *way, rate_bps, backlog_bytes, state.downstream, upstream, marks_ef)

    def _no_mark(self, next_hop: NextHop | None) -> str | None:
        most = self._ospf.runtime.host.flow_next_hops
        if next_hop and len(self._next_hops) + (next_hop not in self._next_hops) > most:
            here = self._transport.name(self._ospf.router_id)
            return (
                f"{here} has only enough packet marks to pin flows to {most} next hop(s); widen "
                "its mark_mask"
            )
        return None

    def _trouble(self, state: ReservationState) -> str | None:
        message, place, names = state.message, state.place, self._transport.names
        onward = None if state.is_last else state.interface
        if state.interface.is_up and (why := self.objection(message, place, onward)):
            return why
        if self._way_on(message, place) != (state.interface, state.next_hop):
            what = (
                "is no longer used to reach it"
                if state.is_last and state.interface.is_up
                else "went down"
            )
            return f"{link_name(names(message.route), place)} {what}"
        if not self.can_protect(state.interface):
            return (
                f"{link_name(names(message.route), place)} has lost its queues, so it cannot "
                "protect the flow"
            )
        return self._no_mark(state.next_hop)

    def _obstacle(
        self, message: Reserve, place: int, interface: Interface, available_bps: int
    ) -> str | None:
        transport = self._transport
        if available_bps < message.rate_bps:
            return too_little(
                link_name(transport.names(message.route), place), available_bps, message.rate_bps
            )
        # At the flow limit, a reservation that we already hold may still change its path or rate.
        sharing = len(self._by_booking.get((interface.link.index, message.path_id[:2]), ()))
        held = sum(len(each.by_path) for each in self._families.values())
        if held >= MAX_FLOWS and not 0 < sharing <= _MOST_PATHS_WHEN_FULL:
            here = transport.name(self._ospf.router_id)
            return f"{here} holds {MAX_FLOWS} flows, which is its limit"
        return self.clash(message, place)

    def _add(self, state: ReservationState) -> ReservationState:
        self.by_path[state.message.path_id] = state
        if state.next_hop:
            self._next_hops[state.next_hop] += 1
        self._clashes.add(state.match, state.owner)
        self._by_match.setdefault(state.match, []).append(state)
        self._by_booking.setdefault(state.booking_key, []).append(state)
        self._settle(state)
        if self._ospf.runtime.tracing:
            text = f"admitted {format_rate(state.message.rate_bps)} on {state.interface.link.name}"
            self._trace(state.message.path_id, text, admitted=True)
        return state

    def _settle(self, changed: ReservationState) -> None:
        """Updates the ledger and the pins after a path's state was added or removed."""
        sharing = self._by_booking[changed.booking_key]
        self._book(changed.interface, changed.owner)
        for state in (changed, *sharing):  # An ingress that crashed may use a number again.
            self._families[state.match.flow.family]._changed.add(state.match)
        if not sharing:
            del self._by_booking[changed.booking_key]
        if not self._by_match[changed.match]:
            del self._by_match[changed.match]

    def _book(self, interface: Interface, owner: Owner) -> None:
        sharing = self._by_booking.get((interface.link.index, owner), ())
        booking = max((_booking(state.message) for state in sharing), default=None)
        self._ledgers.book(interface, owner, booking)

    def _make_room(self, interface: Interface, why: str) -> None:
        for owner in self.ledger(interface).must_go():
            if not (sharing := self._by_booking.get((interface.link.index, owner))):
                self._book(interface, owner)  # It was only set aside.
            for state in list(sharing or ()):
                self._families[state.match.flow.family].fail(
                    state.message,
                    state.place,
                    f"at {self._transport.name(self._ospf.router_id)}, {why}",
                )

    def _expire(self, path_id: PathId) -> None:
        state = self.by_path[path_id]
        self.fail(
            state.message,
            state.place,
            f"at {self._transport.name(self._ospf.router_id)}, the reservation timed out, as it "
            "was not refreshed",
        )

    def _trace(self, path_id: PathId, text: str, **data: object) -> None:
        if self._ospf.runtime.tracing:
            self._ospf.runtime.trace(
                "admission", text, reservation=reservation_id(*path_id[:2]), **data
            )
