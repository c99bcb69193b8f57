"""Exemptions: packets that every class must leave to best effort. See docs/wire-formats.md."""

from struct import Struct
from typing import NamedTuple, Self

from qospf.wire.address import IPV4, IPV6, Family, Prefix, pack_address, unpack_address
from qospf.wire.malformed import Malformed, unpack_all
from qospf.wire.tlv import SIGNATURE_V1

ANYWHERE = Prefix(0, 0)  # the wildcard of both families, in exemptions and in flows
ALL_PORTS = (0, 0xFFFF)
MAX_EXEMPTIONS = 48  # of one router, so that its Router Information fits a packet

_MAX_IPV6_EXEMPTIONS = 24
_ENTRIES = {IPV4: Struct("!4s4sBBBBHH"), IPV6: Struct("!16s16sBBBBHH")}
_FLAG_ROUTE = 0x01


def most_exemptions(family: Family) -> int:
    return _MAX_IPV6_EXEMPTIONS if family is IPV6 else MAX_EXEMPTIONS


class Exemption(NamedTuple):
    destination: Prefix = ANYWHERE
    source: Prefix = ANYWHERE
    protocol: int = 0  # any
    ports: tuple[int, int] = ALL_PORTS
    # The exemption stands for a route, so destinations with a more specific route are not exempt.
    is_route: bool = False

    @property
    def family(self) -> Family | None:
        """None if it names no address, and so suits both."""
        ends = (each for each in (self.destination, self.source) if each != ANYWHERE)
        return next((each.family for each in ends), None)

    @classmethod
    def decode_all(cls, value: bytes, family: Family = IPV4) -> tuple[Self, ...]:
        def end(address: bytes, length: int) -> Prefix:
            return Prefix.holding(unpack_address(address), length) if length else ANYWHERE

        found = []
        entries = unpack_all(_ENTRIES[family], value[len(SIGNATURE_V1) + 1 :], "an exemption TLV")
        for to, source, to_length, source_length, flags, protocol, low, high in entries:
            if max(to_length, source_length) > family.bits or low > high:
                raise Malformed("an exemption has an impossible prefix or range of ports")
            is_route = bool(flags & _FLAG_ROUTE)
            destination = family.default_route if is_route and not to_length else end(to, to_length)
            found.append(
                cls(destination, end(source, source_length), protocol, (low, high), is_route)
            )
        return tuple(found)

    def __str__(self) -> str:
        if self.is_route:
            return f"the route {self.destination}"
        low, high = self.ports
        parts = ["packets", *[f"from {self.source}"] * bool(self.source.length)]
        parts += [f"to {self.destination}"] * bool(self.destination.length)
        parts += [f"protocol {self.protocol}"] * bool(self.protocol)
        if self.ports != ALL_PORTS:
            parts.append(f"port {low}" if low == high else f"ports {low}-{high}")
        return " ".join(parts)

    def encode(self) -> bytes:
        to, source = self.destination, self.source
        return _ENTRIES[self.family or IPV4].pack(
            *(pack_address(to.address), pack_address(source.address), to.length, source.length),
            *(_FLAG_ROUTE * self.is_route, self.protocol, *self.ports),
        )


def encode_exemptions(exemptions: tuple[Exemption, ...]) -> bytes:
    """One TLV's value. The exemptions must all be IPv6's, or none of them."""
    return SIGNATURE_V1 + bytes(1) + b"".join(each.encode() for each in exemptions)
