"""Captured packets as plain data, a record for each."""

from collections.abc import Iterable, Iterator

from qospf.capture.layers import UDP, QospfSignal
from qospf.capture.reader import Captured
from qospf.wire.address import IPV6, family_of, format_address
from qospf.wire.describe import Plain, describe_packet
from qospf.wire.ip import OSPF_PROTOCOL, IpPacket
from qospf.wire.malformed import Malformed
from qospf.wire.packets import decode_packet
from qospf.wire.v3 import packets as v3

_UDP_HEADER_BYTES = 8


def _content(packet: IpPacket) -> Plain:
    try:
        if packet.protocol == OSPF_PROTOCOL and family_of(packet.source) is IPV6:
            ends = packet.source, packet.destination
            return describe_packet(v3.decode_packet(packet.payload, ends))
        if packet.protocol == OSPF_PROTOCOL:
            return describe_packet(decode_packet(packet.payload))
        layer = UDP(packet.payload).payload if len(packet.payload) > _UDP_HEADER_BYTES else None
        if not isinstance(layer, QospfSignal):
            raise Malformed("it is too short to be signalling")
        return layer.described()
    except Malformed as error:
        return {"type": "malformed", "error": str(error)}


def decode_packets(captured: Iterable[Captured]) -> Iterator[Plain]:
    for frame, time_s, packet in captured:
        yield {
            "frame": frame,
            "time": time_s,
            "source": format_address(packet.source),
            "destination": format_address(packet.destination),
            "protocol": "ospf" if packet.protocol == OSPF_PROTOCOL else "signalling",
        } | _content(packet)
