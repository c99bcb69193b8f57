"""Passwords and digests on OSPF packets (RFC 2328 appendix D, RFC 5709), and on signalling."""

import hashlib
import hmac
from math import inf
from struct import Struct
from typing import NamedTuple

import msgspec

from qospf.wire.address import encode_addresses
from qospf.wire.checksum import internet_checksum
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, AUTH_PASSWORD, OSPF_HEADER

PASSWORD, MD5 = "password", "md5"
_HASHES = {MD5: "md5"} | {f"hmac-sha-{n}": f"sha{n}" for n in (1, 256, 384, 512)}
KEY_ALGORITHMS = (PASSWORD, *_HASHES)
LONGEST_SECRETS = {PASSWORD: 8, MD5: 16}
MAX_DIGEST_BYTES = 64
SEALED_V1 = b"QA\x01"

_CHECKSUM_AT, _AUTH_AT = 12, 16
_FIELDS = Struct("!HH")  # the checksum and the type
_CRYPTOGRAPHIC = Struct("!2xBBI")
_APAD = bytes.fromhex("878fe1f3")
_SEAL = Struct("!3sBIQ32s")


class Key(msgspec.Struct, frozen=True):
    id: int
    algorithm: str
    secret: str
    # Ordinary HMAC, as in BIRD. It differs from RFC 5709's only for a key longer than the digest.
    plain_hmac: bool = False
    send_from_s: float = -inf  # since 1970
    accept_until_s: float = inf
    # FRR 8 appends OSPFv3's protocol ID to the key in the wrong byte order (RFC 7166 4.4).
    swapped_protocol_id: bool = False

    def __repr__(self) -> str:
        return f"Key({self.id}, {self.algorithm!r}, ...)"

    @property
    def auth_type(self) -> int:
        return AUTH_PASSWORD if self.algorithm == PASSWORD else AUTH_CRYPTOGRAPHIC


class Stamp(NamedTuple):
    key_id: int
    digest_bytes: int
    sequence: int


def digest_bytes(key: Key) -> int:
    return hashlib.new(_HASHES[key.algorithm]).digest_size


def hmac_sha(key: Key, packet: bytes, *, key_suffix: bytes = b"", apad_start: bytes = b"") -> bytes:
    """The digest of RFC 5709 3.3. RFC 7166 4.5 adds to the key, and starts Apad differently."""
    secret, name = key.secret.encode() + key_suffix, _HASHES[key.algorithm]
    hashed = hashlib.new(name, secret).digest()
    if len(secret) > len(hashed) and not key.plain_hmac:
        secret = hashed
    apad = apad_start + _APAD * ((len(hashed) - len(apad_start)) // 4)
    return hmac.digest(secret, packet + apad, name)


def _digest(key: Key, packet: bytes) -> bytes:
    if key.algorithm == MD5:
        return hashlib.md5(packet + key.secret.encode().ljust(16, b"\0")).digest()
    return hmac_sha(key, packet)


def sign(packet: bytes, key: Key, sequence: int) -> bytes:
    start, body = packet[:_CHECKSUM_AT], packet[OSPF_HEADER.size :]
    if key.algorithm == PASSWORD:
        checksum = internet_checksum(start + _FIELDS.pack(0, AUTH_PASSWORD) + body)
        return (
            start
            + _FIELDS.pack(checksum, AUTH_PASSWORD)
            + key.secret.encode().ljust(8, b"\0")
            + body
        )
    stamp = _CRYPTOGRAPHIC.pack(key.id, digest_bytes(key), sequence)
    signed = start + _FIELDS.pack(0, AUTH_CRYPTOGRAPHIC) + stamp + body
    return signed + _digest(key, signed)


def stamp_of(packet: bytes) -> Stamp:
    return Stamp(*_CRYPTOGRAPHIC.unpack_from(packet, _AUTH_AT))


def is_signed_with(packet: bytes, key: Key) -> bool:
    if key.algorithm == PASSWORD:
        return hmac.compare_digest(
            packet[_AUTH_AT : OSPF_HEADER.size], key.secret.encode().ljust(8, b"\0")
        )
    length = int.from_bytes(packet[2:4])
    expected = _digest(key, packet[:length])
    return hmac.compare_digest(packet[length : length + len(expected)], expected)


class Seal(NamedTuple):
    """The authentication header that precedes a signalling message on a link with keys."""

    key_id: int
    sequence: int  # as on the sender's OSPF packets
    counter: int


def seal_signal(message: bytes, key: Key, seal: Seal, ends: tuple[int, int]) -> bytes:
    covered = _SEAL.pack(SEALED_V1, *seal, b"") + encode_addresses(ends) + message
    return (
        _SEAL.pack(SEALED_V1, *seal, hmac.digest(key.secret.encode(), covered, "sha256")) + message
    )


def split_sealed(data: bytes) -> tuple[Seal | None, bytes]:
    """The seal, if there is one, and the message after it. The seal is not verified."""
    if not data.startswith(SEALED_V1) or len(data) < _SEAL.size:
        return None, data
    return Seal(*_SEAL.unpack_from(data)[1:4]), data[_SEAL.size :]
