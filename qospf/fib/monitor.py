"""Hearing that someone else has changed the kernel's state. What changed is then read whole, so no
order of events, and no lost event, can mislead us."""

import ctypes
import socket
from collections.abc import Iterator, Sequence
from struct import Struct

import msgspec

from qospf.fib.netlink import NETFILTER, U32, attributes, messages, open_socket, read_string
from qospf.fib.nft_elements import NETFILTER_HEADER

# Links, tc, and IPv4 addresses, routes, rules and sysctls.
_ROUTING_GROUPS = 0x01 | 0x08 | 0x10 | 0x40 | 0x80 | 1 << 23
_NFTABLES_GROUPS = 1 << 6
_LINKS_AND_ADDRESSES, _ROUTES = range(16, 22), range(24, 26)
_RULES, _TRAFFIC_CONTROL = range(32, 34), range(36, 46)
_NEW_GENERATION, _ELEMENTS, _TABLE_NAME = 15, range(12, 15), 1
_TC = Struct("=4xi4xI")
_INGRESS_HOOKS = range(0xFFFF0000, 0xFFFFFFFF)
_SENDER = Struct("=12xI")
_SO_ATTACH_FILTER, _SO_MEMINFO = 26, 55
_DROPS = Struct("=32xI")
_INSTRUCTION = Struct("=HBBI")
_PROGRAM = Struct("HP")
_MOST_READS = 1000


class Changes(msgspec.Struct):
    """What others may have changed. Sysctls are cheap to read, and so are not named."""

    links: bool = False
    routes: bool = False
    rules: bool = False
    queues: set[int] = msgspec.field(default_factory=set)  # by link
    tables: set[str] = msgspec.field(default_factory=set)  # of nftables
    firewall: bool = False  # more of nftables than the elements of its sets
    lost_tables: bool = False  # Some of its events were lost.


class _Listener:
    def __init__(self, family: int, groups: int) -> None:
        self.socket = open_socket(groups, family)
        self.socket.setblocking(False)
        self._lost = 0

    def ignore_senders(self, ports: Sequence[int]) -> None:
        """The echoes of our own changes would overrun the socket, so a BPF filter drops them."""
        instructions = [
            (0x20, 0, 0, 12),  # load nlmsg_pid, which BPF reads as big-endian
            *(  # if it is ours, go to the last
                (0x15, len(ports) - place, 0, int.from_bytes(U32.pack(port)))
                for place, port in enumerate(ports)
            ),
            (0x06, 0, 0, 0xFFFFFFFF),  # keep
            (0x06, 0, 0, 0),  # drop
        ]
        code = ctypes.create_string_buffer(
            b"".join(_INSTRUCTION.pack(*each) for each in instructions)
        )
        program = _PROGRAM.pack(len(instructions), ctypes.addressof(code))
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)

    def _datagrams(self) -> Iterator[bytes]:
        for _ in range(_MOST_READS):
            try:
                yield self.socket.recv(1 << 16)
            except BlockingIOError:
                return

    def _has_overrun(self) -> bool:
        lost_before = self._lost
        (self._lost,) = _DROPS.unpack(
            self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size)
        )
        return bool(self._lost != lost_before)


class RoutingMonitor(_Listener):
    def __init__(self) -> None:
        super().__init__(socket.NETLINK_ROUTE, _ROUTING_GROUPS)

    def drain(self, changes: Changes) -> bool:
        """Whether there was more than news of routes."""
        more = False
        for data in self._datagrams():
            for kind, _, _, payload in messages(data):
                changes.links |= kind in _LINKS_AND_ADDRESSES
                changes.routes |= kind in _ROUTES
                changes.rules |= kind in _RULES
                more |= kind not in _ROUTES
                if kind in _TRAFFIC_CONTROL and _SENDER.unpack_from(data)[0]:  # not by the kernel
                    index, parent = _TC.unpack_from(payload)
                    if parent not in _INGRESS_HOOKS:
                        changes.queues.add(index)
        changes.links |= self._has_overrun()
        return more or changes.links


class NftablesMonitor(_Listener):
    def __init__(self) -> None:
        super().__init__(NETFILTER, _NFTABLES_GROUPS)

    def _events(self) -> Iterator[tuple[int, int, str]]:
        """The sender, the kind and the table of each."""
        for data in self._datagrams():
            for kind, _, _, payload in messages(data):
                if kind & 0xFF != _NEW_GENERATION:
                    name = attributes(payload, NETFILTER_HEADER.size).get(_TABLE_NAME, b"")
                    yield _SENDER.unpack_from(data)[0], kind & 0xFF, read_string(name)

    def senders_to(self, table: str) -> list[int]:
        """It is how we learn the port of libnftables, which does not tell it."""
        return sorted({sender for sender, _, name in self._events() if name == table})

    def drain(self, changes: Changes) -> bool:
        """Whether there was anything that matters."""
        for _, kind, table in self._events():
            changes.firewall |= kind not in _ELEMENTS
            if table.startswith("qospf"):
                changes.tables.add(table)
        if self._has_overrun():
            changes.firewall = changes.lost_tables = True
        return changes.firewall or bool(changes.tables)
