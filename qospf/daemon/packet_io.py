"""The sockets on which the daemon exchanges OSPF, signalling and BFD packets."""

import errno
import logging
import select
from collections.abc import Iterable, Mapping

from qospf.daemon.bfd_socket import BfdSocket
from qospf.daemon.neighbor_socket import NeighborSocket
from qospf.daemon.ospf_socket import (
    OspfSocket,
    Ospfv3Socket,
    VirtualLinkSocket,
    without_ipv6_groups,
)
from qospf.protocol.link import Link
from qospf.protocol.output import Datagram
from qospf.wire.address import IPV4, IPV6, Family, family_of
from qospf.wire.signalling import SIGNALLING_PORT

log = logging.getLogger(__name__)

# The link has gone, which netlink will report, or its queue is full, and OSPF retransmits.
_SILENT_SEND_ERRORS = (
    errno.EBADF,
    errno.ENETUNREACH,
    errno.EHOSTUNREACH,
    errno.ENETDOWN,
    errno.ENODEV,
    errno.ENOBUFS,
    errno.EAGAIN,
)
_SOURCE_GONE_IPV6 = errno.EINVAL, errno.EADDRNOTAVAIL  # Netlink will report that too.
_OSPF_SOCKETS = {IPV4: OspfSocket, IPV6: Ospfv3Socket}

_Socket = OspfSocket | NeighborSocket


class PacketIo:
    def __init__(self, priority: int, families: Iterable[Family]) -> None:
        self._priority = priority
        self._poll = select.epoll()
        self._by_descriptor: dict[int, _Socket] = {}
        self._ospf: dict[Family, dict[int, OspfSocket]] = {each: {} for each in families}
        self._signalling = {
            each: NeighborSocket(each, priority, SIGNALLING_PORT, "signalling")
            for each in self._ospf
        }
        self._bfd: dict[Family, BfdSocket] = {}
        self._virtual: dict[Family, VirtualLinkSocket] = {}
        for opened in self._signalling.values():
            self._listen(opened)

    def fileno(self) -> int:
        """Readable while any of the sockets is."""
        return self._poll.fileno()

    def wait(self, timeout_s: float) -> None:
        """Blocks until a packet has arrived, or for this long."""
        self._poll.poll(timeout_s, 1)

    def receive(self) -> list[Datagram]:
        """One packet from each ready socket, so that a flood cannot starve another link's
        hellos."""
        sockets = self._by_descriptor
        ready = self._poll.poll(0, len(sockets))
        return [datagram for descriptor, _ in ready if (datagram := sockets[descriptor].receive())]

    def set_bfd(self, family: Family, *, wanted: bool) -> None:
        """Binds the BFD port only when it is needed, as another BFD daemon may be using it."""
        if wanted and family not in self._bfd:
            self._bfd[family] = BfdSocket(family, self._priority)
            self._listen(self._bfd[family])
        elif family in self._bfd and not wanted:
            self._close(self._bfd.pop(family))

    def set_links(self, family: Family, links: Mapping[int, Link]) -> None:
        opened = self._ospf[family]
        for index in opened.keys() - links.keys():
            self._close(opened.pop(index))
        for index in links.keys() - opened.keys():
            name = links[index].name
            if family is IPV6 and not links[index].addresses:  # It may have no IPv6 at all.
                continue
            try:
                opened[index] = _OSPF_SOCKETS[family](index, name, self._priority)
            except OSError as error:
                log.warning(
                    "%s: cannot open an %s socket: %s",
                    name,
                    "OSPFv3" if family is IPV6 else "OSPF",
                    error.strerror,
                    extra={"topic": name},
                )
            else:
                self._listen(opened[index])

    def close_deaf_sockets(self) -> bool:
        """Closes the OSPFv3 sockets that have lost their groups, so that `set_links` opens new
        ones. True if there were any."""
        if not (opened := self._ospf.get(IPV6)):
            return False
        for index in (deaf := without_ipv6_groups(opened)):
            self._close(opened.pop(index))
        return bool(deaf)

    def _socket_for(self, family: Family, datagram: Datagram) -> _Socket | VirtualLinkSocket | None:
        if datagram.signalling:
            return self._signalling[family]
        if datagram.routed:
            if family not in self._virtual:
                self._virtual[family] = VirtualLinkSocket(family, self._priority)
            return self._virtual[family]
        if datagram.bfd:
            return self._bfd.get(family)
        return self._ospf[family].get(datagram.link_index)

    def send(self, datagram: Datagram) -> None:
        family = family_of(datagram.destination)
        try:
            if sender := self._socket_for(family, datagram):
                sender.send(datagram)
        except OSError as error:
            lost_source = family is IPV6 and error.errno in _SOURCE_GONE_IPV6
            if error.errno not in _SILENT_SEND_ERRORS and not lost_source:
                log.warning("cannot send a packet: %s", error.strerror, extra={"topic": "send"})

    def close(self) -> None:
        for opened in list(self._by_descriptor.values()):
            self._close(opened)
        for virtual in self._virtual.values():
            virtual.close()
        self._poll.close()

    def _listen(self, opened: _Socket) -> None:
        self._by_descriptor[opened.socket.fileno()] = opened
        self._poll.register(opened.socket, select.EPOLLIN)

    def _close(self, opened: _Socket) -> None:
        del self._by_descriptor[opened.socket.fileno()]
        self._poll.unregister(opened.socket)
        opened.close()
