"""The queues and the edge with single IPv6 packets, in a kernel with no daemon."""

import socket
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from qospf.fib.edge.installer import Edge
from qospf.fib.links import Links
from qospf.fib.netlink import Netlink
from qospf.fib.nftables import Nftables
from qospf.fib.queue_tree import BANDS, FIRST_FLOW_MINOR, diffserv_tree
from qospf.fib.queues.counters import read_all_leaf_counters
from qospf.fib.queues.installer import FlowMinors, Queues
from qospf.fib.state import WantedInterface
from qospf.fib.steering.classifying import sla_matches
from qospf.fib.steering.policy import Packet
from qospf.protocol.diffserv import Bucket, Sla
from qospf.wire.address import IPV4, IPV6, Prefix, parse_any_address
from qospf.wire.dscp import EF
from tests.support.bare_router import (
    DESTINATION_OPTIONS,
    FAR,
    HOP_BY_HOP,
    ICMPV6,
    NEAR,
    ROUTING,
    TCP,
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
from tests.support.commands import eventually

pytestmark = pytest.mark.needs("nft")

BOTH = IPV4, IPV6
HEADERS = HOP_BY_HOP, DESTINATION_OPTIONS, ROUTING, DESTINATION_OPTIONS
TREE = diffserv_tree(100_000_000, 50_000_000, 1500)
ECHO, SOLICITATION = 128, 135
NOT_FOR_LONG_S = 0.05


@pytest.fixture
def router():
    with bare_router() as router, closing(Netlink()) as router.netlink:
        yield router


def queued(router, families=BOTH):
    queues = Queues(router.netlink, families)
    queues.set([WantedInterface(index(1), "v1", True, False, TREE)])
    return queues


def sent(queues):
    rows = queues.links[index(1)].read()
    return Counter({leaf.name: counters.packets for leaf, counters in rows})


def queue_of(router, queues, data):
    before = sent(queues)
    assert router.forward(data).link == 1
    (name,) = (sent(queues) - before).keys() - {"control"}  # The kernel may send MLD meanwhile.
    return name


def test_every_dscp_has_the_same_queue_in_both_families(router):
    queues = queued(router)
    for dscp in range(64):
        wanted = queue_of(router, queues, packet(IPV4, dscp=dscp))
        assert queue_of(router, queues, packet(IPV6, dscp=dscp, ecn=3)) == wanted
        assert queue_of(router, queues, packet(IPV6, dscp=dscp, headers=HEADERS)) == wanted
    assert {queue_of(router, queues, each) for each in fragments(1, dscp=EF)} == {"ef"}
    assert queues.links[index(1)].refresh(), "every filter is counted"


def test_with_ipv6_off_no_dscp_buys_an_ipv6_packet_a_queue(router):
    assert queue_of(router, queued(router, (IPV4,)), packet(IPV6, dscp=EF)) == "best-effort"


def test_a_graceful_restart_that_switches_ipv6_on_adds_its_filters(router):
    link = queued(router, (IPV4,)).links[index(1)]
    successor = Queues(router.netlink, BOTH)
    successor._inherited = {index(1): link.hand_over()}
    successor.set([WantedInterface(index(1), "v1", True, False, TREE)])
    assert queue_of(router, successor, packet(IPV6, dscp=EF)) == "ef"


def test_the_bands_tell_ipv6s_protocols_apart(router):
    queues = queued(router)
    if queues.links[index(1)].disciplines[TREE.leaves[-1].minor] != BANDS:
        pytest.skip("the kernel has fq_codel")
    packets = [packet(IPV6, protocol=TCP), packet(IPV6), *fragments(1)]
    for data in [*packets, *[packet(IPV6, icmp(ECHO), protocol=ICMPV6)] * 2]:
        assert router.forward(data)
    counters = read_all_leaf_counters(router.netlink, index(1))
    assert [counters[0xF100 + band].packets for band in (1, 2, 3)] == [1, 4, 2]


@contextmanager
def icmp_socket(hops):
    with socket.socket(socket.AF_INET6, socket.SOCK_RAW, ICMPV6) as raw:
        raw.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, hops)
        yield raw


