"""Sends a round of packets through a twin, and reports the path that each took.

A packet socket in every namespace sees each packet come in, and the TTL puts those sightings in
order. So tracing needs no ICMP and no return path, and works through NAT. A packet has arrived only
if a UDP socket receives it.
"""

import select
import socket
from collections import defaultdict
from contextlib import ExitStack, suppress
from struct import Struct
from typing import NamedTuple

from qospf.lab.namespaces import entered
from qospf.lab.socket_options import SOCKET_OPTIONS, set_dscp
from qospf.wire.address import IPV4, IPV6
from tests.hosts.network import CLASSES

PLAIN_PORT = 5000
_TTL = 12
_MAGIC = b"hosts-probe"
_PAYLOAD = Struct(f"!{len(_MAGIC)}sII")  # the round, and the probe's index in it
_UDP_BYTES = 8 + _PAYLOAD.size  # A tunnel's outer packet is longer.
_TTL_OFFSETS = {IPV4: 8, IPV6: 7}
_ETHERTYPES = {IPV4: 0x0800, IPV6: 0x86DD}
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_IPV6_AUTOFLOWLABEL = 70
_BUFFER_BYTES = 8 << 20
_BURST = 32  # Far less than any queue holds.
_QUIET_S = 0.03


class Probe(NamedTuple):
    source: str
    destination: str
    dscp: int = 0
    port: int = PLAIN_PORT

    def best_effort(self):
        return Probe(self.source, self.destination)

    def __str__(self):
        names = {0: "best effort"} | {dscp: name for name, dscp in CLASSES.items()}
        kind = (
            names[self.dscp]
            if self.port == PLAIN_PORT
            else f"flow {self.port} ({names[self.dscp]})"
        )
        return f"{kind} from {self.source} to {self.destination}"


class Path(NamedTuple):
    hops: tuple[tuple[str, str], ...]  # each node, and the interface by which the packet came
    arrived: bool

    @property
    def looped(self):
        return not self.arrived and len(self.hops) >= _TTL

    def __str__(self):
        hops = "".join(f"-{interface}-> {node} " for node, interface in self.hops)
        return hops + ("arrives" if self.arrived else "LOOPS" if self.looped else "is LOST")


class Prober(ExitStack):
    def __init__(self, twin):
        super().__init__()
        self._twin = twin
        self._family = twin.network.family
        self._options = SOCKET_OPTIONS[self._family]
        self._round = 0
        self._senders = {}
        self._readers = {}
        self._poller = self.enter_context(select.epoll())
        for node in twin.nodes:
            self._watch(
                node, self._socket(node, socket.AF_PACKET, socket.htons(_ETHERTYPES[self._family]))
            )
            for port in (PLAIN_PORT, *(flow.port for flow in twin.network.flows)):
                receiver = self._socket(node, self._options.domain)
                receiver.bind(("", port))
                self._watch(node, receiver)

    def _socket(self, node, family, protocol=0):
        with entered(self._twin.namespace(node)):
            made = self.enter_context(socket.socket(family, socket.SOCK_DGRAM, protocol))
        made.setblocking(False)
        for option in (_SO_SNDBUFFORCE, _SO_RCVBUFFORCE):
            made.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
        return made

    def _watch(self, node, reader):
        self._readers[reader.fileno()] = (node, reader, reader.family == socket.AF_PACKET)
        self._poller.register(reader, select.EPOLLIN)

    def _sender(self, probe):
        """The probe's socket. Each DSCP has its own source port, as NAT drops a connection whose
        outgoing interface changes."""
        key = (probe.source, probe.dscp)
        if key not in self._senders:
            sender = self._senders[key] = self._socket(probe.source, self._options.domain)
            network = self._twin.network
            set_dscp(sender, network.on_the_wire(probe.dscp))
            sender.setsockopt(self._options.level, self._options.ttl, _TTL)
            if self._family is IPV6:  # Or each port would be hashed to another equal-cost path.
                sender.setsockopt(socket.IPPROTO_IPV6, _IPV6_AUTOFLOWLABEL, 0)
            sender.bind((network.spelt(network.sources()[probe.source]), 40000 + probe.dscp))
        return self._senders[key]

    def _collect(self, sightings, arrivals, timeout_s):
        """Reads packets until none has come for `timeout_s`."""
        while ready := self._poller.poll(timeout_s):
            for descriptor, _ in ready:
                self._read(*self._readers[descriptor], sightings, arrivals)

    def _read(self, node, reader, is_tap, sightings, arrivals):
        with suppress(BlockingIOError):
            while True:
                data, origin = reader.recvfrom(256)
                if len(data) != (
                    self._options.header_bytes + _UDP_BYTES if is_tap else _PAYLOAD.size
                ):
                    continue
                magic, round_number, place = _PAYLOAD.unpack(data[-_PAYLOAD.size :])
                if (magic, round_number) != (_MAGIC, self._round):
                    continue
                if not is_tap:
                    arrivals.add(place)
                elif origin[2] == socket.PACKET_HOST and origin[0] != "lo":
                    sightings[place].append((-data[_TTL_OFFSETS[self._family]], node, origin[0]))

    def paths(self, probes):
        self._round += 1
        sightings, arrivals = defaultdict(list), set()
        for place, probe in enumerate(probes):
            payload, sender = _PAYLOAD.pack(_MAGIC, self._round, place), self._sender(probe)
            with suppress(OSError):  # No route, or a prohibition: the path is empty.
                sender.sendto(payload, (self._twin.spelt(probe.destination), probe.port))
            if place % _BURST == _BURST - 1:
                self._collect(sightings, arrivals, 0)
        self._collect(sightings, arrivals, _QUIET_S)
        return {
            probe: Path(tuple(each[1:] for each in sorted(sightings[place])), place in arrivals)
            for place, probe in enumerate(probes)
        }
