"""Raw OSPF sockets. Each interface has its own, as one socket may join only 20 groups."""

import os
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from struct import Struct

from qospf.daemon.sockets import open_socket, send_on_link, send_routed
from qospf.protocol.output import Datagram
from qospf.wire.address import IPV4, IPV6, WORD, Family, unpack_address
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS, OSPF_PROTOCOL

_ENDS = Struct("!12xII")
_VIRTUAL_TTL = 100  # as in FRR
_MEMBERSHIP, _MEMBERSHIP_IPV6 = Struct("=4s4xi"), Struct("=16si")
_GROUPS_IPV6 = [socket.inet_pton(socket.AF_INET6, each) for each in ("ff02::5", "ff02::6")]
_JOINED_IPV6 = Path("/proc/thread-self/net/igmp6")


class OspfSocket:
    """For OSPFv2."""

    family = IPV4

    def __init__(self, index: int, name: str, priority: int) -> None:
        self._index = index
        self.socket = raw = open_socket(self.family, OSPF_PROTOCOL, priority, ttl=1)
        try:
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, os.fsencode(name))
            with suppress(OSError):  # Packets queued before the bind may be from any interface.
                while True:
                    raw.recv(1)
            self._subscribe()
        except OSError:
            raw.close()
            raise

    def _subscribe(self) -> None:
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        for group in (ALL_SPF_ROUTERS, ALL_D_ROUTERS):
            membership = _MEMBERSHIP.pack(WORD.pack(group), self._index)
            self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)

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


class Ospfv3Socket(OspfSocket):
    """It leaves IPV6_CHECKSUM off: with an authentication trailer there is no checksum, so the
    router computes and checks it."""

    family = IPV6

    def _subscribe(self) -> None:
        self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        for group in _GROUPS_IPV6:
            membership = _MEMBERSHIP_IPV6.pack(group, self._index)
            self.socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, membership)

    def receive(self) -> Datagram | None:
        try:
            payload, [(_, _, info)], _, (source, *_) = self.socket.recvmsg(0xFFFF, 64)
        except OSError:
            return None
        ends = socket.inet_pton(socket.AF_INET6, source), info[:16]
        return Datagram(self._index, unpack_address(ends[0]), unpack_address(ends[1]), payload)


def without_ipv6_groups(indexes: Iterable[int]) -> set[int]:
    """The links that are in none of OSPFv3's groups. When a link's MTU dips below 1280, the kernel
    forgets its groups, and does not tell the sockets that joined them."""
    try:
        rows = map(bytes.split, _JOINED_IPV6.read_bytes().splitlines())
    except OSError:
        return set()
    group = _GROUPS_IPV6[0].hex().encode()
    return set(indexes) - {int(row[0]) for row in rows if group in row}


class VirtualLinkSocket:
    """Sends a virtual link's packets by the routing table. Replies arrive on the sockets of the
    transit area's interfaces."""

    def __init__(self, family: Family, priority: int) -> None:
        self.socket = raw = open_socket(family, OSPF_PROTOCOL, priority, ttl=_VIRTUAL_TTL)
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)  # It gets a copy of every packet.

    def send(self, datagram: Datagram) -> None:
        send_routed(self.socket, datagram, 0)

    def close(self) -> None:
        self.socket.close()
