"""A raw OSPF socket. Each interface has its own, as one socket may join only 20 groups."""

import os
import socket
from collections.abc import Iterator
from struct import Struct

from qospf.daemon.sockets import READS_PER_TURN, prepare, send_on_link
from qospf.protocol.output import Datagram
from qospf.wire.address import WORD
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS, OSPF_PROTOCOL, decode_ip

_MEMBERSHIP = Struct("=4s4xi")


class OspfSocket:
    def __init__(self, index: int, name: str, priority: int) -> None:
        self._index = index
        self.socket = raw = socket.socket(socket.AF_INET, socket.SOCK_RAW, OSPF_PROTOCOL)
        try:
            prepare(raw, priority, ttl=1)
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(name))
            for _ in self.receive():  # What came before the binding may be from any interface.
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

    def receive(self) -> Iterator[Datagram]:
        for _ in range(READS_PER_TURN):
            try:
                packet = decode_ip(self.socket.recv(0xFFFF))  # The kernel has checked this header.
            except OSError:
                return
            yield Datagram(self._index, packet.source, packet.destination, packet.payload)
