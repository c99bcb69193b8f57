"""Hearing that the kernel's state has changed. What changed is then read whole, so no order of
events, and no lost event, can mislead us."""

import ctypes
import socket
from struct import Struct

from qospf.fib.netlink import U32, messages, open_socket

_GROUPS = 0x01 | 0x10 | 0x40 | 0x80  # links, and IPv4 addresses, routes and rules
_LINK_AND_ADDRESS_TYPES = range(16, 22)
_SO_ATTACH_FILTER, _SO_MEMINFO = 26, 55
_DROPS = Struct("=32xI")
_INSTRUCTION = Struct("=HBBI")
_PROGRAM = Struct("HP")
_MOST_READS = 1000


class Monitor:
    def __init__(self, own_port: int) -> None:
        self.socket = open_socket(_GROUPS)
        self.socket.setblocking(False)
        self._lost = 0
        self._ignore_sender(own_port)

    def _ignore_sender(self, port: int) -> None:
        """The echoes of our own routes would overrun the socket, so a BPF filter drops them."""
        instructions = [
            (0x20, 0, 0, 12),  # load nlmsg_pid, which BPF reads as big-endian
            (0x15, 0, 1, int.from_bytes(U32.pack(port))),  # if it is ours
            (0x06, 0, 0, 0),  # drop
            (0x06, 0, 0, 0xFFFFFFFF),  # else keep
        ]
        code = ctypes.create_string_buffer(
            b"".join(_INSTRUCTION.pack(*each) for each in instructions)
        )
        program = _PROGRAM.pack(len(instructions), ctypes.addressof(code))
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)

    def drain(self) -> bool:
        """Whether links or addresses may have changed."""
        links_changed = False
        for _ in range(_MOST_READS):
            try:
                data = self.socket.recv(1 << 16)
            except BlockingIOError:
                break
            links_changed |= any(kind in _LINK_AND_ADDRESS_TYPES for kind, *_ in messages(data))
        lost_before = self._lost
        (self._lost,) = _DROPS.unpack(
            self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
        )
        return links_changed or self._lost != lost_before
