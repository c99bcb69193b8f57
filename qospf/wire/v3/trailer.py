"""OSPFv3's authentication trailer (RFC 7166)."""

import hmac
from struct import Struct
from typing import NamedTuple

from qospf.wire.address import pack_address
from qospf.wire.authentication import MAX_DIGEST_BYTES, Key, digest_bytes, hmac_sha

_HEADER = Struct("!HH2xHQ")
_HMAC = 1
_PROTOCOL_ID = 1

MAX_TRAILER_BYTES = _HEADER.size + MAX_DIGEST_BYTES


class Trailer(NamedTuple):
    length: int
    key_id: int
    sequence: int


def is_trailer(rest: bytes) -> bool:
    return len(rest) >= _HEADER.size and int.from_bytes(rest[:2]) == _HMAC


def trailer_at(data: bytes, offset: int) -> Trailer:
    return Trailer(*_HEADER.unpack_from(data, offset)[1:])


def _digest(key: Key, covered: bytes, source: int) -> bytes:
    suffix = _PROTOCOL_ID.to_bytes(2, "little" if key.swapped_protocol_id else "big")
    return hmac_sha(key, covered, key_suffix=suffix, apad_start=pack_address(source))


def with_trailer(packet: bytes, key: Key, sequence: int, source: int) -> bytes:
    covered = packet + _HEADER.pack(_HMAC, _HEADER.size + digest_bytes(key), key.id, sequence)
    return covered + _digest(key, covered, source)


def is_signed_with(data: bytes, offset: int, key: Key, source: int) -> bool:
    """`offset` is that of the trailer."""
    start = offset + _HEADER.size
    return hmac.compare_digest(data[start:], _digest(key, data[:start], source))
