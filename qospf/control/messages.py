"""Framing on the control socket: msgpack maps, each with a version. See docs/wire-formats.md."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import msgpack

VERSION = 1
RUN_DIRECTORY = Path("/run/qospf")
SOCKET_VARIABLE = "QOSPF_SOCKET"
ALL_FAMILIES = "all"
# Ends the command of a request for IPv6. An older daemon would ignore the field `family`, and
# answer for IPv4, but it refuses a command that it does not know.
IPV6_SUFFIX = "-ipv6"


def reading_socket(control_socket: Path) -> Path:
    """The path of the read-only socket, which members of `read_group` may use."""
    return Path(f"{control_socket.resolve()}.read")


def _as_text(value: object) -> str:
    """Encodes what msgpack cannot, such as an address or a huge or numpy number. The daemon reads
    every value as text anyway."""
    return str(float(value) if isinstance(value, Fraction) else value)


def pack(**fields: object) -> bytes:
    message = {"version": VERSION, **fields}
    return bytes(msgpack.packb(message, unicode_errors="replace", default=_as_text))


@contextmanager
def socket_address(path: Path) -> Iterator[str]:
    """A name for the socket that fits the kernel's 107 bytes, however deep its folder lies."""
    folder = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
