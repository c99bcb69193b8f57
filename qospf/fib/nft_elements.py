"""Elements of nftables sets and maps, packed by hand (linux/netfilter/nf_tables.h).

These change often, and libnftables would take most of a millisecond each time.
"""

import socket
from collections.abc import Iterator, Sequence
from struct import Struct

from qospf.fib.netlink import CREATE, Change, Netlink, attribute, attributes, each_attribute
from qospf.wire.address import WORD

NETFILTER_HEADER = Struct("!BxH")

_BATCH_BEGIN, _BATCH_END, _NFTABLES = 16, 17, 10
_NEW_ELEMENT, _GET_ELEMENT, _DELETE_ELEMENT = (_NFTABLES << 8 | kind for kind in (12, 13, 14))
_NESTED = 0x8000
_GOTO = 0xFFFFFFFC
_CHANGES_PER_BATCH = 120  # less than `Netlink` sends at once


def _nest(kind: int, *parts: bytes) -> bytes:
    return attribute(kind | _NESTED, b"".join(parts))


def _name(kind: int, text: str) -> bytes:
    return attribute(kind, text.encode() + b"\0")


def value(data: bytes) -> bytes:
    return _nest(2, attribute(1, data))


def goto(chain: str) -> bytes:
    return _nest(2, _nest(2, attribute(1, WORD.pack(_GOTO)), _name(2, chain)))


def _naming(table: str, name: str) -> bytes:
    return NETFILTER_HEADER.pack(socket.AF_INET, 0) + _name(1, table) + _name(2, name)


def read_keys(netfilter: Netlink, table: str, name: str) -> Iterator[bytes]:
    for payload in netfilter.dump(_GET_ELEMENT, _naming(table, name)):
        for _, each in each_attribute(attributes(payload, NETFILTER_HEADER.size).get(3, b"")):
            yield attributes(attributes(each)[1])[1]


def element(table: str, name: str, key: bytes, data: bytes | None) -> Change:
    """Adds it with a `value`, a `goto` or no data at all, or with None deletes it."""
    what = (_DELETE_ELEMENT, 0) if data is None else (_NEW_ELEMENT, CREATE)
    elements = _nest(3, _nest(1, _nest(1, attribute(1, key)), data or b""))
    return Change(*what, _naming(table, name) + elements)


def commit(netfilter: Netlink, changes: Sequence[Change]) -> None:
    begin, end = (
        Change(kind, 0, NETFILTER_HEADER.pack(socket.AF_UNSPEC, _NFTABLES))
        for kind in (_BATCH_BEGIN, _BATCH_END)
    )
    for start in range(0, len(changes), _CHANGES_PER_BATCH):
        netfilter.apply([begin, *changes[start : start + _CHANGES_PER_BATCH], end])
