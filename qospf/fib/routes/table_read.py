"""Reads one of the kernel's routing tables in slices, while its events are still handled.

The kernel lists a table in address order. So each slice replaces one range of the cached table, and
the events that have come for that range since the read began are replayed over it.
"""

from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import islice, takewhile
from math import inf
from threading import Thread

from qospf.fib.addresses import SOCKET_FAMILIES
from qospf.fib.netlink import LARGEST_DATAGRAM, Netlink
from qospf.fib.routes.kernel_table import SLICE, KernelTable, after_event
from qospf.fib.routes.messages import LIST_TABLE, RouteState, Shape, sift_route
from qospf.fib.routes.own_table import OwnTable
from qospf.fib.routes.prefix_array import END, prefix_of
from qospf.fib.state import ROUTE_PROTOCOL
from qospf.protocol.output import NextHop, NextHops
from qospf.wire.address import IPV4, Prefix

_WAIT_PER_STEP_S = 0.005
_STEPS_IN_FLIGHT = 3  # from when the kernel makes a slice until we have all earlier events


Listed = dict[int, list[RouteState]]


class TableRead:
    family = IPV4
    _slice_bytes = LARGEST_DATAGRAM

    def __init__(self, number: int, table: KernelTable, our_metric: int) -> None:
        self._number, self._table, self._our_metric = number, table, our_metric
        self.own = OwnTable()  # the routes that are marked as ours
        self.backups: dict[Prefix, NextHops] = {}
        self.strays: list[tuple[Prefix, Shape]] = []  # marked as ours, but not as we make them
        self.is_disturbed = False  # The read may have missed something, and must be repeated.
        self._journal: dict[int, list[tuple[Shape, int | None]]] = {}
        self._merged_below = 0
        self._step = 0
        self._breaks: dict[int, int] = {}  # the address at which a slice ended, and the step
        self._deletions: dict[int, int] = {}  # the address of a deleted route, and the step
        self._steps = self._read()

    @property
    def has_begun(self) -> bool:
        return self._step > 0

    def advance(self) -> bool:
        """Reads one slice. False if that was the last."""
        self._step += 1
        return next(self._steps, False)

    def close(self) -> None:
        self._steps.close()

    def note_event(self, key: int, shape: Shape, how: int | None) -> None:
        if self.has_begun and key >= self._merged_below:
            self._journal.setdefault(key, []).append((shape, how))
        if self.has_begun and how is None:
            self._deletions[key >> 32] = self._step
            self._check_break(key >> 32)

    def note_unheard_changes(self) -> None:
        """Routes may have changed with no event so far: our own, or those whose events wait."""

    def _check_break(self, address: int) -> None:
        """Flags the read if it may have skipped a route. The kernel resumes at the n-th route of an
        address, so it skips one if an earlier one is deleted between two slices."""
        apart = self._breaks.get(address, inf) - self._deletions.get(address, -inf)
        self.is_disturbed |= abs(apart) <= _STEPS_IN_FLIGHT

    def _read(self) -> Generator[bool, None, None]:
        listed: Listed = {}
        with closing(Netlink(slice_bytes=self._slice_bytes)) as netlink:
            yield from self._await_changes_in_progress(netlink)
            try:
                listing = LIST_TABLE(SOCKET_FAMILIES[self.family], self._number)
                for messages, interrupted in netlink.dump_in_slices(listing):
                    self.is_disturbed |= interrupted
                    yield from self._take_slice(messages, listed)
                    if len(messages) > SLICE // 10:
                        yield True
            except FileNotFoundError:
                pass  # The table has never had a route.
        yield from self._merge(listed, below=END)

    def _take_slice(self, messages: list[bytes], listed: Listed) -> Iterable[bool]:
        if not (keys := self._sort_out(messages, listed)):
            return ()
        self._breaks[address := keys[-1] >> 32] = self._step
        self._check_break(address)
        # The next slice may have more routes of the last address.
        return self._merge(listed, below=address << 32)

    def _await_changes_in_progress(self, netlink: Netlink) -> Generator[bool, None, None]:
        """Waits for the kernel's lock, in a thread if the table is large. The kernel may hold the
        lock for a second while any large table grows."""
        if len(self._table) < SLICE:
            netlink.wait_for_changes_in_progress()
            return
        (waiting := Thread(target=netlink.wait_for_changes_in_progress, daemon=True)).start()
        while waiting.is_alive():
            waiting.join(_WAIT_PER_STEP_S)
            yield True

    def _sort_out(self, messages: list[bytes], listed: Listed) -> list[int]:
        """Sorts a slice's routes into ours, backups, strays and, in `listed`, everyone else's.
        Returns their keys."""
        keys = []
        for key, state in map(sift_route, messages):
            if state is None or (shape := state.shape).table != self._number:
                continue
            keys.append(key)
            if shape.protocol != ROUTE_PROTOCOL:
                listed.setdefault(key, []).append(state)
                continue
            prefix, next_hops = prefix_of(key), shape.as_ours
            if self._is_listed_again(prefix, shape):
                continue
            if (
                next_hops is not None
                and shape.metric == self._our_metric
                and not shape.is_selective
            ):
                is_first = self.own.get(prefix) is None
                self.own.put(prefix, next_hops)
                if is_first:
                    continue
            is_backup = shape.metric == self._our_metric + 1 and not shape.is_selective
            if next_hops and is_backup and prefix not in self.backups:
                self.backups[prefix] = next_hops
                continue
            self.strays.append((prefix, shape))
        return keys

    def _is_listed_again(self, prefix: Prefix, shape: Shape) -> bool:
        return False

    def _merge(self, listed: Listed, below: int) -> Generator[bool, None, None]:
        table = self._table
        while self._merged_below < below:
            known = takewhile(below.__gt__, table.prefixes.keys_from(self._merged_below))
            keys = list(islice(known, 2 * SLICE + 1))
            end = keys.pop() if len(keys) > 2 * SLICE else below  # A long range has been deleted.
            self._store(sorted({*keys, *filter(end.__gt__, listed)}), listed)
            self._merged_below = end
            if end < below:
                yield True

    def _store(self, keys: Iterable[int], listed: Listed) -> None:
        """Gives these prefixes their listed routes, if any, and replays their events."""
        table, dead_hops = self._table, dict[Shape, frozenset[NextHop]]()
        for key in keys:
            states = listed.pop(key, ())
            shapes = [state.shape for state in states]
            dead_hops.update(states)
            for shape, how in self._journal.get(key, ()):
                shapes = after_event(shapes, shape, how)
            table.put(key, shapes)
        for each in dead_hops.items():
            table.set_dead_hops(*each)
