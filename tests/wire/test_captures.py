import json
import subprocess

import pytest
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.l2 import Dot1Q, Ether
from scapy.utils import wrpcap

from qospf.capture.decoding import decode_packets
from qospf.capture.reader import read_file
from qospf.sim.network import VirtualNetwork
from qospf.wire.base_lsas import NetworkLsa
from qospf.wire.bodies import decode_body
from qospf.wire.lsa import Lsa, LsaKey
from qospf.wire.packets import Update, decode_packet, encode_packet
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.signalling import SIGNALLING_PORT
from tests.support.commands import qospf
from tests.support.domains import THREE
from tests.support.flows import reserve
from tests.support.topologies import topology

CAPTURES = [
    *("OSPF_LSA_types.cap", "OSPF_broadcast_adjacencies.cap", "OSPF_type7_LSA.cap"),
    *("OSPFv2_Capture_FINAL.pcapng", "mpls-te.cap", "ospf-gmpls.pcap", "ospf-sr.pcapng"),
    *("ospf_graceful_restart_rfc3623.pcap", "wireshark-ospf.cap"),
]


@pytest.mark.parametrize("name", CAPTURES)
def test_every_packet_and_lsa_encodes_back(samples, name):
    lsas = 0
    for _, _, ip in read_file(samples / "captures" / name):
        message = decode_packet(ip.payload).message
        assert message.encode() == ip.payload[24 : int.from_bytes(ip.payload[2:4])]
        for lsa in message.lsas if isinstance(message, Update) else ():
            lsas += 1
            assert decode_body(lsa).encode() == lsa.body
            if lsa.checksum_holds():
                header = lsa.header
                assert (
                    Lsa.build(header.key, header.options, header.sequence, lsa.body).aged(
                        header.age
                    )
                    == lsa
                )
    assert lsas


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("name", CAPTURES)
def test_decode_sees_what_tshark_sees(samples, name):
    path = samples / "captures" / name
    fields = ["-e", "frame.number", "-e", "ospf.msg", "-e", "ospf.lsa", "-e", "ospf.advrouter"]
    listing = subprocess.check_output(
        ["tshark", "-r", path, "-Y", "ospf", "-T", "fields", *fields], text=True
    )
    theirs = [line.split("\t") for line in listing.splitlines()]
    ours = [json.loads(line) for line in qospf("decode", path, "--json").stdout.splitlines()]
    assert [record["frame"] for record in ours] == [int(row[0]) for row in theirs]
    for record, (_, kind, types, routers) in zip(ours, theirs, strict=True):
        assert record["type"] == ["hello", "description", "request", "update", "ack"][int(kind) - 1]
        if record["type"] == "update":
            assert ",".join(str(lsa["type"]) for lsa in record["lsas"]) == types
            assert ",".join(lsa["advertising_router"] for lsa in record["lsas"]) == routers
    assert len(qospf("decode", path).stdout.splitlines()) == len(theirs)


def ip_packet(*lsas):
    return IP(src="198.18.0.1", dst="224.0.0.5", proto=89) / encode_packet(1, 0, Update(lsas))


def frames(*packets):
    return [
        Ether(src="02:00:00:00:00:01", dst="01:00:5e:00:00:05") / Dot1Q() / each for each in packets
    ]


def test_fragments_are_put_together(tmp_path):
    big = Lsa.build(LsaKey(2, 1, 1), 0, 1, NetworkLsa(0, tuple(range(800))).encode())
    wrpcap(str(tmp_path / "c.pcap"), frames(*reversed(fragment(ip_packet(big)))))
    (record,) = decode_packets(read_file(tmp_path / "c.pcap"))
    assert (record["frame"], len(record["lsas"][0]["routers"])) == (3, 800)


def test_a_malformed_packet_is_a_line_and_a_hostname_stays_text(tmp_path):
    named = Lsa.build(LsaKey(10, 4 << 24, 1), 0, 1, RouterInfoLsa(hostname="\x1b[2Jx\ny").encode())
    wrpcap(
        str(tmp_path / "c.pcap"),
        frames(IP(src="198.18.0.1", dst="224.0.0.5", proto=89) / b"\x02\x04", ip_packet(named)),
    )
    first, second = qospf("decode", tmp_path / "c.pcap").stdout.splitlines()
    assert "malformed" in first
    assert r"\x1b[2Jx\ny" in second


def test_every_message_within_and_between_domains_has_a_line(tmp_path):
    network, by_size = VirtualNetwork(topology(THREE)), {}

    def tap(_name, datagram):
        if datagram.signalling:
            by_size[len(datagram.payload)] = datagram.payload
        return datagram

    network.tap = tap
    network.run(10)
    reserve(network, "a1", "c3", 1)
    udp = IP(src="198.18.0.1", dst="198.18.0.2") / UDP(dport=SIGNALLING_PORT)
    wrpcap(str(tmp_path / "c.pcap"), frames(*(udp / each for each in by_size.values())))
    lines = qospf("decode", tmp_path / "c.pcap").stdout.splitlines()
    assert len(lines) == len(by_size)
    kinds = {line.split()[4] for line in lines}
    assert kinds == {"greeting", "announcement", "echo", "probe", "reserve"}


@pytest.mark.parametrize("content", [b"", b"hello, world\n" * 9, None])
def test_what_is_not_a_capture_is_named(tmp_path, content):
    if content is not None:
        (tmp_path / "x.pcap").write_bytes(content)
    assert "x.pcap" in qospf("decode", tmp_path / "x.pcap", status=2).stderr


def test_a_capture_cut_short_gives_what_it_has(tmp_path):
    path = tmp_path / "c.pcap"
    wrpcap(str(path), frames(ip_packet(), ip_packet()))
    path.write_bytes(path.read_bytes()[:-10])
    result = qospf("decode", path, status=2)
    assert "update" in result.stdout.splitlines()[0]
    assert "truncated" in result.stderr
