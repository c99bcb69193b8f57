"""Requests, dumps and batches on a netlink socket (netlink(7), rtnetlink(7))."""

import errno
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from struct import Struct
from typing import NamedTuple

REPLACE = 0x100
EXCLUSIVE = 0x200
CREATE = 0x400
NETFILTER = 12
U32 = Struct("=I")

_REQUEST, _ECHO = 0x1, 0x8
_DUMP = 0x300
_DUMP_INTERRUPTED = 0x10
_ERROR, _DONE = 2, 3
_SOL_NETLINK, _NO_ENOBUFS, _CAP_ACK, _EXT_ACK = 270, 5, 10, 11
_ERROR_TEXT = 1
_HEADER = Struct("=IHHII")
_ATTRIBUTE = Struct("=HH")
_ERRNO = Struct("=i")
# Each failure costs about a kilobyte of receive buffer, and a whole batch may fail.
_BATCH_MESSAGES = 128
_BATCH_BYTES = 1 << 16


class Change(NamedTuple):
    type: int
    flags: int
    payload: bytes


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def number(kind: int, value: int) -> bytes:
    return attribute(kind, U32.pack(value))


def each_attribute(data: bytes, offset: int = 0) -> list[tuple[int, bytes]]:
    found = []
    while offset + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        found.append((kind & 0x3FFF, data[offset + _ATTRIBUTE.size : offset + length]))
        offset += max(_ATTRIBUTE.size, length + -length % 4)
    return found


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    return dict(each_attribute(data, offset))


def read_number(found: dict[int, bytes], kind: int, default: int = 0) -> int:
    return int(U32.unpack(found[kind])[0]) if kind in found else default


def read_string(value: bytes) -> str:
    return os.fsdecode(value.partition(b"\0")[0])


def messages(data: bytes) -> Iterator[tuple[int, int, int, bytes]]:
    """Type, flags, sequence number and payload."""
    offset = 0
    while offset < len(data):
        length, kind, flags, sequence, _ = _HEADER.unpack_from(data, offset)
        yield kind, flags, sequence, data[offset + _HEADER.size : offset + length]
        offset += length + -length % 4


def _error(payload: bytes) -> OSError:
    code = -_ERRNO.unpack_from(payload)[0]
    text = attributes(payload, _ERRNO.size + _HEADER.size).get(_ERROR_TEXT)
    return OSError(code, read_string(text) if text else os.strerror(code))


def open_socket(groups: int = 0, family: int = socket.NETLINK_ROUTE) -> socket.socket:
    opened = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
    # After one such error uvloop would never poll the socket again.
    opened.setsockopt(_SOL_NETLINK, _NO_ENOBUFS, 1)
    opened.bind((0, groups))
    return opened


class Netlink:
    """Blocking, but the kernel has dealt with a request by the time that `send` returns."""

    def __init__(self, family: int = socket.NETLINK_ROUTE) -> None:
        self.socket = open_socket(family=family)
        self.socket.setsockopt(_SOL_NETLINK, _CAP_ACK, 1)
        self.socket.setsockopt(_SOL_NETLINK, _EXT_ACK, 1)
        self.port: int = self.socket.getsockname()[0]

    def close(self) -> None:
        self.socket.close()

    def dump(self, kind: int, selector: bytes) -> list[bytes]:
        while True:
            self.socket.send(
                _HEADER.pack(_HEADER.size + len(selector), kind, _REQUEST | _DUMP, 0, 0) + selector
            )
            payloads, consistent = self._read_dump()
            if consistent:
                return payloads

    def _read_dump(self) -> tuple[list[bytes], bool]:
        payloads: list[bytes] = []
        consistent = True
        while True:
            for kind, flags, _, payload in messages(self.socket.recv(1 << 16)):
                consistent &= not flags & _DUMP_INTERRUPTED
                if kind == _ERROR:
                    raise _error(payload)
                if kind == _DONE:
                    return payloads, consistent
                payloads.append(payload)

    def attempt(self, changes: Sequence[Change]) -> dict[int, OSError]:
        """Make every change that can be made. Returns the failures by their place in `changes`."""
        failures: dict[int, OSError] = {}
        batch = bytearray()
        for place, (kind, flags, payload) in enumerate(changes):
            batch += (
                _HEADER.pack(_HEADER.size + len(payload), kind, _REQUEST | flags, place, 0)
                + payload
            )
            if (
                (place + 1) % _BATCH_MESSAGES == 0
                or len(batch) >= _BATCH_BYTES
                or place + 1 == len(changes)
            ):
                self.socket.send(batch)
                batch.clear()
                failures.update(self._failures())
        return failures

    def apply(self, changes: Sequence[Change]) -> None:
        """The same, but raises the first failure."""
        for error in self.attempt(changes).values():
            raise error

    def waiting(self) -> Iterator[tuple[int, int, int, bytes]]:
        while True:
            try:
                data = self.socket.recv(1 << 16, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            yield from messages(data)

    def ask(self, kind: int, selector: bytes) -> bytes:
        """For one object. Older kernels answer for tc only if asked for an echo."""
        self.socket.send(
            _HEADER.pack(_HEADER.size + len(selector), kind, _REQUEST | _ECHO, 0, 0) + selector
        )
        replies = {found == _ERROR: payload for found, _, _, payload in self.waiting()}
        if False in replies:
            return replies[False]
        raise _error(replies[True]) if replies else OSError(errno.ENOENT, "there is none")

    def get(self, kind: int, selector: bytes) -> bytes | None:
        with suppress(OSError):
            return self.ask(kind, selector)
        return None

    def _failures(self) -> Iterator[tuple[int, OSError]]:
        # No acknowledgments were asked for, so every one is an error.
        return (
            (place, _error(payload)) for kind, _, place, payload in self.waiting() if kind == _ERROR
        )


def is_already_gone(error: OSError) -> bool:
    return error.errno in (errno.ESRCH, errno.ENOENT, errno.ENODEV)
