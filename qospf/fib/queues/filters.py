"""Builds and reads the netlink messages for the u32 filters that choose a packet's queue.

A key is `value/mask+offset`, and the offset counts from the start of the IP header.
"""

import socket
from collections.abc import Collection
from functools import cache

from pyroute2.netlink import NLM_F_DUMP, rtnl

from qospf.fib.codec import Message, Stamp, encode, nested, request
from qospf.fib.netlink import Netlink
from qospf.fib.queue_tree import CONTROL_MINOR, ROOT_HANDLE, QueueTree
from qospf.fib.queues.messages import NEW, TC_HEADER, new_message
from qospf.fib.queues.plugins import TcMessage
from qospf.wire.address import IPV4, IPV6, Family
from qospf.wire.dscp import BEST_EFFORT

_U32_NODE = 0xFFF  # the bits of a filter's handle that are 0 for a hash table
_IP, _ARP, _IPV6 = 0x0800, 0x0806, 0x86DD
_PRIORITIES, _ARP_PRIORITY = {IPV4: 1, IPV6: 3}, 2  # Each EtherType needs its own.
_CONTROL = ROOT_HANDLE | CONTROL_MINOR

# Neighbour discovery is ICMPv6 with hop limit 255, which no forwarded packet has.
_ND = "0x3aff/0xffff+6"
# MLD is multicast ICMPv6 with hop limit 1, behind eight bytes of hop-by-hop options.
_MLD = "0x0001/0xffff+6", "0x3a00/0xffff+40"
_IPV6_CONTROL_TRAFFIC = (
    (_ND, "0x85/0xff+40"),  # router solicitations
    (_ND, "0x86/0xfe+40"),  # router advertisements and neighbour solicitations
    (_ND, "0x88/0xff+40"),  # neighbour advertisements
    (*_MLD, "0xff02/0xffff+24"),  # to a group of link scope, which is never forwarded
    # Queries and version 1 reports go to their own group, from a link-local address.
    (*_MLD, "0xfe80/0xffc0+8", "0xff/0xff+24", "0x82/0xfe+48"),
)


def _filter(index: int, parent: int, info: int, classid: int, *keys: str) -> Message:
    options = nested(("TCA_U32_CLASSID", classid), ("TCA_U32_SEL", {"keys": list(keys)}))
    place = {"index": index, "parent": parent, "info": info}
    return new_message(rtnl.RTM_NEWTFILTER, NEW, "u32", options, **place)


def _filter_info(priority: int, protocol: int = 0) -> int:
    return priority << 16 | socket.htons(protocol)


def _tos_filter(index: int, parent: int, info: int, classid: int, tos: int) -> Message:
    """The mask leaves out the two ECN bits."""
    return _filter(index, parent, info, classid, f"{tos:#x}/0xfc+1")


TOS_FILTER = Stamp(_tos_filter, *"iIIIB")
PROTOCOL_FILTER = Stamp(
    lambda index, parent, classid, protocol: _filter(
        index, parent, _filter_info(_PRIORITIES[IPV4], _IP), classid, f"{protocol:#x}/0xff+9"
    ),
    *"iIIB",
)
ARP_FILTER = Stamp(
    lambda index: _filter(index, ROOT_HANDLE, _filter_info(_ARP_PRIORITY, _ARP), _CONTROL, "0/0+0"),
    "i",
)


@cache
def ipv6_stamp(*keys: str) -> Stamp:
    """The keys are part of the template, as an IPv6 packet's DSCP straddles two bytes."""
    return Stamp(lambda *place: _filter(*place, *keys), *"iIII")


def _ipv6_filter(index: int, classid: int, *keys: str) -> bytes:
    info = _filter_info(_PRIORITIES[IPV6], _IPV6)
    return ipv6_stamp(*keys)(index, classid & ~0xFFFF, info, classid)


def dscp_filter(
    index: int, parent: int, priority: int, dscp: int, classid: int, family: Family
) -> bytes:
    if family is IPV4:
        return TOS_FILTER(index, parent, _filter_info(priority, _IP), classid, dscp << 2)
    stamp = ipv6_stamp(f"{dscp << 6:#x}/0xfc0+0")
    return stamp(index, parent, _filter_info(priority, _IPV6), classid)


def protocol_filters(
    index: int, classid: int, protocol: int, families: Collection[Family]
) -> list[bytes]:
    """Filters for a transport protocol. In IPv6 they look behind a fragment header, so that a
    flow's fragments stay in order with its whole packets, but behind no other."""
    changes = [PROTOCOL_FILTER(index, classid & ~0xFFFF, classid, protocol)]
    if IPV6 in families:
        changes.append(_ipv6_filter(index, classid, f"{protocol:#x}/0xff+6"))
        changes.append(_ipv6_filter(index, classid, "0x2c/0xff+6", f"{protocol:#x}/0xff+40"))
    return changes


def add_filters(index: int, tree: QueueTree, families: Collection[Family]) -> list[bytes]:
    changes = []
    if any(leaf.minor == CONTROL_MINOR for leaf in tree.leaves):
        changes.append(ARP_FILTER(index))
        if IPV6 in families:
            changes += [_ipv6_filter(index, _CONTROL, *keys) for keys in _IPV6_CONTROL_TRAFFIC]
    # Filters are tried in order. Best effort goes first, or most packets would try them all.
    minors = [(BEST_EFFORT, tree.leaves[-1].minor)] if tree.ef else []
    minors += [(dscp, leaf.minor) for leaf in tree.leaves for dscp in leaf.dscps]
    return changes + [
        dscp_filter(index, ROOT_HANDLE, _PRIORITIES[family], dscp, ROOT_HANDLE | minor, family)
        for family in families
        for dscp, minor in minors
    ]


def delete_filters(index: int, parent: int, priority: int) -> bytes:
    place = {"index": index, "parent": parent, "info": _filter_info(priority)}
    return encode(request(TcMessage, rtnl.RTM_DELTFILTER, 0, (), **place))


def _list_filters(netlink: Netlink, index: int, parent: int) -> list[tuple[int, ...]]:
    asked = request(TcMessage, rtnl.RTM_GETTFILTER, NLM_F_DUMP, index=index, parent=parent)
    return list(map(TC_HEADER.unpack_from, netlink.dump(encode(asked))))


def filter_priorities(netlink: Netlink, index: int, parent: int = 0) -> set[int]:
    return {info >> 16 for *_, info in _list_filters(netlink, index, parent)}


def count_filters(netlink: Netlink, index: int) -> int:
    """The number of filters in our tree, not counting u32's own hash tables."""
    return sum(bool(each[1] & _U32_NODE) for each in _list_filters(netlink, index, ROOT_HANDLE))
