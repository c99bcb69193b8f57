"""Qdiscs, classes and filters as netlink messages (linux/pkt_sched.h and linux/pkt_cls.h)."""

import socket
from struct import Struct
from typing import NamedTuple

from qospf.fib.netlink import (
    CREATE,
    EXCLUSIVE,
    Change,
    Netlink,
    attribute,
    attributes,
    number,
    read_string,
)
from qospf.fib.queues.tree import CONTROL_MINOR, ROOT_HANDLE, Leaf, QueueTree
from qospf.wire.dscp import BEST_EFFORT

ROOT = 0xFFFFFFFF
INGRESS = 0xFFFFFFF1
ETHERNET = 1  # Naming the link layer spares the kernel its rate tables.
U64 = Struct("=Q")

_NEW_QDISC, _DELETE_QDISC, _GET_QDISC = 36, 37, 38
_NEW_CLASS, _GET_CLASS, _NEW_FILTER, _GET_FILTER = 40, 42, 44, 46
_TC = Struct("=4xiIII")
_KIND, _OPTIONS, _STATISTICS = 1, 2, 7
_HTB_PARAMETERS, _HTB_INIT, _HTB_DIRECT_LIMIT, _HTB_RATE64, _HTB_CEIL64 = 1, 2, 5, 6, 7
_HTB_GLOBAL = Struct("=III8x")
_HTB_CLASS = Struct("=xB6xIxB6xIIII4xI")
_TICKS_PER_S = 15_625_000
_U32_MAX = 0xFFFFFFFF
_U32_CLASS, _U32_SELECTOR, _TERMINAL = 1, 5, 1
_SELECTOR = Struct("=BxB13x")
_KEY = Struct("!II8x")
_IP, _ARP = 0x0800, 0x0806
_BASIC, _QUEUE, _PACKETS64 = 1, 3, 8
_BASIC_STATISTICS = Struct("=QI")
_QUEUE_STATISTICS = Struct("=4xII")
_TRUNK, _RESERVABLE = ROOT_HANDLE | 1, ROOT_HANDLE | 2
_DELETE_CLASS, _DELETE_FILTER = 41, 45
_BURST_S, _SLOW_LINK_BURST_S = 0.002, 0.0015  # what a late timer may make up for
_FRAME_SHARE_OF_WIRE = 1514 / 1538  # The rest is Ethernet's preamble, checksum and gap.


class Qdisc(NamedTuple):
    link_index: int
    handle: int
    parent: int
    kind: str
    options: bytes


class Counters(NamedTuple):
    bytes: int
    packets: int
    backlog_bytes: int
    drops: int


class _Burst(NamedTuple):
    time_s: float
    least_bytes: int  # at the class's rate
    least_ceil_bytes: int


def _new(
    what: int, index: int, handle: int, parent: int, kind: str, options: bytes, info: int = 0
) -> Change:
    payload = _TC.pack(index, handle, parent, info) + attribute(_KIND, kind.encode() + b"\0")
    return Change(
        what, CREATE | EXCLUSIVE, payload + (attribute(_OPTIONS, options) if options else b"")
    )


def add_qdisc(qdisc: Qdisc) -> Change:
    return _new(_NEW_QDISC, *qdisc)


def delete_qdisc(index: int, parent: int) -> Change:
    return Change(_DELETE_QDISC, 0, _TC.pack(index, 0, parent, 0))


