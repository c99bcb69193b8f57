"""Keeps a queue for each reservation on a link, for as long as any pinned flow uses it."""

from collections import Counter
from collections.abc import Collection

from qospf.fib.handover import InstalledPin
from qospf.fib.queues.counters import Counters
from qospf.fib.queues.installer import Queues
from qospf.protocol.output import Owner, Pin

FlowQueue = tuple[int, Owner]  # a link and a reservation


class FlowQueues:
    """Changes reach the kernel with `commit`. Each family has its own, over the same `Queues`."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues
        self._minors: dict[FlowQueue, int] = {}
        self._users = Counter[FlowQueue]()
        # The queues that flows have left since the last `tidy`, and those left before it.
        self._draining: tuple[list[Pin], list[Pin]] = [], []
        self._changes: dict[int, dict[int, tuple[int, int] | None]] = {}  # by link and minor

    def take(self, pin: Pin) -> int:
        """Counts the pin as a user of its queue, and returns the minor of the queue's class."""
        queue = pin.link_index, pin.owner
        if queue not in self._minors:
            self._minors[queue] = self._queues.flow_minors.take()
        self._users[queue] += 1
        minor = self._minors[queue]
        self._changes.setdefault(pin.link_index, {})[minor] = pin.rate_bps, pin.backlog_bytes
        return minor

    def leave(self, pin: Pin) -> None:
        queue = pin.link_index, pin.owner
        self._users[queue] -= 1
        if not self._users[queue]:
            del self._users[queue]
            self._queues.flow_minors.release(minor := self._minors.pop(queue))
            self._changes.setdefault(pin.link_index, {})[minor] = None

    def leave_when_drained(self, pin: Pin) -> None:
        self._draining[0].append(pin)

    def commit(self) -> None:
        changes, self._changes = self._changes, {}
        for index, flows in changes.items():
            self._queues.set_flows(index, flows)

    def tidy(self) -> None:
        """Called periodically. A draining queue is removed by the second call after it was left."""
        moved, drained = self._draining
        self._draining = [], moved
        for pin in drained:
            self.leave(pin)
        self.commit()

    def take_over(self, installed: Collection[InstalledPin]) -> None:
        self._minors |= {(each.pin.link_index, each.pin.owner): each.minor for each in installed}
        self._queues.flow_minors.reserve(set(self._minors.values()))

    def counters(self) -> dict[FlowQueue, Counters]:
        by_link = {
            index: link.counters() for index, link in self._queues.links.items() if self._minors
        }
        return {
            queue: by_link[queue[0]][minor]
            for queue, minor in self._minors.items()
            if minor in by_link.get(queue[0], ())
        }
