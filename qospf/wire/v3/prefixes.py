"""An IPv6 prefix as OSPFv3's LSAs hold it (RFC 5340 A.4.1)."""

from functools import lru_cache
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
_GLOBAL_UNICAST = 0b1001  # the family's bit, and then 2000::/3
_NEVER_ROUTED = (IPV6_LINK_LOCAL, *(each for each in NOT_UNICAST if each.address >> 128))


def is_routable(prefix: Prefix) -> bool:
    is_global = prefix.address >> 125 == _GLOBAL_UNICAST
    return is_global or not any(each.contains(prefix) for each in _NEVER_ROUTED)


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


@lru_cache(maxsize=1024)  # A new instance of an LSA repeats most of the last one's prefixes.
def _decode(data: bytes) -> AdvertisedPrefix:
    length, options, metric = unpack_at(_FIXED, data, 0, "a prefix")
    if length > 128:
        raise Malformed(f"a prefix has the length {length}")
    if len(data) < _FIXED.size + _address_bytes(length):
        raise Malformed("a prefix is cut short")
    address = unpack_address(data[_FIXED.size :].ljust(16, b"\0"))
    return AdvertisedPrefix(Prefix.holding(address, length), options, metric)


def decode_prefix(body: bytes, offset: int) -> tuple[AdvertisedPrefix, int]:
    """The prefix, without any bits beyond its length, and the offset after it."""
    end = offset + _FIXED.size + _address_bytes(body[offset] if offset < len(body) else 0)
    return _decode(body[offset:end]), end


def decode_prefixes(body: bytes, offset: int, count: int) -> tuple[AdvertisedPrefix, ...]:
    """Decodes a list that runs to the end of the body."""
    found = []
    for _ in range(count):
        prefix, offset = decode_prefix(body, offset)
        found.append(prefix)
    if offset != len(body):
        raise Malformed("an LSA's length disagrees with its prefixes")
    return tuple(found)
