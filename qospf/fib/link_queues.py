"""One interface's tree in the kernel, with the queues of its reserved flows."""

import errno

from msgspec.structs import replace

from qospf.fib.colour_filters import ColourFilters
from qospf.fib.leaf_qdiscs import put_leaf_qdisc
from qospf.fib.netlink import Change, Netlink
from qospf.fib.queue_tree import FIFO, FQ_CODEL, GRED, ROOT_HANDLE, Leaf, QueueTree
from qospf.fib.tc_messages import (
    Counters,
    add_classes,
    delete_class,
    delete_qdisc,
    put_class,
    read_class_counters,
    read_leaf_drops,
)


class LinkQueues:
    def __init__(self, netlink: Netlink, index: int, missing: set[str]) -> None:
        """`missing` are the disciplines that this kernel has been found to lack."""
        self._netlink, self._index, self._missing = netlink, index, missing
        self._colours = ColourFilters(netlink, index)
        self.tree: QueueTree | None = None  # once installed
        self.disciplines: dict[int, str] = {}  # by minor
        self._flows: dict[int, tuple[int, int]] = {}  # by minor: rate and backlog
        self._taken_bps = 0

    def is_whole(self, tree: QueueTree, qdisc_count: int) -> bool:
        expected = 1 + len(tree.leaves) + (len(self._flows) if tree.ef else 0)
        coloured = GRED not in self.disciplines.values() or self._colours.present()
        return self.tree == tree and qdisc_count == expected and coloured

    def install(self, tree: QueueTree) -> None:
        """On an interface that has no root qdisc of anyone's."""
        self.tree = None
        self._netlink.apply(
            add_classes(self._index, replace(tree, leaves=tuple(map(self._as_now, tree.leaves))))
        )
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
        self.tree = tree

    def forget(self) -> None:
        if GRED in self.disciplines.values():
            self._colours.remove()
        self.tree, self.disciplines = None, {}

    def read(self) -> list[tuple[Leaf, Counters]]:
        """Each leaf with the discipline that it really has."""
        counters = self.counters()
        for minor in (minor for minor in counters if self.disciplines.get(minor) == FQ_CODEL):
            counters[minor] = counters[minor]._replace(
                drops=read_leaf_drops(self._netlink, self._index, minor)
            )
        return [
            (
                replace(self._as_now(leaf), discipline=self.disciplines[leaf.minor]),
                counters[leaf.minor],
            )
            for leaf in (self.tree.leaves if self.tree else ())
            if leaf.minor in counters
        ]

    def polled_leaves(self) -> tuple[Leaf, ...]:
        """Those that would like GRED, and have none."""
        leaves = self.tree.leaves if self.tree else ()
        return tuple(
            leaf for leaf in leaves if leaf.discipline == GRED != self.disciplines[leaf.minor]
        )

    def counters(self) -> dict[int, Counters]:
        found = read_class_counters(self._netlink, self._index) if self.tree else {}
        return {handle ^ ROOT_HANDLE: each for handle, each in found.items()}

    def set_flow(self, minor: int, figures: tuple[int, int] | None) -> None:
        """Its rate and backlog, or None to remove it. What flows are guaranteed, EF is not."""
        if (old := self._flows.pop(minor, None)) is not None:
            self._taken_bps -= old[0]
        if figures is not None:
            self._flows[minor] = figures
            self._taken_bps += figures[0]
        if figures != old and (tree := self.tree) and tree.ef:
            ef = put_class(self._index, tree, self._as_now(tree.ef))
            self._netlink.apply(
                [ef, *self._flow_changes(tree, minor)]
                if figures
                else [delete_class(self._index, minor), ef]
            )

    def _flow_changes(self, tree: QueueTree, minor: int) -> list[Change]:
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
        self._netlink.apply(put_leaf_qdisc(self._index, tree, leaf, FIFO))
        return FIFO
