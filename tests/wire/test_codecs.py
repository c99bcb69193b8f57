import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.contrib import ospf
from scapy.utils import checksum, fletcher16_checkbytes

from qospf.wire.base_lsas import ExternalLsa, NetworkLsa, RouterLink, RouterLsa, SummaryLsa
from qospf.wire.bodies import decode_body
from qospf.wire.checksum import internet_checksum
from qospf.wire.describe import describe_lsa, describe_packet
from qospf.wire.lsa import Lsa, LsaHeader, LsaKey, compare_instances
from qospf.wire.malformed import Malformed
from qospf.wire.packets import (
    Acknowledgment,
    Description,
    Hello,
    Request,
    Update,
    decode_packet,
    encode_packet,
)
from qospf.wire.router_info import TLV_CAPABILITY, Capability, ClassDefinition, RouterInfoLsa
from qospf.wire.te import TeLink, TeLsa, as_advertised
from qospf.wire.tlv import Tlv, encode_tlvs


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


def tuples(element, **options):
    return st.lists(element, **{"max_size": 5} | options).map(tuple)


words = unsigned(32)
rates = st.integers(0, 10**13).map(as_advertised)
names = st.text(st.characters(max_codepoint=255), max_size=20)
keys = st.builds(LsaKey, unsigned(8), words, words)
lsas = st.builds(
    Lsa.build, keys, unsigned(8), st.integers(-(2**31), 2**31 - 1), st.binary(max_size=300)
)
headers = tuples(lsas.map(lambda lsa: lsa.header))
messages = st.one_of(
    st.builds(
        Hello, words, unsigned(16), unsigned(8), unsigned(8), words, words, words, tuples(words)
    ),
    st.builds(Description, unsigned(16), unsigned(8), unsigned(8), words, headers),
    st.builds(Request, tuples(keys)),
    st.builds(Update, tuples(lsas)),
    st.builds(Acknowledgment, headers),
)
te_links = st.builds(
    TeLink,
    link_type=st.none() | unsigned(8),
    link_id=st.none() | words,
    local_addresses=st.none() | tuples(words),
    max_bps=st.none() | rates,
    reservable_bps=st.none() | rates,
    unreserved_bps=st.none() | tuples(rates, min_size=8, max_size=8),
    order=st.none() | unsigned(16),
    admin_group=st.none() | words,
    delay_us=st.none() | unsigned(24),
    unknown=tuples(st.builds(Tlv, st.just(999), st.binary(max_size=9))),
)
dscps = st.sets(unsigned(6)).map(lambda chosen: tuple(sorted(chosen)))
classes = st.builds(
    ClassDefinition,
    names,
    dscps,
    names,
    st.booleans(),
    unsigned(16),
    st.booleans(),
    st.sampled_from([(), (1, 65535)]),
    st.just(0) | unsigned(64),
    st.just(0) | words,
)
bodies = st.one_of(
    st.builds(
        RouterLsa,
        unsigned(8),
        tuples(
            st.builds(
                RouterLink, unsigned(8), words, words, unsigned(16), st.sampled_from([b"", b"tos!"])
            )
        ),
    ),
    st.builds(NetworkLsa, words, tuples(words)),
    st.builds(SummaryLsa, words, unsigned(24)),
    st.builds(ExternalLsa, words, unsigned(24), st.sampled_from([1, 2]), words, words),
    st.builds(TeLsa, st.none() | words, tuples(te_links)),
    st.builds(
        RouterInfoLsa,
        words,
        names,
        st.builds(Capability, st.booleans(), tuples(names)),
        tuples(classes),
    ),
)


@given(words, words, messages)
def test_a_packet_survives_the_wire(router_id, area, message):
    packet = decode_packet(encode_packet(router_id, area, message) + b"trailing signalling")
    assert (packet.router_id, packet.area, packet.message) == (router_id, area, message)
    assert packet.checksum_holds


@given(bodies)
def test_a_body_survives_the_wire(body):
    assert type(body).decode(body.encode()) == body
    assert len(body.encode()) % 4 == 0


@given(st.binary(max_size=200))
def test_internet_checksum_is_scapys(data):
    assert internet_checksum(data) == checksum(data)


@given(lsas)
def test_fletcher_checksum_is_scapys(lsa):
    assert lsa.header.checksum.to_bytes(2) == fletcher16_checkbytes(lsa.encode()[2:], 14)
    assert lsa.aged(77).checksum_holds()
    assert not Lsa(lsa.header._replace(id=lsa.header.id ^ 1), lsa.body).checksum_holds()


