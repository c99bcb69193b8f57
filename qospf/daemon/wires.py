"""The sockets on which a daemon speaks to its neighbours."""

import asyncio
import errno
import logging
import select
from collections.abc import Callable, Mapping

from qospf.daemon.bfd_socket import BfdSocket
from qospf.daemon.neighbor_socket import NeighborSocket
from qospf.daemon.ospf_socket import OspfSocket
from qospf.protocol.output import Datagram
from qospf.wire.signalling import SIGNALLING_PORT

log = logging.getLogger(__name__)

# The link has gone or is full. We will hear of the first, and OSPF retransmits.
_SILENT_SEND_ERRORS = (errno.ENETUNREACH, errno.ENETDOWN, errno.ENODEV, errno.ENOBUFS, errno.EAGAIN)

Wire = OspfSocket | NeighborSocket


class Wires:
    def __init__(self, priority: int, readable: Callable[[Wire], None]) -> None:
        self._loop, self._priority, self._readable = asyncio.get_running_loop(), priority, readable
        self._ospf: dict[int, OspfSocket] = {}
        self._signalling = NeighborSocket(priority, SIGNALLING_PORT, "signalling")
        self._bfd: BfdSocket | None = None
        self._listen(self._signalling)

    def waiting(self) -> list[Wire]:
        """Those with something to read."""
        wires, poll = {wire.socket.fileno(): wire for wire in self._all()}, select.poll()
        for descriptor in wires:
            poll.register(descriptor, select.POLLIN)
        return [wires[descriptor] for descriptor, _ in poll.poll(0)]

    def _all(self) -> list[Wire]:
        return [*filter(None, [self._bfd]), *self._ospf.values(), self._signalling]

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
        wire: Wire | None = (
            self._signalling if datagram.signalling else self._ospf.get(datagram.link_index)
        )
        try:
            if wire := self._bfd if datagram.bfd else wire:
                wire.send(datagram)
        except OSError as error:
            if error.errno not in _SILENT_SEND_ERRORS:
                log.warning("cannot send a packet: %s", error.strerror, extra={"topic": "send"})

    def close(self) -> None:
        for wire in self._all():
            self._close(wire)

    def _listen(self, wire: Wire) -> None:
        self._loop.add_reader(wire.socket, self._readable, wire)

    def _close(self, wire: Wire) -> None:
        self._loop.remove_reader(wire.socket)
        wire.close()
