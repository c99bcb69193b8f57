"""Classes, lanes, pins and the firewall with single IPv6 packets, in a kernel with no daemon."""

import socket
import subprocess
from collections import Counter

import pytest

from qospf.fib.kernel import Kernel
from qospf.fib.nftables import Nftables
from qospf.fib.queue_tree import diffserv_tree
from qospf.fib.state import WantedInterface
from qospf.fib.steering.firewall import Firewall
from qospf.lab.programs import find_program
from qospf.lab.socket_options import set_dscp
from qospf.lsdb.destination import RouteKind
from qospf.paths.graph import Goal
from qospf.protocol.output import (
    AreaLinks,
    ClassTable,
    Counted,
    Counting,
    Match,
    NextHop,
    Pin,
    Route,
    RoutingTable,
)
from qospf.protocol.settings import KernelSettings
from qospf.wire.address import IPV4, IPV6, Prefix, parse_any_address
from qospf.wire.dscp import EF
from qospf.wire.exemptions import ANYWHERE, Exemption
from qospf.wire.flow import Flow, Selector
from qospf.wire.ip import OSPF_PROTOCOL
from tests.support.bare_kernel import ip
from tests.support.bare_router import (
    DESTINATION_OPTIONS,
    FAR,
    HOP_BY_HOP,
    ICMPV6,
    LINKS,
    NEAR,
    ROUTING,
    TCP,
    UDP,
    Left,
    assert_the_ruleset_can_be_saved_and_loaded,
    bare_router,
    fragments,
    icmp,
    index,
    nft,
    packet,
    udp,
)

pytestmark = pytest.mark.needs("nft")

HEADERS = HOP_BY_HOP, DESTINATION_OPTIONS, ROUTING, DESTINATION_OPTIONS
with_and_without_headers = pytest.mark.parametrize("headers", [(), HEADERS], ids=["plain", "more"])
COUNTED = Counted(0, "premium", Goal(()))


def prefix(text):
    address, _, length = text.partition("/")
    number = parse_any_address(address)
    return Prefix(number, int(length)) if length else Prefix.host(number)


def hop(link, family=IPV6):
    gateway = "fe80::2" if family is IPV6 else f"198.18.{link}.2"
    return NextHop(index(link), parse_any_address(gateway))


REMOTE = prefix("2001:db8:f::/48")


@pytest.fixture
def router():
    with bare_router() as router:
        ip(f"route del {REMOTE}")
        router.kernel = kernel = Kernel(KernelSettings(), 1, (IPV4, IPV6))
        list(kernel.read_routes())
        kernel.start()
        tree = diffserv_tree(100_000_000, 50_000_000, 1500)
        links = [WantedInterface(index(n), f"v{n}", True, False, tree, True, n > 0) for n in LINKS]
        kernel.set_interfaces({IPV4: links, IPV6: links})
        kernel.forwarding[IPV4].set_routes(RoutingTable({}, ()))
        route(router)
        yield router
        kernel.restore()
        assert nft("list", "tables").count("qospf") == 0


def route(router, dscps=(EF,), links=(2,), exemptions=(), counting=None, to=REMOTE):
    """Best effort leaves by link 1, and the class by `links`."""
    premium = ClassTable("premium", dscps, {to: tuple(map(hop, links))}, counting)
    best_effort = {to: Route(RouteKind.INTRA_AREA, 1, (hop(1),))}
    own = router.kernel.forwarding[IPV6]
    own.set_routes(RoutingTable(best_effort, (premium,), exemptions))
    while own.routes.next_work_at() is not None:
        own.follow_routes()
    assert not own.failures


def link_of(router, *arguments, link=0, **keywords):
    return router.forward(packet(IPV6, *arguments, **keywords), link).link


def own_link(router, dscp, to=(FAR[IPV6], 9)):
    with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sender:
        set_dscp(sender, dscp)
        sender.sendto(udp(), to)
    return router.receive().link


@with_and_without_headers
def test_a_class_takes_its_own_route(router, headers):
    route(router, dscps=(10, EF))
    taken = {dscp: link_of(router, dscp=dscp, ecn=dscp % 4, headers=headers) for dscp in range(64)}
    assert taken == {dscp: 2 if dscp in (10, EF) else 1 for dscp in range(64)}
    assert [own_link(router, dscp) for dscp in (0, EF)] == [1, 2]
    assert [router.forward(each).link for each in fragments(1, dscp=EF)] == [2] * 3


@with_and_without_headers
def test_routing_protocols_and_neighbour_discovery_follow_best_effort(router, headers):
    route(router, dscps=(0,))
    assert link_of(router, headers=headers) == 2
    for body, protocol, hops in (
        (udp(), OSPF_PROTOCOL, 64),
        (udp(3784), UDP, 255),
        (udp(179), TCP, 64),
        (icmp(135), ICMPV6, 255),
    ):
        assert link_of(router, body, 0, protocol, headers, hops=hops) == 1


