"""Originates, refreshes and flushes our own LSAs (RFC 2328 12.4, 13.4 and 14.1)."""

from collections import deque
from collections.abc import Mapping
from math import inf

from msgspec import Struct, field

from qospf.lsdb.database import Database, Entry
from qospf.protocol.ospf.flooding import flush, install_and_flood
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.timers import Backoff
from qospf.wire.address import format_address
from qospf.wire.lsa import (
    INITIAL_SEQUENCE,
    MAX_AGE,
    MAX_SEQUENCE,
    Content,
    Lsa,
    LsaHeader,
    LsaKey,
    LsaType,
)
from qospf.wire.lsa_kinds import LsaKind, kind_of

REFRESH_S = 1800
# RFC 2328's fixed 5 s between instances would hold back the report of a second failure.
_FIRST_GAP_S = 0.02
_LONGEST_GAP_S = 1.0
# The router LSA reports a lost link. Its TE LSA is flushed later, so as not to delay that.
_TE_FLUSH_DELAY_S = 0.5
# After a restart a newer copy of our LSA comes back once or twice. More often than that means
# another router has our ID.
_CONTESTS = 3
_CONTEST_WINDOW_S = 30
_CONTESTED_GAP_S = 5


class _History(Struct):
    sequence: int = INITIAL_SEQUENCE - 1
    entry: Entry | None = None
    flush_at: float | None = None
    pace: Backoff = field(default_factory=lambda: Backoff(_FIRST_GAP_S, _LONGEST_GAP_S))
    contests: deque[float] = field(default_factory=lambda: deque(maxlen=_CONTESTS))
    unpaced_answers: int = _CONTESTS - 1


def _is_for_another_prefix(held: Entry, content: Content) -> bool:
    """In OSPFv2. An OSPFv3 router can tell from the body alone that the prefix is another."""
    external = held.key.type in (LsaType.EXTERNAL, LsaType.NSSA)
    return external and held.lsa.body[:4] != content.body[:4]  # their masks


class Originator:
    """Originates our LSAs in one database."""

    def __init__(self, instance: Instance, database: Database) -> None:
        self._instance, self._database = instance, database
        self._histories: dict[LsaKey, _History] = {}
        # The LSAs that are up to date, and need no work. A border router may have thousands.
        self._current: dict[LsaKey, Content] = {}
        self._refresh_at = inf  # when the first of them needs a refresh
        self.holding_back = False

    def run(self, wanted: Mapping[LsaKey, Content], *, withdrawing: bool) -> None:
        self.holding_back = False
        if self._instance.now >= self._refresh_at:
            self._current, self._refresh_at = {}, inf
        current = self._current
        for key in [key for key, content in wanted.items() if current.get(key) != content]:
            current.pop(key, None)
            self._keep_current(key, wanted[key])
        for key in sorted(self._histories.keys() - wanted.keys()):
            current.pop(key, None)
            self._retire(key, at_once=withdrawing)
        self._instance.origination_timer.no_later_than(self._refresh_at)

    def _note_current(self, key: LsaKey, content: Content, refresh_at: float) -> None:
        self._current[key], self._refresh_at = content, min(self._refresh_at, refresh_at)

    def note_self_originated(self, key: LsaKey, header: LsaHeader) -> None:
        instance = self._instance
        self._current.pop(key, None)
        history = self._histories.setdefault(key, _History())
        if history.unpaced_answers:
            # That copy is in our database now, and may be our last daemon's flush. Routes computed
            # before we replace it would lack our own links, and reservations would be given up.
            history.unpaced_answers -= 1
            history.pace.ready_at = min(history.pace.ready_at, instance.now)
        ours = history.entry and (history.sequence, history.entry.lsa.header.checksum)
        if ours and (header.sequence, header.checksum) <= ours:
            return  # One of our own, from a neighbour that missed its flush.
        history.sequence = max(history.sequence, header.sequence)
        history.contests.append(instance.now)
        if (
            len(history.contests) == _CONTESTS
            and instance.now - history.contests[0] < _CONTEST_WINDOW_S
        ):
            history.pace.ready_at = max(
                history.pace.ready_at, history.contests[-2] + _CONTESTED_GAP_S
            )
            if kind_of(key) is LsaKind.ROUTER:
                text = (
                    f"another router seems to have our router ID, {format_address(key.router)}; "
                    "give each router its own router_id"
                )
                instance.runtime.report("duplicate router ID", text, warning=True)

    def _keep_current(self, key: LsaKey, content: Content) -> None:
        instance, now = self._instance, self._instance.now
        history = self._histories.get(key) or self._histories.setdefault(key, _History())
        held = self._database.get(key)
        if held and _is_for_another_prefix(held, content):
            # FRR would keep its route to the old prefix. Removing the flushed LSA wakes us again.
            if not held.withdrawn:
                flush(instance, self._database, held)
            self.holding_back = True
            return
        due, history.flush_at = history.pace.ready_at, None
        if held and held is history.entry and content == (held.lsa.header.options, held.lsa.body):
            if (due := held.installed_at + REFRESH_S) > now:
                self._note_current(key, content, due)
        else:
            self.holding_back |= due > now
        if due > now:
            instance.origination_timer.no_later_than(due)
            return
        if history.sequence == MAX_SEQUENCE:  # 12.1.6: flush everywhere before the number wraps
            if held:
                if not held.withdrawn:
                    flush(instance, self._database, held)
                return
            history.sequence = INITIAL_SEQUENCE - 1
        history.sequence += 1
        history.entry = Entry(Lsa.build(key, content.options, history.sequence, content.body), now)
        history.pace.ran(now)
        install_and_flood(instance, self._database, history.entry)
        self._note_current(key, content, now + REFRESH_S)

    def _retire(self, key: LsaKey, *, at_once: bool) -> None:
        instance, history = self._instance, self._histories[key]
        held = self._database.get(key)
        if held and not held.withdrawn:
            if history.flush_at is None:
                history.flush_at = instance.now + _TE_FLUSH_DELAY_S * (held.kind is LsaKind.TE)
            if instance.now >= history.flush_at or at_once:
                flush(instance, self._database, held)
            else:
                self.holding_back = True
                instance.origination_timer.no_later_than(history.flush_at)
        # The sequence number is worth keeping while neighbours may still hold the flushed LSA.
        elif not held and (
            not history.entry or instance.now - history.entry.installed_at > MAX_AGE
        ):
            del self._histories[key]
