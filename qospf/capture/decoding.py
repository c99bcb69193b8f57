"""A capture as plain data, a record for each OSPF packet."""

from collections.abc import Iterator
from pathlib import Path

from qospf.capture.reader import read_ospf
from qospf.wire.address import format_address
from qospf.wire.describe import Plain, describe_packet
from qospf.wire.malformed import Malformed
from qospf.wire.packets import decode_packet


def decode_capture(path: Path) -> Iterator[Plain]:
    for frame, time_s, packet in read_ospf(path):
        record: Plain = {
            "frame": frame,
            "time": time_s,
            "source": format_address(packet.source),
            "destination": format_address(packet.destination),
        }
        try:
            yield record | describe_packet(decode_packet(packet.payload))
        except Malformed as error:
            yield record | {"type": "malformed", "error": str(error)}
