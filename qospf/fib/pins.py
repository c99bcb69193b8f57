"""Pinned flows in the kernel: a table for each next hop, a queue for each flow, and their maps."""

import logging
from collections import Counter
from collections.abc import Mapping
from itertools import count

from qospf.fib import pin_marks
from qospf.fib.netlink import NETFILTER, Netlink
from qospf.fib.nft_elements import commit
from qospf.fib.nftables import Nftables, NftablesError
from qospf.fib.pin_marks import Shape, Target
from qospf.fib.queue_tree import FIRST_FLOW_MINOR
from qospf.fib.queues import Queues
from qospf.fib.routes import Routes
from qospf.fib.state import PIN_SLOTS, UNROUTED_SLOT
from qospf.fib.steering import Steering
from qospf.fib.tc_messages import Counters
from qospf.protocol.output import Match, NextHop, Owner, Pin

log = logging.getLogger(__name__)

_Queue = tuple[int, Owner]  # a link and a reservation


class Pins:
    def __init__(
        self, nftables: Nftables, routes: Routes, steering: Steering, queues: Queues
    ) -> None:
        self._nftables = nftables
        self._routes = routes
        self._steering = steering
        self._queues = queues
        self._pins: dict[Match, Pin] = {}
        self._elements: dict[Match, Target] = {}
        self._netfilter = Netlink(NETFILTER)
        self._shapes: set[Shape] = set()
        self._slots: dict[NextHop, int] = {}
        self._minors: dict[_Queue, int] = {}
        self._users: Counter[_Queue] = Counter()
        self._free_minors: list[int] = []
        self._fresh_minors = count(FIRST_FLOW_MINOR)

    def change(self, changes: Mapping[Match, Pin | None]) -> None:
        """Queues and routes come before the packets are sent to them, and go after."""
        gone = [self._pins.pop(match) for match in changes if match in self._pins]
        elements = []
        layout_before = len(self._shapes), dict(self._slots)
        for match, pin in changes.items():
            old = self._elements.pop(match, None)
            if pin is not None:
                self._pins[match] = pin
                self._shapes.add(pin_marks.shape_of(match))
                self._elements[match] = Target(self._slot(pin.next_hop), self._take_queue(pin))
            if (new := self._elements.get(match)) != old:
                elements += pin_marks.element_changes(match, None) if old else []
                elements += pin_marks.element_changes(match, new) if new else []
        try:
            if (len(self._shapes), self._slots) != layout_before:
                self._nftables.run(pin_marks.layout_script(self._shapes, self._slots.values()))
            commit(self._netfilter, elements)
        except (NftablesError, OSError):
            self._install()  # Someone has changed the table.
        finally:
            for pin in gone:
                self._leave_queue(pin)

    def counters(self) -> dict[_Queue, Counters]:
        by_link = {
            index: link.counters() for index, link in self._queues.links.items() if self._minors
        }
        return {
            queue: by_link[queue[0]][minor]
            for queue, minor in self._minors.items()
            if minor in by_link.get(queue[0], ())
        }

    def is_damaged(self) -> bool:
        return bool(self._shapes) and "priority set" not in (
            self._nftables.listing(f"chain ip {pin_marks.TABLE} queued") or ""
        )

    def audit(self) -> None:
        if self.is_damaged():
            self._install()

    def clear(self) -> None:
        """Also at the start: what a crashed daemon pinned has no reservation behind it now."""
        self._pins, self._elements, self._slots, self._shapes = {}, {}, {}, set()
        self._nftables.run(pin_marks.REMOVE_TABLE)

    def _install(self) -> None:
        self._nftables.run(
            pin_marks.REMOVE_TABLE + pin_marks.layout_script(self._shapes, self._slots.values())
        )
        changes = [
            change for each in self._elements.items() for change in pin_marks.element_changes(*each)
        ]
        commit(self._netfilter, changes)

    def _slot(self, next_hop: NextHop | None) -> int:
        """A next hop keeps its slot while some are free, so most pins need no new rule."""
        if next_hop is None or next_hop in self._slots:
            return self._slots[next_hop] if next_hop else UNROUTED_SLOT
        if len(self._slots) == len(PIN_SLOTS):
            in_use = {pin.next_hop for pin in self._pins.values()}
            self._slots = {hop: slot for hop, slot in self._slots.items() if hop in in_use}
        slot = min(set(PIN_SLOTS) - set(self._slots.values()), default=None)
        if slot is None:
            log.warning(
                "flows use over %d next hops; one is not pinned",
                len(PIN_SLOTS),
                extra={"topic": "slots"},
            )
            return UNROUTED_SLOT
        self._slots[next_hop] = slot
        self._routes.set_pin_routes({slot: hop for hop, slot in self._slots.items()})
        self._steering.set_pin_slots(tuple(self._slots.values()))
        return slot

    def _take_queue(self, pin: Pin) -> int:
        queue = (pin.link_index, pin.owner)
        if queue not in self._minors:
            self._minors[queue] = (
                self._free_minors.pop() if self._free_minors else next(self._fresh_minors)
            )
        self._users[queue] += 1
        self._queues.set_flow(
            pin.link_index, self._minors[queue], (pin.rate_bps, pin.backlog_bytes)
        )
        return self._minors[queue]

    def _leave_queue(self, pin: Pin) -> None:
        queue = (pin.link_index, pin.owner)
        self._users[queue] -= 1
        if not self._users[queue]:
            del self._users[queue]
            self._free_minors.append(self._minors.pop(queue))
            self._queues.set_flow(pin.link_index, self._free_minors[-1], None)
