"""OSPFv3's packets and LSAs, beside real routers' captures, tshark and scapy."""

import json
import subprocess
from contextlib import suppress
from struct import pack

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.inet import UDP
from scapy.layers.inet6 import (
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    fragment6,
)
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from qospf.capture.decoding import decode_packets
from qospf.capture.reader import read_file
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV6, IPV6_BIT, Prefix, format_address, parse_any_address
from qospf.wire.authentication import Key
from qospf.wire.bodies import decode_body
from qospf.wire.describe import describe_lsa
from qospf.wire.exemptions import ANYWHERE, Exemption
from qospf.wire.ip import ALL_SPF_ROUTERS_V3
from qospf.wire.lsa import Lsa, LsaKey, LsaTypeV3
from qospf.wire.malformed import Malformed
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, Hello, Update
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.signalling import SIGNALLING_PORT, Echo, encode_signal
from qospf.wire.v3.lsas import OPTION_LLS, OPTION_TRAILER, ExternalLsaV3, NetworkLsaV3
from qospf.wire.v3.packets import decode_packet, encode_packet, trailer_offset
from qospf.wire.v3.prefixes import AdvertisedPrefix
from qospf.wire.v3.trailer import is_signed_with, trailer_at, with_trailer
from tests.protocol.test_areas import OUTSIDE, announce, two_borders, with_externals
from tests.support.commands import qospf
from tests.support.families import chosen
from tests.support.topologies import topology
from tests.support.virtual import area_of

CAPTURES = ["OSPFv3_broadcast_adjacency.cap", "OSPFv3_with_AH.cap"]
ENDS = parse_any_address("fe80::1"), ALL_SPF_ROUTERS_V3
KEY = Key(7, "hmac-sha-256", "secret")
ETHERNET = Ether(src="02:00:00:00:00:01", dst="33:33:00:00:00:05")

prefixes = st.builds(Prefix.holding, st.integers(IPV6_BIT, 2 * IPV6_BIT - 1), st.integers(0, 128))


def tshark(path, *arguments):
    return subprocess.check_output(["tshark", "-r", path, *arguments], text=True).splitlines()


def assert_tshark_agrees(path):
    fields = ["frame.number", "ospf.msg", "ospf.v3.lsa", "ospf.advrouter"]
    rows = tshark(path, "-Y", "ospf", "-T", "fields", *(x for f in fields for x in ("-e", f)))
    ours = [json.loads(line) for line in qospf("decode", path, "--json").stdout.splitlines()]
    kinds = ["hello", "description", "request", "update", "ack"]
    assert len(ours) == len(rows) > 20
    for record, row in zip(ours, rows, strict=True):
        frame, kind, types, routers = row.split("\t")
        assert (record["frame"], record["type"]) == (int(frame), kinds[int(kind) - 1])
        assert (record["version"], record["checksum_ok"]) == (3, True)
        listed = record.get("lsas") or record.get("headers") or record.get("requests") or []
        assert ",".join(each["advertising_router"] for each in listed) == routers
        if record["type"] in ("description", "ack"):
            assert ",".join(f"{each['type']:#06x}" for each in listed) == types
        assert not any("error" in each for each in listed)
    return ours