def _htb_options(
    rate_bps: int, ceil_bps: int, priority: int, quantum_bytes: int, burst: _Burst
) -> bytes:
    rate, ceil = max(1, rate_bps // 8), max(1, ceil_bps // 8)

    def burst_ticks(bytes_per_s: int, least_bytes: int) -> int:
        return min(_U32_MAX, int(max(burst.time_s, least_bytes / bytes_per_s) * _TICKS_PER_S))

    rates = (ETHERNET, min(rate, _U32_MAX), ETHERNET, min(ceil, _U32_MAX))
    parameters = _HTB_CLASS.pack(
        *rates,
        burst_ticks(rate, burst.least_bytes),
        burst_ticks(ceil, burst.least_ceil_bytes),
        quantum_bytes,
        priority,
    )
    wide = attribute(_HTB_RATE64, U64.pack(rate)) + attribute(_HTB_CEIL64, U64.pack(ceil))
    return attribute(_HTB_PARAMETERS, parameters) + wide


def _trunk_options(tree: QueueTree) -> bytes:
    """What runs ahead of the wire waits in the device, where no priority can pass it. On a slow
    link that wait is long, so there the burst is short and no more is lent than the wire takes."""
    ceil_bps, burst = tree.rate_bps, _Burst(_BURST_S, 0, 0)
    if tree.splits(tree.leaves[-1]):
        ceil_bps = int(tree.rate_bps * _FRAME_SHARE_OF_WIRE)
        least_bytes = tree.frame_bytes * 3 // 2
        burst = _Burst(_SLOW_LINK_BURST_S, least_bytes, least_bytes)
    return _htb_options(tree.rate_bps, ceil_bps, 0, tree.frame_bytes, burst)


def _filter(
    index: int, parent: int, priority: int, protocol: int, key: bytes, classid: int
) -> Change:
    options = number(_U32_CLASS, classid) + attribute(
        _U32_SELECTOR, _SELECTOR.pack(_TERMINAL, 1) + key
    )
    return _new(
        _NEW_FILTER, index, 0, parent, "u32", options, priority << 16 | socket.htons(protocol)
    )


def dscp_filter(index: int, parent: int, priority: int, dscp: int, classid: int) -> Change:
    """The mask leaves out the two ECN bits."""
    return _filter(index, parent, priority, _IP, _KEY.pack(0xFC << 16, dscp << 18), classid)


def delete_filters(index: int, parent: int, priority: int) -> Change:
    return Change(_DELETE_FILTER, 0, _TC.pack(index, 0, parent, priority << 16))


def put_class(index: int, tree: QueueTree, leaf: Leaf) -> Change:
    # Within its own rate a class does not wait for the link, so the shared ones save up no frames.
    # But one that reached its ceiling before the link did would lose the rest of its turn.
    least_bytes = 2 * tree.frame_bytes
    burst = _Burst(_BURST_S, 0 if leaf.is_shared else least_bytes, least_bytes)
    options = _htb_options(
        leaf.rate_bps, leaf.ceil_bps, leaf.priority, tree.quantum_bytes(leaf), burst
    )
    parent = _RESERVABLE if leaf.reservable else _TRUNK
    return _new(_NEW_CLASS, index, ROOT_HANDLE | leaf.minor, parent, "htb", options)._replace(
        flags=CREATE
    )


def delete_class(index: int, minor: int) -> Change:
    return Change(_DELETE_CLASS, 0, _TC.pack(index, ROOT_HANDLE | minor, 0, 0))


def add_classes(index: int, tree: QueueTree) -> list[Change]:
    """The root, the classes and the filters: all but the qdiscs of the leaves."""
    root = attribute(_HTB_INIT, _HTB_GLOBAL.pack(3, 10, tree.leaves[-1].minor))
    changes = [
        add_qdisc(Qdisc(index, ROOT_HANDLE, ROOT, "htb", root + number(_HTB_DIRECT_LIMIT, 1000)))
    ]
    changes.append(_new(_NEW_CLASS, index, _TRUNK, ROOT_HANDLE, "htb", _trunk_options(tree)))
    if tree.ef:
        rate_bps, least_bytes = tree.ef.ceil_bps, 2 * tree.frame_bytes
        burst = _Burst(_BURST_S, least_bytes, least_bytes)
        options = _htb_options(rate_bps, rate_bps, 0, tree.frame_bytes, burst)
        changes.append(_new(_NEW_CLASS, index, _RESERVABLE, _TRUNK, "htb", options))
        # Filters are tried in turn, and most packets would otherwise try them all.
        default = ROOT_HANDLE | tree.leaves[-1].minor
        changes.append(dscp_filter(index, ROOT_HANDLE, 1, BEST_EFFORT, default))
    for leaf in tree.leaves:
        changes.append(put_class(index, tree, leaf))
        changes += [
            dscp_filter(index, ROOT_HANDLE, 1, dscp, ROOT_HANDLE | leaf.minor)
            for dscp in leaf.dscps
        ]
        if leaf.minor == CONTROL_MINOR:
            changes.append(
                _filter(index, ROOT_HANDLE, 2, _ARP, _KEY.pack(0, 0), ROOT_HANDLE | leaf.minor)
            )
    return changes


def read_qdiscs(netlink: Netlink) -> list[Qdisc]:
    qdiscs = []
    for payload in netlink.dump(_GET_QDISC, _TC.pack(0, 0, 0, 0)):
        index, handle, parent, _ = _TC.unpack_from(payload)
        values = attributes(payload, _TC.size)
        qdiscs.append(
            Qdisc(index, handle, parent, read_string(values[_KIND]), values.get(_OPTIONS, b""))
        )
    return qdiscs


def filter_priorities(netlink: Netlink, index: int, parent: int = 0) -> set[int]:
    return {
        _TC.unpack_from(payload)[3] >> 16
        for payload in netlink.dump(_GET_FILTER, _TC.pack(index, 0, parent, 0))
    }


def _counters(payload: bytes) -> Counters | None:
    values = attributes(attributes(payload, _TC.size).get(_STATISTICS, b""))
    if _BASIC not in values or _QUEUE not in values:
        return None
    sent_bytes, packets = _BASIC_STATISTICS.unpack_from(values[_BASIC])
    if _PACKETS64 in values:
        (packets,) = U64.unpack(values[_PACKETS64])
    return Counters(sent_bytes, packets, *_QUEUE_STATISTICS.unpack_from(values[_QUEUE]))


def read_class_counters(netlink: Netlink, index: int) -> dict[int, Counters]:
    payloads = netlink.dump(_GET_CLASS, _TC.pack(index, 0, ROOT_HANDLE, 0))
    return {
        _TC.unpack_from(payload)[1]: counters
        for payload in payloads
        if (counters := _counters(payload))
    }


def read_leaf_counters(netlink: Netlink, index: int, minor: int) -> Counters | None:
    """Those of the qdisc under a class. The class misses what fq_codel drops as it sends, and the
    frames dropped from a packet that was split. Older kernels also get its backlog wrong then."""
    payload = netlink.get(_GET_QDISC, _TC.pack(index, minor << 16, 0, 0))
    return _counters(payload) if payload else None


def read_all_leaf_counters(netlink: Netlink, index: int) -> dict[int, Counters]:
    """The same for every class, by minor. The kernel lists the qdiscs of all links."""
    found = {}
    for payload in netlink.dump(_GET_QDISC, _TC.pack(index, 0, 0, 0)):
        link_index, handle, _, _ = _TC.unpack_from(payload)
        if link_index == index and (counters := _counters(payload)):
            found[handle >> 16] = counters
    return found


def read_backlog_bytes(netlink: Netlink, index: int, minor: int) -> int:
    counters = read_leaf_counters(netlink, index, minor)
    return counters.backlog_bytes if counters else 0
