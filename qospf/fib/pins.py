"""Installs pins. A pin ties a reserved flow to one next hop, and gives it a queue of its own.

Each next hop has a slot: a mark and a routing table. nftables maps give each flow's packets their
mark and queue. A slot's table has only a route to the destination of each of its flows, so any
other lookup with that mark, such as a reverse-path check, falls through to the main table.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

from pyroute2.netlink import NETLINK_NETFILTER

from qospf.fib.handover import InstalledPin
from qospf.fib.netlink import Netlink
from qospf.fib.nft_elements import commit
from qospf.fib.nftables import Nftables, NftablesError, remove_table
from qospf.fib.queues.counters import Counters
from qospf.fib.queues.flow_queues import FlowQueue, FlowQueues
from qospf.fib.queues.installer import Queues
from qospf.fib.routes.backups import backup_route
from qospf.fib.routes.installer import Routes
from qospf.fib.state import FIRST_FLOW_TABLE
from qospf.fib.steering import pin_marks
from qospf.fib.steering.installer import Steering
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.pin_claims import Claims
from qospf.fib.steering.pin_marks import Layout, Lookup, Target
from qospf.fib.steering.scripts import Guards, control_traffic
from qospf.protocol.output import FlowBackup, FlowWay, Match, NextHop, Pin
from qospf.wire.address import IPV4, Family, Prefix

_Counted = TypeVar("_Counted")

_CHAINS_AT_ONCE = 16  # Chains are added in bulk: a script is far slower than an element.
_MOST_IDLE_LOOKUPS = 8  # An empty map is kept for the next flow, though it slows each packet.


class Pins:
    def __init__(
        self,
        nftables: Nftables,
        routes: Routes,
        steering: Steering,
        queues: Queues,
        family: Family = IPV4,
    ) -> None:
        self._family, self._table = family, pin_marks.TABLES[family]
        self._nftables = nftables
        self._routes = routes
        self._steering = steering
        self._queues = FlowQueues(queues)
        self.pins: dict[Match, Pin] = {}
        self.targets: dict[Match, Target] = {}
        self.netfilter = Netlink(NETLINK_NETFILTER)
        control = control_traffic(family)
        self._layout = Layout(Marks(0), Guards(control, control), frozenset())
        self._claims = Claims()
        self._lookups: set[Lookup] = set()  # those that the kernel has maps for
        self._slots: dict[NextHop, int] = {}
        self._backups: dict[FlowWay, FlowBackup] = {}
        self._route_users: Counter[tuple[int, Prefix]] = Counter()  # by slot and destination
        self._downstream: Counter[tuple[int, Prefix]] = Counter()  # by source and destination
        self._marking = Counter[int]()  # the queues whose packets are marked EF, by minor
        self._has_marked = False
        self._can_mark: bool | None = None  # None until a flow needs marking
        self._chained: set[int] = set()  # the minors that have a chain
        self._unchained: set[int] = set()  # the minors that are about to get a chain

    def set_layout(self, layout: Layout) -> None:
        if layout == self._layout:
            return
        self._layout = layout
        if any(slot >= layout.marks.flow_slots for slot in self._slots.values()):
            pins = dict(self.pins)
            self._slots = {}
            self._place(dict.fromkeys(pins))
            self._place(pins)
            self._steering.set_flow_slots(tuple(self._slots.values()))
            self.install()
        elif self._lookups:
            self._nftables.run(self._layout_script())

    def change(self, changes: Mapping[Match, Pin | None]) -> None:
        before, slots_before = (len(self._lookups), self._has_marked), dict(self._slots)
        elements = self._place(changes)
        if self._slots != slots_before:
            self._steering.set_flow_slots(tuple(self._slots.values()))
        try:
            if (len(self._lookups), self._has_marked) != before or self._slots != slots_before:
                self._nftables.run(self._layout_script())
            if self._unchained:
                self._nftables.run(self._chains_script())
            commit(self.netfilter, elements)
        except (NftablesError, OSError):
            self.install()  # Someone has changed the table.

    def tidy(self) -> None:
        """Called periodically. Removes the queues that have drained, and unused maps."""
        self._queues.tidy()
        idle = [each for each in self._lookups if not self._claims.lookups[each]]
        if len(idle) > _MOST_IDLE_LOOKUPS:
            self._lookups.difference_update(idle)
            try:
                self._nftables.run(self._layout_script(idle))
            except NftablesError:
                self.install()

    def _place(self, changes: Mapping[Match, Pin | None]) -> list[bytes]:
        """Updates queues and routes, and returns the messages that update the maps. A queue or
        route stays as long as any pin uses it."""
        gone = [(m, self.pins.pop(m), self.targets.pop(m)) for m in changes if m in self.pins]
        old_targets = {match: target for match, _, target in gone}
        elements = []
        for match, pin in changes.items():
            if pin is not None:
                self.pins[match] = pin
                self.targets[match] = Target(self._slot(pin.next_hop), self._queues.take(pin))
                elements += self._count(match, pin, self.targets[match], +1)
            if (new := self.targets.get(match)) != old_targets.get(match):
                for element, target in self._claims.set(match, new):
                    self._lookups.add(lookup := element.lookup)
                    if target and target.minor not in self._chained and lookup.has_queue_chains:
                        first = target.minor - target.minor % _CHAINS_AT_ONCE
                        self._unchained.update(range(first, first + _CHAINS_AT_ONCE))
                    elements += pin_marks.element_changes(element, target)
        for match, pin, target in gone:
            elements += self._count(match, pin, target, -1)
            new_pin = self.pins.get(match)
            if new_pin and new_pin.owner == pin.owner and new_pin.link_index != pin.link_index:
                self._queues.leave_when_drained(pin)  # or its queued packets would be dropped
            else:
                self._queues.leave(pin)
        self._queues.commit()
        return elements

    def _count(self, match: Match, pin: Pin, target: Target, step: int) -> list[bytes]:
        destination = match.flow.destination_prefix
        if pin.next_hop and target.slot is not None:
            table = FIRST_FLOW_TABLE + target.slot
            crossed = _crosses_zero(self._route_users, (target.slot, destination), step)
            if step > 0:  # Even if the route exists: the slot may have a new next hop.
                self._put_route(FlowWay(pin.next_hop, destination), target.slot)
            elif crossed:
                self._routes.backups.put(table, destination, ())
                self._routes.delete_flow_route(table, destination)
        elements = [
            pin_marks.downstream_change(source, destination, present=step > 0)
            for source in pin.downstream
            if _crosses_zero(self._downstream, (source, destination), step)
        ]
        if pin.marks_ef and _crosses_zero(self._marking, target.minor, step):
            self._has_marked = True
            elements.append(pin_marks.marking_change(target.minor, self._family, present=step > 0))
        return elements

    def change_backups(self, changes: Mapping[FlowWay, FlowBackup | None]) -> None:
        for way, backup in changes.items():
            before = self._backups.pop(way, None)
            if backup:
                self._backups[way] = backup
            slot = self._slots.get(way.next_hop)
            if slot is not None and (slot, way.destination) in self._route_users:
                has_moved = any(each and each.is_in_use for each in (before, backup))
                (self._put_route if has_moved else self._put_backup)(way, slot)

    def _put_route(self, way: FlowWay, slot: int) -> None:
        known = self._backups.get(way)
        next_hops = known.backup.next_hops if known and known.is_in_use else (way.next_hop,)
        self._routes.put_flow_route(FIRST_FLOW_TABLE + slot, way.destination, next_hops)
        self._put_backup(way, slot)

    def _put_backup(self, way: FlowWay, slot: int) -> None:
        route = backup_route(self._backups[way].backup) if way in self._backups else ()
        self._routes.backups.put(FIRST_FLOW_TABLE + slot, way.destination, route)

    def can_mark(self) -> bool:
        if self._can_mark is None:
            self._can_mark = self._nftables.accepts(pin_marks.MARK_EF[self._family], self._family)
        return self._can_mark

    def counters(self) -> dict[FlowQueue, Counters]:
        return self._queues.counters()

    def is_damaged(self) -> bool:
        listing = self._lookups and self._nftables.listing(f"chain {self._table} queued")
        return bool(self._lookups) and pin_marks.OF_FLOW not in (listing or "")

    def clear(self) -> None:
        """Removes every pin. Also called at start-up, as a crashed daemon's pins are stale."""
        self.pins, self.targets, self._slots, self._lookups = {}, {}, {}, set()
        self._claims = Claims()
        self.install()

    def hand_over(self) -> list[InstalledPin]:
        for _ in range(2):  # until no queue is draining
            self.tidy()
        return [InstalledPin(match, pin, *self.targets[match]) for match, pin in self.pins.items()]

    def take_over(self, installed: Collection[InstalledPin]) -> None:
        """Adopts the pins that the previous daemon left in the kernel in a graceful restart."""
        for each in installed:
            if each.pin.next_hop and each.slot is not None:
                self._slots[each.pin.next_hop] = each.slot
        self._queues.take_over(installed)
        self._place({each.match: each.pin for each in installed})
        self._chained, self._unchained = self._unchained, set()
        self._steering.set_flow_slots(tuple(self._slots.values()))

    def touch(self) -> None:
        """Causes an nftables event about the table, without affecting any packet."""
        chain = f"chain {self._table} passing"
        self._nftables.run(f"add {chain}\ndelete {chain}\n")

    def install(self) -> None:
        self._chained, self._unchained = set(), self._unchained | self._chained
        script = self._layout_script() + self._chains_script() if self._lookups else ""
        self._nftables.run(remove_table(self._table.name, self._table.kind) + script)
        changes = [pin_marks.downstream_change(*each, present=True) for each in self._downstream]
        changes += [
            pin_marks.marking_change(minor, self._family, present=True) for minor in self._marking
        ]
        for each in self._claims.elements():
            changes += pin_marks.element_changes(*each)
        commit(self.netfilter, changes if self._lookups else [])

    def _chains_script(self) -> str:
        new, self._unchained = self._unchained, set()
        self._chained |= new
        return pin_marks.queue_chains_script(sorted(new), self._family)

    def _layout_script(self, dropped: Collection[Lookup] = ()) -> str:
        links = {slot: hop.link_index for hop, slot in self._slots.items()}
        layout, marks_ef = self._layout, self._has_marked
        return pin_marks.layout_script(
            layout, self._lookups, links, dropped, self._family, marks_ef=marks_ef
        )

    def _slot(self, next_hop: NextHop | None) -> int | None:
        """The next hop's slot, or None if there is no next hop or no free slot.

        An idle next hop keeps its slot while others are free, so most pins need no new rule.
        Admission control ensures that there are enough, except just after the mark mask has
        narrowed.
        """
        if next_hop is None or next_hop in self._slots:
            return self._slots[next_hop] if next_hop else None
        slots = range(self._layout.marks.flow_slots)
        if len(self._slots) >= len(slots):
            in_use = {pin.next_hop for pin in self.pins.values()}
            self._slots = {hop: slot for hop, slot in self._slots.items() if hop in in_use}
        if (slot := _first_free(slots, self._slots.values())) is not None:
            self._slots[next_hop] = slot
        return slot


def _first_free(slots: range, taken: Iterable[int]) -> int | None:
    return min(set(slots) - set(taken), default=None)


def _crosses_zero(users: Counter[_Counted], key: _Counted, step: int) -> bool:
    """Adds `step` to the key's count of users. True if the first has come or the last has gone."""
    users[key] += step
    if users[key] == 0:
        del users[key]
        return True
    return step > 0 and users[key] == 1
