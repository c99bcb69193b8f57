"""The daemon's IPv6 sockets on a real link, seen by a raw socket at the far end."""

import select
import socket
from contextlib import closing
from pathlib import Path

import pytest

from qospf.daemon.packet_io import PacketIo
from qospf.lab.namespaces import scratch_namespace
from qospf.protocol.link import Link, LinkAddress
from qospf.protocol.output import Datagram
from qospf.wire.address import IPV4, IPV6, parse_any_address
from qospf.wire.dscp import CS6
from tests.support.bare_kernel import ip
from tests.support.commands import eventually

pytestmark = pytest.mark.needs("ip")

NEAR, FAR, ALL_SPF, ALL_DR = map(parse_any_address, ("fe80::1", "fe80::2", "ff02::5", "ff02::6"))
ADDRESSES = {10: NEAR, 20: FAR, 11: NEAR, 21: FAR}  # Both links have the same addresses.
NAMES = {10: "v0", 20: "p0", 11: "v1", 21: "p1"}
LINKS = {n: Link(n, NAMES[n], (LinkAddress(own, 64),)) for n, own in ADDRESSES.items()}
ETHERNET, IPV6_HEADER, IPV6_TYPE = 14, 40, 0x86DD


def give_addresses(n):
    ip(*(f"address replace fe80::{i}/64 dev {end}{n} nodad" for i, end in ((1, "v"), (2, "p"))))


@pytest.fixture
def io():
    with scratch_namespace():
        Path("/proc/sys/net/ipv6/conf/default/accept_dad").write_text("0")
        for n in (0, 1):
            ip(f"link add v{n} index {10 + n} type veth peer name p{n} index {20 + n}")
            ip("link set lo up", f"link set v{n} up", f"link set p{n} up")
            give_addresses(n)
        with closing(PacketIo(0, (IPV4, IPV6))) as opened:
            opened.set_bfd(IPV4, wanted=True)
            opened.set_bfd(IPV6, wanted=True)
            opened.set_links(IPV6, LINKS)
            yield opened


def crossing(io, datagram):
    def arrived():
        io.send(datagram)
        assert select.select([io], [], [], 0.2)[0]
        (received,) = io.receive()
        return received

    return eventually(arrived, within_s=10)


@pytest.mark.parametrize(
    ("destination", "kind", "hop_limit"),
    [
        (ALL_SPF, {}, 1),
        (ALL_DR, {}, 1),
        (FAR, {}, 1),
        (FAR, {"signalling": True}, 255),
        (FAR, {"bfd": True}, 255),
    ],
)
def test_a_packet_crosses_just_its_link_unchanged_as_network_control(
    io, destination, kind, hop_limit
):
    sent = Datagram(11, NEAR, destination, b"sixteen bytes ok", **kind)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as tap:
        tap.bind(("p1", IPV6_TYPE))
        tap.settimeout(5)
        got = crossing(io, sent)
        while not (frame := tap.recv(2000)).endswith(sent.payload):
            pass
    assert (got.link_index, got.source, got.destination) == (21, NEAR, destination)
    assert (got.payload, got.signalling, got.bfd) == (sent.payload, sent.signalling, sent.bfd)
    header = frame[ETHERNET : ETHERNET + IPV6_HEADER]
    assert (int.from_bytes(header[:2]) >> 6 & 63, header[7]) == (CS6, hop_limit)


def test_an_update_larger_than_the_mtu_is_fragmented(io):
    assert crossing(io, Datagram(10, NEAR, ALL_SPF, bytes(5000))).payload == bytes(5000)


@pytest.mark.parametrize(
    ("away", "back", "is_deaf"), [("down", "up", False), ("mtu 1000", "mtu 1500", True)]
)
def test_hellos_are_heard_again_after_a_link_has_lost_ipv6(io, caplog, away, back, is_deaf):
    ip(f"link set p0 {away}")
    io.send(Datagram(20, FAR, ALL_SPF, b"from a lost address"))
    assert not caplog.records
    ip(f"link set p0 {back}")
    give_addresses(0)
    assert io.close_deaf_sockets() == is_deaf
    io.set_links(IPV6, LINKS)
    assert crossing(io, Datagram(10, NEAR, ALL_SPF, b"hello")).link_index == 20
