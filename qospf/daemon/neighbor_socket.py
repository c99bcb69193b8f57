"""A UDP socket for signalling or BFD: one for all interfaces of a family."""

import socket
import time

from qospf.daemon.sockets import (
    IP_PKTINFO,
    PACKET_INFO,
    PACKET_INFO_IPV6,
    SO_TIMESTAMPNS,
    arrival_ns,
    open_socket,
    send_on_link,
    send_routed,
)
from qospf.errors import QospfError
from qospf.protocol.output import Datagram
from qospf.wire.address import IPV6, Family, unpack_address
from qospf.wire.signalling import MAX_MESSAGE_BYTES, SIGNALLING_PORT, SIGNALLING_TTL

_IP_RECVTTL = 12


class NeighborSocket:
    def __init__(self, family: Family, priority: int, port: int, purpose: str) -> None:
        self._port, self._is_ipv6 = port, family is IPV6
        self.socket = udp = open_socket(family, socket.IPPROTO_UDP, priority, SIGNALLING_TTL)
        if self._is_ipv6:
            purpose += " over IPv6"
            for option in (socket.IPV6_RECVPKTINFO, socket.IPV6_RECVHOPLIMIT):
                udp.setsockopt(socket.IPPROTO_IPV6, option, 1)
        else:
            for option in (IP_PKTINFO, _IP_RECVTTL):
                udp.setsockopt(socket.IPPROTO_IP, option, 1)
        # So that a link's measured delay excludes the time spent waiting to be read.
        udp.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        try:
            udp.bind(("", port))
        except OSError as error:
            udp.close()
            raise QospfError(
                f"cannot use UDP port {port} for {purpose}: {error.strerror}"
            ) from None

    def send(self, datagram: Datagram) -> None:
        (send_routed if datagram.routed else send_on_link)(self.socket, datagram, self._port)

    def close(self) -> None:
        self.socket.close()

    def receive(self) -> Datagram | None:
        try:  # Read one byte more than the limit, to detect an oversized message.
            payload, ancillary, _, (source, *_) = self.socket.recvmsg(MAX_MESSAGE_BYTES + 1, 128)
        except OSError:
            return None
        details = {kind: data for _, kind, data in ancillary}
        if self._is_ipv6:
            destination, index = PACKET_INFO_IPV6.unpack(details[socket.IPV6_PKTINFO])
            source, hops = socket.inet_pton(socket.AF_INET6, source), details[socket.IPV6_HOPLIMIT]
        else:
            index, destination = PACKET_INFO.unpack(details[IP_PKTINFO])
            source, hops = socket.inet_aton(source), details[socket.IP_TTL]
        addresses = unpack_address(source), unpack_address(destination)
        ttl = memoryview(hops).cast("i")[0]
        waited_s = max(0, time.time_ns() - arrival_ns(details[SO_TIMESTAMPNS])) / 1e9
        signalling = self._port == SIGNALLING_PORT
        return Datagram(index, *addresses, payload, signalling, ttl, waited_s, bfd=not signalling)
