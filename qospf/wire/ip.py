"""The IP header around an OSPF packet."""

from struct import Struct
from typing import NamedTuple

from qospf.wire.address import IPV6_BIT, unpack_address
from qospf.wire.malformed import Malformed, unpack_at

OSPF_PROTOCOL = 89
ALL_SPF_ROUTERS = 0xE0000005
ALL_D_ROUTERS = 0xE0000006
IP_HEADER_SIZE = 20
ALL_SPF_ROUTERS_V3 = IPV6_BIT | 0xFF02 << 112 | 5
ALL_D_ROUTERS_V3 = IPV6_BIT | 0xFF02 << 112 | 6
IPV6_HEADER_SIZE = 40

_HEADER = Struct("!BxHHHxB2xII")
_IPV6_HEADER = Struct("!B3xHBx16s16s")
_EXTENSION = Struct("!BB")
_FRAGMENT_HEADER = Struct("!BxHI")
_FRAGMENT, _AUTHENTICATION = 44, 51
_EXTENSIONS = (0, 43, 60, _AUTHENTICATION)  # hop-by-hop options, routing and destination options


class IpPacket(NamedTuple):
    source: int
    destination: int
    protocol: int
    identification: int
    fragment_offset: int
    more_fragments: bool
    payload: bytes


def has_extensions(packet: IpPacket) -> bool:
    return packet.protocol in _EXTENSIONS and bool(packet.source & IPV6_BIT)


def past_extensions(packet: IpPacket) -> IpPacket:
    """Skips IPv6's extension headers, as far as any fragment header."""
    while has_extensions(packet):
        following, length = unpack_at(_EXTENSION, packet.payload, 0, "an extension header")
        size = 4 * (length + 2) if packet.protocol == _AUTHENTICATION else 8 * (length + 1)
        packet = packet._replace(protocol=following, payload=packet.payload[size:])
    return packet


def _decode_ipv6(data: bytes) -> IpPacket:
    _, length, protocol, *ends = unpack_at(_IPV6_HEADER, data, 0, "the IPv6 header")
    source, destination = map(unpack_address, ends)
    payload = data[IPV6_HEADER_SIZE : IPV6_HEADER_SIZE + length]
    packet = past_extensions(IpPacket(source, destination, protocol, 0, 0, False, payload))
    if packet.protocol != _FRAGMENT:
        return packet
    protocol, place, number = unpack_at(_FRAGMENT_HEADER, packet.payload, 0, "a fragment header")
    payload = packet.payload[_FRAGMENT_HEADER.size :]
    return IpPacket(source, destination, protocol, number, place & ~7, bool(place & 1), payload)


def decode_ip(data: bytes) -> IpPacket:
    """Decodes an IPv4 or an IPv6 packet."""
    if data and data[0] >> 4 == 6:
        return _decode_ipv6(data)
    first, length, identification, fragment, protocol, source, destination = unpack_at(
        _HEADER, data, 0, "the IP header"
    )
    header_size = (first & 15) * 4
    if first >> 4 != 4 or header_size < IP_HEADER_SIZE:
        raise Malformed("not an IP header")
    offset, more = (fragment & 0x1FFF) * 8, bool(fragment & 0x2000)
    payload = data[header_size:length]
    return IpPacket(source, destination, protocol, identification, offset, more, payload)
