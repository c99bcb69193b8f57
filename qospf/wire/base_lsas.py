"""The bodies of router, network, summary and external LSAs (RFC 2328 A.4.2 to A.4.5).

TOS metrics are obsolete. They are kept as bytes, so that a body encodes exactly as it arrived.
"""

from enum import IntEnum
from struct import Struct
from typing import NamedTuple, Self

import msgspec

from qospf.wire.address import WORD, Prefix, decode_addresses, encode_addresses
from qospf.wire.lsa import OPTION_NSSA, LsaHeader
from qospf.wire.malformed import Malformed, unpack_at

LS_INFINITY = 0xFFFFFF
LEAST_LINK_ADDRESS = 1 << 24  # Link Data below this is an interface index, not an address.
FLAG_BORDER = 0x01
FLAG_BOUNDARY = 0x02
FLAG_VIRTUAL = 0x04  # A virtual link of this router crosses the area.
FLAG_TRANSLATOR = 0x10  # It always translates this NSSA's external routes.

_ROUTER = Struct("!BxH")
_LINK = Struct("!IIBBH")
_SUMMARY = Struct("!II")
_EXTERNAL = Struct("!IIII")
_TYPE_2 = 0x80000000


class LinkType(IntEnum):
    POINT_TO_POINT = 1
    TRANSIT = 2
    STUB = 3
    VIRTUAL = 4


class RouterLink(NamedTuple):
    type: int
    id: int
    data: int
    metric: int
    tos: bytes = b""


class RouterLsa(msgspec.Struct, frozen=True):
    flags: int
    links: tuple[RouterLink, ...]

    @classmethod
    def decode(cls, body: bytes) -> Self:
        flags, count = unpack_at(_ROUTER, body, 0, "a router LSA")
        links, offset = [], _ROUTER.size
        for _ in range(count):
            link_id, data, kind, tos_count, metric = unpack_at(_LINK, body, offset, "a router link")
            start = offset + _LINK.size
            offset = start + 4 * tos_count
            links.append(RouterLink(kind, link_id, data, metric, body[start:offset]))
        if offset != len(body):
            raise Malformed("a router LSA's length disagrees with its links")
        return cls(flags, tuple(links))

    def encode(self) -> bytes:
        return _ROUTER.pack(self.flags, len(self.links)) + b"".join(
            _LINK.pack(link.id, link.data, link.type, len(link.tos) // 4, link.metric) + link.tos
            for link in self.links
        )


class NetworkLsa(msgspec.Struct, frozen=True):
    mask: int
    routers: tuple[int, ...]

    @classmethod
    def decode(cls, body: bytes) -> Self:
        (mask,) = unpack_at(WORD, body, 0, "a network LSA")
        return cls(mask, decode_addresses(body[WORD.size :], "a network LSA's router list"))

    def encode(self) -> bytes:
        return encode_addresses((self.mask, *self.routers))


class SummaryLsa(msgspec.Struct, frozen=True):
    mask: int
    metric: int
    tos: bytes = b""

    @classmethod
    def decode(cls, body: bytes) -> Self:
        mask, metric = unpack_at(_SUMMARY, body, 0, "a summary LSA")
        return cls(mask, metric & LS_INFINITY, body[_SUMMARY.size :])

    def encode(self) -> bytes:
        return _SUMMARY.pack(self.mask, self.metric) + self.tos

    def destination(self, header: LsaHeader) -> Prefix | None:
        return Prefix.from_mask(header.id, self.mask)


class ExternalLsa(msgspec.Struct, frozen=True):
    mask: int
    metric: int
    metric_type: int = 2
    forwarding_address: int = 0
    tag: int = 0
    tos: bytes = b""

    @classmethod
    def decode(cls, body: bytes) -> Self:
        mask, word, forwarding_address, tag = unpack_at(_EXTERNAL, body, 0, "an external LSA")
        metric_type = 2 if word & _TYPE_2 else 1
        tos = body[_EXTERNAL.size :]
        return cls(mask, word & LS_INFINITY, metric_type, forwarding_address, tag, tos)

    def encode(self) -> bytes:
        word = self.metric | (_TYPE_2 if self.metric_type == 2 else 0)
        return _EXTERNAL.pack(self.mask, word, self.forwarding_address, self.tag) + self.tos

    def destination(self, header: LsaHeader) -> Prefix | None:
        return Prefix.from_mask(header.id, self.mask)

    def propagates(self, header: LsaHeader) -> bool:
        """Whether an NSSA's border router is to translate it."""
        return bool(header.options & OPTION_NSSA)
