"""The LSA header (RFC 2328 A.4.1, RFC 5340 A.4.2), and an LSA as a header and unparsed bytes.

An OSPFv3 LS type is held with the bit `V3` set, so that it never equals an OSPFv2 type.
"""

from enum import IntEnum
from struct import Struct
from typing import NamedTuple

from qospf.wire.address import IPV4, Family
from qospf.wire.checksum import fletcher_checksum, fletcher_holds
from qospf.wire.malformed import Malformed, unpack_at

MAX_AGE = 3600
MAX_AGE_DIFF = 900
INITIAL_SEQUENCE = -0x7FFFFFFF
MAX_SEQUENCE = 0x7FFFFFFF

OPTION_QOS = 0x01  # RFC 2676's Q-bit
OPTION_EXTERNAL = 0x02
OPTION_NSSA = 0x08  # On a type-7 LSA it asks for translation.
OPTION_OPAQUE = 0x40

V3 = 1 << 16

LSA_HEADER = Struct("!HBBIIiHH")
_V3_HEADER = Struct("!HHIIiHH")  # The type takes the place of the options too.


class LsaType(IntEnum):
    ROUTER = 1
    NETWORK = 2
    SUMMARY = 3
    ASBR_SUMMARY = 4
    EXTERNAL = 5
    NSSA = 7
    OPAQUE_LINK = 9
    OPAQUE_AREA = 10
    OPAQUE_AS = 11


OPAQUE_TYPES = frozenset({LsaType.OPAQUE_LINK, LsaType.OPAQUE_AREA, LsaType.OPAQUE_AS})


class OpaqueType(IntEnum):
    TRAFFIC_ENGINEERING = 1
    GRACE = 3
    ROUTER_INFORMATION = 4
    INTER_AS_TE = 6
    DOMAIN = 250  # qospf's own, like the next two, in the range for private use
    TRAFFIC = 251  # adaptive classes
    ABANDON = 252


class LsaTypeV3(IntEnum):
    ROUTER = V3 | 0x2001
    NETWORK = V3 | 0x2002
    INTER_AREA_PREFIX = V3 | 0x2003
    INTER_AREA_ROUTER = V3 | 0x2004
    EXTERNAL = V3 | 0x4005
    NSSA = V3 | 0x2007
    LINK = V3 | 0x0008
    INTRA_AREA_PREFIX = V3 | 0x2009
    TRAFFIC_ENGINEERING = V3 | 0xA00A
    GRACE = V3 | 0x000B
    ROUTER_INFORMATION = V3 | 0xA00C
    INTER_AS_TE = V3 | 0xA00D
    # Function code 8176. qospf's own LSAs have it, with the Link State IDs of their opaque form.
    EXPERIMENTAL = V3 | 0xBFF0


# The types whose Link State ID is an `OpaqueType` and an instance, and that an area floods.
OPAQUE_IN_AREA = frozenset({LsaType.OPAQUE_AREA, LsaTypeV3.EXPERIMENTAL})
_OWN_V3_TYPES = {
    OpaqueType.TRAFFIC_ENGINEERING: LsaTypeV3.TRAFFIC_ENGINEERING,
    OpaqueType.ROUTER_INFORMATION: LsaTypeV3.ROUTER_INFORMATION,
}


class LsaKey(NamedTuple):
    type: int
    id: int
    router: int

    @classmethod
    def opaque(
        cls, kind: OpaqueType, instance: int, router: int, family: Family = IPV4
    ) -> "LsaKey":
        """The key of an opaque LSA of area scope, or of what OSPFv3 has in its place."""
        if family is IPV4:
            return cls(LsaType.OPAQUE_AREA, kind << 24 | instance, router)
        if kind in _OWN_V3_TYPES:
            return cls(_OWN_V3_TYPES[kind], instance, router)
        return cls(LsaTypeV3.EXPERIMENTAL, kind << 24 | instance, router)


class LsaHeader(NamedTuple):
    age: int
    options: int  # 0 in OSPFv3, which has them in the bodies
    type: int
    id: int
    router: int
    sequence: int
    checksum: int
    length: int

    @property
    def key(self) -> LsaKey:
        return LsaKey(self.type, self.id, self.router)

    def aged(self, age: int) -> "LsaHeader":
        return LsaHeader(min(age, MAX_AGE), *self[1:])

    def encode(self) -> bytes:
        if self.type < V3:
            return LSA_HEADER.pack(*self)
        return _V3_HEADER.pack(self.age, self.type ^ V3, *self[3:])

    def as_v3(self) -> "LsaHeader":
        """The OSPFv3 header with the same bytes as this one, which was read as OSPFv2's."""
        age, high, low, link_id, router, sequence, checksum, length = self
        return LsaHeader(age, 0, V3 | high << 8 | low, link_id, router, sequence, checksum, length)


class Content(NamedTuple):
    """What an LSA says, whichever instance of it this is."""

    options: int
    body: bytes


class Lsa(NamedTuple):
    header: LsaHeader
    body: bytes

    @classmethod
    def build(cls, key: LsaKey, options: int, sequence: int, body: bytes) -> "Lsa":
        header = LsaHeader(0, options, *key, sequence, 0, LSA_HEADER.size + len(body))
        return cls(header._replace(checksum=fletcher_checksum(header.encode()[2:] + body)), body)

    @classmethod
    def decode(cls, data: bytes, offset: int = 0) -> "Lsa":
        header = LsaHeader(*unpack_at(LSA_HEADER, data, offset, "an LSA header"))
        if not LSA_HEADER.size <= header.length <= len(data) - offset:
            raise Malformed(
                f"an LSA has a bad length, {header.length}, with {len(data) - offset} bytes left"
            )
        return cls(header, data[offset + LSA_HEADER.size : offset + header.length])

    def encode(self) -> bytes:
        return self.header.encode() + self.body

    def aged(self, age: int) -> "Lsa":
        return Lsa(self.header.aged(age), self.body)

    def is_copy_of(self, other: "Lsa") -> bool:
        """Whether the two LSAs are equal apart from their age, which the checksum leaves out."""
        return self.body == other.body and self.header[1:] == other.header[1:]

    def checksum_holds(self) -> bool:
        return self.header.checksum != 0 and fletcher_holds(self.encode()[2:])


def compare_instances(first: LsaHeader, second: LsaHeader) -> int:
    """RFC 2328 13.1: positive if the first is newer, negative if older, zero if the same."""
    if first.sequence != second.sequence:
        return first.sequence - second.sequence
    if first.checksum != second.checksum:
        return first.checksum - second.checksum
    if first.age >= MAX_AGE or second.age >= MAX_AGE:
        return (first.age >= MAX_AGE) - (second.age >= MAX_AGE)
    return second.age - first.age if abs(first.age - second.age) > MAX_AGE_DIFF else 0
