"""The IP packets in a pcap or pcapng file."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from qospf.errors import InputError
from qospf.wire.ip import OSPF_PROTOCOL, IpPacket, decode_ip
from qospf.wire.malformed import Malformed

_MOST_PARTIAL_PACKETS = 1000
_LARGEST_FRAME = 1 << 18


class Captured(NamedTuple):
    frame: int  # from 1, as Wireshark counts
    time_s: float | None
    packet: IpPacket


class _Reassembly:
    """An update larger than the MTU comes in fragments. It counts as its last frame."""

    def __init__(self) -> None:
        self._partial: dict[tuple[int, int, int], dict[int, IpPacket]] = {}

    def add(self, packet: IpPacket) -> IpPacket | None:
        if not packet.more_fragments and not packet.fragment_offset:
            return packet
        if len(self._partial) > _MOST_PARTIAL_PACKETS:
            del self._partial[next(iter(self._partial))]
        key = (packet.source, packet.destination, packet.identification)
        pieces = self._partial.setdefault(key, {})
        pieces[packet.fragment_offset] = packet
        payload = b""
        while (piece := pieces.get(len(payload))) and piece.payload:
            payload += piece.payload
            if not piece.more_fragments:
                del self._partial[key]
                return piece._replace(fragment_offset=0, payload=payload)
        return None


class _Complaints(logging.Handler):
    """scapy logs a warning and stops where a file is damaged."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.last: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


def _frames(path: Path) -> Iterator[Any]:
    from scapy.config import conf

    conf.route_autoload = conf.route6_autoload = False
    import scapy.layers.inet
    import scapy.layers.l2
    import scapy.layers.ppp  # noqa: F401  (Importing a layer teaches scapy its framing.)
    from scapy.error import Scapy_Exception, log_runtime
    from scapy.utils import PcapReader

    complaints = _Complaints()
    log_runtime.propagate, log_runtime.handlers = False, [complaints]
    try:
        with PcapReader(str(path)) as reader:
            while True:
                yield reader.read_packet(size=_LARGEST_FRAME)
    except EOFError:
        if complaints.last:
            raise InputError(f"{path}: part of it could not be read: {complaints.last}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from None
    except Scapy_Exception as error:
        raise InputError(f"{path}: not a readable pcap or pcapng file: {error}") from None


def read_ospf(path: Path) -> Iterator[Captured]:
    reassembly = _Reassembly()
    for number, frame in enumerate(_frames(path), 1):
        layer = frame.getlayer("IP")
        while layer is not None and layer.proto != OSPF_PROTOCOL:  # It may be inside a tunnel.
            layer = layer.payload.getlayer("IP")
        if layer is None:
            continue
        try:
            packet = reassembly.add(decode_ip(bytes(layer.original)))
        except Malformed:
            continue
        if packet is not None:
            yield Captured(number, None if frame.time is None else float(frame.time), packet)
