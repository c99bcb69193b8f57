"""Installs and reads one interface's HTB tree, with the queues of its reserved flows."""

import errno
import logging
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from qospf.fib.handover import InstalledTree
from qospf.fib.netlink import Netlink
from qospf.fib.queue_tree import BANDS, FIFO, GRED, ROOT_HANDLE, Leaf, QueueTree
from qospf.fib.queues.colour_filters import ColourFilters
from qospf.fib.queues.counters import (
    Counters,
    read_all_leaf_counters,
    read_class_counters,
    read_leaf_counters,
)
from qospf.fib.queues.filters import add_filters, count_filters
from qospf.fib.queues.leaf_qdiscs import TBF, count_leaf_qdiscs, put_leaf_qdisc, put_splitter
from qospf.fib.queues.messages import (
    ADD_HTB,
    ROOT,
    delete_class,
    delete_qdisc,
    put_class,
    put_classes,
)
from qospf.wire.address import IPV4, Family

log = logging.getLogger(__name__)


def _merged(of_class: Counters, of_qdisc: Counters | None) -> Counters:
    if of_qdisc is None:
        return of_class
    return of_class._replace(drops=of_qdisc.drops, backlog_bytes=of_qdisc.backlog_bytes)


class LinkQueues:
    def __init__(
        self,
        netlink: Netlink,
        index: int,
        missing: set[str],
        families: Collection[Family] = (IPV4,),
    ) -> None:
        """`missing` are the disciplines that this kernel has been found to lack. The packets of any
        other family than `families` are best effort."""
        self._netlink, self._index, self._missing = netlink, index, missing
        self._families, self._colours = families, ColourFilters(netlink, index, families)
        self.tree: QueueTree | None = None  # once installed
        self.disciplines: dict[int, str] = {}  # by minor
        self._flows: dict[int, tuple[int, int]] = {}  # by minor: rate and backlog
        self._taken_bps = 0
        self._has_tbf = True

    def is_whole(self, tree: QueueTree, qdisc_count: int) -> bool:
        if self.tree != tree:
            return False
        expected = 1 + (len(self._flows) if tree.ef else 0)
        for leaf in tree.leaves:
            expected += count_leaf_qdiscs(self._feasible(tree), leaf, self.disciplines[leaf.minor])
        coloured = GRED not in self.disciplines.values() or self._colours.present()
        return qdisc_count == expected and coloured

    def install(self, wanted: QueueTree) -> None:
        """Builds the tree. The interface must have no root qdisc but the kernel's default."""
        self.tree = None
        root = ADD_HTB(self._index, ROOT_HANDLE, ROOT, wanted.leaves[-1].minor)
        filters = add_filters(self._index, wanted, self._families)
        self._netlink.apply([root, *self._classes(wanted), *filters])
        self._probe_tbf(wanted)
        tree = self._feasible(wanted)
        for leaf in tree.leaves:
            self.disciplines[leaf.minor] = self._put_best_qdisc(tree, leaf)
        if GRED in self.disciplines.values() and not self._colours.install(tree):
            self._colours.remove()
            for leaf in (leaf for leaf in tree.leaves if self.disciplines[leaf.minor] == GRED):
                self._netlink.apply(
                    [
                        delete_qdisc(self._index, ROOT_HANDLE | leaf.minor),
                        *put_leaf_qdisc(self._index, tree, leaf, FIFO),
                    ]
                )
                self.disciplines[leaf.minor] = FIFO
        if tree.ef:
            self._netlink.apply(
                [change for minor in self._flows for change in self._flow_changes(tree, minor)]
            )
        self.tree = wanted

    def hand_over(self) -> InstalledTree:
        found = self._has_tbf, self._colours.hook_is_ours
        return InstalledTree(repr(self.tree), self.disciplines, *found, self._flows)

    def take_over(self, installed: InstalledTree, wanted: QueueTree) -> None:
        self._flows, self._has_tbf = installed.flows, installed.has_tbf
        self._colours.hook_is_ours = installed.hook_is_ours
        self._taken_bps = sum(rate_bps for rate_bps, _ in self._flows.values())
        if installed.description == repr(wanted):
            self.tree, self.disciplines = wanted, installed.disciplines

    def refresh(self) -> bool:
        """Resends the tree's settings, to undo changes whose events were lost, without dropping a
        packet. False if the tree must be rebuilt."""
        if self.tree is None:
            return False
        index, tree = self._index, self._feasible(self.tree)
        changes = self._classes(tree)
        for leaf in tree.leaves:
            # Resending GRED or bands would empty them.
            if (discipline := self.disciplines[leaf.minor]) not in (GRED, BANDS):
                changes += put_leaf_qdisc(index, tree, leaf, discipline)
        for minor in self._flows if tree.ef else ():
            changes += self._flow_changes(tree, minor)
        filters = add_filters(index, tree, self._families)
        has_filters = count_filters(self._netlink, index) == len(filters)
        return has_filters and not self._netlink.attempt(changes)

    def _classes(self, tree: QueueTree) -> list[bytes]:
        return put_classes(self._index, replace(tree, leaves=tuple(map(self._as_now, tree.leaves))))

    def forget(self) -> None:
        if GRED in self.disciplines.values():
            self._colours.remove()
        self.tree, self.disciplines = None, {}

    def read(self) -> list[tuple[Leaf, Counters]]:
        """Each leaf, with the qdisc that it really has, and its counters."""
        counters = self._class_counters()
        return [
            (
                replace(self._as_now(leaf), discipline=self.disciplines[leaf.minor]),
                _merged(
                    counters[leaf.minor], read_leaf_counters(self._netlink, self._index, leaf.minor)
                ),
            )
            for leaf in (self.tree.leaves if self.tree else ())
            if leaf.minor in counters
        ]

    def polled_leaves(self) -> tuple[Leaf, ...]:
        """The leaves that should have GRED but do not, which `precedence` polls instead."""
        leaves = self.tree.leaves if self.tree else ()
        return tuple(
            leaf for leaf in leaves if leaf.discipline == GRED != self.disciplines[leaf.minor]
        )

    def counters(self) -> dict[int, Counters]:
        """The counters of the reserved flows, by minor."""
        if not self._flows:
            return {}
        of_qdiscs = read_all_leaf_counters(self._netlink, self._index)
        return {
            minor: _merged(each, of_qdiscs.get(minor))
            for minor, each in self._class_counters().items()
            if minor in self._flows
        }

    def set_flows(self, flows: Mapping[int, tuple[int, int] | None]) -> None:
        """Sets each flow's rate and backlog by minor, or removes the flow with None. The flows'
        rates are subtracted from EF's guaranteed rate."""
        changes = [each for flow in flows.items() for each in self._set_flow(*flow)]
        if changes and self.tree and (ef := self.tree.ef):
            lessened = put_class(self._index, self._feasible(self.tree), self._as_now(ef))
            self._netlink.apply([lessened, *changes])

    def _set_flow(self, minor: int, figures: tuple[int, int] | None) -> list[bytes]:
        if (old := self._flows.pop(minor, None)) is not None:
            self._taken_bps -= old[0]
        if figures is not None:
            self._flows[minor] = figures
            self._taken_bps += figures[0]
        if figures == old or not self.tree:
            return []
        if figures is None:
            return [delete_class(self._index, minor)]
        tree = self._feasible(self.tree)
        changes = self._flow_changes(tree, minor)
        if old and tree.splits(tree.flow(minor, *old)) != tree.splits(tree.flow(minor, *figures)):
            # A qdisc cannot change its kind.
            changes.insert(0, delete_qdisc(self._index, ROOT_HANDLE | minor))
        return changes

    def _class_counters(self) -> dict[int, Counters]:
        found = read_class_counters(self._netlink, self._index) if self.tree else {}
        return {handle ^ ROOT_HANDLE: each for handle, each in found.items()}

    def _feasible(self, tree: QueueTree) -> QueueTree:
        return tree if self._has_tbf else replace(tree, split_over_bytes=None)

    def _probe_tbf(self, tree: QueueTree) -> None:
        """Finds out whether the kernel has TBF. A fast link needs it too, for a slow flow."""
        index, leaf = self._index, tree.leaves[0]
        try:
            self._netlink.apply(
                [put_splitter(index, tree, leaf), delete_qdisc(index, ROOT_HANDLE | leaf.minor)]
            )
            self._has_tbf = True
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise
            self._has_tbf = False
            unsplit = self._feasible(tree)
            self._netlink.apply(
                [put_class(index, unsplit, self._as_now(each)) for each in tree.leaves]
            )
            if TBF not in self._missing:
                self._missing.add(TBF)
                log.warning(
                    "the kernel lacks TBF, so offloaded packets are sent whole and can delay EF "
                    "and reserved flows on slow links; load the module sch_tbf"
                )

    def _flow_changes(self, tree: QueueTree, minor: int) -> list[bytes]:
        leaf = tree.flow(minor, *self._flows[minor])
        return [put_class(self._index, tree, leaf), *put_leaf_qdisc(self._index, tree, leaf, FIFO)]

    def _as_now(self, leaf: Leaf) -> Leaf:
        return (
            replace(leaf, rate_bps=max(0, leaf.rate_bps - self._taken_bps))
            if leaf.reservable
            else leaf
        )

    def _put_best_qdisc(self, tree: QueueTree, leaf: Leaf) -> str:
        if leaf.discipline not in (FIFO, *self._missing):
            try:
                self._netlink.apply(put_leaf_qdisc(self._index, tree, leaf, leaf.discipline))
                return leaf.discipline
            except OSError as error:
                if error.errno != errno.ENOENT:
                    raise
                self._missing.add(leaf.discipline)
        fallback = tree.fallback(leaf)
        self._netlink.apply(put_leaf_qdisc(self._index, tree, leaf, fallback, self._families))
        return fallback
