"""Reads one of the kernel's IPv6 tables in slices. The kernel lists it differently from IPv4's.

A prefix comes after those inside it, so a slice is no range of the cached table. Routes are stored
as they come, and those that never came are removed at the end.

If the table changes between two slices, the kernel starts again and skips as many prefixes as it
has listed. So after an addition some come twice, and after a deletion some never come. Those lie in
the gap between two slices. The read is then repeated, until every gap has been inside a slice or
has been crossed in peace. So it ends even beside a BGP daemon that never stops deleting.
"""

from bisect import bisect_left
from collections.abc import Generator, Iterable
from itertools import pairwise
from random import randrange

from qospf.fib.routes.kernel_table import SLICE, KernelTable, after_event, is_ambiguous
from qospf.fib.routes.messages import Shape
from qospf.fib.routes.prefix_array import END, PrefixArray, end_of, key_of, prefix_of
from qospf.fib.routes.table_read import Listed, TableRead
from qospf.wire.address import IPV6, Prefix
from qospf.wire.exemptions import ANYWHERE

Gaps = list[tuple[int, int]]  # sorted ranges of places in the listing, without their ends

_SLICE_BYTES = (16_000, 32_000)


def _place(key: int) -> int:
    """Places sort as the kernel lists prefixes."""
    prefix = prefix_of(key)
    return end_of(prefix) << 8 | prefix.host_bits


def _overlaps(gaps: Gaps, low: int, high: int) -> Gaps:
    found, number = [], bisect_left(gaps, low + 1, key=lambda gap: gap[1])
    while number < len(gaps) and gaps[number][0] < high:
        found.append((max(low, gaps[number][0]), min(high, gaps[number][1])))
        number += 1
    return found


class Ipv6TableRead(TableRead):
    family = IPV6

    def __init__(self, number: int, table: KernelTable, our_metric: int, gaps: Gaps | None) -> None:
        """`gaps` are what the previous read left unsure, if only they call for this one."""
        super().__init__(number, table, our_metric)
        self._earlier_gaps = gaps
        if gaps:  # Have the slices end elsewhere.
            self._slice_bytes = randrange(*_SLICE_BYTES)
        self.gaps: Gaps = []  # where routes may have been missed
        self._ends: list[tuple[int, int]] = []  # each slice's first and last place
        self._stored = PrefixArray()
        self._may_skip = False

    def note_event(self, key: int, shape: Shape, how: int | None) -> None:
        if self.has_begun:
            self._journal.setdefault(key, []).append((shape, how))
            self._may_skip |= how is None

    def note_unheard_changes(self) -> None:
        self._may_skip |= self.has_begun

    def _take_slice(self, messages: list[bytes], listed: Listed) -> Iterable[bool]:
        if keys := self._sort_out(messages, listed):
            self._ends.append((_place(keys[0]), _place(keys[-1])))
            # More routes may follow for the last prefix, and much later for one that has
            # source-specific routes.
            whole = [
                key
                for key, states in listed.items()
                if key != keys[-1] and not states[0].shape.source.length
            ]
            self._store(whole, listed)
        return ()

    def _store(self, keys: Iterable[int], listed: Listed) -> None:
        for key in (keys := list(keys)):
            if len(states := listed.get(key, [])) > 1:
                listed[key] = states = list({each.shape: each for each in states}.values())
            shapes = [each.shape for each in states]
            for event in self._journal.get(key, ()):
                self.is_disturbed |= is_ambiguous(shapes, *event)
                shapes = after_event(shapes, *event)
            self._stored.put(key)
        super()._store(keys, listed)

    def _is_listed_again(self, prefix: Prefix, shape: Shape) -> bool:
        if shape.is_selective or shape.metric - self._our_metric not in (0, 1):
            return False
        known = self.own if shape.metric == self._our_metric else self.backups
        return (first := known.get(prefix)) is not None and first == shape.as_ours

    def _merge(self, listed: Listed, below: int) -> Generator[bool, None, None]:
        self._store(listed, listed)
        if self._may_skip and len(self._ends) > 1:
            self.gaps = sorted((a[1], b[0]) for a, b in pairwise(self._ends) if a[1] < b[0])
            self.gaps.append((self._ends[-1][1], END))
        for prefixes in self._table.prefixes.slices_within(ANYWHERE, 2 * SLICE):
            unlisted = (key_of(each) for each in prefixes if each not in self._stored)
            self._store(filter(self._is_gone, unlisted), listed)
            if len(prefixes) > SLICE:
                yield True
        if earlier := self._earlier_gaps:
            self.gaps = [part for gap in self.gaps[:-1] for part in _overlaps(earlier, *gap)]

    def _is_gone(self, key: int) -> bool:
        """Every read has a gap at its end, so a second read that ends early is believed."""
        place = _place(key)
        if not _overlaps(self.gaps, place, place):
            return True
        return place > self.gaps[-1][0] and bool(_overlaps(self._earlier_gaps or [], place, place))
