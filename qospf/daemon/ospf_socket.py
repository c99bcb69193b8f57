"""A raw OSPF socket. Each interface has its own, as one socket may join only 20 groups."""

import os
import socket
from collections.abc import Iterator
from contextlib import suppress
from struct import Struct

from qospf.protocol.output import Datagram
from qospf.wire.address import WORD, format_address
from qospf.wire.dscp import CS6
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS, OSPF_PROTOCOL, decode_ip

_IP_PKTINFO, _IP_MTU_DISCOVER, _MAY_FRAGMENT = 8, 10, 0
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_BUFFER_BYTES = 4 << 20
_MEMBERSHIP = Struct("=4s4xi")
_PACKET_INFO = Struct("=i4s4x")
_READS_PER_TURN = 64  # Then timers and other interfaces have theirs.


class OspfSocket:
    def __init__(self, index: int, name: str, priority: int) -> None:
        self._index = index
        self.socket = raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, OSPF_PROTOCOL)
        try:
            raw.setblocking(False)
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(name))
            for _ in self.receive():  # What came before the binding may be from any interface.
                pass
            self._set_options(priority)
        except OSError:
            raw.close()
            raise

    def _set_options(self, priority: int) -> None:
        raw = self.socket
        for option, value in (
            (socket.IP_TOS, CS6 << 2),
            (socket.IP_TTL, 1),
            (socket.IP_MULTICAST_TTL, 1),
            (socket.IP_MULTICAST_LOOP, 0),
            (_IP_MTU_DISCOVER, _MAY_FRAGMENT),
        ):
            raw.setsockopt(socket.IPPROTO_IP, option, value)
        raw.setsockopt(
            socket.SOL_SOCKET, socket.SO_PRIORITY, priority
        )  # after IP_TOS, which resets it
        for plain, forced in (
            (socket.SO_SNDBUF, _SO_SNDBUFFORCE),
            (socket.SO_RCVBUF, _SO_RCVBUFFORCE),
        ):
            raw.setsockopt(socket.SOL_SOCKET, plain, _BUFFER_BYTES)
            with suppress(PermissionError):  # In a user namespace the system's ceiling stands.
                raw.setsockopt(socket.SOL_SOCKET, forced, _BUFFER_BYTES)
        for group in (ALL_SPF_ROUTERS, ALL_D_ROUTERS):
            membership = _MEMBERSHIP.pack(WORD.pack(group), self._index)
            raw.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

    def send(self, datagram: Datagram) -> None:
        info = _PACKET_INFO.pack(self._index, WORD.pack(datagram.source))
        destination = (format_address(datagram.destination), 0)
        # A unicast is for a neighbour on this link, whatever the routing table says.
        ancillary = [(socket.IPPROTO_IP, _IP_PKTINFO, info)]
        self.socket.sendmsg([datagram.payload], ancillary, socket.MSG_DONTROUTE, destination)

    def receive(self) -> Iterator[Datagram]:
        for _ in range(_READS_PER_TURN):
            try:
                packet = decode_ip(self.socket.recv(0xFFFF))  # The kernel has checked this header.
            except OSError:
                return
            yield Datagram(self._index, packet.source, packet.destination, packet.payload)