@pytest.mark.parametrize("mld_version", [1, 2])
def test_the_kernels_own_neighbour_discovery_and_mld_get_the_control_queue(router, mld_version):
    Path("/proc/sys/net/ipv6/conf/v1/force_mld_version").write_text(str(mld_version))
    queues, peer, kinds = queued(router), router.peers[1], set()
    with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as own:
        group = socket.inet_pton(socket.AF_INET6, "ff3e::8000:1") + index(1).to_bytes(4, "little")
        own.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, group)
        own.sendto(b"", ("2001:db8:1::77", 9))  # It waits for an answer to a solicitation.
        peer.settimeout(5)
        while not kinds >= {SOLICITATION, {1: 131, 2: 143}[mld_version]}:
            frame = peer.recv(2000)
            kinds.add(frame[14 + (48 if frame[14 + 6] == HOP_BY_HOP else 40)])
    assert (+sent(queues)).keys() == {"control"}


def test_only_the_types_of_neighbour_discovery_get_it(router):
    queues = queued(router)
    with icmp_socket(255) as raw:
        for kind in (133, 134, 135, 136, ECHO, 129, 132, 137, 1):
            raw.sendto(icmp(kind), ("fe80::2", 0, 0, index(1)))
    assert sent(queues)["control"] >= 4
    assert sent(queues)["best-effort"] == 5


def test_no_forwarded_look_alike_gets_the_control_queue(router):
    queues = queued(router)
    for kind in (130, 131, 132, 133, 134, 135, 136, 143):
        for hops, headers in ((255, ()), (2, (HOP_BY_HOP,))):
            data = packet(IPV6, icmp(kind), 0, ICMPV6, headers, hops=hops)
            assert queue_of(router, queues, data) == "best-effort"


def test_the_families_flows_never_share_a_minor():
    minors, first = FlowMinors(), FIRST_FLOW_MINOR
    minors.reserve({first + 1, first + 3})
    minors.reserve({first, first + 5})
    assert sorted(minors.take() - first for _ in range(3)) == [2, 4, 6]


def prefixes(*texts):
    halves = (text.split("/") for text in texts)
    return tuple(Prefix(parse_any_address(address), int(length)) for address, length in halves)


def sla(mark, **keys):
    return Sla("x", "v0", keys.pop("marks", (mark,) * 3), **keys)


def edge_with(router, *slas, trusted=None, families=BOTH):
    edge = Edge(router.netlink, Nftables(), Links(router.netlink), families)
    edge.set(slas, [WantedInterface(index(0), "v0", False, False, None, trusted)])
    return edge


SLAS = (
    sla(1, protocol=17, ports=((1, 1),), sources=prefixes("198.18.0.0/24", "2001:db8::/64")),
    sla(2, protocol=17, ports=((2, 2),), destinations=prefixes("0.0.0.0/0")),
    sla(3, protocol=17, ports=((2, 3),), destinations=prefixes("::/0")),
    sla(4, protocol=17, ports=((4, 4),), sources=prefixes("2001:db8:9::/48")),
    sla(5, protocol=ICMPV6),
    sla(6, dscps=(8, 9)),
)


@pytest.mark.parametrize("headers", [(), HEADERS], ids=["plain", "extension headers"])
def test_slas_choose_by_family_as_explain_predicts(router, headers):
    edge = edge_with(router, *SLAS)
    for family, port, dscp, wanted in (
        *((IPV4, 1, 0, 1), (IPV6, 1, 0, 1), (IPV4, 2, 0, 2), (IPV6, 2, 0, 3), (IPV4, 3, 0, 0)),
        *((IPV4, 4, EF, 0), (IPV6, 4, EF, 0), (IPV4, 7, 9, 6), (IPV6, 7, 9, 6)),
    ):
        assert router.forward(packet(family, udp(port), dscp, headers=headers)) == Left(1, wanted)
        ends = map(parse_any_address, (FAR[family], NEAR[family]))
        asked = Packet(*ends, port=port, tos=dscp << 2)
        assert next((each.marks[0] for each in SLAS if sla_matches(each, asked)), 0) == wanted
    assert router.forward(packet(IPV6, icmp(ECHO), 0, ICMPV6, headers)) == Left(1, 5)
    assert [each.packets[0] for each in edge.counters()] == [2, 1, 1, 0, 1, 2]
    assert_the_ruleset_can_be_saved_and_loaded()


