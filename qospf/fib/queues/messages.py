"""Builds and reads the netlink messages for qdiscs and HTB classes."""

from typing import NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, rtnl

from qospf.fib.codec import Message, Stamp, decode, encode, fixed_header, nested, request
from qospf.fib.netlink import Netlink
from qospf.fib.queue_tree import ROOT_HANDLE, Leaf, QueueTree
from qospf.fib.queues.plugins import TcMessage

ROOT: int = rtnl.TC_H_ROOT
INGRESS: int = rtnl.TC_H_INGRESS
ETHERNET = 1  # Naming the link layer spares the kernel its rate tables.
NEW = NLM_F_CREATE | NLM_F_EXCL
TC_HEADER = fixed_header(TcMessage, "index", "handle", "parent", "info")
LIST_QDISCS = encode(request(TcMessage, rtnl.RTM_GETQDISC, NLM_F_DUMP))

_TICKS_PER_S = 15_625_000
_U32_MAX = 0xFFFFFFFF
_VAST_BPS = 8 * 10**15  # No packet takes a whole nanosecond, and so none takes a token.
_TRUNK, _RESERVABLE = ROOT_HANDLE | 1, ROOT_HANDLE | 2
_BURST_S, _SLOW_LINK_BURST_S = 0.002, 0.0015  # how much of a timer's lateness a burst makes up for
_FRAME_SHARE_OF_WIRE = 1514 / 1538  # The rest is Ethernet's preamble, checksum and gap.


class Qdisc(NamedTuple):
    """A qdisc as the kernel listed it. Its kind and options are decoded only when needed."""

    link_index: int
    handle: int
    parent: int
    message: bytes

    @property
    def kind(self) -> str:
        return str(decode(TcMessage, self.message).get_attr("TCA_KIND"))

    def addition(self) -> bytes:
        options = decode(TcMessage, self.message).get_attr("TCA_OPTIONS")
        return encode(new_qdisc(self.link_index, self.handle, self.parent, self.kind, options))


class _Burst(NamedTuple):
    time_s: float
    least_bytes: int  # at the class's rate
    least_ceil_bytes: int


def new_message(what: int, how: int, kind: str, options: object, **fields: int) -> Message:
    attrs = [("TCA_KIND", kind), *([("TCA_OPTIONS", options)] if options else [])]
    return request(TcMessage, what, how, attrs, **fields)


def new_qdisc(
    index: int,
    handle: int,
    parent: int,
    kind: str,
    options: object = None,
    plugin: type | None = None,
    how: int = NEW,
) -> Message:
    message = new_message(
        rtnl.RTM_NEWQDISC, how, kind, options, index=index, handle=handle, parent=parent
    )
    message.plugin = plugin
    return message


delete_qdisc = Stamp(
    lambda index, parent: request(TcMessage, rtnl.RTM_DELQDISC, index=index, parent=parent), *"iI"
)


def _htb_class(index: int, handle: int, parent: int, *figures: int) -> Message:
    *narrow, rate, ceil = figures
    names = "rate", "ceil", "buffer", "cbuffer", "quantum", "prio"
    parameters = dict(zip(names, narrow, strict=True))
    parameters |= {"rate___reserved": ETHERNET, "ceil___reserved": ETHERNET}  # `linklayer` now
    options = nested(
        ("TCA_HTB_PARMS", parameters), ("TCA_HTB_RATE64", rate), ("TCA_HTB_CEIL64", ceil)
    )
    place = {"index": index, "handle": handle, "parent": parent}
    return new_message(rtnl.RTM_NEWTCLASS, NLM_F_CREATE, "htb", options, **place)


PUT_CLASS = Stamp(_htb_class, *"iIIIIIIIIQQ")
DELETE_CLASS = Stamp(
    lambda index, handle: request(TcMessage, rtnl.RTM_DELTCLASS, index=index, handle=handle), *"iI"
)