def test_a_default_route_of_a_class_catches_nothing_that_is_for_the_link(router):
    route(router, to=IPV6.default_route)
    assert own_link(router, EF) == 2
    for to in ("fe80::2", "ff02::5"):
        assert own_link(router, EF, (to, 9, 0, index(0))) == 0
    assert own_link(router, EF, ("ff05::2", 9)) == own_link(router, 0, ("ff05::2", 9))


def test_a_class_is_not_sent_back_over_a_point_to_point_link(router):
    assert link_of(router, dscp=EF, link=2) == 1


def test_no_redirect_is_sent(router):
    body = udp(size=64)  # A redirect quotes the packet.
    assert link_of(router, body, source="2001:db8:1::2", link=1) == 1
    assert router.receive(0.05) is None
    nft("delete table ip6 qospf")
    ip("route add 2001:db8:e::/48 via fe80::2 dev v0")
    assert link_of(router, body, to="2001:db8:e::1") == 0
    assert router.receive(), "without the table there is one"


@with_and_without_headers
def test_exempt_packets_follow_best_effort(router, headers):
    exemption = Exemption(REMOTE, prefix("2001:db8::/64"), UDP, (5, 6))
    route(router, exemptions=(exemption,))
    assert [link_of(router, udp(port), EF, headers=headers) for port in (5, 7)] == [1, 2]
    assert link_of(router, udp(5), EF, headers=headers, source="2001:db8:7::1") == 2


def test_a_rule_that_tests_the_whole_mark_still_gets_its_packets(router):
    ip("route add 2001:db8:f::8/127 via fe80::2 dev v0 table 7")
    rule = ["-6", "rule", "add", "fwmark", "0/0xffffffff", "lookup", "7", "priority", "10"]
    subprocess.run([find_program("ip"), *rule], check=True)
    router.kernel.forwarding[IPV6].rules.forget()
    router.kernel.follow_policy()
    assert [link_of(router, dscp=EF, to=f"2001:db8:f::{n}") for n in (9, 7)] == [0, 2]
    assert_the_ruleset_can_be_saved_and_loaded()


def test_the_length_in_an_mld_reports_mark_is_not_taken_for_anothers_mark(router):
    own = router.kernel.forwarding[IPV6]
    own.host_state.settings = KernelSettings(mark_mask=0xFFFF)
    own.host_state.read_firewall()
    own.follow_policy()
    with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as member:
        group = socket.inet_pton(socket.AF_INET6, "ff02::77") + index(1).to_bytes(4, "little")
        member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group)
        router.peers[1].settimeout(5)
        while group[:16] not in router.peers[1].recv(2000):
            pass
        assert not own.host_state.poll()
        member.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, 0x10)
        member.sendto(b"", ("fe80::2", 9, 0, index(1)))
    assert own.host_state.poll()


def split(router):
    links = AreaLinks(frozenset({index(1), index(2)}), frozenset())
    route(router, links=(1, 2), counting=Counting({REMOTE: COUNTED}, {0: links}))
    return router.kernel.forwarding[IPV6]


@with_and_without_headers
def test_an_adaptive_class_is_split_by_flow_and_counted(router, headers):
    own = split(router)
    taken = [link_of(router, udp(port), EF, headers=headers) for port in range(1, 101)]
    assert 30 < taken.count(1) < 70
    assert [link_of(router, udp(port), EF) for port in range(1, 101)] == taken
    sizes = len(packet(IPV6)) + len(packet(IPV6, headers=headers)) + 2 * 14
    assert own.demands.take() == {COUNTED: (100 * sizes, 0)}
    assert own.splits.take() == {COUNTED: {hop(n): taken.count(n) * sizes for n in (1, 2)}}
    assert {own_link(router, EF) for _ in range(32)} == {1, 2}
    assert_the_ruleset_can_be_saved_and_loaded()


def test_fragments_keep_to_one_lane(router):
    split(router)
    for port in range(1, 17):
        assert len({router.forward(each).link for each in fragments(port, port, EF)}) == 1


def test_a_split_route_sends_no_packet_back(router):
    split(router)
    for n in range(1, 33):
        assert link_of(router, udp(n), EF, link=2, source=f"2001:db8:7::{n}") == 1


def pin(router, selector, number=1, entry=None, **options):
    family = selector.family
    made = Pin((1, number), index(2), hop(2, family), 10_000_000, 0, **options)
    own = router.kernel.forwarding[family]
    own.change_pins({Match(Flow.of(selector), entry): made})
    while own.routes.next_work_at() is not None:
        own.follow_routes()
    assert not own.failures