def test_a_later_fragment_is_not_read_as_ports_and_loses_its_dscp(router):
    edge_with(router, *SLAS)
    assert [router.forward(each).dscp for each in fragments(1, 3, EF)] == [3, 0, 0]


def test_one_meter_serves_both_families(router):
    edge = edge_with(router, sla(EF, marks=(EF, 0, 0), committed=Bucket(800, 10_500)))
    packets = [packet(family, udp(size=972 - 20 * (family is IPV6))) for family in BOTH * 10]
    assert [router.forward(each).dscp for each in packets] == [EF] * 10 + [0] * 10
    assert edge.counters()[0].packets == (10, 0, 10)


def test_a_shaped_packet_is_queued_by_its_dscp_and_not_as_a_reserved_flow(router):
    queues = queued(router)
    queues.set_flows(index(1), {FIRST_FLOW_MINOR: (1_000_000, 0)})
    edge_with(router, sla(10, committed=Bucket(10_000_000, 100_000), shape=True))
    for family in BOTH:
        assert queue_of(router, queues, packet(family, headers=HEADERS)) == "af1"
    shaper = read_all_leaf_counters(router.netlink, socket.if_nametoindex("qospf-shaper"))
    assert shaper[FIRST_FLOW_MINOR].packets == 2
    assert_the_ruleset_can_be_saved_and_loaded()


@pytest.mark.parametrize("shape", [False, True])
def test_an_sla_that_drops_everything_spares_the_link_but_not_look_alikes(router, shape):
    edge = edge_with(router, sla(None, committed=Bucket(10_000_000, 100_000), shape=shape))
    watch = "chain c { type filter hook input priority 0; ip6 dscp 0 counter name seen; }"
    nft(f"table ip6 watch {{ counter seen {{}}; {watch}; }}")
    spared = [
        packet(IPV6, dscp=EF, source="fe80::2", to="2001:db8::1"),
        packet(IPV6, dscp=EF, to="fe80::1"),
        packet(IPV6, dscp=EF, to="ff02::1"),
        packet(IPV6, icmp(SOLICITATION), EF, ICMPV6, hops=255, to="2001:db8::1"),
    ]
    for data in spared:
        router.send(data)
    eventually(lambda: Nftables().counters("watch", "ip6")["seen"][0] >= len(spared), 5)
    assert sum(edge.counters()[0].packets) == 0
    while router.receive(0):  # the router's ICMP errors
        pass
    for hops in (255, 254):
        data = packet(IPV6, icmp(SOLICITATION), EF, ICMPV6, hops=hops)
        assert router.forward(data, wait_s=NOT_FOR_LONG_S) is None


def test_an_untrusted_link_loses_its_dscps_and_another_link_keeps_them(router):
    edge_with(router, trusted=False)
    for headers in ((), HEADERS):
        assert router.forward(packet(IPV6, dscp=EF, headers=headers)) == Left(1, 0)
    assert router.forward(packet(IPV6, dscp=EF), link=2) == Left(1, EF)


def test_the_table_of_a_daemon_with_other_families_is_replaced_and_damage_is_seen(router):
    edge_with(router, sla(1), families=(IPV4,))
    assert router.forward(packet(IPV6, dscp=EF)) == Left(1, EF)
    edge = edge_with(router, sla(2), families=(IPV6,))
    assert nft("list", "tables") == "table inet qospf_edge\n"
    assert router.forward(packet(IPV4)) == Left(1, 2)
    assert not edge.is_damaged()
    nft("flush chain inet qospf_edge arriving6")
    assert edge.is_damaged()
    edge_with(router, sla(3), families=(IPV4,))
    assert nft("list", "tables") == "table ip qospf_edge\n"
