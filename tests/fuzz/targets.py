"""What the fuzzer calls. An input's first byte chooses its target, and the rest is a message.

Checksums and authentication digests are corrected, so that the message passes those checks and
reaches a router whose adjacency is Full.
"""

import asyncio
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import msgpack
import msgspec

from qospf.config.reader import Configuration
from qospf.daemon import control_server
from qospf.daemon.commands import Commands
from qospf.daemon.tracing import Tracer
from qospf.lsdb.traffic import as_records
from qospf.paths.graph import Goal
from qospf.protocol.output import Datagram
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV4
from qospf.wire.describe import describe_packet
from qospf.wire.describe_signal import describe_envelope, describe_signal
from qospf.wire.lsa import Lsa
from qospf.wire.malformed import Malformed
from qospf.wire.packets import Update, decode_packet, encode_packet
from qospf.wire.peering import PEERING_V1, Content, decode_envelope
from qospf.wire.signalling import decode_as, decode_signal
from qospf.wire.traffic import Demand, TrafficLsa, TrafficReport, split_plan, traffic_key
from tests.support.flows import assert_not_overbooked, modify, request, reserve, reserve_for
from tests.support.topologies import topology

OSPF, SIGNALLING, PEERING, BFD, CONTROL = TARGETS = range(5)

# Everything is aimed at b: from a inside its domain, and from c outside.
_NETWORK = """
bfd: true
bfd_interval: 1s
classes:
  - {name: premium, dscp: [ef], algorithm: adaptive}
  - {name: quick, dscp: [default], algorithm: min-delay, exclude_groups: [1]}
nodes: {a: {domain: 1}, b: {domain: 1}, c: {domain: 2}}
links: [{endpoints: [a, b], bandwidth: 10mbit}, {endpoints: [b, c], bandwidth: 10mbit}]
"""
_INPUTS_PER_NETWORK = 300
_CONTENT = msgspec.msgpack.Decoder(Content)


