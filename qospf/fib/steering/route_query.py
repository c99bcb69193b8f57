"""Asking the kernel where it would send a packet, as `ip route get` does."""

import socket
from struct import Struct
from typing import NamedTuple

from qospf.fib.netlink import Netlink, attribute, number
from qospf.fib.routes.messages import decode_route
from qospf.fib.steering.policy import LOCALLY_SENT, Packet
from qospf.protocol.output import NextHop
from qospf.wire.address import WORD

_GET_ROUTE = 26
_QUERY = Struct("=BBBB4xI")
_TELL_THE_TABLE = 0x1000
_DESTINATION, _SOURCE, _INPUT, _MARK, _USER = 1, 2, 3, 16, 25
_PROTOCOL, _SOURCE_PORT, _PORT = 27, 28, 29
_KNOWN_PROTOCOLS = (socket.IPPROTO_ICMP, socket.IPPROTO_TCP, socket.IPPROTO_UDP)


class Verdict(NamedTuple):
    table: int = 0
    next_hop: NextHop | None = None
    refusal: str | None = None


def where_to(netlink: Netlink, packet: Packet, our_mark: int = 0) -> Verdict:
    """No nftables chain runs for it, so it is given the mark that ours would set."""
    query = _QUERY.pack(socket.AF_INET, 32, 32 * bool(packet.source), packet.tos, _TELL_THE_TABLE)
    query += attribute(_DESTINATION, WORD.pack(packet.destination))
    query += number(_MARK, packet.mark | our_mark) + number(_USER, packet.user)
    query += attribute(_SOURCE, WORD.pack(packet.source)) if packet.source else b""
    if packet.protocol in _KNOWN_PROTOCOLS:
        query += attribute(_PROTOCOL, bytes([packet.protocol]))
        query += attribute(_PORT, packet.port.to_bytes(2))
        query += attribute(_SOURCE_PORT, (packet.source_port or 0).to_bytes(2))
    try:
        if packet.input not in (None, LOCALLY_SENT):
            query += number(_INPUT, socket.if_nametoindex(packet.input))
        route = decode_route(netlink.ask(_GET_ROUTE, query))
    except OSError as error:
        return Verdict(refusal=error.strerror or str(error))
    return Verdict(route.table, next(iter(route.next_hops), None))
