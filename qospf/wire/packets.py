"""The five OSPF packets, and their form in OSPFv2 (RFC 2328 A.3). `v3.packets` has OSPFv3's."""

from struct import Struct
from typing import ClassVar, Self

import msgspec

from qospf.wire.address import WORD, decode_addresses, encode_addresses
from qospf.wire.checksum import internet_checksum
from qospf.wire.lsa import LSA_HEADER, Lsa, LsaHeader, LsaKey
from qospf.wire.malformed import Malformed, unpack_all, unpack_at

VERSION = 2
AUTH_NONE = 0
AUTH_PASSWORD = 1
AUTH_CRYPTOGRAPHIC = 2
FLAG_MASTER = 0x01
FLAG_MORE = 0x02
FLAG_INIT = 0x04

OSPF_HEADER = Struct("!BBHIIHH8x")
DESCRIPTION_HEADER = Struct("!HBBI")
REQUEST_ENTRY = Struct("!III")
_HELLO = Struct("!IHBBIII")
_AUTH_OFFSET = 16


def _decode_headers(data: bytes) -> tuple[LsaHeader, ...]:
    return tuple(LsaHeader(*row) for row in unpack_all(LSA_HEADER, data, "the LSA header list"))


def _encode_headers(headers: tuple[LsaHeader, ...]) -> bytes:
    return b"".join(header.encode() for header in headers)


class Hello(msgspec.Struct, frozen=True):
    TYPE: ClassVar[int] = 1
    mask: int  # 0 in OSPFv3
    hello_s: int
    options: int
    priority: int
    dead_s: int
    designated: int
    backup: int
    neighbors: tuple[int, ...]
    interface_id: int = 0  # OSPFv3's alone

    @classmethod
    def decode(cls, data: bytes) -> Self:
        mask, hello_s, options, priority, dead_s, designated, backup = unpack_at(
            _HELLO, data, 0, "a hello"
        )
        neighbors = decode_addresses(data[_HELLO.size :], "a hello's neighbour list")
        return cls(mask, hello_s, options, priority, dead_s, designated, backup, neighbors)

    def encode(self) -> bytes:
        return _HELLO.pack(
            self.mask,
            self.hello_s,
            self.options,
            self.priority,
            self.dead_s,
            self.designated,
            self.backup,
        ) + encode_addresses(self.neighbors)


class Description(msgspec.Struct, frozen=True):
    TYPE: ClassVar[int] = 2
    mtu: int
    options: int
    flags: int
    sequence: int
    headers: tuple[LsaHeader, ...] = ()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        mtu, options, flags, sequence = unpack_at(DESCRIPTION_HEADER, data, 0, "a description")
        return cls(mtu, options, flags, sequence, _decode_headers(data[DESCRIPTION_HEADER.size :]))

    def encode(self) -> bytes:
        fixed = DESCRIPTION_HEADER.pack(self.mtu, self.options, self.flags, self.sequence)
        return fixed + _encode_headers(self.headers)


class Request(msgspec.Struct, frozen=True):
    TYPE: ClassVar[int] = 3
    keys: tuple[LsaKey, ...]

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(tuple(LsaKey(*row) for row in unpack_all(REQUEST_ENTRY, data, "a request")))

    def encode(self) -> bytes:
        return b"".join(REQUEST_ENTRY.pack(*key) for key in self.keys)


class Update(msgspec.Struct, frozen=True):
    TYPE: ClassVar[int] = 4
    lsas: tuple[Lsa, ...]

    @classmethod
    def decode(cls, data: bytes) -> Self:
        (count,) = unpack_at(WORD, data, 0, "an update")
        lsas, offset = [], WORD.size
        for _ in range(count):
            lsas.append(Lsa.decode(data, offset))
            offset += lsas[-1].header.length
        return cls(tuple(lsas))

    def encode(self) -> bytes:
        return WORD.pack(len(self.lsas)) + b"".join(lsa.encode() for lsa in self.lsas)


class Acknowledgment(msgspec.Struct, frozen=True):
    TYPE: ClassVar[int] = 5
    headers: tuple[LsaHeader, ...]

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(_decode_headers(data))

    def encode(self) -> bytes:
        return _encode_headers(self.headers)


Message = Hello | Description | Request | Update | Acknowledgment
_MESSAGES: dict[int, type[Message]] = {
    kind.TYPE: kind for kind in (Hello, Description, Request, Update, Acknowledgment)
}


class Packet(msgspec.Struct, frozen=True):
    router_id: int
    area: int
    auth_type: int
    checksum_holds: bool
    message: Message
    version: int = VERSION
    instance_id: int = 0  # OSPFv3's alone


def encode_packet(router_id: int, area: int, message: Message) -> bytes:
    body = message.encode()
    fields = (VERSION, message.TYPE, OSPF_HEADER.size + len(body), router_id, area)
    checksum = internet_checksum(OSPF_HEADER.pack(*fields, 0, AUTH_NONE) + body)
    return OSPF_HEADER.pack(*fields, checksum, AUTH_NONE) + body


def decode_packet(data: bytes) -> Packet:
    """Bytes past the OSPF length are normal (a digest, or RFC 5613 signalling) and are ignored."""
    version, kind, length, router_id, area, _, auth_type = unpack_at(
        OSPF_HEADER, data, 0, "the OSPF header"
    )
    if version != VERSION:
        raise Malformed(f"OSPF version {version} is not supported")
    if kind not in _MESSAGES:
        raise Malformed(f"unknown packet type {kind}")
    if not OSPF_HEADER.size <= length <= len(data):
        raise Malformed(f"a packet of {len(data)} bytes has a bad length field, {length}")
    body = data[OSPF_HEADER.size : length]
    holds = auth_type == AUTH_CRYPTOGRAPHIC or not internet_checksum(data[:_AUTH_OFFSET] + body)
    return Packet(router_id, area, auth_type, holds, _MESSAGES[kind].decode(body))
