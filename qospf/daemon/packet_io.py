"""The sockets on which a daemon speaks to its neighbours."""

import errno
import logging
import select
from collections.abc import Mapping

from qospf.daemon.bfd_socket import BfdSocket
from qospf.daemon.neighbor_socket import NeighborSocket
from qospf.daemon.ospf_socket import OspfSocket
from qospf.protocol.output import Datagram
from qospf.wire.signalling import SIGNALLING_PORT

log = logging.getLogger(__name__)

# The link has gone or is full. We will hear of the first, and OSPF retransmits.
_SILENT_SEND_ERRORS = (
    errno.EBADF,
    errno.ENETUNREACH,
    errno.ENETDOWN,
    errno.ENODEV,
    errno.ENOBUFS,
    errno.EAGAIN,
)

_Wire = OspfSocket | NeighborSocket


class PacketIo:
    def __init__(self, priority: int) -> None:
        self._priority = priority
        self._poll = select.epoll()
        self._by_descriptor: dict[int, _Wire] = {}
        self._ospf: dict[int, OspfSocket] = {}
        self._signalling = NeighborSocket(priority, SIGNALLING_PORT, "signalling")
        self._bfd: BfdSocket | None = None
        self._listen(self._signalling)

    def fileno(self) -> int:
        """Readable while any of the sockets is."""
        return self._poll.fileno()

    def receive(self) -> list[Datagram]:
        """One from each socket that has any, so that no flood hides another link's hellos."""
        wires = self._by_descriptor
        ready = self._poll.poll(0, len(wires))
        return [datagram for descriptor, _ in ready if (datagram := wires[descriptor].receive())]

    def set_bfd(self, *, wanted: bool) -> None:
        """The port is taken only when it is needed, as another BFD daemon may have it."""
        if wanted and self._bfd is None:
            self._bfd = BfdSocket(self._priority)
            self._listen(self._bfd)
        elif self._bfd and not wanted:
            self._close(self._bfd)
            self._bfd = None

    def set_links(self, names: Mapping[int, str]) -> None:
        for index in self._ospf.keys() - names.keys():
            self._close(self._ospf.pop(index))
        for index in names.keys() - self._ospf.keys():
            name = names[index]
            try:
                self._ospf[index] = OspfSocket(index, name, self._priority)
            except OSError as error:
                log.warning(
                    "%s: cannot open a socket: %s", name, error.strerror, extra={"topic": name}
                )
            else:
                self._listen(self._ospf[index])

    def send(self, datagram: Datagram) -> None:
        wire: _Wire | None = (
            self._signalling if datagram.signalling else self._ospf.get(datagram.link_index)
        )
        try:
            if wire := self._bfd if datagram.bfd else wire:
                wire.send(datagram)
        except OSError as error:
            if error.errno not in _SILENT_SEND_ERRORS:
                log.warning("cannot send a packet: %s", error.strerror, extra={"topic": "send"})

    def close(self) -> None:
        for wire in list(self._by_descriptor.values()):
            self._close(wire)
        self._poll.close()

    def _listen(self, wire: _Wire) -> None:
        self._by_descriptor[wire.socket.fileno()] = wire
        self._poll.register(wire.socket, select.EPOLLIN)

    def _close(self, wire: _Wire) -> None:
        del self._by_descriptor[wire.socket.fileno()]
        self._poll.unregister(wire.socket)
        wire.close()
