"""Keeping our LSAs in the database equal to what we have to say (RFC 2328 12.4, 13.4 and 14.1)."""

from collections import deque

from msgspec import Struct, field

from qospf.lsdb.database import Entry
from qospf.protocol.area import Area
from qospf.protocol.flooding import flush, install_and_flood
from qospf.protocol.own_lsas import Content, ExternalContents, own_lsas
from qospf.protocol.timers import Backoff
from qospf.wire.address import format_address
from qospf.wire.lsa import (
    INITIAL_SEQUENCE,
    MAX_AGE,
    MAX_SEQUENCE,
    Lsa,
    LsaHeader,
    LsaKey,
    LsaType,
    OpaqueType,
)

REFRESH_S = 1800
# RFC 2328's fixed 5 s between instances would hold back news of a second failure.
_FIRST_GAP_S = 0.02
_LONGEST_GAP_S = 1.0
# The router LSA says that a link has gone. Its TE LSA follows later, to stay out of that news's
# way.
_TE_FLUSH_DELAY_S = 0.5
# A restart makes our LSA come back once or twice. More than that is another router with our ID.
_CONTESTS = 3
_CONTEST_WINDOW_S = 30
_CONTESTED_GAP_S = 5


class _History(Struct):
    sequence: int = INITIAL_SEQUENCE - 1
    entry: Entry | None = None
    flush_at: float | None = None
    pace: Backoff = field(default_factory=lambda: Backoff(_FIRST_GAP_S, _LONGEST_GAP_S))
    contests: deque[float] = field(default_factory=lambda: deque(maxlen=_CONTESTS))


def _is_te(key: LsaKey) -> bool:
    return key.type == LsaType.OPAQUE_AREA and key.id >> 24 == OpaqueType.TRAFFIC_ENGINEERING


def _is_for_another_prefix(held: Entry, content: Content) -> bool:
    external = held.key.type in (LsaType.EXTERNAL, LsaType.NSSA)
    return external and held.lsa.body[:4] != content.body[:4]  # their masks


class Originator:
    def __init__(self, area: Area) -> None:
        self._area = area
        self._histories: dict[LsaKey, _History] = {}
        self._externals = ExternalContents()
        self.withdrawing = False
        self.holding_back = False

    def run(self) -> None:
        area = self._area
        wanted = {} if self.withdrawing else own_lsas(area, self._externals.current(area))
        self.holding_back = False
        returned, area.returned = area.returned, {}
        for key, header in returned.items():
            self._note_returned(key, header)
        for key, content in wanted.items():
            self._keep_current(key, content)
        for key in sorted(self._histories.keys() - wanted.keys()):
            self._retire(key)

    def _note_returned(self, key: LsaKey, header: LsaHeader) -> None:
        area = self._area
        history = self._histories.setdefault(key, _History())
        ours = history.entry and (history.sequence, history.entry.lsa.header.checksum)
        if ours and (header.sequence, header.checksum) <= ours:
            return  # One of our own, from a neighbour that missed its flush.
        history.sequence = max(history.sequence, header.sequence)
        history.contests.append(area.now)
        if (
            len(history.contests) == _CONTESTS
            and area.now - history.contests[0] < _CONTEST_WINDOW_S
        ):
            history.pace.ready_at = max(
                history.pace.ready_at, history.contests[-2] + _CONTESTED_GAP_S
            )
            if key.type == LsaType.ROUTER:
                text = f"another router seems to have our router ID, {format_address(key.router)}"
                area.report("duplicate router ID", text, warning=True)

    def _keep_current(self, key: LsaKey, content: Content) -> None:
        area, now = self._area, self._area.now
        history = self._histories.get(key) or self._histories.setdefault(key, _History())
        held = area.database.get(key)
        if held and _is_for_another_prefix(held, content):
            # FRR would keep its route to the old prefix. Removing the flushed LSA wakes us again.
            if not held.withdrawn:
                flush(area, held)
            self.holding_back = True
            return
        due, history.flush_at = history.pace.ready_at, None
        if held and held is history.entry and content == (held.lsa.header.options, held.lsa.body):
            due = held.installed_at + REFRESH_S
        else:
            self.holding_back |= due > now
        if due > now:
            area.origination_timer.no_later_than(due)
            return
        if history.sequence == MAX_SEQUENCE:  # 12.1.6: gone everywhere before it starts again
            if held:
                if not held.withdrawn:
                    flush(area, held)
                return
            history.sequence = INITIAL_SEQUENCE - 1
        history.sequence += 1
        history.entry = Entry(Lsa.build(key, content.options, history.sequence, content.body), now)
        history.pace.ran(now)
        install_and_flood(area, history.entry)
        area.origination_timer.no_later_than(now + REFRESH_S)

    def _retire(self, key: LsaKey) -> None:
        area, history = self._area, self._histories[key]
        held = area.database.get(key)
        if held and not held.withdrawn:
            if history.flush_at is None:
                history.flush_at = area.now + _TE_FLUSH_DELAY_S * _is_te(key)
            if area.now >= history.flush_at or self.withdrawing:
                flush(area, held)
            else:
                self.holding_back = True
                area.origination_timer.no_later_than(history.flush_at)
        # The sequence number is worth keeping while neighbours may still hold the flushed LSA.
        elif not held and (not history.entry or area.now - history.entry.installed_at > MAX_AGE):
            del self._histories[key]
