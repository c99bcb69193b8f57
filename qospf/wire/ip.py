"""The IPv4 header around an OSPF packet."""

from struct import Struct
from typing import NamedTuple

from qospf.wire.malformed import Malformed, unpack_at

OSPF_PROTOCOL = 89
ALL_SPF_ROUTERS = 0xE0000005
ALL_D_ROUTERS = 0xE0000006
IP_HEADER_SIZE = 20

_HEADER = Struct("!BxHHHxB2xII")


class IpPacket(NamedTuple):
    source: int
    destination: int
    protocol: int
    identification: int
    fragment_offset: int
    more_fragments: bool
    payload: bytes


def decode_ip(data: bytes) -> IpPacket:
    first, length, identification, fragment, protocol, source, destination = unpack_at(
        _HEADER, data, 0, "the IP header"
    )
    header_size = (first & 15) * 4
    if first >> 4 != 4 or header_size < IP_HEADER_SIZE:
        raise Malformed("not an IPv4 header")
    offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
    payload = data[header_size:length]
    return IpPacket(source, destination, protocol, identification, offset, more, payload)