@pytest.mark.parametrize("name", CAPTURES)
def test_every_packet_and_lsa_encodes_back(samples, name):
    lsas = 0
    for _, _, ip in read_file(samples / "captures-v3" / name):
        packet = decode_packet(ip.payload, ends := (ip.source, ip.destination))
        assert encode_packet(packet.router_id, packet.area, packet.message, ends) == ip.payload
        for lsa in packet.message.lsas if isinstance(packet.message, Update) else ():
            lsas += 1
            header = lsa.header
            rebuilt = Lsa.build(header.key, 0, header.sequence, decode_body(lsa).encode())
            assert rebuilt.aged(header.age) == lsa
    assert lsas > 20


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("name", CAPTURES)
def test_decode_sees_what_tshark_sees(samples, name):
    assert_tshark_agrees(samples / "captures-v3" / name)


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("keys", [[], [{"algorithm": "hmac-sha-256", "key": "secret"}]])
def test_tshark_reads_every_kind_of_lsa_that_we_send(tmp_path, keys):
    description = with_externals(two_borders(type="nssa"), "a", "core", tag=5) | {"keys": keys}
    description["links"] += [
        {"endpoints": ["a", "b", "left"], "area": 1},
        {"endpoints": ["core", "far"], "area": 2},
    ]
    description["nodes"]["far"] = {"area": 2}
    sent = {}
    with chosen(IPV6):
        network = VirtualNetwork(topology(description))
        network.tap = lambda _, d: d if d.signalling else sent.setdefault(d.payload, d) and d
        announce(network, "a", OUTSIDE)
        network.run(5)
        network.restart_gracefully("b", 1)
    frames = [
        ETHERNET
        / IPv6(src=format_address(d.source), dst=format_address(d.destination), nh=89)
        / d.payload
        for d in sent.values()
    ]
    wrpcap(str(path := tmp_path / "ours.pcap"), frames)
    assert tshark(path, "-Y", "_ws.malformed || _ws.expert.severity == error") == []
    kinds = {lsa["kind"] for record in assert_tshark_agrees(path) for lsa in record.get("lsas", ())}
    assert kinds == {
        *("router", "network", "inter-area-prefix", "inter-area-router", "external", "nssa"),
        *("link", "intra-area-prefix", "te", "router-info", "grace"),
    }
    assert "2001:2::a00:0/112, type 2 metric 20" in qospf("decode", path).stdout


def test_our_te_lsas_have_the_bytes_that_rfc_5329_draws():
    """Neither tshark nor any peer reads these bodies, so they are laid out here from the RFCs."""
    link = {"endpoints": ["a", "b"], "bandwidth": "8mbit", "reservable": "4mbit", "cost": 7}
    with chosen(IPV6):
        network = VirtualNetwork(topology({"nodes": {"a": {}, "b": {}}, "links": [link]}))
        network.run(5)
    address, described = (
        entry.lsa
        for entry in sorted(area_of(network.routers["b"]).database, key=lambda each: each.key)
        if entry.lsa.encode()[2:4] == bytes.fromhex("a00a")
        and format_address(entry.key.router) == "198.19.0.1"
    )
    assert address.body == bytes.fromhex("0003 0010 20010002 00000000 00000000 c6130001")
    assert described.body == bytes.fromhex(
        "0002 0088"  # a link
        "0001 0001 01000000"  # point-to-point, and no Link ID (RFC 5329 4.1)
        "0005 0004 00000007"  # the metric
        f"0006 0004 {pack('!f', 1e6).hex()}"  # the bandwidth, in bytes a second
        f"0007 0004 {pack('!f', 5e5).hex()}"  # reservable
        f"0008 0020 {pack('!f', 5e5).hex() * 8}"  # unreserved, at each priority
        "000b 0008 00000002 00000002"  # the link identifiers (RFC 4203 1.1)
        "0012 0008 00000002 c6130002"  # the neighbour's Interface ID, and then its router ID
        "0013 0010 20010002 00000000 00000000 c6120001"  # our address, but not the link-local one
        "001b 0004 000003e8 001e 0004 00000000 0021 0004 00000000"  # delay, loss, load (RFC 7471)
    )


