"""A kernel that forwards both families, with no daemon. Frames go in and out by packet sockets."""

import select
import socket
import struct
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from qospf.lab.namespaces import scratch_namespace
from qospf.lab.programs import find_program
from qospf.wire.address import IPV4, IPV6, pack_address, parse_any_address
from tests.support.bare_kernel import ip

HOP_BY_HOP, TCP, UDP, ROUTING, FRAGMENT, ICMPV6, DESTINATION_OPTIONS = 0, 6, 17, 43, 44, 58, 60
LINKS = range(3)
NEAR = {IPV4: "198.18.0.2", IPV6: "2001:db8:0::2"}  # a host on link 0
FAR = {IPV4: "198.19.0.9", IPV6: "2001:db8:f::9"}  # Best effort's route leads over link 1.

_ALL_PROTOCOLS = 3
_ETHER_TYPES = {4: b"\x08\x00", 6: b"\x86\xdd"}
_ROUTER_MAC, _PEER_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
_QUIET = {"accept_dad": 0, "addr_gen_mode": 1}  # Addresses work at once, and none is made up.
_SIGNATURE = b"qospf-test"  # tells our packets from the kernel's own


def index(link):
    return 10 + link


def udp(port=9, source_port=9, size=0):
    body = _SIGNATURE.ljust(size, b".")
    return struct.pack("!HHHH", source_port, port, 8 + len(body), 0) + body


def icmp(kind):
    return bytes([kind, 0, 0, 0, 0, 0, 0, 0]) + _SIGNATURE.ljust(16)


def packet(family, body=None, dscp=0, protocol=UDP, headers=(), *, ecn=0, hops=64, **ends):
    """An IP packet. `headers` are the numbers of empty extension headers, or a fragment header as
    (ID, offset, whether more follow)."""
    body = udp() if body is None else body
    source, to = ends.get("source", NEAR[family]), ends.get("to", FAR[family])
    addresses = b"".join(pack_address(parse_any_address(each)) for each in (source, to))
    if family is IPV4:
        head = struct.pack("!BBHIBB", 0x45, dscp << 2 | ecn, 20 + len(body), 0, hops, protocol)
        total = sum(struct.unpack("!9H", head + addresses))
        return head + (0xFFFF - total % 0xFFFF).to_bytes(2) + addresses + body
    for each in reversed(headers):
        if isinstance(each, tuple):
            number, offset, more = each
            header = struct.pack("!BxHI", protocol, offset | more, number)
        else:  # a routing header of the experimental type with no segments left, or padding
            header = bytes([protocol, 0, *((253, 0) if each == ROUTING else (1, 4)), 0, 0, 0, 0])
        body, protocol = header + body, FRAGMENT if isinstance(each, tuple) else each
    first = 6 << 28 | dscp << 22 | ecn << 20
    return struct.pack("!IHBB", first, len(body), protocol, hops) + addresses + body


def fragments(number, port=9, dscp=0, before=(), source_port=9):
    """The three fragments of an IPv6 datagram. The later ones hold what looks like other ports."""
    parts = udp(port, source_port, size=56), udp(1, 1, size=56), udp(2, 2, size=56)
    return [
        packet(IPV6, part, dscp, headers=(*before, (number, 64 * n, n < 2)))
        for n, part in enumerate(parts)
    ]


class Left(NamedTuple):
    """How a packet left the router."""

    link: int
    dscp: int


class BareRouter:
    def __init__(self, peers):
        self.peers = peers

    def send(self, data, link=0):
        macs = bytes.fromhex((_ROUTER_MAC + _PEER_MAC).replace(":", ""))
        self.peers[link].send(macs + _ETHER_TYPES[data[0] >> 4] + data)

    def receive(self, wait_s=1.0):
        """The next of our packets to leave the router, or None."""
        while ready := select.select(self.peers, [], [], wait_s)[0]:
            frame, (_, _, direction, _, _) = ready[0].recvfrom(2000)
            if direction != socket.PACKET_OUTGOING and _SIGNATURE in frame:
                first = int.from_bytes(frame[14:16])
                dscp = first >> (6 if first >> 12 == 6 else 2) & 63
                return Left(self.peers.index(ready[0]), dscp)
        return None

    def forward(self, data, link=0, wait_s=1.0):
        self.send(data, link)
        return self.receive(wait_s)


def nft(*words, script=None):
    command = [find_program("nft"), *words]
    return subprocess.run(command, input=script, text=True, capture_output=True, check=True).stdout


def assert_the_ruleset_can_be_saved_and_loaded():
    saved = nft("list", "ruleset")
    nft("--check", "-f", "-", script=f"flush ruleset\n{saved}")


def _link_lines(n):
    yield f"link add v{n} index {index(n)} address {_ROUTER_MAC} type veth peer p{n} index {20 + n}"
    yield from (f"link set {end}{n} up" for end in "vp")
    for address in (f"198.18.{n}.1/24", f"2001:db8:{n}::1/64", "fe80::1/64"):
        yield f"address add {address} dev v{n}"
    for address in (f"198.18.{n}.2", f"2001:db8:{n}::2", "fe80::2"):
        yield f"neighbour add {address} lladdr {_PEER_MAC} dev v{n}"


@contextmanager
def bare_router():
    with scratch_namespace(), ExitStack() as sockets:
        settings = {"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1}
        settings |= {f"ipv6/conf/default/{key}": n for key, n in _QUIET.items()}
        settings |= {f"ipv4/conf/{each}/rp_filter": 0 for each in ("all", "default")}
        for key, value in settings.items():
            Path("/proc/sys/net", key).write_text(str(value))
        ip("link set lo up", *(line for n in LINKS for line in _link_lines(n)))
        ip("route add 198.19.0.0/24 via 198.18.1.2", "route add 2001:db8:f::/48 via fe80::2 dev v1")
        peers = []
        for n in LINKS:
            Path(f"/proc/sys/net/ipv6/conf/p{n}/disable_ipv6").write_text("1")
            peers.append(sockets.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW)))
            peers[-1].bind((f"p{n}", _ALL_PROTOCOLS))
        yield BareRouter(peers)
