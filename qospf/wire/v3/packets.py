"""The five OSPF packets in OSPFv3's form (RFC 5340 A.3)."""

from functools import lru_cache
from struct import Struct

from qospf.wire.address import decode_addresses, encode_addresses
from qospf.wire.checksum import internet_checksum
from qospf.wire.ip import OSPF_PROTOCOL
from qospf.wire.lsa import V3, Lsa, LsaHeader, LsaKey
from qospf.wire.malformed import Malformed, unpack_all, unpack_at
from qospf.wire.packets import (
    AUTH_CRYPTOGRAPHIC,
    AUTH_NONE,
    Acknowledgment,
    Description,
    Hello,
    Message,
    Packet,
    Request,
    Update,
)
from qospf.wire.v3.lsas import OPTION_BITS, OPTION_LLS
from qospf.wire.v3.trailer import is_trailer

VERSION = 3

OSPF_HEADER = Struct("!BBHIIHBx")
DESCRIPTION_HEADER = Struct("!IHxBI")
_HELLO = Struct("!IIHHII")
_REQUEST_ENTRY = Struct("!2xHII")
_PSEUDO_HEADER = Struct("!I3xB")  # after the addresses
_LLS_HEADER = Struct("!2xH")


def _decode_headers(data: bytes) -> tuple[LsaHeader, ...]:
    return tuple(each.as_v3() for each in Acknowledgment.decode(data).headers)


def _decode_hello(body: bytes) -> Hello:
    interface_id, word, hello_s, dead_s, designated, backup = unpack_at(_HELLO, body, 0, "a hello")
    neighbors = decode_addresses(body[_HELLO.size :], "a hello's neighbour list")
    options, priority = word & OPTION_BITS, word >> 24
    return Hello(0, hello_s, options, priority, dead_s, designated, backup, neighbors, interface_id)


def _decode_message(kind: int, body: bytes) -> Message:
    match kind:
        case Update.TYPE:
            lsas = Update.decode(body).lsas
            return Update(tuple(Lsa(each.header.as_v3(), each.body) for each in lsas))
        case Acknowledgment.TYPE:
            return Acknowledgment(_decode_headers(body))
        case Hello.TYPE:
            return _decode_hello(body)
        case Description.TYPE:
            options, mtu, flags, sequence = unpack_at(DESCRIPTION_HEADER, body, 0, "a description")
            headers = _decode_headers(body[DESCRIPTION_HEADER.size :])
            return Description(mtu, options & OPTION_BITS, flags, sequence, headers)
        case Request.TYPE:
            rows = unpack_all(_REQUEST_ENTRY, body, "a request")
            return Request(tuple(LsaKey(V3 | kind, *rest) for kind, *rest in rows))
    raise Malformed(f"unknown packet type {kind}")


def _encode_message(message: Message) -> bytes:
    match message:
        case Hello():
            return _HELLO.pack(
                *(message.interface_id, message.priority << 24 | message.options),
                *(message.hello_s, message.dead_s, message.designated, message.backup),
            ) + encode_addresses(message.neighbors)
        case Description():
            fields = message.options, message.mtu, message.flags, message.sequence
            return DESCRIPTION_HEADER.pack(*fields) + Acknowledgment(message.headers).encode()
        case Request():
            return b"".join(_REQUEST_ENTRY.pack(k.type ^ V3, k.id, k.router) for k in message.keys)
    return message.encode()


_packed_ends = lru_cache(maxsize=256)(encode_addresses)


def _checksum(packet: bytes, ends: tuple[int, int]) -> int:
    pseudo_header = _packed_ends(ends) + _PSEUDO_HEADER.pack(len(packet), OSPF_PROTOCOL)
    return internet_checksum(pseudo_header + packet)


def encode_packet(
    router_id: int, area: int, message: Message, ends: tuple[int, int] | None
) -> bytes:
    """`ends` are the source and destination addresses, which the checksum covers. With None there
    is no checksum, as for a packet that gets a trailer (RFC 7166 4.2)."""
    body = _encode_message(message)
    fields = VERSION, message.TYPE, OSPF_HEADER.size + len(body), router_id, area
    packet = OSPF_HEADER.pack(*fields, 0, 0) + body
    return OSPF_HEADER.pack(*fields, _checksum(packet, ends), 0) + body if ends else packet


def trailer_offset(data: bytes, message: Message) -> int:
    """Where a trailer would begin: after the packet and any link-local signalling (RFC 5613)."""
    length = int.from_bytes(data[2:4])
    has_lls = isinstance(message, Hello | Description) and message.options & OPTION_LLS
    if has_lls and len(data) >= length + _LLS_HEADER.size:
        length += 4 * _LLS_HEADER.unpack_from(data, length)[0]
    return length


def decode_packet(data: bytes, ends: tuple[int, int]) -> Packet:
    version, kind, length, router_id, area, _, instance_id = unpack_at(
        OSPF_HEADER, data, 0, "the OSPF header"
    )
    if version != VERSION:
        raise Malformed(f"OSPF version {version} does not run over IPv6")
    if not OSPF_HEADER.size <= length <= len(data):
        raise Malformed(f"a packet of {len(data)} bytes has a bad length field, {length}")
    message = _decode_message(kind, data[OSPF_HEADER.size : length])
    is_signed = len(data) > length and is_trailer(data[trailer_offset(data, message) :])
    holds = is_signed or not _checksum(data[:length], ends)
    auth_type = AUTH_CRYPTOGRAPHIC if is_signed else AUTH_NONE
    return Packet(router_id, area, auth_type, holds, message, VERSION, instance_id)