class Victim:
    def __init__(self):
        self.network = network = VirtualNetwork(topology(_NETWORK))
        self.samples = []
        network.tap = self._record
        network.run(3)
        wide = {"port": "16384-16400", "source_port": "5000-5003", "dscp": "ef", "partial": True}
        for source, destination in ("ab", "ca"):
            row = reserve_for(
                network, source, destination, 1, source=source, both_ways=True, **wide
            )
            modify(network, source, int(row["id"].rpartition("-")[2]), bandwidth="2mbit")
        for source, destination in ("ab", "ac", "ca"):
            reserve(network, source, destination, 1)
            reserve(network, source, destination, 20, 2)
            network.command(source).signalling.probe_only.start(request(network, destination, 1))
        network.command("a").signalling.ingress.release(1)
        network.command("c").signalling.ingress.release(1)
        self._add_traffic()
        network.run(0.2)
        network.tap = lambda _name, datagram: datagram
        asked = {"destination": "a", "bandwidth": "1mbit", "port": 5, "delay": "5ms", "priority": 1}
        commands = [{"command": "show", "topic": "database"}, {"command": "release", "id": "1"}]
        commands += [{"command": "show", "topic": each} for each in ("demands", "links", "config")]
        commands += [{"command": "paths", "source": "a", "destination": "b"}]
        commands += [{"command": each, **asked} for each in ("reserve", "probe", "drain", "trace")]
        wide |= {"source": "b", "back_bandwidth": "1mbit", "name": "call", "duration": "1s"}
        commands += [{"command": each, **asked, **wide} for each in ("reserve-2", "hold")]
        commands += [{"command": "modify", "id": "call", "bandwidth": "2mbit", "delay": "none"}]
        commands += [{"command": "clear-neighbors", "which": "a"}]
        self.samples += [
            bytes([CONTROL]) + msgpack.packb({"version": 1, **each}) for each in commands
        ]

    def _add_traffic(self):
        """Adds two sample LSAs of `adaptive` from router a: measured demands, and a plan."""
        a, b = (self.network.addressing.router_ids[name] for name in "ab")
        port = self.network.addressing.links[0][1].address
        plans = as_records({"premium": {Goal(((a, 0),)): {(b, a, port): 256}}})
        (part,) = split_plan(plans, a, 1 << 31, wants_confirmation=True)
        row = (Demand("premium", ((b, 0),), (), 20_000_000, 1000),)
        for instance, report in ((1, TrafficReport(row)), (0x1000, TrafficReport(part=part))):
            lsa = Lsa.build(traffic_key(instance, a), 0, 1, TrafficLsa(report).encode())
            self.samples.append(bytes([OSPF]) + encode_packet(a, 0, Update((lsa,))))

    def _record(self, name, datagram):
        payload = datagram.payload
        if name == "c":
            self.samples.append(
                bytes([PEERING]) + msgspec.msgpack.encode(decode_envelope(payload).content)
            )
        elif name == "a":
            kind = BFD if datagram.bfd else SIGNALLING if datagram.signalling else OSPF
            self.samples.append(bytes([kind]) + payload)
        return datagram

    def feed(self, data):
        if data:
            senders = (self._ospf, self._signalling, self._peering, self._bfd, self._control)
            senders[data[0] % len(TARGETS)](data[1:])
            self.network.run(0.03)
            assert_not_overbooked(self.network)

    def _from_a(self, payload, **kind):
        ends = (port.address for port in self.network.addressing.links[0])
        self.network.inject("b", Datagram(2, *ends, payload, **kind))

    def _ospf(self, data):
        with suppress(Malformed):
            describe_packet(packet := decode_packet(data))
            if isinstance(message := packet.message, Update):
                parts = (
                    (each.header.key, each.header.options, each.header.sequence, each.body)
                    for each in message.lsas
                )
                ages = (each.header.age for each in message.lsas)
                message = Update(
                    tuple(Lsa.build(*each).aged(age) for each, age in zip(parts, ages, strict=True))
                )
            data = encode_packet(packet.router_id, packet.area, message)
        self._from_a(data)

    def _signalling(self, data):
        with suppress(Malformed):
            describe_signal(decode_signal(data))
        self._from_a(data, signalling=True)

    def _bfd(self, data):
        self._from_a(data, bfd=True)

    def _peering(self, data):
        with suppress(Malformed):
            describe_envelope(decode_envelope(PEERING_V1 + bytes(32) + data))
        with suppress(Malformed):
            self.network.command("c").signalling.peering.sessions[0].send(
                decode_as(_CONTENT, data, "")
            )

    def _control(self, data):
        asyncio.run(self._converse(data))

    async def _converse(self, data):
        network, loop = self.network, asyncio.get_running_loop()
        router = network.command("b")

        def outcome(number):
            heard, future = {}, loop.create_future()
            network.command("b")
            assert network.run_until(
                lambda: (
                    heard.update({o.number: o for o in router.signalling.take_outcomes()})
                    or number in heard
                ),
                60,
            )
            future.set_result(heard[number])
            return future

        async def nothing(*_):
            pass

        # A stub for the kernel, with nothing to show.
        forwarding = SimpleNamespace(
            pins=SimpleNamespace(counters=dict),
            routes=SimpleNamespace(
                has=lambda *_: True,
                needs_repair=False,
                backups=SimpleNamespace(has=lambda *_: True, has_work=False, version=0),
            ),
        )
        kernel = SimpleNamespace(
            edge=SimpleNamespace(counters=list),
            queues=SimpleNamespace(links={}),
            forwarding={IPV4: forwarding},
        )
        driver = SimpleNamespace(
            router=router,
            routers={IPV4: router},
            drain=router.drain,
            is_leaving=False,
            touch=list,
            watch=SimpleNamespace(catch_up=dict),
            outcome=outcome,
            started_s=0,
            prepare_restart=lambda *_, **__: None,
            tracer=Tracer({IPV4: router}),
            convergence={IPV4: SimpleNamespace(last=None)},
        )
        replies, reader = [], asyncio.StreamReader()
        reader.feed_data(data)
        reader.feed_eof()
        writer = SimpleNamespace(write=replies.append, close=list, is_closing=list)

        async def hang_up_on_a_trace():
            if router.runtime.tracing:
                raise ConnectionResetError

        writer.drain = hang_up_on_a_trace
        running = Configuration(router.settings, Path(), Path())
        reloader = SimpleNamespace(reload=bool, check=tuple, running=running)
        commands = Commands(
            driver, kernel, SimpleNamespace(save=nothing, set_drained=dict), reloader
        )
        commands._explain = commands._paths  # The real `_explain` would query the kernel.
        with patch.multiple(
            "qospf.daemon.commands",
            KernelDoctor=lambda *_: SimpleNamespace(findings=list),
            shared_findings=lambda _: (),
        ):
            await control_server.serve(commands.answer, reader, writer)
        assert replies


class Victims:
    """Keeps each network under test for several inputs, so that inputs can build on each other."""

    def __init__(self):
        self._victim, self._inputs = None, 0

    def feed(self, data):
        if self._inputs % _INPUTS_PER_NETWORK == 0:
            self._victim = Victim()
        self._inputs += 1
        self._victim.feed(data)