def test_packets_are_found_behind_extension_headers_and_in_fragments(tmp_path):
    body = NetworkLsaV3(0x13, tuple(range(1, 700))).encode()
    update = encode_packet(
        1, 0, Update((Lsa.build(LsaKey(LsaTypeV3.NETWORK, 1, 1), 0, 1, body),)), ENDS
    )
    ip = IPv6(src="fe80::1", dst="ff02::5")
    whole = ip / IPv6ExtHdrHopByHop() / IPv6ExtHdrFragment(id=9) / IPv6ExtHdrDestOpt(nh=89) / update
    echo = ip / IPv6ExtHdrDestOpt() / UDP(dport=SIGNALLING_PORT) / encode_signal(Echo(1))
    other = ip / IPv6ExtHdrFragment(id=10) / IPv6ExtHdrDestOpt() / UDP(dport=53) / bytes(2000)
    packets = [*reversed(fragment6(whole, 1280)), *fragment6(other, 1280), echo]
    wrpcap(str(path := tmp_path / "x.pcap"), [ETHERNET / each for each in packets])
    first, second = decode_packets(read_file(path))
    assert (first["frame"], first["checksum_ok"], len(first["lsas"][0]["routers"])) == (
        3,
        True,
        699,
    )
    assert (second["type"], second["source"]) == ("echo", "fe80::1")


def test_every_changed_bit_and_another_source_are_noticed():
    bare = encode_packet(1, 0, Hello(0, 1, 0x413, 1, 4, 0, 0, (2,), 5), None)
    packet = with_trailer(bare, KEY, 1 << 40, ENDS[0])
    assert is_signed_with(packet, len(bare), KEY, ENDS[0])
    assert trailer_at(packet, len(bare)) == (48, 7, 1 << 40)
    assert not is_signed_with(packet, len(bare), KEY, ENDS[0] + 1)
    for bit in range(8 * len(packet)):
        changed = (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))
        assert not is_signed_with(changed, len(bare), KEY, ENDS[0])


def test_a_trailer_is_found_after_link_local_signalling():
    hello = Hello(0, 1, 0x13 | OPTION_LLS | OPTION_TRAILER, 1, 4, 0, 0, ())
    with_lls = encode_packet(1, 0, hello, None) + bytes.fromhex("0000 0003 0001 0004 00000001")
    packet = decode_packet(data := with_trailer(with_lls, KEY, 1, ENDS[0]), ENDS)
    assert (packet.auth_type, packet.message) == (AUTH_CRYPTOGRAPHIC, hello)
    assert is_signed_with(data, trailer_offset(data, hello), KEY, ENDS[0])


@given(prefixes, st.integers(0, 0xFFFFFF), st.booleans(), st.integers(0, 2**32 - 1))
def test_an_external_lsa_encodes_back(prefix, metric, has_address, tag):
    lsa = ExternalLsaV3(AdvertisedPrefix(prefix, 8), metric, 1, ENDS[0] * has_address, tag)
    assert ExternalLsaV3.decode(lsa.encode()) == lsa


@given(prefixes, prefixes)
def test_exemptions_encode_back(destination, source):
    ends = (each if each.length else ANYWHERE for each in (destination, source))
    exemptions = Exemption(*ends, 17, (5, 9)), Exemption(destination, is_route=True)
    decoded = RouterInfoLsa.decode(RouterInfoLsa(exemptions=exemptions).encode())
    assert decoded.exemptions == exemptions


@given(st.sampled_from(LsaTypeV3), st.binary(max_size=60))
def test_any_body_is_described_or_called_malformed(kind, body):
    described = describe_lsa(Lsa.build(LsaKey(kind, 251 << 24, 1), 0, 1, body))
    assert json.loads(json.dumps(described))["type"] == kind & 0xFFFF


@given(st.integers(0, 6), st.binary(max_size=80))
def test_any_packet_is_decoded_or_malformed(kind, body):
    data = bytes([3, kind]) + (16 + len(body)).to_bytes(2) + bytes(12) + body
    with suppress(Malformed):
        assert kind == decode_packet(data, ENDS).message.TYPE


@given(prefixes, st.integers(0, 2**32 - 1))
def test_the_families_addresses_never_meet(prefix, ipv4):
    assert parse_any_address(format_address(prefix.address)) == prefix.address
    assert prefix.holds(prefix.address | prefix.mask ^ (2 * IPV6_BIT - 1))
    assert not prefix.length or not prefix.holds(ipv4)
    assert not Prefix.host(ipv4).holds(IPV6_BIT | ipv4)
    assert list(prefix.covering())[-1] == IPV6.default_route