def queued(router):
    """The packets that each reservation's queue has sent, by its number."""
    every = (each.pins.counters() for each in router.kernel.forwarding.values())
    return Counter({owner[1]: c.packets for own in every for (_, owner), c in own.items()})


NARROW = Selector(prefix(FAR[IPV6]), prefix(NEAR[IPV6]), UDP, (5, 5), (9, 9))
WIDE = Selector(prefix("2001:db8:f::/61"), prefix("2001:db8::/47"), 0, (1, 40), (0, 15), 0)


@with_and_without_headers
@pytest.mark.parametrize("entry", [None, index(0)], ids=["ingress", "transit"])
@pytest.mark.parametrize("selector", [NARROW, WIDE], ids=["narrow", "wide"])
def test_a_pinned_flow_has_its_next_hop_and_queue(router, selector, entry, headers):
    pin(router, selector, entry=entry)
    assert link_of(router, udp(5), headers=headers) == 2
    assert link_of(router, udp(41), headers=headers) == 1
    assert link_of(router, udp(5), headers=headers, to="2001:db8:f:8::9") == 1
    assert link_of(router, udp(5), headers=headers, source="2001:db8:2::2") == 1
    assert queued(router) == {1: 1}
    assert_the_ruleset_can_be_saved_and_loaded()


@pytest.mark.parametrize("before", [(), (HOP_BY_HOP, ROUTING)], ids=["plain", "more"])
def test_later_fragments_follow_the_first_and_are_marked_like_it(router, before):
    pin(router, NARROW, marks_ef=True)
    pin(router, NARROW._replace(ports=(1, 1), source_ports=(1, 1)), 2)
    assert [router.forward(each) for each in fragments(7, 5, before=before)] == [Left(2, EF)] * 3
    assert [router.forward(each) for each in fragments(8, 6, before=before)] == [Left(1, 0)] * 3
    assert queued(router) == {1: 3, 2: 0}


def test_the_families_flows_have_queues_of_their_own_on_one_link(router):
    pin(router, Selector(prefix(FAR[IPV4]), ANYWHERE, UDP, (5, 5)), 1)
    pin(router, NARROW, 2)
    for family in (IPV4, IPV6, IPV6):
        assert router.forward(packet(family, udp(5))).link == 2
    assert queued(router) == {1: 1, 2: 2}


def test_a_flow_of_everything_leaves_out_the_link_and_the_routers_downstream(router):
    downstream = frozenset({parse_any_address("2001:db8:9::1")})
    pin(router, Selector(prefix("2001:db8::/32")), downstream=downstream)
    assert link_of(router, source="2001:db8:9::1") == 1
    assert link_of(router, icmp(135), 0, ICMPV6, hops=255) == 1
    assert link_of(router, icmp(128), 0, ICMPV6, hops=255) == own_link(router, 0) == 2
    assert queued(router) == {1: 2}


def test_pins_are_installed_again_after_a_flush(router):
    pin(router, WIDE, marks_ef=True)
    pins = router.kernel.forwarding[IPV6].pins
    assert not pins.is_damaged()
    nft("flush table ip6 qospf_flows")
    assert pins.is_damaged()
    pins.install()
    assert router.forward(packet(IPV6, udp(5))) == Left(2, EF)


FIREWALL = """
table inet both {
    chain check { type filter hook prerouting priority 10;
        meta nfproto ipv6 fib saddr . mark . iif oif missing drop
    }
    chain in { type filter hook input priority 0; policy drop; }
    chain out { type nat hook postrouting priority srcnat;
        meta nfproto ipv4 udp dport 1 masquerade
        ip saddr 198.18.0.0/24 udp dport 2 masquerade
        ip6 saddr 2001:db8::/64 udp dport 3 masquerade
        ip6 daddr != 2001:db8:f::/48 udp dport 4 masquerade
    }
}
table ip6 six {
    chain on { type filter hook forward priority 0; policy drop; meta mark set 0x1000000; }
    chain back { type nat hook prerouting priority dstnat; }
}
"""


def test_each_family_reads_its_own_part_of_the_firewall(router):
    nft("-f", "-", script=FIREWALL)
    for family, translated in ((IPV4, [1, 2]), (IPV6, [3])):
        firewall, ends = Firewall(Nftables(), family), (prefix(FAR[family]), prefix(NEAR[family]))
        flows = {port: Flow.of(Selector(*ends, UDP, (port, port))) for port in range(1, 6)}
        assert [n for n, flow in flows.items() if firewall.source_nat(flow, "v1")] == translated
        found = firewall.reverse_path_checks, firewall.dropping_by_default, firewall.mark_bits
        assert {*map(bool, found), firewall.has_destination_nat} == {family is IPV6}
        assert firewall.dropping_input_by_default
