"""IPv4 and IPv6 addresses as integers, and prefixes.

An IPv6 address has bit 128 set as well as its own bits. So every address and prefix tells its
family, and `::1` never equals `0.0.0.1`. Router IDs are written as IPv4 addresses in both families.
"""

from collections.abc import Iterable, Iterator
from enum import StrEnum
from ipaddress import IPv4Address, IPv6Address
from struct import Struct
from typing import NamedTuple

from qospf.wire.malformed import unpack_all

ALL_ONES = 0xFFFFFFFF
WORD = Struct("!I")
IPV6_BIT = 1 << 128


class Family(StrEnum):
    IPV4 = "ipv4"
    IPV6 = "ipv6"

    @property
    def label(self) -> str:
        return "IPv6" if self is IPV6 else "IPv4"

    @property
    def bits(self) -> int:
        return 128 if self is IPV6 else 32

    @property
    def default_route(self) -> "Prefix":
        return Prefix(IPV6_BIT if self is IPV6 else 0, 0)


IPV4, IPV6 = Family.IPV4, Family.IPV6


def family_of(address: int) -> Family:
    return IPV6 if address > ALL_ONES else IPV4


def parse_address(text: str) -> int:
    """Parses an IPv4 address or a router ID."""
    return int(IPv4Address(text))


def parse_any_address(text: str) -> int:
    if ":" not in text:
        return parse_address(text)
    if (address := IPv6Address(text)).scope_id:
        raise ValueError(f"{text!r} names an interface; leave out the % and what follows it")
    return IPV6_BIT | int(address)


def format_address(address: int) -> str:
    if address > ALL_ONES:
        return str(IPv6Address(address ^ IPV6_BIT))
    return f"{address >> 24}.{address >> 16 & 255}.{address >> 8 & 255}.{address & 255}"


def pack_address(address: int) -> bytes:
    """The address as it stands in a packet: 4 or 16 bytes."""
    return (address ^ IPV6_BIT).to_bytes(16) if address > ALL_ONES else address.to_bytes(4)


def unpack_address(data: bytes) -> int:
    return int.from_bytes(data) | IPV6_BIT if len(data) == 16 else int.from_bytes(data)


def encode_addresses(addresses: Iterable[int]) -> bytes:
    return b"".join(map(pack_address, addresses))


def decode_addresses(data: bytes, what: str) -> tuple[int, ...]:
    """Decodes IPv4 addresses or router IDs."""
    return tuple(address for (address,) in unpack_all(WORD, data, what))


def mask_of(length: int) -> int:
    """An IPv4 network mask."""
    return ALL_ONES ^ (ALL_ONES >> length)


class Prefix(NamedTuple):
    """A prefix of length 0 holds every address of both families, and so serves as a wildcard."""

    address: int
    length: int

    @classmethod
    def holding(cls, address: int, length: int) -> "Prefix":
        host_bits = (128 if address > ALL_ONES else 32) - length
        return cls(address >> host_bits << host_bits, length)

    @classmethod
    def host(cls, address: int) -> "Prefix":
        """The prefix of just this address: a /32 or a /128."""
        return cls(address, 128 if address > ALL_ONES else 32)

    @classmethod
    def from_mask(cls, address: int, mask: int) -> "Prefix | None":
        """The prefix, or None if the mask is not contiguous, which no kernel route can express."""
        length = mask.bit_count()
        return cls(address & mask, length) if mask == mask_of(length) else None

    @property
    def family(self) -> Family:
        return IPV6 if self.address > ALL_ONES else IPV4

    @property
    def host_bits(self) -> int:
        return (128 if self.address > ALL_ONES else 32) - self.length

    @property
    def is_host(self) -> bool:
        return not self.host_bits

    @property
    def mask(self) -> int:
        """The network mask, as an address of the same family."""
        if self.address > ALL_ONES:
            return 2 * IPV6_BIT - (1 << self.host_bits)
        return mask_of(self.length)

    def holds(self, address: int) -> bool:
        own, length = self
        return not (length and (address ^ own) >> (128 if own > ALL_ONES else 32) - length)

    def contains(self, other: "Prefix") -> bool:
        return other.length >= self.length and self.holds(other.address)

    def overlaps(self, other: "Prefix") -> bool:
        return self.contains(other) or other.contains(self)

    def covering(self) -> Iterator["Prefix"]:
        """This prefix and every shorter one around it, longest first."""
        return (Prefix.holding(self.address, length) for length in range(self.length, -1, -1))

    def __str__(self) -> str:
        return f"{format_address(self.address)}/{self.length}"


IPV6_LINK_LOCAL = Prefix(IPV6_BIT | 0xFE80 << 112, 10)
NOT_UNICAST = (
    *(Prefix(0, 8), Prefix(127 << 24, 8), Prefix(224 << 24, 3)),
    # The unspecified and loopback addresses, IPv4-mapped addresses, and multicast.
    *(Prefix(IPV6_BIT, 127), Prefix(IPV6_BIT | 0xFFFF << 32, 96), Prefix(IPV6_BIT | 255 << 120, 8)),
)


def is_ipv6_link_local(address: int) -> bool:
    """Such an address means something only together with its link: other links may have it too."""
    return IPV6_LINK_LOCAL.holds(address)
