"""Paced UDP streams between a lab's nodes, with their loss and one-way delay.

The nodes share a clock, and the kernel stamps each arrival, so a busy receiver adds no delay.
"""

import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from math import ceil, inf
from struct import Struct
from sys import byteorder

from qospf.daemon.sockets import SO_TIMESTAMPNS, arrival_ns, enlarge_buffers
from qospf.lab.running import Lab
from qospf.lab.socket_options import (
    EXTENSION_HEADERS_BYTES,
    SOCKET_OPTIONS,
    add_extension_headers,
    family_of_text,
    set_dscp,
)
from qospf.wire.address import Family

_BUFFER_BYTES = 32 << 20
_ETHERNET_AND_UDP_BYTES = 14 + 8
_UDP_SEGMENT = 103
_STAMP = Struct("=q")
_TICK_S = 0.0005
_QUIET_S = 0.3


@dataclass(frozen=True, slots=True)
class Stream:
    source: str
    destination: str
    dscp: int
    rate_bps: int  # of Ethernet frames, as tc counts
    frame_bytes: int = 1400  # The sender fragments a datagram that exceeds its MTU.
    ecn: int = 0
    port: int = 0  # any
    # The most that is sent in one burst after a stall. A longer burst would itself overflow a
    # queue, or exceed a flow's token bucket.
    catch_up_s: float = 0.02
    segments: int = 1  # frames that are sent as one packet, by segmentation offload
    source_port: int = 0  # any
    family: Family | None = None  # by default IPv4, if the destination has both
    extension_headers: bool = False  # IPv6 only


def in_flows(stream: Stream, count: int, first_port: int = 20000) -> list[Stream]:
    """Splits a stream into flows with the same total rate. Their ports are fixed, so every run
    hashes them alike."""
    ports = range(first_port, first_port + count)
    return [
        replace(stream, rate_bps=stream.rate_bps // count, port=n, source_port=n) for n in ports
    ]


@dataclass(slots=True)
class Delivery:
    stream: Stream
    sent: int = 0
    delays_s: list[float] = field(default_factory=list)
    arrivals_s: list[float] = field(default_factory=list)
    dscps: list[int] = field(default_factory=list)  # of each packet, on arrival

    @property
    def lost(self) -> int:
        return self.sent - len(self.delays_s)

    @property
    def rate_bps(self) -> float:
        if len(self.arrivals_s) < 2:
            return 0
        span_s = max(self.arrivals_s) - min(self.arrivals_s)
        return (len(self.arrivals_s) - 1) * self.stream.frame_bytes * 8 / span_s

    def delay_s(self, percentile: float) -> float:
        ordered = sorted(self.delays_s)
        return ordered[ceil(len(ordered) * percentile / 100) - 1] if ordered else inf


def lost_share(deliveries: Sequence[Delivery]) -> float:
    return sum(each.lost for each in deliveries) / sum(each.sent for each in deliveries)


class _Flow:
    def __init__(self, lab: Lab, stream: Stream, sockets: ExitStack) -> None:
        self.delivery = Delivery(stream)
        address = lab.address(stream.destination, stream.family)
        self._options = options = SOCKET_OPTIONS[family := family_of_text(address)]
        self._receiver = sockets.enter_context(lab.udp_socket(stream.destination, family))
        self._receiver.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        enlarge_buffers(self._receiver, _BUFFER_BYTES)
        self._receiver.setsockopt(options.level, options.receive_tos, 1)
        self._receiver.bind((address, stream.port))
        self._address = self._receiver.getsockname()
        self._sender = sockets.enter_context(lab.udp_socket(stream.source, family))
        set_dscp(self._sender, stream.dscp, stream.ecn)
        self._sender.bind(("", stream.source_port))
        enlarge_buffers(self._sender, _BUFFER_BYTES)
        payload_bytes = stream.frame_bytes - _ETHERNET_AND_UDP_BYTES - options.header_bytes
        if stream.extension_headers:
            add_extension_headers(self._sender)
            payload_bytes -= EXTENSION_HEADERS_BYTES
        self._padding = bytes(payload_bytes - _STAMP.size)
        if stream.segments > 1:
            self._sender.setsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT, payload_bytes)
        self._gap_s = stream.segments * stream.frame_bytes * 8 / stream.rate_bps
        self._due = time.monotonic()

    def send_due(self, now: float) -> None:
        stream = self.delivery.stream
        self._due = max(self._due, now - stream.catch_up_s)
        while self._due <= now:
            self._due += self._gap_s
            self.delivery.sent += stream.segments
            segment = _STAMP.pack(time.time_ns()) + self._padding
            with suppress(OSError):  # With no route the packet is lost like any other.
                self._sender.sendto(segment * stream.segments, socket.MSG_DONTWAIT, self._address)

    def collect(self) -> int:
        before = len(self.delivery.delays_s)
        with suppress(BlockingIOError):
            while True:
                data, ancillary, _, _ = self._receiver.recvmsg(
                    _STAMP.size, 128, socket.MSG_DONTWAIT
                )
                details = {kind: value for _, kind, value in ancillary}
                self.delivery.dscps.append(
                    int.from_bytes(details[self._options.tos], byteorder) >> 2
                )
                arrived_ns = arrival_ns(details[SO_TIMESTAMPNS])
                self.delivery.arrivals_s.append(arrived_ns / 1e9)
                self.delivery.delays_s.append((arrived_ns - _STAMP.unpack(data)[0]) / 1e9)
        return len(self.delivery.delays_s) - before


@contextmanager
def real_time() -> Iterator[None]:
    """Runs the block at real-time priority if permitted. Otherwise a wait for the CPU between
    stamping a packet and sending it would count as delay."""
    policy, parameters = os.sched_getscheduler(0), os.sched_getparam(0)
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        yield
    finally:
        os.sched_setscheduler(0, policy, parameters)


def run_streams(
    lab: Lab, streams: Sequence[Stream], duration_s: float, until: Callable[[], bool] = bool
) -> list[Delivery]:
    """Sends the streams for `duration_s`, or until `until` returns True."""
    with real_time(), ExitStack() as sockets:
        flows = [_Flow(lab, stream, sockets) for stream in streams]
        end = time.monotonic() + duration_s
        while (now := time.monotonic()) < end and not until():
            for flow in flows:
                flow.send_due(now)
                flow.collect()
            time.sleep(_TICK_S)
        while True:  # until the queues have drained
            time.sleep(_QUIET_S)
            if not sum(flow.collect() for flow in flows):
                return [flow.delivery for flow in flows]
