"""Our queue trees on the interfaces, and what was there before them."""

import errno
import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from qospf.errors import QospfError
from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.queue_tree import ROOT_HANDLE, Leaf, QueueTree
from qospf.fib.state import WantedInterface
from qospf.fib.tc_messages import (
    INGRESS,
    ROOT,
    Counters,
    Qdisc,
    add_qdisc,
    add_tree,
    delete_class,
    delete_root,
    has_filters,
    put_class,
    put_leaf,
    read_class_counters,
    read_qdiscs,
)

log = logging.getLogger(__name__)

# Qdiscs with no classes of their own making, which come back whole from the options they report.
_RESTORABLE = {
    *("bfifo", "pfifo", "pfifo_fast", "pfifo_head_drop", "noqueue", "mq", "prio", "tbf", "netem"),
    *("cake", "codel", "fq", "fq_codel", "fq_pie", "pie", "sfq"),
}


def _is_ours(root: Qdisc | None) -> bool:
    return root is not None and (root.handle, root.kind) == (ROOT_HANDLE, "htb")


class Queues:
    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._names: dict[int, str] = {}
        self._wanted: dict[int, QueueTree] = {}
        self._installed: dict[int, QueueTree] = {}
        self._flows: dict[
            int, dict[int, tuple[int, int]]
        ] = {}  # by link and minor: rate and backlog
        self._taken_bps: Counter[int] = Counter()
        self._found: dict[int, Qdisc] = {}
        self._left_alone: set[int] = set()

    def set(self, interfaces: Iterable[WantedInterface]) -> None:
        wanted = {}
        for interface in interfaces:
            if interface.queues is not None:
                wanted[interface.index] = interface.queues
                self._names[interface.index] = interface.name
        if wanted != self._wanted:
            self._wanted = wanted
            self.audit()

    def read(self, index: int) -> list[tuple[Leaf, Counters]]:
        counters = read_class_counters(self._netlink, index) if index in self._installed else {}
        leaves = (
            [self._as_now(index, leaf) for leaf in self._installed[index].leaves]
            if counters
            else []
        )
        return [
            (leaf, counters[handle])
            for leaf in leaves
            if (handle := ROOT_HANDLE | leaf.minor) in counters
        ]

    def protects(self, index: int) -> bool:
        return index in self._installed and self._installed[index].ef is not None

    def flow_counters(self, index: int) -> dict[int, Counters]:
        return {
            handle & 0xFFFF: each
            for handle, each in read_class_counters(self._netlink, index).items()
        }

    def set_flow(self, index: int, minor: int, figures: tuple[int, int] | None) -> None:
        """Its rate and backlog, or None to remove it. What flows are guaranteed, EF is not."""
        flows = self._flows.setdefault(index, {})
        if (old := flows.pop(minor, None)) is not None:
            self._taken_bps[index] -= old[0]
        if figures is not None:
            flows[minor] = figures
            self._taken_bps[index] += figures[0]
        if figures == old:
            return
        if (tree := self._installed.get(index)) and tree.ef:
            ef = put_class(index, tree, self._as_now(index, tree.ef))
            changes = (
                [ef, *put_leaf(index, tree, tree.flow(minor, *figures))]
                if figures
                else [delete_class(index, minor), ef]
            )
            for error in self._netlink.attempt(changes).values():
                self._warn(self._names[index], error)  # The next audit tries again.

    def _as_now(self, index: int, leaf: Leaf) -> Leaf:
        return (
            replace(leaf, rate_bps=max(0, leaf.rate_bps - self._taken_bps[index]))
            if leaf.reservable
            else leaf
        )

    def audit(self) -> None:
        # A qdisc with no handle is the kernel's default, and returns by itself.
        present: dict[int, list[Qdisc]] = {}
        for qdisc in read_qdiscs(self._netlink):
            if qdisc.handle and qdisc.parent != INGRESS:
                present.setdefault(qdisc.link_index, []).append(qdisc)
        for index in sorted(self._names):
            qdiscs = present.get(index, [])
            root = next((each for each in qdiscs if each.parent == ROOT), None)
            try:
                if index not in self._wanted:
                    self._give_back(index, root)
                elif root and not _is_ours(root) and not self._can_restore(root, qdiscs):
                    self._leave_alone(root)
                else:
                    self._install(index, root, len(qdiscs))
            except OSError as error:
                self._explain(index, error)

    def _can_restore(self, root: Qdisc, qdiscs: list[Qdisc]) -> bool:
        return (
            root.kind in _RESTORABLE
            and len(qdiscs) == 1
            and not has_filters(self._netlink, root.link_index)
        )

    def _leave_alone(self, root: Qdisc) -> None:
        self._installed.pop(root.link_index, None)
        if root.link_index not in self._left_alone:
            self._left_alone.add(root.link_index)
            name = self._names[root.link_index]
            log.warning(
                "%s: has no qospf queues, because its %s tree could not be put back afterwards; "
                "remove that with 'tc qdisc del dev %s root', or set queues = false",
                *(name, root.kind, name),
            )

    def _install(self, index: int, root: Qdisc | None, qdisc_count: int) -> None:
        tree = self._wanted[index]
        flows = [
            tree.flow(minor, *figures)
            for minor, figures in self._flows.get(index, {}).items()
            if tree.ef
        ]
        if (
            _is_ours(root)
            and self._installed.get(index) == tree
            and qdisc_count == 1 + len(tree.leaves) + len(flows)
        ):
            return
        if root and not _is_ours(root):
            self._found[index] = root
        self._left_alone.discard(index)
        whole = replace(
            tree,
            leaves=(
                *(self._as_now(index, leaf) for leaf in tree.leaves[:-1]),
                *flows,
                tree.leaves[-1],
            ),
        )
        self._netlink.apply(([delete_root(index)] if root else []) + add_tree(index, whole))
        self._installed[index] = tree

    def _give_back(self, index: int, root: Qdisc | None) -> None:
        self._installed.pop(index, None)
        self._left_alone.discard(index)
        found = self._found.pop(index, None)
        if _is_ours(root) or root is None:
            self._netlink.apply(
                ([delete_root(index)] if root else []) + ([add_qdisc(found)] if found else [])
            )
        del self._names[index]

    def _explain(self, index: int, error: OSError) -> None:
        name = self._names[index] if index in self._wanted else self._names.pop(index)
        if error.errno == errno.ENOENT and index in self._wanted:
            raise QospfError(
                f"{name}: the kernel lacks HTB or the u32 classifier ({error.strerror}); "
                "load the modules sch_htb and cls_u32, or set queues = false"
            ) from None
        self._warn(name, error)

    def _warn(self, name: str, error: OSError) -> None:
        if not is_already_gone(error):
            log.warning(
                "%s: cannot change its queues: %s",
                name,
                error.strerror,
                extra={"topic": f"tc {name}"},
            )
