"""The qdisc under each HTB leaf, and netem, as netlink messages (linux/pkt_sched.h)."""

from math import ceil, log2
from struct import Struct

from qospf.fib.netlink import CREATE, REPLACE, U32, Change, attribute, number
from qospf.fib.queue_tree import FQ_CODEL, GRED, ROOT_HANDLE, Leaf, QueueTree
from qospf.fib.tc_messages import ROOT, Qdisc, add_qdisc

# For each drop precedence: the part of the queue at which its drops begin, and at which all go.
DROP_RANGES = ((0.7, 1.0), (0.35, 0.55), (0.08, 0.25))

_GRED_PARAMETERS, _GRED_IDLE_TABLE, _GRED_SETUP, _GRED_PROBABILITY, _GRED_LIMIT = 1, 2, 3, 4, 5
_GRED_TABLE = Struct("=IIB3x")
_GRED_QUEUE = Struct("=IIII24xBxBB8x")
_AVERAGE_SHIFT = 3  # The average follows the last eight packets or so.
_DROP_AT_TOP = 0.1
_CODEL_TARGET, _CODEL_LIMIT, _CODEL_INTERVAL, _CODEL_QUANTUM = 1, 2, 3, 6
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
    low, high = (int(leaf.limit_bytes * part) for part in DROP_RANGES[precedence])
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
    return (
        number(_CODEL_TARGET, target_us)
        + number(_CODEL_INTERVAL, 95_000 + target_us)
        + number(_CODEL_LIMIT, max(256, 2 * leaf.limit_bytes // tree.frame_bytes))
        + number(_CODEL_QUANTUM, tree.frame_bytes)
    )


def put_leaf_qdisc(index: int, tree: QueueTree, leaf: Leaf, discipline: str) -> list[Change]:
    """Makes it, or changes it."""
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
    qdiscs = (
        Qdisc(index, leaf.minor << 16, ROOT_HANDLE | leaf.minor, discipline, each)
        for each in options
    )
    return [add_qdisc(qdisc)._replace(flags=CREATE | REPLACE) for qdisc in qdiscs]


def add_netem(index: int, delay_s: float) -> Change:
    latency = attribute(_NETEM_LATENCY64, Struct("=q").pack(round(delay_s * 1e9)))
    return add_qdisc(Qdisc(index, 0, ROOT, "netem", _NETEM.pack(_NETEM_PACKETS) + latency))
