"""A raw OSPF socket. Each interface has its own, as one socket may join only 20 groups."""

import os
import socket
from struct import Struct

from qospf.daemon.sockets import prepare, send_on_link
from qospf.protocol.output import Datagram
from qospf.wire.address import WORD
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS, OSPF_PROTOCOL

_ENDS = Struct("!12xII")
_MEMBERSHIP = Struct("=4s4xi")


class OspfSocket:
    def __init__(self, index: int, name: str, priority: int) -> None:
        self._index = index
        self.socket = raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, OSPF_PROTOCOL)
        try:
            prepare(raw, priority, ttl=1)
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(name))
            while self.receive():  # What came before the binding may be from any interface.
                pass
            raw.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
            for group in (ALL_SPF_ROUTERS, ALL_D_ROUTERS):
                raw.setsockopt(
                    socket.IPPROTO_IP,
                    socket.IP_ADD_MEMBERSHIP,
                    _MEMBERSHIP.pack(WORD.pack(group), index),
                )
        except OSError:
            raw.close()
            raise

    def send(self, datagram: Datagram) -> None:
        send_on_link(self.socket, datagram, 0)

    def close(self) -> None:
        self.socket.close()

    def receive(self) -> Datagram | None:
        try:
            packet = self.socket.recv(0xFFFF)
        except OSError:
            return None
        source, destination = _ENDS.unpack_from(packet)  # The kernel has checked this header.
        return Datagram(self._index, source, destination, packet[(packet[0] & 15) * 4 :])
