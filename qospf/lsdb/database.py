"""The LSAs of one flooding scope. Ages are derived from the time, so no timer updates them."""

from collections.abc import Iterator
from enum import Enum, auto
from math import inf
from typing import TypeVar

from msgspec.structs import replace

from qospf.wire.address import IPV4, Family, Prefix
from qospf.wire.base_lsas import ExternalLsa, RouterLsa, SummaryLsa
from qospf.wire.bodies import AnyExternalLsa, Body, decode_body
from qospf.wire.lsa import MAX_AGE, Lsa, LsaHeader, LsaKey, LsaType, LsaTypeV3
from qospf.wire.lsa_kinds import LAST_OF_TOPOLOGY, LsaKind, kind_of
from qospf.wire.malformed import Malformed
from qospf.wire.te import TeLsa, TeLsaV3
from qospf.wire.tlv import UnknownLsa
from qospf.wire.v3.lsas import (
    ExternalLsaV3,
    InterAreaPrefixLsa,
    InterAreaRouterLsa,
    IntraAreaPrefixLsa,
    RouterLsaV3,
)

B = TypeVar("B", bound=Body)

_OF_ROUTES = frozenset({LsaKind.ASBR_SUMMARY, LsaKind.EXTERNAL, LsaKind.NSSA})
_READ = frozenset({LsaKind.TE, LsaKind.ROUTER_INFORMATION})
_OF_TE = frozenset({LsaKind.TE, LsaKind.INTER_AS_TE})
_SUMMARY = LsaKind.SUMMARY
_EXTERNALS = ExternalLsa, ExternalLsaV3

ByRouter = dict[int, dict[LsaKey, "Entry"]]


class Change(Enum):
    NONE = auto()
    UTILISATION = auto()  # only what a link sends and drops, on which no route depends
    LOAD = auto()  # only unreserved bandwidth, or the TE LSA of a link that has gone
    DELAY = auto()  # a link's delay, and perhaps its unreserved bandwidth too
    OTHER = auto()


class Entry:
    __slots__ = (
        "_body",
        "changes_topology",
        "installed_at",
        "key",
        "kind",
        "lsa",
        "sent_at",
        "withdrawn",
    )

    def __init__(self, lsa: Lsa, now: float, body: Body | None = None) -> None:
        self.key = lsa.header.key
        self.kind = kind_of(self.key)
        self.lsa = lsa
        self.withdrawn = lsa.header.age >= MAX_AGE
        self.installed_at = now
        self.sent_at = -inf
        self.changes_topology = False  # as opposed to being a mere refresh
        self._body = body

    @property
    def expires_at(self) -> float:
        return self.installed_at + MAX_AGE - self.lsa.header.age

    @property
    def body(self) -> Body:
        """The parsed body. An opaque LSA that cannot be parsed is still flooded, but is ignored."""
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

    def change_from(self, old: "Entry | None") -> Change:
        """What differs from the `old` instance (RFC 2328 13.2), in more detail for TE LSAs."""
        if old is None or old.withdrawn or self.withdrawn:
            unseen = self.withdrawn and (old is None or old.withdrawn)
            return Change.NONE if unseen else Change.OTHER
        if self.lsa.body == old.lsa.body and self.lsa.header.options == old.lsa.header.options:
            return Change.NONE
        is_te = self.kind in _OF_TE
        if is_te and isinstance(now := self.body, TeLsa) and isinstance(before := old.body, TeLsa):
            return _te_change(now, before)
        return Change.OTHER

    def only_adds_to(self, old: "Entry | None") -> bool:
        """Whether this LSA is new, or only adds links or intra-area prefixes to `old`."""
        if self.withdrawn or old is None or old.withdrawn:
            return not self.withdrawn
        if self.kind > LAST_OF_TOPOLOGY or self.lsa.header.length <= old.lsa.header.length:
            return False
        match self.body, old.body:
            case (RouterLsa() | RouterLsaV3() as new, RouterLsa() | RouterLsaV3() as before):
                return new.flags == before.flags and set(new.links).issuperset(before.links)
            case (IntraAreaPrefixLsa() as more, IntraAreaPrefixLsa() as fewer):
                is_alike = more.referenced == fewer.referenced
                return is_alike and set(more.prefixes).issuperset(fewer.prefixes)
        return False


def _te_change(new: TeLsa, old: TeLsa) -> Change:
    def alike(**further: None) -> bool:
        blank = {"load_bps": None, "loss": None, **further}
        return [replace(link, **blank) for link in new.links] == [
            replace(link, **blank) for link in old.links
        ]

    if new.router_address != old.router_address:
        return Change.OTHER
    if alike():
        return Change.UTILISATION
    if alike(unreserved_bps=None):
        return Change.LOAD
    return Change.DELAY if alike(unreserved_bps=None, delay_us=None) else Change.OTHER


