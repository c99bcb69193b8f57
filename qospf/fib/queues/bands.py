"""Best effort's queue where the kernel lacks fq_codel: one FIFO each for TCP, UDP and the rest.

The three are served round-robin, so a bulk transfer does not delay ping or DNS, and a UDP flood
does not delay TCP's acknowledgments. A flow stays in one FIFO, so it is not reordered. The parent
is an HTB whose rate is so high that it never shapes.
"""

from collections.abc import Collection

from qospf.fib.queue_tree import Leaf, QueueTree, fifo_bytes
from qospf.fib.queues.filters import protocol_filters
from qospf.fib.queues.messages import ADD_HTB, put_unshaped_class
from qospf.wire.address import Family
from qospf.wire.flow import PROTOCOLS

COUNT = 3

_TCP, _UDP, _OTHER = range(1, COUNT + 1)
_LEAST_TCP_FRAMES = 10  # TCP's initial window (RFC 6928)


def add_bands(
    index: int, handle: int, parent: int, tree: QueueTree, families: Collection[Family]
) -> list[bytes]:
    return [
        ADD_HTB(index, handle, parent, _OTHER),
        *(
            put_unshaped_class(index, handle | band, tree.frame_bytes)
            for band in (_TCP, _UDP, _OTHER)
        ),
        *protocol_filters(index, handle | _TCP, PROTOCOLS["tcp"], families),
        *protocol_filters(index, handle | _UDP, PROTOCOLS["udp"], families),
    ]


def limits_bytes(tree: QueueTree, leaf: Leaf) -> dict[int, int]:
    """Each band's limit. TCP fills any buffer, so it gets no extra room for an offloaded packet."""
    tcp_bytes = fifo_bytes(tree.rate_bps, 0.05, _LEAST_TCP_FRAMES * tree.frame_bytes)
    return {_TCP: tcp_bytes, _UDP: leaf.limit_bytes, _OTHER: leaf.limit_bytes}
