"""Builds the netlink messages for the qdiscs under each HTB leaf, and for netem.

A leaf that splits offloaded packets has a TBF directly under it. TBF segments any packet larger
than its burst on enqueue, and ours has so high a rate that it never delays a packet. TBF comes with
a FIFO of its own, which GRED, fq_codel or `bands` may replace.
"""

from collections.abc import Collection
from functools import cache
from math import ceil, log2

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE

from qospf.fib.codec import Message, Stamp, encode, nested
from qospf.fib.queue_tree import (
    BANDS,
    FIFO,
    GRED,
    LARGEST_OFFLOAD_BYTES,
    ROOT_HANDLE,
    Leaf,
    QueueTree,
)
from qospf.fib.queues import bands, plugins
from qospf.fib.queues.messages import ETHERNET, ROOT, new_qdisc
from qospf.wire.address import IPV4, Family

TBF = "tbf"
# For each drop precedence: how full the queue is when drops begin, and when all packets are
# dropped.
DROP_RANGES = ((0.7, 1.0), (0.35, 0.55), (0.08, 0.25))

_PUT = NLM_F_CREATE | NLM_F_REPLACE
_AVERAGE_SHIFT = 3  # The average follows the last eight packets or so.
_DROP_AT_TOP = 0.1
_LONGEST_INTERVAL_US = 4_000_000  # The kernel reports it from 32 bits of nanoseconds.
_TBF_BYTES_PER_S = 10**15  # No packet takes a whole nanosecond, and so none takes a token.
_UNDER_TBF = 0xF000  # set in the handle of a qdisc under TBF; no flow's minor is so high
_UNDER_BANDS = 0xF100
_NETEM_PACKETS = 1_000_000


def _gred_queue(tree: QueueTree, leaf: Leaf, precedence: int) -> object:
    # While idle, the average falls as if empty samples came at the link's rate. The kernel has a
    # table of shifts for that, by idle time in cells of 2 ** cell_shift microseconds.
    halving_us = tree.frame_bytes * 8e6 / tree.rate_bps * 2**_AVERAGE_SHIFT / 1.44
    cell_shift = min(20, max(0, ceil(log2(halving_us / 8))))
    idle_table = bytes(
        min(31, int((cell << cell_shift) / halving_us)) for cell in range(255)
    ) + bytes([31])
    # The frames of one offloaded packet are no sign of congestion, so the ranges lie above them.
    room_bytes = leaf.limit_bytes - LARGEST_OFFLOAD_BYTES
    low, high = (LARGEST_OFFLOAD_BYTES + int(room_bytes * part) for part in DROP_RANGES[precedence])
    # With one priority for all three, GRED keeps one average, as WRED does.
    parameters = {"limit": leaf.limit_bytes, "qth_min": low, "qth_max": high, "DP": precedence}
    parameters |= {"Wlog": _AVERAGE_SHIFT, "Scell_log": cell_shift, "prio": 1}
    return nested(
        ("TCA_GRED_PARMS", parameters),
        ("TCA_GRED_STAB", idle_table),
        ("TCA_GRED_MAX_P", int(_DROP_AT_TOP * 2**32)),
    )


def _gred_options(tree: QueueTree, leaf: Leaf) -> list[object]:
    """The options of each message: one sets GRED up, and one more sets each drop precedence."""
    table = {"DPs": len(DROP_RANGES), "grio": 1}
    setup = nested(("TCA_GRED_DPS", table), ("TCA_GRED_LIMIT", leaf.limit_bytes))
    return [setup, *(_gred_queue(tree, leaf, each) for each in range(len(DROP_RANGES)))]


def _codel_options(tree: QueueTree, leaf: Leaf) -> object:
    # On a slow link one frame takes longer than CoDel's usual 5 ms.
    target_us = max(5000, int(1.5 * tree.frame_bytes * 8e6 / tree.rate_bps))
    # CoDel must not mistake the frames of one offloaded packet for a standing queue.
    offload_us = min(_LONGEST_INTERVAL_US, int(LARGEST_OFFLOAD_BYTES * 8e6 / tree.rate_bps))
    return nested(
        ("TCA_FQ_CODEL_TARGET", target_us),
        ("TCA_FQ_CODEL_INTERVAL", max(95_000 + target_us, offload_us)),
        ("TCA_FQ_CODEL_LIMIT", max(256, 2 * leaf.limit_bytes // tree.frame_bytes)),
        ("TCA_FQ_CODEL_QUANTUM", tree.frame_bytes),
    )


def _fifo(index: int, handle: int, parent: int, limit_bytes: int) -> Message:
    return new_qdisc(index, handle, parent, FIFO, {"limit": limit_bytes}, plugins.Bfifo, _PUT)


PUT_FIFO = Stamp(_fifo, *"iIIi")


@cache
def splitter_stamp(kind: str) -> Stamp:
    def shape(index: int, handle: int, parent: int, limit_bytes: int, over_bytes: int) -> Message:
        parameters = {"rate___reserved": ETHERNET, "rate": 0xFFFFFFFF, "limit": limit_bytes}
        options = nested(
            ("TCA_TBF_PARMS", parameters),
            ("TCA_TBF_RATE64", _TBF_BYTES_PER_S),
            ("TCA_TBF_BURST", over_bytes),
        )
        return new_qdisc(index, handle, parent, kind, options, plugins.Tbf, _PUT)

    return Stamp(shape, *"iIIII")


def put_splitter(index: int, tree: QueueTree, leaf: Leaf) -> bytes:
    place = index, leaf.minor << 16, ROOT_HANDLE | leaf.minor
    return splitter_stamp(TBF)(*place, leaf.limit_bytes, tree.split_over_bytes or 0)


def count_leaf_qdiscs(tree: QueueTree, leaf: Leaf, discipline: str) -> int:
    """How many of a leaf's qdiscs have a handle. TBF's own FIFO has none."""
    if discipline == BANDS:
        return 2 + bands.COUNT
    return 2 if tree.splits(leaf) and discipline != FIFO else 1


def put_leaf_qdisc(
    index: int, tree: QueueTree, leaf: Leaf, discipline: str, families: Collection[Family] = (IPV4,)
) -> list[bytes]:
    """The messages that create or change a leaf's qdiscs."""
    changes, handle, parent = [], leaf.minor << 16, ROOT_HANDLE | leaf.minor
    if tree.splits(leaf):
        changes.append(put_splitter(index, tree, leaf))
        if discipline == FIFO:
            return changes
        handle, parent = _UNDER_TBF << 16 | handle, handle | 1
    if discipline == FIFO:
        return [PUT_FIFO(index, handle, parent, leaf.limit_bytes)]
    if discipline == BANDS:  # Bands can only be created, not changed.
        return [*changes, *bands.add_bands(index, handle, parent, tree, families)] + [
            PUT_FIFO(index, _UNDER_BANDS + band << 16, handle | band, limit_bytes)
            for band, limit_bytes in bands.limits_bytes(tree, leaf).items()
        ]
    plugin = plugins.Gred if discipline == GRED else None
    options = _gred_options(tree, leaf) if discipline == GRED else [_codel_options(tree, leaf)]
    return changes + [
        encode(new_qdisc(index, handle, parent, discipline, each, plugin, _PUT)) for each in options
    ]


def add_netem(index: int, delay_s: float) -> bytes:
    options = nested(("TCA_NETEM_LATENCY64", round(delay_s * 1e9)), limit=_NETEM_PACKETS)
    return encode(new_qdisc(index, 0, ROOT, "netem", options, plugins.Netem))
