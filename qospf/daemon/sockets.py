"""What the sockets for OSPF, BFD and signalling have in common, in both families."""

import socket
from contextlib import suppress
from functools import lru_cache
from struct import Struct

from qospf.fib.addresses import SOCKET_FAMILIES
from qospf.protocol.output import Datagram
from qospf.wire.address import IPV6, Family, family_of, format_address, pack_address
from qospf.wire.dscp import CS6

PACKET_INFO = Struct("=i4s4x")  # the link, and our address
PACKET_INFO_IPV6 = Struct("=16si")  # our address, and the link

IP_PKTINFO, SO_TIMESTAMPNS = 8, 35
_IP_MTU_DISCOVER, _MAY_FRAGMENT = 10, 0
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_BUFFER_BYTES = 4 << 20

_Envelope = tuple[list[tuple[int, int, bytes]], tuple[str, int]]


def open_socket(family: Family, protocol: int, priority: int, ttl: int) -> socket.socket:
    """A socket for network control traffic. It is a raw one, unless the protocol is UDP."""
    is_udp = protocol == socket.IPPROTO_UDP
    opened = socket.socket(
        SOCKET_FAMILIES[family], socket.SOCK_DGRAM if is_udp else socket.SOCK_RAW, protocol
    )
    opened.setblocking(False)
    if family is IPV6:
        level = socket.IPPROTO_IPV6
        options = {
            socket.IPV6_TCLASS: CS6 << 2,
            socket.IPV6_UNICAST_HOPS: ttl,
            socket.IPV6_MULTICAST_HOPS: 1,
        }
        if is_udp:  # The same port of IPv4 has a socket of its own.
            options[socket.IPV6_V6ONLY] = 1
    else:
        level = socket.IPPROTO_IP
        options = {socket.IP_TOS: CS6 << 2, socket.IP_TTL: ttl, _IP_MTU_DISCOVER: _MAY_FRAGMENT}
    for option, value in options.items():
        opened.setsockopt(level, option, value)
    # After IP_TOS, because setting that resets the priority.
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, priority)
    enlarge_buffers(opened, _BUFFER_BYTES)
    return opened


def enlarge_buffers(opened: socket.socket, size_bytes: int) -> None:
    for plain, forced in ((socket.SO_SNDBUF, _SO_SNDBUFFORCE), (socket.SO_RCVBUF, _SO_RCVBUFFORCE)):
        opened.setsockopt(socket.SOL_SOCKET, plain, size_bytes)
        with suppress(PermissionError):  # In a user namespace the system's limit applies.
            opened.setsockopt(socket.SOL_SOCKET, forced, size_bytes)


@lru_cache(maxsize=1024)
def _envelope(index: int, source: int, destination: int, port: int) -> _Envelope:
    """The link in the packet information is also the scope of a link-local destination."""
    own = pack_address(source)
    if family_of(destination) is IPV6:
        packed = PACKET_INFO_IPV6.pack(own, index)
        info = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, packed
    else:
        info = socket.IPPROTO_IP, IP_PKTINFO, PACKET_INFO.pack(index, own)
    return [info], (format_address(destination), port)


def arrival_ns(stamp: bytes) -> int:
    """A packet's arrival time, from its SO_TIMESTAMPNS control message."""
    seconds, nanoseconds = memoryview(stamp).cast("l")
    return seconds * 10**9 + nanoseconds


def send_on_link(opened: socket.socket, datagram: Datagram, port: int) -> None:
    """Sends to a neighbour on the datagram's link, whatever the routing table says."""
    info, address = _envelope(datagram.link_index, datagram.source, datagram.destination, port)
    opened.sendmsg((datagram.payload,), info, socket.MSG_DONTROUTE, address)


def send_routed(opened: socket.socket, datagram: Datagram, port: int) -> None:
    info, address = _envelope(0, datagram.source, datagram.destination, port)
    opened.sendmsg((datagram.payload,), info, 0, address)
