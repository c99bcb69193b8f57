"""Flows as sets of packets, checked against every packet of a small space of headers."""

from itertools import product
from random import Random

import msgspec
import pytest

from qospf.fib.steering.pin_claims import Claims
from qospf.fib.steering.pin_marks import Target
from qospf.protocol.flow_patterns import patterns_of
from qospf.protocol.output import Match
from qospf.protocol.reservations.overlaps import FlowIndex
from qospf.wire.address import IPV4, IPV6, Prefix, mask_of, parse_any_address
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE
from qospf.wire.flow import Flow, Selector

BASE = 10 << 24
BASE6 = parse_any_address("2001:db8::")
PORTS = [15, 16, 31, 32, 33, 255, 256, 300, 4096, 9000]
PACKETS = list(
    product(
        [BASE, BASE + 1, BASE + 2, BASE + 4],
        [BASE + 8, BASE + 9, 1],
        [6, 17, 132, 50, 1],
        [1, *(port + step for port in PORTS for step in (0, 1))],
        [1, 16, 17, 32, 33],
        [0, 46],
    )
)


def drawn(random):
    def ports(among):
        first, last = sorted(random.choices(among, k=2))
        return random.choice([ALL_PORTS, (first, first), (first, last)])

    protocol = random.choice([0, 6, 17, 17, 50])
    ranges = (ALL_PORTS, ALL_PORTS) if protocol == 50 else (ports(PORTS), ports([16, 32]))
    destination = Prefix.holding(BASE + random.randrange(2), random.choice([32, 32, 31, 30]))
    source = random.choice([ANYWHERE, Prefix(BASE + 8, 32), Prefix(BASE + 8, 31)])
    return Selector(destination, source, protocol, *ranges, random.choice([None, None, 46]))


def in_ipv6(selector):
    destination, source = (
        Prefix(BASE6 | each.address, each.length + 96) if each.length else each
        for each in selector[:2]
    )
    return selector._replace(destination=destination, source=source)


def holds(selector, packet):
    destination, source, protocol, port, source_port, dscp = packet
    has_ports = (selector.ports, selector.source_ports) != (ALL_PORTS, ALL_PORTS)
    return (
        selector.destination.holds(destination)
        and selector.source.holds(source)
        and selector.protocol in (0, protocol)
        and (protocol in (6, 17, 132) or not has_ports)
        and selector.ports[0] <= port <= selector.ports[1]
        and selector.source_ports[0] <= source_port <= selector.source_ports[1]
        and selector.dscp in (None, dscp)
    )


@pytest.mark.parametrize("seed", range(3))
def test_containing_and_overlapping_are_those_of_the_sets_of_packets(seed):
    random = Random(seed)
    sets = {
        each: {packet for packet in PACKETS if holds(each, packet)}
        for each in (drawn(random) for _ in range(25))
    }
    for (first, its), (second, others) in product(sets.items(), repeat=2):
        assert first.overlaps(second) == bool(its & others), (first, second)
        assert first.contains(second) == (its >= others), (first, second)


def test_the_index_finds_what_comparing_with_every_flow_does():
    random, index, held = Random(1), FlowIndex(), {}
    for number in range(400):
        flow = Flow.of(random.choice([selector := drawn(random), in_ipv6(selector)]))
        expected = {key for key, other in held.items() if flow.selector.crosses(other.selector)}
        assert {key for key, _ in index.crossing(flow)} == expected
        held[number] = flow
        index.add(number, flow)
        if random.random() < 0.8:
            index.remove(gone := random.choice(list(held)), held.pop(gone))


def looked_up(elements, packet, entry):
    """Looks a packet up as the kernel would, in the order of `layout_script`."""
    destination, source, protocol, port, source_port, dscp = packet
    for (shape, values), link in sorted(
        elements, key=lambda each: (each.pattern.shape.exactness, each.entry or 0), reverse=True
    ):
        fields = zip((destination, source, port << 16, source_port << 16), shape, strict=False)
        key = [value & mask_of(bits) for value, bits in fields]
        has_ports = shape.port_bits or shape.source_port_bits
        if (
            (*key[:2], key[2] >> 16, key[3] >> 16) == values
            and link in (None, entry)
            and (protocol == shape.protocol if shape.protocol else not has_ports or protocol < 50)
            and (not shape.has_dscp or shape.dscp == dscp)
        ):
            return elements[(shape, values), link]
    return None


@pytest.mark.parametrize("seed", range(6))
def test_the_maps_give_each_packet_to_the_most_specific_flow(seed):
    random, claims, elements, held = Random(seed), Claims(), {}, {}

    def change(match, target):
        for element, new in claims.set(match, target):
            assert (element in elements) == (new is None)
            elements.pop(element) if new is None else elements.update({element: new})

    for minor in range(60):
        match = Match(Flow.of(drawn(random)), random.choice([None, 1]))
        if match not in held and not any(
            match.flow.selector.crosses(m.flow.selector) for m in held
        ):
            change(match, held.setdefault(match, Target(None, minor)))
        if held and random.random() < 0.2:
            change(gone := random.choice(list(held)), None)
            del held[gone]
    assert elements == dict(claims.elements())
    for packet in random.sample([each for each in PACKETS if each[2] != 132 and each[2] != 1], 150):
        own = [match for match in held if holds(match.flow.selector, packet)]
        inner = [m for m in own if all(o.flow.selector.contains(m.flow.selector) for o in own)]
        expected = held[max(inner, key=lambda match: match.entry or 0)] if own else None
        assert looked_up(elements, packet, 1) == expected


