"""An IPv6 prefix as OSPFv3's LSAs hold it (RFC 5340 A.4.1)."""

from struct import Struct
from typing import NamedTuple

from qospf.wire.address import (
    IPV6_LINK_LOCAL,
    NOT_UNICAST,
    Prefix,
    pack_address,
    unpack_address,
)
from qospf.wire.malformed import Malformed, unpack_at

PREFIX_NO_UNICAST = 0x01
PREFIX_LOCAL_ADDRESS = 0x02
PREFIX_PROPAGATE = 0x08

_FIXED = Struct("!BBH")
_NEVER_ROUTED = (IPV6_LINK_LOCAL, *(each for each in NOT_UNICAST if each.address >> 128))


def is_routable(prefix: Prefix) -> bool:
    return not any(each.contains(prefix) for each in _NEVER_ROUTED)


class AdvertisedPrefix(NamedTuple):
    prefix: Prefix
    options: int = 0
    # The 16 bits after the options. They are the referenced LS type in an external LSA, and unused
    # in a link LSA and an inter-area one.
    metric: int = 0

    @property
    def is_for_unicast(self) -> bool:
        return not self.options & PREFIX_NO_UNICAST and is_routable(self.prefix)

    def encode(self) -> bytes:
        address, length = self.prefix
        fixed = _FIXED.pack(length, self.options, self.metric)
        return fixed + pack_address(address)[: _address_bytes(length)]


def _address_bytes(length: int) -> int:
    return (length + 31) // 32 * 4


def decode_prefix(body: bytes, offset: int) -> tuple[AdvertisedPrefix, int]:
    """The prefix, without any bits beyond its length, and the offset after it."""
    length, options, metric = unpack_at(_FIXED, body, offset, "a prefix")
    if length > 128:
        raise Malformed(f"a prefix has the length {length}")
    start = offset + _FIXED.size
    if (end := start + _address_bytes(length)) > len(body):
        raise Malformed("a prefix is cut short")
    address = unpack_address(body[start:end].ljust(16, b"\0"))
    return AdvertisedPrefix(Prefix.holding(address, length), options, metric), end


def decode_prefixes(body: bytes, offset: int, count: int) -> tuple[AdvertisedPrefix, ...]:
    """Decodes a list that runs to the end of the body."""
    found = []
    for _ in range(count):
        prefix, offset = decode_prefix(body, offset)
        found.append(prefix)
    if offset != len(body):
        raise Malformed("an LSA's length disagrees with its prefixes")
    return tuple(found)
