"""Asks the kernel where it would send a packet, as `ip route get` does."""

import socket
from typing import NamedTuple

from pyroute2.netlink import nlmsg, rtnl
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from qospf.fib.addresses import SOCKET_FAMILIES
from qospf.fib.codec import encode, request
from qospf.fib.netlink import Netlink
from qospf.fib.routes.messages import decode_route
from qospf.fib.steering.policy import LOCALLY_SENT, Packet
from qospf.protocol.output import NextHop
from qospf.wire.address import IPV4, IPV6, family_of, pack_address

_TELL_THE_TABLE = 0x1000
_ICMP = {IPV4: socket.IPPROTO_ICMP, IPV6: socket.IPPROTO_ICMPV6}


class _Query(nlmsg):
    """A route lookup. pyroute2's route message lacks the last four attributes."""

    fields = rtmsg.fields
    nla_map = (
        (1, "RTA_DST", "cdata"),
        (2, "RTA_SRC", "cdata"),
        (3, "RTA_IIF", "uint32"),
        (16, "RTA_MARK", "uint32"),
        (25, "RTA_UID", "uint32"),
        (27, "RTA_IP_PROTO", "uint8"),
        (28, "RTA_SPORT", "be16"),
        (29, "RTA_DPORT", "be16"),
    )


class Verdict(NamedTuple):
    table: int = 0
    next_hop: NextHop | None = None
    refusal: str | None = None


def where_to(netlink: Netlink, packet: Packet, our_mark: int = 0) -> Verdict:
    """Looks the packet's route up. No nftables chain runs, so the caller supplies `our_mark`."""
    family = family_of(packet.destination)
    attrs: list[tuple[str, object]] = [("RTA_DST", pack_address(packet.destination))]
    attrs += [("RTA_UID", packet.user), ("RTA_MARK", packet.mark | our_mark)]
    attrs += [("RTA_SRC", pack_address(packet.source))] if packet.source else []
    if packet.protocol in (_ICMP[family], socket.IPPROTO_TCP, socket.IPPROTO_UDP):
        attrs += [("RTA_IP_PROTO", packet.protocol), ("RTA_DPORT", packet.port)]
        attrs.append(("RTA_SPORT", packet.source_port or 0))
    fields = {"family": SOCKET_FAMILIES[family], "tos": packet.tos}
    fields |= {"dst_len": family.bits, "src_len": family.bits * bool(packet.source)}
    fields["flags"] = _TELL_THE_TABLE if family is IPV4 else 0  # IPv6 always tells it.
    try:
        if packet.input not in (None, LOCALLY_SENT):
            attrs.append(("RTA_IIF", socket.if_nametoindex(packet.input)))
        route = decode_route(
            netlink.ask(encode(request(_Query, rtnl.RTM_GETROUTE, 0, attrs, **fields)))
        )
    except OSError as error:
        return Verdict(refusal=error.strerror or str(error))
    return Verdict(route.table, next(iter(route.next_hops), None))
