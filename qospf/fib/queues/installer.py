"""Installs the root qdisc of our interfaces, and afterwards restores the one that was there."""

import errno
import logging
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Set

from qospf.errors import QospfError
from qospf.fib.handover import InstalledTree, KernelHandover
from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.nft_syntax import filtered_families
from qospf.fib.queue_tree import FIRST_FLOW_MINOR, ROOT_HANDLE, QueueTree
from qospf.fib.queues.filters import filter_priorities
from qospf.fib.queues.link_queues import LinkQueues
from qospf.fib.queues.messages import (
    INGRESS,
    ROOT,
    Qdisc,
    delete_qdisc,
    read_qdiscs,
)
from qospf.fib.state import WantedInterface
from qospf.wire.address import IPV4, Family

log = logging.getLogger(__name__)

# Qdiscs without user-made classes, which can be restored in full from the options that they report.
_RESTORABLE = {
    *("bfifo", "pfifo", "pfifo_fast", "pfifo_head_drop", "noqueue", "mq", "prio", "tbf", "netem"),
    *("cake", "codel", "fq", "fq_codel", "fq_pie", "pie", "sfq"),
}


def _is_ours(root: Qdisc | None) -> bool:
    return root is not None and root.handle == ROOT_HANDLE and root.kind == "htb"


class FlowMinors:
    """Numbers the queues of reserved flows, of both families."""

    def __init__(self) -> None:
        self._free: list[int] = []
        self._fresh = FIRST_FLOW_MINOR  # It and all above it have never been used.

    def take(self) -> int:
        if self._free:
            return self._free.pop()
        self._fresh += 1
        return self._fresh - 1

    def release(self, minor: int) -> None:
        self._free.append(minor)

    def reserve(self, used: Set[int]) -> None:
        """Takes the minors that an earlier daemon's queues have."""
        fresh = max(self._fresh, max(used, default=0) + 1)
        self._free = [n for n in (*self._free, *range(self._fresh, fresh)) if n not in used]
        self._fresh = fresh


