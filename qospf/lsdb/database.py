"""The LSAs of one flooding scope. Ages are derived from the time, so nothing ticks."""

from collections.abc import Iterator
from math import inf
from typing import Any, TypeVar

from msgspec.structs import replace

from qospf.wire.bodies import Body, decode_body
from qospf.wire.lsa import MAX_AGE, Lsa, LsaHeader, LsaKey, LsaType, OpaqueType
from qospf.wire.malformed import Malformed
from qospf.wire.te import TeLsa
from qospf.wire.tlv import UnknownLsa

B = TypeVar("B", bound=Body)

_OF_ROUTES = frozenset({LsaType.SUMMARY, LsaType.ASBR_SUMMARY, LsaType.EXTERNAL, LsaType.NSSA})
_READ = (OpaqueType.TRAFFIC_ENGINEERING, OpaqueType.ROUTER_INFORMATION)


class Entry:
    __slots__ = ("_body", "changes_topology", "installed_at", "key", "lsa", "sent_at", "withdrawn")

    def __init__(self, lsa: Lsa, now: float, body: Body | None = None) -> None:
        self.key = lsa.header.key
        self.lsa = lsa
        self.withdrawn = lsa.header.age >= MAX_AGE
        self.installed_at = now
        self.sent_at = -inf
        self.changes_topology = False  # and is no mere refresh
        self._body = body

    @property
    def expires_at(self) -> float:
        return self.installed_at + MAX_AGE - self.lsa.header.age

    @property
    def body(self) -> Body:
        """An opaque body that cannot be read is still flooded, and counts for nothing."""
        if self._body is None:
            try:
                self._body = decode_body(self.lsa)
            except Malformed:
                self._body = UnknownLsa(self.lsa.body)
        return self._body

    def age(self, now: float) -> int:
        return min(MAX_AGE, self.lsa.header.age + int(now - self.installed_at))

    def header(self, now: float) -> LsaHeader:
        return self.lsa.header.aged(self.age(now))

    def differs_only_in(self, other: "Entry | None", *fields: str) -> bool:
        """Whether both are TE LSAs whose links are alike but for these fields."""
        if (
            other is None
            or other.withdrawn
            or self.withdrawn
            or self.key.type != LsaType.OPAQUE_AREA
        ):
            return False
        if not isinstance(new := self.body, TeLsa) or not isinstance(old := other.body, TeLsa):
            return False
        blank: dict[str, Any] = dict.fromkeys(fields)
        return [replace(link, **blank) for link in new.links] == [
            replace(link, **blank) for link in old.links
        ]

    def says_the_same(self, other: "Entry | None") -> bool:
        """RFC 2328 13.2: whether routes can stay as they are."""
        if other is None or other.withdrawn or self.withdrawn:
            return self.withdrawn and (other is None or other.withdrawn)
        same_options = self.lsa.header.options == other.lsa.header.options
        return same_options and self.lsa.body == other.lsa.body


class Database:
    def __init__(self) -> None:
        self._by_type: dict[int, dict[LsaKey, Entry]] = {kind: {} for kind in LsaType}
        self.withdrawn: dict[LsaKey, Entry] = {}
        self._count = self.size_bytes = 0
        # Each router's live LSAs of the topology. A change replaces its dictionary, so that a
        # reader
        # can tell by identity what is new.
        self.by_router: dict[int, dict[LsaKey, Entry]] = {}
        self.route_changes = 0  # to summary and external LSAs

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Entry]:
        for entries in self._by_type.values():
            yield from entries.values()

    def get(self, key: LsaKey) -> Entry | None:
        entries = self._by_type.get(key.type)
        return entries.get(key) if entries else None

    def install(self, entry: Entry) -> None:
        entries = self._by_type[entry.key.type]
        old, entries[entry.key] = entries.get(entry.key), entry
        self._count += old is None
        self.size_bytes += entry.lsa.header.length - (old.lsa.header.length if old else 0)
        if not entry.says_the_same(old):
            self._note(entry.key, None if entry.withdrawn else entry)
        if entry.withdrawn:
            self.withdrawn[entry.key] = entry
        else:
            self.withdrawn.pop(entry.key, None)

    def _note(self, key: LsaKey, entry: Entry | None) -> None:
        if key.type in _OF_ROUTES:
            self.route_changes += 1
        elif key.type < LsaType.SUMMARY or (
            key.type == LsaType.OPAQUE_AREA and key.id >> 24 in _READ
        ):
            own = self.by_router[key.router] = dict(self.by_router.get(key.router, ()))
            if entry:
                own[key] = entry
            elif own.pop(key, None) and not own:
                del self.by_router[key.router]

    def remove(self, key: LsaKey) -> None:
        """Only what has been withdrawn."""
        self._count -= 1
        self.size_bytes -= self._by_type[key.type].pop(key).lsa.header.length
        self.withdrawn.pop(key, None)

    def live(self, kind: LsaType, record: type[B]) -> Iterator[tuple[LsaHeader, B]]:
        """The LSAs that count, in the order of their keys and so not that of their arrival."""
        entries = self._by_type[kind]
        for key in sorted(entries):
            entry = entries[key]
            if not entry.withdrawn and isinstance(body := entry.body, record):
                yield entry.lsa.header, body