def test_all_ranges_together_need_four_shapes_and_cover_just_their_ports():
    random, shapes = Random(1), set()
    for _ in range(200):
        low, high = sorted(random.sample(range(1, 65536), 2))
        patterns = patterns_of(Flow.of(Selector(Prefix(BASE, 32), ports=(low, high))))
        blocks = [(each.values[2], 1 << 16 - each.shape.port_bits) for each in patterns]
        assert [low, *(first + size for first, size in blocks)] == [*dict(blocks), high + 1]
        shapes.update(each.shape for each in patterns)
    assert len(shapes) == 4


class FirstReleasesFlow(msgspec.Struct):
    destination: int
    protocol: int
    port: int
    source: int | None = None
    source_port: int | None = None


def test_the_first_release_reads_a_narrow_flow_whole_and_a_wide_one_not_at_all():
    random, kinds = Random(1), set()
    for selector in (drawn(random) for _ in range(500)):
        data = msgspec.msgpack.encode(flow := Flow.of(selector))
        assert msgspec.msgpack.decode(data, type=Flow).selector == selector
        kinds.add(flow.is_wide)
        if flow.is_wide:
            with pytest.raises(msgspec.ValidationError):
                msgspec.msgpack.decode(data, type=FirstReleasesFlow)
        else:
            old = msgspec.msgpack.decode(data, type=FirstReleasesFlow)
            assert Flow(*msgspec.structs.astuple(old)) == flow
    assert kinds == {False, True}


@pytest.mark.parametrize("codec", [msgspec.msgpack, msgspec.json])
def test_an_ipv6_flow_is_like_its_ipv4_twin_but_no_release_without_ipv6_reads_it(codec):
    random = Random(1)
    without_ipv6 = msgspec.defstruct("Flow", [("destination", int)])
    for selector in (drawn(random) for _ in range(200)):
        twin, flow = Flow.of(selector), Flow.of(in_ipv6(selector))
        assert (twin.family, flow.family, twin.is_wide) == (IPV4, IPV6, flow.is_wide)
        assert codec.decode(codec.encode(flow), type=Flow).selector == in_ipv6(selector)
        assert not selector.overlaps(flow.selector)
        assert {each.shape.family for each in patterns_of(flow)} == {IPV6}
        with pytest.raises(msgspec.ValidationError):
            codec.decode(codec.encode(flow), type=without_ipv6)


def test_a_narrow_ipv4_flow_is_sent_as_the_first_release_sent_it():
    flow = Flow.of(Selector(Prefix(BASE, 32), Prefix(1, 32), 17, (5, 5)))
    sent = {"destination": BASE, "protocol": 17, "port": 5, "source": 1}
    assert msgspec.msgpack.encode(flow) == msgspec.msgpack.encode(sent)


def test_an_ipv6_address_is_in_brackets_only_before_a_port():
    host, network = Prefix.host(BASE6 + 1), Prefix(BASE6, 32)
    assert str(Selector(host, network, 17, (5004, 5004))) == (
        "udp 2001:db8::/32 > [2001:db8::1]:5004"
    )
    assert str(Selector(host, protocol=58)) == "icmpv6 any > 2001:db8::1"


@pytest.mark.parametrize(
    "fields",
    [
        {"port": 5, "ports": [5, 9]},
        {"port": 5, "dscp": 46},
        {"ports": [9, 5]},
        {"ports": [5, 70000]},
        {"ports": [5, 5]},
        {"ports": [5, 9], "protocol": 50},
        {"destination": BASE + 1, "destination_length": 24},
        {"source_length": 24},
        {"destination_length": 0},
        {"destination_length": 33},
        {"destination": bytes(4)},
        {"source": bytes(16), "source_length": 128},
        {"destination": bytes(16), "source": BASE},
        {"destination": bytes(16), "port": 5},
        {"destination": bytes(15) + b"\1", "destination_length": 64},
        {"destination": bytes(16), "destination_length": 128, "ports": [5, 5]},
    ],
)
def test_a_flow_that_is_impossible_or_has_another_form_is_refused(fields):
    data = msgspec.msgpack.encode({"destination": BASE, "protocol": 17, "port": None} | fields)
    with pytest.raises(msgspec.ValidationError):
        msgspec.msgpack.decode(data, type=Flow)


def test_a_new_flow_is_compared_with_few_of_thousands(monkeypatch):
    index, compared, host = FlowIndex(), [], Prefix(BASE, 32)
    monkeypatch.setattr(Selector, "crosses", lambda _, other: compared.append(other))
    for n in range(1, 1000):
        for selector in (
            Selector(host, protocol=17, ports=(9 * n, 9 * n + 5)),
            Selector(host, protocol=6, source_ports=(n, n)),
            Selector(host, Prefix(n << 8, 24), 50),
        ):
            flow = Flow.of(selector)
            assert not list(index.crossing(flow))
            index.add(selector, flow)
    assert len(compared) < 10_000
