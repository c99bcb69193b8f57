"""Reads OSPF and signalling IP packets from a pcap or pcapng file, or from an interface."""

import logging
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from time import time
from typing import Any, NamedTuple

from qospf.errors import InputError
from qospf.fib.privileges import Capability, require_capabilities
from qospf.wire.ip import OSPF_PROTOCOL, IpPacket, decode_ip, has_extensions, past_extensions
from qospf.wire.malformed import Malformed
from qospf.wire.signalling import SIGNALLING_PORT

_UDP, _IPV4, _IPV6, _ALL_PROTOCOLS = 17, 0x0800, 0x86DD, 0x0003
_MOST_PARTIAL_PACKETS = 1000
_LARGEST_FRAME = 1 << 18


class Captured(NamedTuple):
    frame: int  # from 1, as Wireshark counts
    time_s: float | None
    packet: IpPacket


class _Reassembly:
    """Reassembles IP fragments, as of an update larger than the MTU. The packet gets the number of
    its last frame."""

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
    """Catches scapy's warnings: at a damaged part of a file it only logs one, and stops."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.last: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


def _frames(path: Path) -> Iterator[Any]:
    from scapy.error import Scapy_Exception, log_runtime
    from scapy.utils import PcapReader

    import qospf.capture.layers  # noqa: F401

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


def _is_ours(packet: IpPacket) -> bool:
    if packet.protocol == _UDP:  # A later fragment has no port, so any of them may be ours.
        return bool(packet.fragment_offset) or packet.payload[2:4] == SIGNALLING_PORT.to_bytes(2)
    return packet.protocol == OSPF_PROTOCOL


def _ours_in(data: bytes) -> IpPacket | None:
    """The IP packet, if it is OSPF or signalling or may be a fragment of either."""
    try:
        packet = decode_ip(data)
    except Malformed:
        return None
    is_fragment = packet.more_fragments or packet.fragment_offset
    return packet if _is_ours(packet) or (is_fragment and has_extensions(packet)) else None


def _ip_layers(frame: Any) -> Iterator[bytes]:
    """The frame's IP packets: the outer one first, as ours may be inside a tunnel."""
    for layer in frame.iterpayloads():
        if type(layer).__name__ in ("IP", "IPv6"):
            yield bytes(layer.original)


def _our_packets(frames: Iterable[tuple[float | None, Iterable[bytes]]]) -> Iterator[Captured]:
    reassembly = _Reassembly()
    for number, (time_s, layers) in enumerate(frames, 1):
        piece = next(filter(None, map(_ours_in, layers)), None)
        with suppress(Malformed):
            packet = piece and reassembly.add(piece)
            if packet and _is_ours(packet := past_extensions(packet)):
                yield Captured(number, time_s, packet)


def read_file(path: Path) -> Iterator[Captured]:
    """The OSPF and signalling packets in a capture file."""
    frames = _frames(path)
    return _our_packets((None if f.time is None else float(f.time), _ip_layers(f)) for f in frames)


def _listen(interface: str) -> Iterator[tuple[float, list[bytes]]]:
    require_capabilities("listening on an interface", Capability.CAP_NET_RAW)
    # A datagram packet socket strips the link layer, whichever it is, and sees both directions.
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ALL_PROTOCOLS)) as tap:
        try:
            if interface != "any":
                tap.bind((interface, _ALL_PROTOCOLS))
            while True:
                data, (name, protocol, *_) = tap.recvfrom(_LARGEST_FRAME)
                if protocol in (_IPV4, _IPV6) and interface in (name, "any") and _ours_in(data):
                    yield time(), [data]
        except OSError as error:
            raise InputError(f"cannot listen on {interface!r}: {error.strerror}") from None


def read_interface(interface: str) -> Iterator[Captured]:
    return _our_packets(_listen(interface))