class Database:
    def __init__(self, family: Family = IPV4) -> None:
        self.family = family
        known = LsaType if family is IPV4 else LsaTypeV3
        self._by_type: dict[int, dict[LsaKey, Entry]] = {kind: {} for kind in known}
        self.withdrawn: dict[LsaKey, Entry] = {}
        self._count = self.size_bytes = 0
        # Each router's live topology LSAs. A change replaces that router's dictionary, so a reader
        # can tell by identity what is new.
        self.with_loads: ByRouter = {}
        # The same, but a change of load or delay alone is left out. Otherwise such changes would
        # pile up, to be read just when a link has failed.
        self.by_router: ByRouter = {}
        self.topology_changes = 0  # to `with_loads`
        self.route_changes = 0  # to external, NSSA and ASBR-summary LSAs
        self.summaries: dict[Prefix, dict[LsaKey, int]] = {}  # the metric of each live LSA
        self.changed_summaries: set[Prefix] = set()  # emptied by `Summaries`, its only reader

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Entry]:
        for entries in self._by_type.values():
            yield from entries.values()

    def get(self, key: LsaKey) -> Entry | None:
        entries = self._by_type.get(key.type)
        return entries.get(key) if entries else None

    def install(self, entry: Entry) -> Change:
        if (entries := self._by_type.get(entry.key.type)) is None:  # OSPFv3 floods unknown types.
            entries = self._by_type[entry.key.type] = {}
        old, entries[entry.key] = entries.get(entry.key), entry
        self._count += old is None
        self.size_bytes += entry.lsa.header.length - (old.lsa.header.length if old else 0)
        change = entry.change_from(old)
        if change is Change.OTHER and old and entry.withdrawn and self._is_of_gone_links(old):
            change = Change.LOAD
        if change is not Change.NONE and entry.kind is _SUMMARY:
            self._note_summary(entry, old)
        elif change is not Change.NONE:
            self._note(entry, change)
        if entry.withdrawn:
            self.withdrawn[entry.key] = entry
        else:
            self.withdrawn.pop(entry.key, None)
        return change

    def _is_of_gone_links(self, entry: Entry) -> bool:
        """Whether `entry` is a TE LSA whose links are all missing from its router's router LSA."""
        if entry.kind not in _OF_TE or not isinstance(te := entry.body, TeLsa):
            return False
        if isinstance(te, TeLsaV3):
            bodies = (each.body for each in self.with_loads.get(entry.key.router, {}).values())
            links = (
                link for body in bodies if isinstance(body, RouterLsaV3) for link in body.links
            )
            neighbors = {(each.neighbor_interface_id, each.neighbor_router_id) for each in links}
            return bool(te.links) and neighbors.isdisjoint(link.neighbor for link in te.links)
        router = self.get(LsaKey(LsaType.ROUTER, entry.key.router, entry.key.router))
        listed = router.body.links if router and isinstance(router.body, RouterLsa) else ()
        return {link.id for link in listed}.isdisjoint(link.link_id for link in te.links)

    def _note_summary(self, entry: Entry, old: Entry | None) -> None:
        key = entry.key
        for each in (old, entry):
            body = each and not each.withdrawn and each.body
            if not isinstance(body, SummaryLsa | InterAreaPrefixLsa) or not (
                prefix := body.destination(entry.lsa.header)
            ):
                continue
            self.changed_summaries.add(prefix)
            metrics = self.summaries.setdefault(prefix, {})
            if each is entry:
                metrics[key] = body.metric
            elif metrics.pop(key, None) is not None and not metrics:
                del self.summaries[prefix]

    def _note(self, entry: Entry, change: Change) -> None:
        kind, key, router = entry.kind, entry.key, entry.key.router
        if kind in _OF_ROUTES:
            self.route_changes += 1
        elif kind <= LAST_OF_TOPOLOGY or kind in _READ:
            self.topology_changes += 1
            own = self.with_loads[router] = self.with_loads.get(router, {}) | {key: entry}
            if change is Change.OTHER:
                self.by_router[router] = own
            if entry.withdrawn:
                del own[key]
            if not own:
                del self.with_loads[router], self.by_router[router]

    def remove(self, key: LsaKey) -> None:
        """Removes an LSA, which must already be withdrawn."""
        self._count -= 1
        self.size_bytes -= self._by_type[key.type].pop(key).lsa.header.length
        self.withdrawn.pop(key, None)

    def live(self, kind: LsaType | LsaTypeV3, record: type[B]) -> Iterator[tuple[LsaHeader, B]]:
        """The LSAs of one type that are not withdrawn, in key order and not arrival order."""
        entries = self._by_type.get(kind, {})
        for key in sorted(entries):
            entry = entries[key]
            if not entry.withdrawn and isinstance(body := entry.body, record):
                yield entry.lsa.header, body

    def externals(self) -> Iterator[tuple[Entry, AnyExternalLsa]]:
        """The live external LSAs, in key order: the AS's, or an NSSA's own."""
        for kind in (LsaType.EXTERNAL, LsaType.NSSA, LsaTypeV3.EXTERNAL, LsaTypeV3.NSSA):
            entries = self._by_type.get(kind, {})
            for key in sorted(entries):
                entry = entries[key]
                if not entry.withdrawn and isinstance(body := entry.body, _EXTERNALS):
                    yield entry, body

    def boundary_summaries(self) -> Iterator[tuple[int, LsaKey, int]]:
        """For each live summary of an AS boundary router: that router, the key and the metric."""
        for header, summary in self.live(LsaType.ASBR_SUMMARY, SummaryLsa):
            yield header.id, header.key, summary.metric
        for header, lsa in self.live(LsaTypeV3.INTER_AREA_ROUTER, InterAreaRouterLsa):
            yield lsa.router, header.key, lsa.metric
