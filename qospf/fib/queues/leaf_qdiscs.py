"""The qdiscs under each HTB leaf, and netem, as netlink messages (linux/pkt_sched.h).

A leaf that splits offloaded packets has a TBF first. TBF splits what is larger than its burst as it
enqueues, and ours has so vast a rate that it never holds a packet back. It brings a FIFO of its
own, which GRED or fq_codel may replace.
"""

from math import ceil, log2
from struct import Struct

from qospf.fib.netlink import CREATE, REPLACE, U32, Change, attribute, number
from qospf.fib.queues.messages import ETHERNET, ROOT, U64, Qdisc, add_qdisc
from qospf.fib.queues.tree import (
    FIFO,
    FQ_CODEL,
    GRED,
    LARGEST_OFFLOAD_BYTES,
    ROOT_HANDLE,
    Leaf,
    QueueTree,
)

TBF = "tbf"
# For each drop precedence: the part of the queue at which its drops begin, and at which all go.
DROP_RANGES = ((0.7, 1.0), (0.35, 0.55), (0.08, 0.25))

_GRED_PARAMETERS, _GRED_IDLE_TABLE, _GRED_SETUP, _GRED_PROBABILITY, _GRED_LIMIT = 1, 2, 3, 4, 5
_GRED_TABLE = Struct("=IIB3x")
_GRED_QUEUE = Struct("=IIII24xBxBB8x")
_AVERAGE_SHIFT = 3  # The average follows the last eight packets or so.
_DROP_AT_TOP = 0.1
_CODEL_TARGET, _CODEL_LIMIT, _CODEL_INTERVAL, _CODEL_QUANTUM = 1, 2, 3, 6
_LONGEST_INTERVAL_US = 4_000_000  # The kernel reports it from 32 bits of nanoseconds.
_TBF_PARAMETERS, _TBF_RATE64, _TBF_BURST = 1, 4, 6
_TBF = Struct("=xB6xI12xI8x")
_TBF_BYTES_PER_S = 10**15  # No packet takes a whole nanosecond, and so none takes a token.
_UNDER_TBF = 0xF000  # in the handle of a qdisc there; no flow's minor is so high
_NETEM = Struct("=4xI16x")
_NETEM_LATENCY64 = 10
_NETEM_PACKETS = 1_000_000


def _gred_queue(tree: QueueTree, leaf: Leaf, precedence: int) -> bytes:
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
    parameters = _GRED_QUEUE.pack(
        leaf.limit_bytes, low, high, precedence, _AVERAGE_SHIFT, cell_shift, 1
    )
    probability = number(_GRED_PROBABILITY, int(_DROP_AT_TOP * 2**32))
    return (
        attribute(_GRED_PARAMETERS, parameters)
        + attribute(_GRED_IDLE_TABLE, idle_table)
        + probability
    )


def _codel_options(tree: QueueTree, leaf: Leaf) -> bytes:
    # On a slow link one frame takes longer than CoDel's usual 5 ms.
    target_us = max(5000, int(1.5 * tree.frame_bytes * 8e6 / tree.rate_bps))
    # Nor may it take the frames of one offloaded packet for a standing queue.
    offload_us = min(_LONGEST_INTERVAL_US, int(LARGEST_OFFLOAD_BYTES * 8e6 / tree.rate_bps))
    return (
        number(_CODEL_TARGET, target_us)
        + number(_CODEL_INTERVAL, max(95_000 + target_us, offload_us))
        + number(_CODEL_LIMIT, max(256, 2 * leaf.limit_bytes // tree.frame_bytes))
        + number(_CODEL_QUANTUM, tree.frame_bytes)
    )


def _put(qdisc: Qdisc) -> Change:
    return add_qdisc(qdisc)._replace(flags=CREATE | REPLACE)


def put_splitter(index: int, tree: QueueTree, leaf: Leaf) -> Change:
    options = (
        attribute(_TBF_PARAMETERS, _TBF.pack(ETHERNET, 0xFFFFFFFF, leaf.limit_bytes))
        + attribute(_TBF_RATE64, U64.pack(_TBF_BYTES_PER_S))
        + number(_TBF_BURST, tree.split_over_bytes or 0)
    )
    return _put(Qdisc(index, leaf.minor << 16, ROOT_HANDLE | leaf.minor, TBF, options))


def count_leaf_qdiscs(tree: QueueTree, leaf: Leaf, discipline: str) -> int:
    """Those with a handle, which TBF's own FIFO lacks."""
    return 2 if tree.splits(leaf) and discipline != FIFO else 1


def put_leaf_qdisc(index: int, tree: QueueTree, leaf: Leaf, discipline: str) -> list[Change]:
    """Makes it, or changes it."""
    changes, handle, parent = [], leaf.minor << 16, ROOT_HANDLE | leaf.minor
    if tree.splits(leaf):
        changes.append(put_splitter(index, tree, leaf))
        if discipline == FIFO:
            return changes
        handle, parent = _UNDER_TBF << 16 | handle, handle | 1
    if discipline == GRED:
        setup = attribute(_GRED_SETUP, _GRED_TABLE.pack(len(DROP_RANGES), 0, 1)) + number(
            _GRED_LIMIT, leaf.limit_bytes
        )
        options = [
            setup,
            *(_gred_queue(tree, leaf, precedence) for precedence in range(len(DROP_RANGES))),
        ]
    else:
        options = [
            _codel_options(tree, leaf) if discipline == FQ_CODEL else U32.pack(leaf.limit_bytes)
        ]
    return changes + [_put(Qdisc(index, handle, parent, discipline, each)) for each in options]


def add_netem(index: int, delay_s: float) -> Change:
    latency = attribute(_NETEM_LATENCY64, Struct("=q").pack(round(delay_s * 1e9)))
    return add_qdisc(Qdisc(index, 0, ROOT, "netem", _NETEM.pack(_NETEM_PACKETS) + latency))
