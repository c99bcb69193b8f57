"""Exemptions: packets that every class must leave to best effort. See docs/wire-formats.md."""

from struct import Struct
from typing import NamedTuple, Self

from qospf.wire.address import Prefix
from qospf.wire.malformed import Malformed, unpack_all
from qospf.wire.tlv import SIGNATURE_V1

ANYWHERE = Prefix(0, 0)  # the wildcard of both families, in exemptions and in flows
ALL_PORTS = (0, 0xFFFF)
MAX_EXEMPTIONS = 48  # of one router, so that its Router Information fits a packet

_ENTRY = Struct("!IIBBBBHH")
_FLAG_ROUTE = 0x01


class Exemption(NamedTuple):
    destination: Prefix = ANYWHERE
    source: Prefix = ANYWHERE
    protocol: int = 0  # any
    ports: tuple[int, int] = ALL_PORTS
    # The exemption stands for a route, so destinations with a more specific route are not exempt.
    is_route: bool = False

    @classmethod
    def decode_all(cls, value: bytes) -> tuple[Self, ...]:
        found = []
        entries = unpack_all(_ENTRY, value[len(SIGNATURE_V1) + 1 :], "an exemption TLV")
        for to, source, to_length, source_length, flags, protocol, low, high in entries:
            if max(to_length, source_length) > 32 or low > high:
                raise Malformed("an exemption has an impossible prefix or range of ports")
            ends = Prefix.holding(to, to_length), Prefix.holding(source, source_length)
            found.append(cls(*ends, protocol, (low, high), bool(flags & _FLAG_ROUTE)))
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
        return _ENTRY.pack(
            *(to.address, source.address, to.length, source.length),
            *(_FLAG_ROUTE * self.is_route, self.protocol, *self.ports),
        )


def encode_exemptions(exemptions: tuple[Exemption, ...]) -> bytes:
    return SIGNATURE_V1 + bytes(1) + b"".join(each.encode() for each in exemptions)
