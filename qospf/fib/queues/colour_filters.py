"""The tc filters that tell GRED each packet's drop precedence.

GRED reads the precedence from the packet's tc_index. The classifier that used to set that field is
gone from Linux, but a filter on the clsact egress hook also sets it, to its class's minor number.
"""

from collections.abc import Collection
from contextlib import suppress

from qospf.fib.codec import encode
from qospf.fib.netlink import Netlink
from qospf.fib.queue_tree import GRED, QueueTree
from qospf.fib.queues.filters import delete_filters, dscp_filter, filter_priorities
from qospf.fib.queues.messages import INGRESS, delete_qdisc, new_qdisc, read_qdiscs
from qospf.wire.address import IPV4, IPV6, Family

_CLSACT = 0xFFFF0000
_HOOKS = _INCOMING, _OUTGOING = _CLSACT | 0xFFF2, _CLSACT | 0xFFF3
# These come after anyone else's filters, since a match on ours ends the search.
_PRIORITIES = {IPV4: 0xFF89, IPV6: 0xFF8A}


class ColourFilters:
    def __init__(self, netlink: Netlink, index: int, families: Collection[Family]) -> None:
        self._netlink, self._index, self._families = netlink, index, families
        self.hook_is_ours = False

    def present(self) -> bool:
        return self._priorities() == {_PRIORITIES[each] for each in self._families}

    def _priorities(self) -> set[int]:
        """Those of our filters, which may be an earlier daemon's with other families."""
        return filter_priorities(self._netlink, self._index, _OUTGOING) & {*_PRIORITIES.values()}

    def _deletions(self) -> list[bytes]:
        return [delete_filters(self._index, _OUTGOING, each) for each in self._priorities()]

    def install(self, tree: QueueTree) -> bool:
        """False if the filters cannot be added, as when a plain ingress qdisc blocks clsact."""
        netlink, index = self._netlink, self._index
        hook = next(
            (
                each
                for each in read_qdiscs(netlink)
                if (each.link_index, each.parent) == (index, INGRESS)
            ),
            None,
        )
        if hook and hook.kind != "clsact":
            return False
        changes = self._deletions() if hook else []
        self.hook_is_ours |= bool(changes) or not hook
        changes += [] if hook else [encode(new_qdisc(index, _CLSACT, INGRESS, "clsact"))]
        changes += [
            dscp_filter(index, _OUTGOING, _PRIORITIES[family], dscp, 1 << 16 | precedence, family)
            for family in self._families
            for leaf in tree.leaves
            if leaf.discipline == GRED
            for precedence, dscp in enumerate(leaf.dscps)
        ]
        return not netlink.attempt(changes)

    def remove(self) -> None:
        with suppress(OSError):  # The link has gone, and its filters with it.
            self._netlink.apply(self._deletions())
            if self.hook_is_ours and not any(
                filter_priorities(self._netlink, self._index, hook) for hook in _HOOKS
            ):
                self._netlink.apply([delete_qdisc(self._index, INGRESS)])
        self.hook_is_ours = False
