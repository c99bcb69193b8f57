"""The UDP sockets for BFD: one to receive on, and one with a source port that RFC 5881 allows."""

import socket
from contextlib import suppress

from qospf.daemon.neighbor_socket import NeighborSocket
from qospf.daemon.sockets import open_socket, send_on_link
from qospf.protocol.output import Datagram
from qospf.wire.address import Family
from qospf.wire.bfd import BFD_PORT, BFD_SOURCE_PORTS, BFD_TTL


class BfdSocket(NeighborSocket):
    def __init__(self, family: Family, priority: int) -> None:
        super().__init__(family, priority, BFD_PORT, "BFD")
        self._sender = open_socket(family, socket.IPPROTO_UDP, priority, BFD_TTL)
        self._sender.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)  # Nothing reads it.
        for port in BFD_SOURCE_PORTS:
            with suppress(OSError):
                self._sender.bind(("", port))
                break

    def send(self, datagram: Datagram) -> None:
        send_on_link(self._sender, datagram, BFD_PORT)

    def close(self) -> None:
        super().close()
        self._sender.close()