class Queues:
    def __init__(self, netlink: Netlink, families: Collection[Family] = (IPV4,)) -> None:
        self._netlink, self._families = netlink, filtered_families(families)
        self.flow_minors = FlowMinors()
        self.links: dict[int, LinkQueues] = {}
        self._names: dict[int, str] = {}
        self._wanted: dict[int, QueueTree] = {}
        self._found: dict[int, Qdisc] = {}
        self._inherited: dict[int, InstalledTree] = {}
        self._left_alone: set[int] = set()
        self._missing: set[str] = set()
        self.failed: set[int] = set()  # links on which the kernel has refused a change

    def set(self, interfaces: Iterable[WantedInterface]) -> None:
        wanted = {}
        for interface in interfaces:
            if interface.queues is not None:
                wanted[interface.index] = interface.queues
                self._names[interface.index] = interface.name
                self.links.setdefault(interface.index, self._new_link(interface.index))
        inherited, self._inherited = self._inherited, {}
        for index in inherited.keys() & wanted.keys():
            self.links[index].take_over(inherited[index], wanted[index])
        for index in inherited.keys() - wanted.keys():  # so that `audit` restores the host's qdisc
            self._names[index] = f"link {index}"
            self.links[index] = self._new_link(index)
        if wanted != self._wanted or inherited:
            self._wanted = wanted
            self.audit(after_loss=bool(inherited))

    def _new_link(self, index: int) -> LinkQueues:
        return LinkQueues(self._netlink, index, self._missing, self._families)

    def hand_over(self) -> tuple[list[tuple[int, int, int, bytes]], dict[int, InstalledTree]]:
        found = [(q.link_index, q.handle, q.parent, q.message) for q in self._found.values()]
        return found, {index: link.hand_over() for index, link in self.links.items()}

    def take_over(self, handover: KernelHandover) -> None:
        self._found = {each[0]: Qdisc(*each) for each in handover.found_qdiscs}
        self._inherited = handover.trees

    def protects(self, index: int) -> bool:
        tree = self.links[index].tree if index in self.links else None
        return tree is not None and tree.ef is not None

    def set_flows(self, index: int, flows: Mapping[int, tuple[int, int] | None]) -> None:
        try:
            if index in self.links:
                self.links[index].set_flows(flows)
        except OSError as error:
            self._note_failure(index, self._names[index], error)

    def _present(self) -> dict[int, list[Qdisc]]:
        # A qdisc with no handle is the kernel's default, which comes back by itself.
        present: dict[int, list[Qdisc]] = {}
        for qdisc in read_qdiscs(self._netlink):
            if qdisc.handle and qdisc.parent != INGRESS:
                present.setdefault(qdisc.link_index, []).append(qdisc)
        return present

    def _is_whole(self, index: int, qdiscs: list[Qdisc]) -> bool:
        tree = self._wanted[index]
        return any(map(_is_ours, qdiscs)) and self.links[index].is_whole(tree, len(qdiscs))

    def differences(self) -> Iterator[str]:
        present = self._present()
        for index in self._wanted:
            if not self._is_whole(index, present.get(index, [])):
                why = ", as someone else's tree is there" if index in self._left_alone else ""
                yield f"the queues of {self._names[index]} are missing or changed{why}"

    def is_among(self, links: Set[int]) -> bool:
        return not links.isdisjoint(self._names)

    def audit(self, changed: Container[int] = (), *, after_loss: bool = False) -> None:
        """Installs, repairs or removes each link's tree. `changed` are the links on which another
        program has changed tc. `after_loss` says that events were lost, so any link may have
        changed."""
        present, failed, self.failed = self._present(), self.failed, set()
        for index, name in sorted(self._names.items()):
            qdiscs = present.get(index, [])
            root = next((each for each in qdiscs if each.parent == ROOT), None)
            try:
                if index not in self._wanted:
                    self._give_back(index, root)
                elif root and not _is_ours(root) and not self._can_restore(root, qdiscs):
                    self._leave_alone(root)
                elif (
                    index in changed
                    or index in failed
                    or not self._is_whole(index, qdiscs)
                    or (after_loss and not self.links[index].refresh())
                ):
                    damaged = self.links[index].tree == self._wanted[index]
                    self._take(index, root)
                    if damaged:
                        log.warning(
                            "repaired the queues of %s, as they were missing or changed", name
                        )
            except OSError as error:
                if error.errno == errno.ENOENT and index in self._wanted:
                    raise QospfError(
                        f"{name}: the kernel lacks HTB or the u32 classifier ({error.strerror}); "
                        "load the modules sch_htb and cls_u32, or set queues = false"
                    ) from None
                self._note_failure(index, name, error)

    def _can_restore(self, root: Qdisc, qdiscs: list[Qdisc]) -> bool:
        return (
            root.kind in _RESTORABLE
            and len(qdiscs) == 1
            and not filter_priorities(self._netlink, root.link_index)
        )

    def _leave_alone(self, root: Qdisc) -> None:
        self.links[root.link_index].forget()
        if root.link_index not in self._left_alone:
            self._left_alone.add(root.link_index)
            name = self._names[root.link_index]
            log.warning(
                "%s: has no qospf queues, as its %s qdisc could not be restored when qospf exits; "
                "remove it with 'tc qdisc del dev %s root', or set queues = false",
                *(name, root.kind, name),
            )

    def _take(self, index: int, root: Qdisc | None) -> None:
        if root and not _is_ours(root):
            self._found[index] = root
        self._left_alone.discard(index)
        self._netlink.apply([delete_qdisc(index, ROOT)] if root else [])
        self.links[index].install(self._wanted[index])

    def _give_back(self, index: int, root: Qdisc | None) -> None:
        del self._names[index]
        self.links.pop(index).forget()
        self._left_alone.discard(index)
        found = self._found.pop(index, None)
        if _is_ours(root) or root is None:
            self._netlink.apply(
                ([delete_qdisc(index, ROOT)] if root else [])
                + ([found.addition()] if found else [])
            )

    def _note_failure(self, index: int, name: str, error: OSError) -> None:
        if error.errno != errno.ENODEV and index in self._wanted:
            self.failed.add(index)
        if not is_already_gone(error):
            log.warning(
                "%s: cannot change its queues: %s",
                name,
                error.strerror,
                extra={"topic": f"tc {name}"},
            )