def _htb_figures(
    rate_bps: int, ceil_bps: int, priority: int, quantum_bytes: int, burst: _Burst
) -> tuple[int, ...]:
    rate, ceil = max(1, rate_bps // 8), max(1, ceil_bps // 8)

    def burst_ticks(bytes_per_s: int, least_bytes: int) -> int:
        return min(_U32_MAX, int(max(burst.time_s, least_bytes / bytes_per_s) * _TICKS_PER_S))

    return (
        *(min(rate, _U32_MAX), min(ceil, _U32_MAX)),
        *(burst_ticks(rate, burst.least_bytes), burst_ticks(ceil, burst.least_ceil_bytes)),
        *(quantum_bytes, priority, rate, ceil),
    )


def _trunk_figures(tree: QueueTree) -> tuple[int, ...]:
    """The HTB figures of the top class. Packets sent faster than the wire wait in the device, where
    priority has no effect. On a slow link that wait is long, so the burst is kept short and the
    ceiling allows for Ethernet's overhead."""
    ceil_bps, burst = tree.rate_bps, _Burst(_BURST_S, 0, 0)
    if tree.splits(tree.leaves[-1]):
        ceil_bps = int(tree.rate_bps * _FRAME_SHARE_OF_WIRE)
        least_bytes = tree.frame_bytes * 3 // 2
        burst = _Burst(_SLOW_LINK_BURST_S, least_bytes, least_bytes)
    return _htb_figures(tree.rate_bps, ceil_bps, 0, tree.frame_bytes, burst)


def put_class(index: int, tree: QueueTree, leaf: Leaf) -> bytes:
    # Within its own rate a class does not wait for the link, so shared classes get no minimum burst
    # at that rate. They do at the ceiling: a class that reached its ceiling before the link did
    # would lose the rest of its quantum.
    least_bytes = 2 * tree.frame_bytes
    burst = _Burst(_BURST_S, 0 if leaf.is_shared else least_bytes, least_bytes)
    figures = _htb_figures(
        leaf.rate_bps, leaf.ceil_bps, leaf.priority, tree.quantum_bytes(leaf), burst
    )
    parent = _RESERVABLE if leaf.reservable else _TRUNK
    return PUT_CLASS(index, ROOT_HANDLE | leaf.minor, parent, *figures)


def delete_class(index: int, minor: int) -> bytes:
    return DELETE_CLASS(index, ROOT_HANDLE | minor)


def _htb(index: int, handle: int, parent: int, default_minor: int) -> Message:
    whole = {"version": 3, "rate2quantum": 10, "defcls": default_minor}
    options = nested(("TCA_HTB_INIT", whole), ("TCA_HTB_DIRECT_QLEN", 1000))
    return new_qdisc(index, handle, parent, "htb", options)


ADD_HTB = Stamp(_htb, *"iIII")


def put_unshaped_class(index: int, handle: int, quantum_bytes: int) -> bytes:
    figures = _htb_figures(_VAST_BPS, _VAST_BPS, 0, quantum_bytes, _Burst(_BURST_S, 0, 0))
    return PUT_CLASS(index, handle, handle & ~0xFFFF, *figures)


def put_classes(index: int, tree: QueueTree) -> list[bytes]:
    changes = [PUT_CLASS(index, _TRUNK, ROOT_HANDLE, *_trunk_figures(tree))]
    if tree.ef:
        rate_bps, least_bytes = tree.ef.ceil_bps, 2 * tree.frame_bytes
        burst = _Burst(_BURST_S, least_bytes, least_bytes)
        figures = _htb_figures(rate_bps, rate_bps, 0, tree.frame_bytes, burst)
        changes.append(PUT_CLASS(index, _RESERVABLE, _TRUNK, *figures))
    return changes + [put_class(index, tree, leaf) for leaf in tree.leaves]


def read_qdiscs(netlink: Netlink) -> list[Qdisc]:
    listed = ((TC_HEADER.unpack_from(each), each) for each in netlink.dump(LIST_QDISCS))
    return [Qdisc(index, handle, parent, each) for (index, handle, parent, _), each in listed]
