"""Properties of the codecs for signalling, peering, BFD and authentication."""

from contextlib import suppress
from zlib import crc32

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib.bfd import BFD

from qospf.wire import signalling as s
from qospf.wire import traffic as t
from qospf.wire.address import Prefix
from qospf.wire.authentication import (
    KEY_ALGORITHMS,
    SEALED_V1,
    Key,
    Seal,
    is_signed_with,
    seal_signal,
    sign,
    split_sealed,
)
from qospf.wire.bfd import DEMAND, FINAL, POLL, BfdPacket, BfdState
from qospf.wire.domains import Border, Domain, DomainLsa, Offer, PeeringLink
from qospf.wire.grace import GraceLsa
from qospf.wire.malformed import Malformed
from qospf.wire.packets import Hello, decode_packet, encode_packet
from qospf.wire.peering import (
    PEERING_V1,
    Announcement,
    Envelope,
    Greeting,
    decode_envelope,
    is_sealed_with,
    seal,
)
from qospf.wire.tlv import SIGNATURE_V1, Tlv


def several(elements, **options):
    return st.lists(elements, max_size=3, **options).map(tuple)


words, rates, seconds = st.integers(1, 0xFFFFFFFE), st.integers(1, 10**15), st.floats(0, 10)
small, texts, lengths = st.integers(1, 15), st.text(max_size=30), st.integers(0, 10**6)
tickets = st.builds(s.PathId, words, rates, rates, small)
steps = st.builds(s.Step, words, words, words)
routes = several(steps, min_size=1, unique_by=lambda step: step.router)
readings = several(st.builds(s.Reading, rates, rates, seconds, words, seconds, small))
flows = st.builds(s.Flow, words, st.sampled_from([6, 17, 132]), small, st.none() | words)
services = st.builds(
    s.Service, rates, small, small, st.none() | seconds, priority=st.integers(0, 7)
)
findings = several(st.builds(s.Finding, small, routes, readings, rates, st.none() | texts))
KINDS = [
    (s.Probe, (flows, services, small, seconds, seconds, st.sampled_from(s.Purpose))),
    (s.Reserve, (flows, services, rates, seconds, readings)),
    (s.Report, (findings,)),
    (s.Failure, (steps, rates, texts, st.booleans())),
    (s.Release, ()),
]
routed = st.one_of(
    st.builds(
        kind,
        tickets,
        routes,
        *rest,
        outer=st.none() | st.builds(kind, tickets, routes, *rest, outer=st.none()),
    )
    for kind, rest in KINDS
)
links = several(st.builds(PeeringLink, words, words, words, st.none() | lengths, rates, rates))
positions = st.none() | st.tuples(st.floats(-180, 180), st.floats(-90, 90))
borders = several(st.builds(Border, words, positions, links, several(st.tuples(words, lengths))))
prefixes = several(st.builds(Prefix.holding, words, st.integers(0, 32)))
domains = st.builds(Domain, words, st.none() | texts, st.booleans(), prefixes, borders)
offers = domains.map(lambda domain: Offer((domain.number,), domain))
contents = (
    routed
    | st.builds(Announcement, rates, offers)
    | st.builds(Greeting, small, rates, several(words), st.dictionaries(words, rates, max_size=3))
)
exits = several(st.tuples(words, words), min_size=1)
plan_ids = st.builds(t.PlanId, words, words, words)
reports = st.builds(
    t.TrafficReport,
    several(st.builds(t.Demand, texts, exits, several(words), rates, rates)),
    st.none() | st.builds(t.PlanPart, plan_ids, small, st.booleans(), st.binary(max_size=99)),
    st.none() | plan_ids,
)


@given(routed | st.builds(s.Echo, seconds, st.booleans(), seconds))
def test_signalling_survives_the_wire(message):
    assert s.decode_signal(s.encode_signal(message)) == message


@given(st.builds(Envelope, words, words, rates, rates, rates, contents), words, words)
def test_peering_survives_the_wire_and_is_sealed_to_its_link(envelope, source, destination):
    data = seal(envelope, b"key", source, destination)
    assert decode_envelope(data) == envelope
    assert is_sealed_with(data, b"key", source, destination)
    assert not is_sealed_with(data, b"key", source + 1, destination)
    assert not is_sealed_with(data, b"other", source, destination)


@given(
    st.builds(DomainLsa, st.none() | offers, st.just(()))
    | st.builds(t.TrafficLsa, st.none() | reports, st.just(()))
    | st.builds(GraceLsa, several(st.builds(Tlv, small, st.binary(max_size=9))))
)
def test_an_opaque_body_survives_the_wire(body):
    assert len(body.encode()) % 4 == 0
    assert type(body).decode(body.encode()) == body


def test_version_1_of_a_row_and_of_a_plan_is_fixed():
    row = t.TrafficLsa(t.TrafficReport((t.Demand("ef", ((7, 0),), (), 5000, 0),)))
    assert row.encode()[:7] == bytes.fromhex("8000 001a 515301")
    assert msgpack.unpackb(row.encode()[7:30]) == {"demands": [["ef", [[7, 0]], [], 5000, 0]]}
    weights = t.GoalWeights(((7, 0),), (), (0, 1), bytes([191, 63]))
    classes = (t.ClassWeights("ef", ((1, 7, 3), (1, 2, 4)), (weights,)),)
    (part,) = t.split_plan(classes, 9, 5, wants_confirmation=False)
    assert msgpack.unpackb(part.data) == [
        ["ef", [[1, 7, 3], [1, 2, 4]], [[[[7, 0]], [], [0, 1], b"\xbf\x3f"]]]
    ]
    assert (part.plan, t.join_plan([part])) == ((9, 5, crc32(part.data)), classes)


@given(
    st.builds(
        BfdPacket,
        small,
        st.sampled_from(BfdState),
        st.sampled_from([0, POLL, FINAL, DEMAND]),
        small,
        *[words] * 4,
    )
)
def test_bfd_survives_the_wire_and_scapy_agrees(packet):
    assert BfdPacket.decode(packet.encode()) == packet
    read = BFD(packet.encode())
    assert (read.version, read.sta, read.your_discriminator, read.min_rx_interval) == (
        1,
        packet.state,
        packet.yours,
        packet.receive_us,
    )


@given(
    st.sampled_from(KEY_ALGORITHMS), st.text("abc", min_size=1, max_size=8), several(words), words
)
def test_a_signed_packet_is_still_itself(algorithm, secret, neighbors, sequence):
    key, hello = Key(3, algorithm, secret), Hello(0, 1, 2, 1, 4, 0, 0, neighbors)
    data = sign(encode_packet(1, 0, hello), key, sequence)
    assert (decode_packet(data).message, decode_packet(data).checksum_holds) == (hello, True)
    assert is_signed_with(data, key)
    assert not is_signed_with(data, Key(3, algorithm, "d"))
    assert split_sealed(seal_signal(data, key, Seal(3, sequence, 9), (1, 2))) == (
        (3, sequence, 9),
        data,
    )


@pytest.mark.parametrize(
    ("decode", "start"),
    [
        (s.decode_signal, SIGNATURE_V1),
        (decode_envelope, PEERING_V1 + bytes(32)),
        (BfdPacket.decode, b"\x20"),
        (DomainLsa.decode, b"\x80\0\0\x10" + SIGNATURE_V1),
        (split_sealed, SEALED_V1),
    ],
)
@given(st.binary(max_size=80))
def test_any_bytes_raise_only_malformed(decode, start, rest):
    with suppress(Malformed):
        assert decode(start + rest) is not None
