"""What the fuzzer calls. An input's first byte chooses its family and its target, and the rest is
a message.

Checksums and authentication digests are corrected, so that the message passes those checks and
reaches a router whose adjacency is Full.
"""

import asyncio
import re
from collections import Counter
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
from qospf.wire.address import IPV4, IPV6
from qospf.wire.describe import describe_packet
from qospf.wire.describe_signal import describe_envelope, describe_signal
from qospf.wire.lsa import Lsa
from qospf.wire.malformed import Malformed
from qospf.wire.packets import Update
from qospf.wire.peering import PEERING_V1, Content, decode_envelope
from qospf.wire.signalling import decode_as, decode_signal
from qospf.wire.traffic import Demand, TrafficLsa, TrafficReport, split_plan, traffic_key
from tests.support.families import chosen
from tests.support.flows import assert_not_overbooked, modify, request, reserve, reserve_for
from tests.support.virtual import interface, packet_bytes, packet_in
from tests.support.virtual_dual_stack import DualStack

OSPF, SIGNALLING, PEERING, BFD, CONTROL = TARGETS = range(5)

# Everything is aimed at b: from a inside its domain, and from c outside.
_NETWORK = """
ipv6: true
bfd: true
bfd_interval: 1s
classes:
  - {name: premium, dscp: [ef], algorithm: adaptive}
  - {name: quick, dscp: [default], algorithm: min-delay, exclude_groups: [1]}
nodes: {a: {domain: 1}, b: {domain: 1}, c: {domain: 2}}
links: [{endpoints: [a, b], bandwidth: 10mbit}, {endpoints: [b, c], bandwidth: 10mbit}]
"""
_FOR_IPV6 = 0x80
_INPUTS_PER_NETWORK = 300
_CONTENT = msgspec.msgpack.Decoder(Content)


def family_in(data):
    return IPV6 if data and data[0] & _FOR_IPV6 else IPV4


def target_of(data):
    return (data[0] & ~_FOR_IPV6) % len(TARGETS)


class Victim:
    def __init__(self, family=IPV4):
        # Peering is IPv4's alone, so in IPv6 c is a third router of the area.
        text = _NETWORK if family is IPV4 else re.sub(r"domain: \d", "", _NETWORK)
        self._both, self._family = DualStack(text), family
        self.network = network = self._both.v4 if family is IPV4 else self._both.v6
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
        if family is IPV6:
            commands = [e | {"command": f"{e['command']}-ipv6", "family": "ipv6"} for e in commands]
        for each in commands:
            self._add_sample(CONTROL, msgpack.packb({"version": 1, **each}))

    def _add_sample(self, target, data):
        self.samples.append(bytes([target | _FOR_IPV6 * (self._family is IPV6)]) + data)

    @property
    def _ends(self):
        return tuple(port.speaks_from(self._family) for port in self.network.addressing.links[0])

    def _encode(self, router_id, area, message):
        with chosen(self._family):
            return packet_bytes(router_id, area, message, self._ends)

    def _add_traffic(self):
        """Adds two sample LSAs of `adaptive` from router a: measured demands, and a plan."""
        a, b = (self.network.addressing.router_ids[name] for name in "ab")
        port = interface(self.network, "b").port
        plans = as_records({"premium": {Goal(((a, 0),)): {(b, a, port): 256}}})
        (part,) = split_plan(plans, a, 1 << 31, wants_confirmation=True)
        row = (Demand("premium", ((b, 0),), (), 20_000_000, 1000),)
        for instance, report in ((1, TrafficReport(row)), (0x1000, TrafficReport(part=part))):
            lsa = Lsa.build(
                traffic_key(instance, a, self._family), 0, 1, TrafficLsa(report).encode()
            )
            self._add_sample(OSPF, self._encode(a, 0, Update((lsa,))))

    def _record(self, name, datagram):
        payload = datagram.payload
        if name == "c" and self._family is IPV4:
            self._add_sample(PEERING, msgspec.msgpack.encode(decode_envelope(payload).content))
        elif name == "a":
            kind = BFD if datagram.bfd else SIGNALLING if datagram.signalling else OSPF
            self._add_sample(kind, payload)
        return datagram

    def feed(self, data):
        if data:
            senders = (self._ospf, self._signalling, self._peering, self._bfd, self._control)
            senders[target_of(data)](data[1:])
            self.network.run(0.03)
            assert_not_overbooked(self.network)
            self._both.assert_not_overbooked()

    def _from_a(self, payload, **kind):
        self.network.inject("b", Datagram(2, *self._ends, payload, **kind))

    def _ospf(self, data):
        with suppress(Malformed):
            describe_packet(packet := packet_in(Datagram(2, *self._ends, data)))
            if isinstance(message := packet.message, Update):
                parts = (
                    (each.header.key, each.header.options, each.header.sequence, each.body)
                    for each in message.lsas
                )
                ages = (each.header.age for each in message.lsas)
                message = Update(
                    tuple(Lsa.build(*each).aged(age) for each, age in zip(parts, ages, strict=True))
                )
            data = self._encode(packet.router_id, packet.area, message)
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
        for session in self.network.command("c").signalling.peering.sessions:
            with suppress(Malformed):
                session.send(decode_as(_CONTENT, data, ""))

    def _control(self, data):
        asyncio.run(self._converse(data))

    async def _converse(self, data):
        network, loop = self.network, asyncio.get_running_loop()
        routers = {half.family: half.command("b") for half in self._both.halves}
        router = routers[IPV4]

        def outcomes():
            return {
                o.number: o for each in routers.values() for o in each.signalling.take_outcomes()
            }

        def outcome(number):
            heard, future = {}, loop.create_future()
            for half in self._both.halves:
                half.command("b")
            assert network.run_until(lambda: heard.update(outcomes()) or number in heard, 60)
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
            forwarding=dict.fromkeys(routers, forwarding),
        )
        driver = SimpleNamespace(
            router=router,
            routers=routers,
            drain=router.drain,
            is_leaving=False,
            touch=list,
            watch=SimpleNamespace(catch_up=dict),
            outcome=outcome,
            started_s=0,
            prepare_restart=lambda *_, **__: None,
            tracer=Tracer(routers),
            convergence=dict.fromkeys(routers, SimpleNamespace(last=None)),
        )
        replies, reader = [], asyncio.StreamReader()
        reader.feed_data(data)
        reader.feed_eof()
        writer = SimpleNamespace(write=replies.append, close=list, is_closing=list)

        async def hang_up_on_a_trace():
            if any(each.runtime.tracing for each in routers.values()):
                raise ConnectionResetError

        writer.drain = hang_up_on_a_trace
        running = Configuration(self._both.settings_of("b"), Path(), Path())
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
        self._victims, self._inputs = {}, Counter()

    def feed(self, data):
        family = family_in(data)
        if self._inputs[family] % _INPUTS_PER_NETWORK == 0:
            self._victims[family] = Victim(family)
        self._inputs[family] += 1
        self._victims[family].feed(data)
