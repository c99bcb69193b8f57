"""What differs between the families for the sockets of a lab's test traffic."""

import socket
from typing import NamedTuple

from qospf.wire.address import IPV4, IPV6, Family

_IP_RECVERR = 11
_IPV6_RECVERR = 25
_EMPTY_OPTIONS = bytes([0, 0, 1, 4, 0, 0, 0, 0])  # an extension header that holds only a PadN
EXTENSION_HEADERS_BYTES = 2 * len(_EMPTY_OPTIONS)


class SocketOptions(NamedTuple):
    domain: socket.AddressFamily
    level: int
    tos: int
    receive_tos: int
    ttl: int
    receive_errors: int
    header_bytes: int


SOCKET_OPTIONS = {
    IPV4: SocketOptions(
        socket.AF_INET,
        socket.IPPROTO_IP,
        socket.IP_TOS,
        socket.IP_RECVTOS,
        socket.IP_TTL,
        _IP_RECVERR,
        20,
    ),
    IPV6: SocketOptions(
        socket.AF_INET6,
        socket.IPPROTO_IPV6,
        socket.IPV6_TCLASS,
        socket.IPV6_RECVTCLASS,
        socket.IPV6_UNICAST_HOPS,
        _IPV6_RECVERR,
        40,
    ),
}


def family_of_text(address: str) -> Family:
    return IPV6 if ":" in address else IPV4


def set_dscp(sender: socket.socket, dscp: int, ecn: int = 0) -> None:
    options = SOCKET_OPTIONS[IPV6 if sender.family == socket.AF_INET6 else IPV4]
    sender.setsockopt(options.level, options.tos, dscp << 2 | ecn)


def add_extension_headers(sender: socket.socket) -> None:
    """Gives an IPv6 socket's packets hop-by-hop options, and in UDP destination options too."""
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_HOPOPTS, _EMPTY_OPTIONS)
    # A Linux router takes offloaded TCP packets with destination options for too big.
    if sender.type != socket.SOCK_STREAM:
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_DSTOPTS, _EMPTY_OPTIONS)
