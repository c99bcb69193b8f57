"""What we know of one neighbour (RFC 2328 section 10)."""

from collections import deque
from enum import IntEnum
from math import inf
from typing import TYPE_CHECKING

from msgspec import Struct

from qospf.lsdb.database import Entry
from qospf.protocol.replay import ReplayWindow
from qospf.protocol.timers import Timer
from qospf.wire.lsa import OPAQUE_TYPES, OPTION_OPAQUE, LsaHeader, LsaKey
from qospf.wire.packets import Description

if TYPE_CHECKING:
    from qospf.protocol.bfd import BfdSession
    from qospf.protocol.interface import Interface


class NeighborState(IntEnum):
    Down = 0
    Init = 1
    TwoWay = 2
    ExStart = 3
    Exchange = 4
    Loading = 5
    Full = 6

    @property
    def label(self) -> str:
        return "2-Way" if self is NeighborState.TwoWay else self.name


class Unacknowledged(Struct):
    entry: Entry
    due: float
    offered_at: float
    repeats: int = 0


class Neighbor:
    # Made by `hello.meet`, which knows what each of them does.
    dead_timer: Timer
    description_timer: Timer
    request_timer: Timer
    retransmit_timer: Timer
    grace_timer: Timer

    def __init__(self, interface: "Interface", router_id: int, address: int, now: float) -> None:
        self.interface = interface
        self.router_id = router_id
        self.address = address
        self.state = NeighborState.Down
        self.state_since = now
        self.problem: str | None = None
        self.helped = False  # through a graceful restart
        self.bfd: BfdSession | None = None
        self.auth_sequence = 0
        self.signals_seen = ReplayWindow()

        # From its hellos.
        self.priority = 0
        self.designated = 0
        self.backup = 0

        # The database exchange.
        self.options = 0
        self.we_are_master = True
        self.sequence = int(now * 1000) & 0x7FFFFFFF
        self.last_received: tuple[int, int, int] | None = None
        self.last_sent: Description | None = None
        self.last_sent_at = -inf
        self.repeats = 0
        self.summary: deque[LsaKey] = deque()
        self.requests: dict[LsaKey, LsaHeader] = {}
        self.requested: set[LsaKey] = set()

        self.unacknowledged: dict[LsaKey, Unacknowledged] = {}

    @property
    def adjacent(self) -> bool:
        return self.state is NeighborState.Full or self.helped

    def understands(self, key: LsaKey) -> bool:
        return key.type not in OPAQUE_TYPES or bool(self.options & OPTION_OPAQUE)

    def await_acknowledgment(self, entry: Entry, due: float) -> None:
        self.unacknowledged[entry.key] = Unacknowledged(entry, due, entry.installed_at)
        self.retransmit_timer.no_later_than(due)

    def forget_request(self, key: LsaKey) -> None:
        del self.requests[key]
        self.requested.discard(key)
        if not self.requested:
            self.request_timer.soon()

    def forget_exchange(self) -> None:
        self.summary.clear()
        self.requests.clear()
        self.requested.clear()
        self.unacknowledged.clear()
        self.last_received = self.last_sent = None
        self.repeats = 0
        for timer in (self.description_timer, self.request_timer, self.retransmit_timer):
            timer.stop()
