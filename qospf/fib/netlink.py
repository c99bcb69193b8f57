"""Requests, dumps and batches on a netlink socket (netlink(7), rtnetlink(7)).

pyroute2 makes the messages, but the socket is our own, as pyroute2's does not run on uvloop.
"""

import errno
import os
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pyroute2.netlink import (
    NETLINK_EXT_ACK,
    NETLINK_GET_STRICT_CHK,
    NETLINK_ROUTE,
    NLM_F_ACK_TLVS,
    NLM_F_DUMP_INTR,
    NLMSG_DONE,
    NLMSG_ERROR,
    SOL_NETLINK,
    nlmsg,
    nlmsgerr,
    rtnl,
)
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from qospf.fib.codec import U32, decode, encode, fixed_header, request, split

LARGEST_DATAGRAM = 1 << 16

_KIND = fixed_header(nlmsg, "header.type", "header.flags")
_OUTCOME = fixed_header(nlmsgerr, "header.flags", "header.sequence_number", "error")
_SEQUENCE_OFFSET = 8
# Each failure costs about a kilobyte of receive buffer, and a whole batch may fail.
_BATCH_MESSAGES = 128
_BATCH_BYTES = 1 << 15
_MOST_DUMPS = 20
_GET_NO_QDISC = encode(request(tcmsg, rtnl.RTM_GETQDISC))


def error_in(message: bytes) -> OSError | None:
    """The error, if any, in an NLMSG_ERROR or NLMSG_DONE message."""
    flags, _, code = _OUTCOME.unpack_from(message)
    text = flags & NLM_F_ACK_TLVS and decode(nlmsgerr, message).get_attr("NLMSGERR_ATTR_MSG")
    return OSError(-code, str(text or os.strerror(-code))) if code < 0 else None


def is_already_gone(error: OSError) -> bool:
    return error.errno in (errno.ESRCH, errno.ENOENT, errno.ENODEV)


class Netlink:
    """A blocking socket. The kernel has dealt with a request by the time that `send` returns."""

    def __init__(self, family: int = NETLINK_ROUTE, slice_bytes: int = LARGEST_DATAGRAM) -> None:
        """The kernel fits the slices of a dump to the largest buffer that we have offered it."""
        self._slice_bytes = slice_bytes
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, family)
        self.socket.bind((0, 0))
        # Strict checking makes the kernel filter dumps. Before Linux 4.20 it sends everything.
        for option in (NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK):
            with suppress(OSError):
                self.socket.setsockopt(SOL_NETLINK, option, 1)
        self.port: int = self.socket.getsockname()[0]

    def close(self) -> None:
        self.socket.close()

    def dump(self, request: bytes) -> list[bytes]:
        """A whole dump. If a change interrupts it, entries may be missing, so it is repeated."""
        for _ in range(_MOST_DUMPS):
            slices = list(self.dump_in_slices(request))
            if not any(interrupted for _, interrupted in slices):
                return [message for messages, _ in slices for message in messages]
        raise OSError(errno.EAGAIN, "the kernel's state kept changing while it was read")

    def dump_in_slices(self, request: bytes) -> Iterator[tuple[list[bytes], bool]]:
        """Each slice of a dump, and whether a change has interrupted the dump. The kernel makes
        each slice as the previous one is read. The socket is busy until the last."""
        self.socket.send(request)
        while True:
            messages = list(split(self.socket.recv(self._slice_bytes)))
            headers = set(map(_KIND.unpack_from, messages))
            is_last = any(kind in (NLMSG_ERROR, NLMSG_DONE) for kind, _ in headers)
            if is_last and (error := error_in(messages.pop())):
                raise error
            yield messages, any(flags & NLM_F_DUMP_INTR for _, flags in headers)
            if is_last:
                return

    def wait_for_changes_in_progress(self) -> None:
        """Waits until the kernel has finished the change that it is making.

        The kernel reports a lost link or address before it drops the routes that needed it, and
        holds a lock meanwhile. A dump does not wait for that lock, but this request does.
        """
        self.get(_GET_NO_QDISC)

    def attempt(self, changes: Sequence[bytes]) -> dict[int, OSError]:
        """Makes every change that can be made. Returns the failures by their index in `changes`.

        ENOBUFS says that the kernel's answer was lost, so the change may have been made.
        """
        failures: dict[int, OSError] = {}
        batch, first = bytearray(), 0
        for place, change in enumerate(changes):
            batch += change
            U32.pack_into(batch, len(batch) - len(change) + _SEQUENCE_OFFSET, place)
            after = place + 1
            full = after - first == _BATCH_MESSAGES or len(batch) >= _BATCH_BYTES
            if full or after == len(changes):
                failures |= self._send(batch, range(first, after))
                batch, first = bytearray(), after
        return failures

    def _send(self, batch: bytearray, places: range) -> dict[int, OSError]:
        try:
            self.socket.send(batch)
            # No acknowledgments were asked for, so every reply is an error.
            return dict(self._errors())
        except OSError as error:
            return dict.fromkeys(places, error) | dict(self._errors())

    def _errors(self) -> Iterator[tuple[int, OSError]]:
        for message in self.waiting():
            if _KIND.unpack_from(message)[0] == NLMSG_ERROR and (error := error_in(message)):
                yield _OUTCOME.unpack_from(message)[1], error

    def apply(self, changes: Sequence[bytes]) -> None:
        """Like `attempt`, but raises the first failure."""
        for error in self.attempt(changes).values():
            raise error

    def waiting(self) -> Iterator[bytes]:
        while True:
            try:
                data = self.socket.recv(self._slice_bytes, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            yield from split(data)

    def ask(self, request: bytes) -> bytes:
        """The reply to a request for one object. Raises the kernel's error."""
        self.socket.send(request)
        replies = {_KIND.unpack_from(each)[0] == NLMSG_ERROR: each for each in self.waiting()}
        if False in replies:
            return replies[False]
        raise (error_in(replies[True]) if replies else None) or OSError(errno.ENOENT, "no answer")

    def get(self, request: bytes) -> bytes | None:
        with suppress(OSError):
            return self.ask(request)
        return None