@given(messages, st.data())
def test_damaged_packets_raise_only_malformed(message, data):
    damaged = bytearray(encode_packet(1, 0, message))
    for place in data.draw(st.lists(st.integers(0, len(damaged) - 1), max_size=4)):
        damaged[place] = data.draw(unsigned(8))
    with suppress(Malformed):
        assert describe_packet(decode_packet(bytes(damaged)))["type"]


@given(st.sampled_from([1, 2, 3, 5, 10]), st.sampled_from([1, 4, 251]), bodies, st.integers(0, 200))
def test_any_body_under_any_type_is_described(kind, opaque_type, body, cut):
    lsa = Lsa.build(LsaKey(kind, opaque_type << 24, 1), 0, 1, body.encode()[:cut])
    assert describe_lsa(lsa)["type"] == kind


def test_scapy_reads_our_router_lsa():
    body = RouterLsa(0, (RouterLink(1, 0x02020202, 0x0A000001, 77),)).encode()
    update = Update((Lsa.build(LsaKey(1, 0x01010101, 0x01010101), 2, 5, body),))
    (lsa,) = ospf.OSPF_Hdr(encode_packet(0x01010101, 0, update)).lsalist
    assert (lsa.adrouter, lsa.seq) == ("1.1.1.1", 5)
    assert [(link.id, link.data, link.metric) for link in lsa.linklist] == [
        ("2.2.2.2", "10.0.0.1", 77)
    ]


def test_version_1_of_our_tlvs_is_fixed():
    body = RouterInfoLsa(
        hostname="r1",
        capability=Capability(True, ("ebsp",)),
        classes=(ClassDefinition("gold", (46,), "wsp", use_unreserved=True, priority=9),),
    )
    documented = bytes.fromhex(
        "0007 0002 72310000"
        "8000 000c 515301 01  0001 0004 65627370"
        "8001 0020 515301 03 0009 0000 0000400000000000  0001 0003 77737000  0002 0004 676f6c64"
    )
    assert body.encode() == documented
    assert RouterInfoLsa.decode(documented) == body


def test_a_class_that_the_first_release_would_misread_has_another_algorithm_for_it():
    definition = ClassDefinition("all", (0,), "sp", least_bandwidth_bps=256, excluded_groups=0x10)
    documented = bytes.fromhex(
        "8001 0030 515301 01 0000 0000 0000000000000001  0001 0004 73702f32  0002 0003 616c6c00"
        "0004 000c 0000000000000100 00000010"
    )
    assert RouterInfoLsa(classes=(definition,)).encode() == documented
    assert RouterInfoLsa.decode(documented).classes == (definition,)
    as_of_old = documented.replace(b"sp/2", b"ebsp")
    assert RouterInfoLsa.decode(as_of_old).classes == (ClassDefinition("all", (), "ebsp"),)


@pytest.mark.parametrize("value", [b"XX\x01\x01", b"QS\x02\x01", b""])
def test_another_signature_or_version_is_not_taken_for_ours(value):
    assert RouterInfoLsa.decode(encode_tlvs([Tlv(TLV_CAPABILITY, value)])).capability is None


@pytest.mark.parametrize("rate", [float("nan"), float("inf"), -1.0])
def test_an_impossible_bandwidth_is_malformed(rate):
    body = encode_tlvs([Tlv(2, encode_tlvs([Tlv(6, struct.pack("!f", rate))]))])
    with pytest.raises(Malformed, match="bandwidth"):
        decode_body(Lsa.build(LsaKey(10, 1 << 24, 1), 0, 1, body))


@pytest.mark.parametrize(
    ("newer", "older"),
    [
        ({"sequence": 1}, {"sequence": -1, "checksum": 9}),
        ({"checksum": 2}, {"checksum": 1, "age": 3600}),
        ({"age": 3600}, {"age": 0}),
        ({"age": 10}, {"age": 911}),
    ],
)
def test_13_1_which_instance_is_newer(newer, older):
    base = LsaHeader(0, 0, 1, 1, 1, 1, 1, 20)
    assert compare_instances(base._replace(**newer), base._replace(**older)) > 0
    assert compare_instances(base._replace(**older), base._replace(**newer)) < 0
    assert compare_instances(base.aged(10), base.aged(910)) == 0
