"""What differs in IPv6's routes: link-local gateways, merged routes, and how a table is listed."""

import socket
from contextlib import closing
from pathlib import Path
from random import Random

import pytest

from qospf.fib.netlink import Netlink
from qospf.fib.routes import table_read
from qospf.fib.routes.messages import DISCARD, THROW
from qospf.fib.steering.policy import Packet, Policy
from qospf.fib.steering.route_query import where_to
from qospf.fib.steering.rules import Rule, Rules
from qospf.protocol.output import NextHop
from qospf.wire.address import IPV6
from qospf.wire.exemptions import Exemption
from qospf.wire.flow import Flow, Selector
from tests.support.bare_kernel import (
    EF_TABLE,
    address,
    bare_namespace,
    finish,
    host_routes,
    ip,
    listed,
    ospf,
    others,
    own_routes,
    picture,
    prefix,
    set_sysctl,
    started_routes,
)
from tests.support.commands import eventually

pytestmark = pytest.mark.needs("ip")

FAR, INSIDE = "2001:db8::/32", "2001:db8:1::/48"
EF_MARK = 0x2E000000


def hop(n, weight=1):
    """Every link's neighbour has the same address."""
    return NextHop(10 + n, address("fe80::2"), weight=weight)


@pytest.fixture
def routes():
    with bare_namespace(family=IPV6), started_routes() as routes:
        routes.drop_adopted()
        yield routes


def lookup(destination, mark=0, **fields):
    with closing(Netlink()) as netlink:
        return where_to(netlink, Packet(address(destination), **fields), mark)


def links_taken(destinations, mark=0):
    """Sends a real packet to each, and returns the links by which they left."""
    for n in range(3):
        ip(f"neighbor replace fe80::2 dev v{n} lladdr 02:00:00:00:00:02")
    with (
        socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x86DD)) as tap,
        socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sender,
    ):
        tap.settimeout(5)
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_MARK, mark)
        taken = []
        for destination in destinations:
            sender.sendto(b"probe", (destination, 9))
            while not (seen := tap.recvfrom(100))[0].endswith(b"probe"):
                pass
            taken.append(int(seen[1][0].removeprefix("p")))
        return taken


def test_packets_follow_weights_throws_and_backups(routes):
    ip(f"route add {INSIDE} via fe80::2 dev v2", f"rule add fwmark {EF_MARK} lookup {EF_TABLE}")
    routes.set(ospf({prefix(FAR): (hop(2),)}, {prefix(FAR): (hop(0, 3), hop(1))}))
    finish(routes)
    taken = links_taken([f"2001:db8:2::{n:x}" for n in range(800)], EF_MARK)
    assert (set(taken), 500 < taken.count(0) < 700) == ({0, 1}, True)
    assert links_taken(["2001:db8:1::1"], EF_MARK) == [2]

    for n in range(3):
        set_sysctl(f"v{n}/ignore_routes_with_linkdown", 1)
    routes.backups.set(bool, {EF_TABLE: {prefix(FAR): (hop(2),)}})
    finish(routes)
    some = [f"2001:db8:2::{n:x}" for n in range(40)]
    for cut, left in ((0, 1), (1, 2)):
        ip(f"link set p{cut} down")
        eventually(
            lambda left=left: {lookup(to, EF_MARK).next_hop[0] for to in some} == {10 + left}
        )
        assert set(links_taken(some, EF_MARK)) == {left}


def test_a_route_changes_between_every_form_and_is_adopted_in_each(routes):
    forms = [(hop(0),), (hop(0, 2), hop(1, 5)), DISCARD, (NextHop(12, 0),), (hop(1), hop(2))]
    for first, second in ((a, b) for a in forms for b in forms if a != b):
        routes.set(ospf({prefix(FAR): first}))
        routes.set(table := ospf({prefix(FAR): second}))
        with started_routes() as successor:
            successor.set(table)
            assert (successor.version, list(successor.differences())) == (0, [])
    routes.clear()
    assert not [row for row in listed() if row.get("protocol") == "89"]


def test_a_prefix_that_is_on_a_link_gets_a_route_that_classes_follow(routes):
    table = ospf({prefix(FAR): (hop(0),)})._replace(on_link={prefix(INSIDE): 11})
    routes.set(table)
    assert own_routes(listed(), 254)[prefix(INSIDE)] == (NextHop(11, 0),)
    assert own_routes(listed(), EF_TABLE)[prefix(INSIDE)] == THROW
    routes.set(table._replace(on_link={}))
    assert (
        own_routes(listed(), 254).keys() == own_routes(listed(), EF_TABLE).keys() == {prefix(FAR)}
    )


@pytest.mark.parametrize(
    ("theirs", "wins"),
    [
        ("via fe80::2 dev v1", True),
        ("via fe80::2 dev v1 proto bgp", True),
        ("dev v1 proto ra metric 600", True),
        ("via fe80::2 dev v1 metric 250", False),
        ("via fe80::2 dev v1 proto ra expires 600", False),
    ],
)
def test_only_a_route_without_a_metric_or_a_connected_one_beats_ours(theirs, wins, routes):
    routes.set(ospf({prefix(FAR): (hop(0),)}))
    ip(f"route add {FAR} {theirs}", f"rule add fwmark {EF_MARK} lookup {EF_TABLE}")
    finish(routes)
    assert {lookup("2001:db8::1", mark).next_hop[0] for mark in (0, EF_MARK)} == {10 + wins}
    ip(f"route del {FAR} {theirs}")
    finish(routes)
    assert links_taken(["2001:db8::1"]) == [0]


def test_a_next_hop_that_another_program_merges_into_our_route_is_left_to_it(routes):
    routes.set(ospf({prefix(FAR): (hop(0), hop(1))}))
    ip(f"route append {FAR} via fe80::2 dev v2 metric 110 proto static")
    finish(routes)
    assert not own_routes(listed(), 254)
    assert host_routes(listed())[prefix(FAR)].next_hops == (hop(2),)
    assert picture(routes.host_routes) == host_routes(listed())


@pytest.mark.parametrize("silently", [False, True])
def test_routes_return_after_the_kernel_has_dropped_them_with_their_link(silently, routes):
    set_sysctl("../route/skip_notify_on_dev_down", int(silently))
    routes.set(ospf(wanted := {prefix(FAR): (hop(0),)}))
    ip("link set v0 down", "link set v0 up")
    routes.work()
    assert routes.repair() == 0, "no other program is blamed"
    assert own_routes(listed(), 254) == wanted
    eventually(lambda: any("fe80" in each for each in addresses_of("v0")))
    for off in (1, 0):
        set_sysctl("v0/disable_ipv6", off)
    finish(routes)
    assert own_routes(listed(), 254) == wanted


def addresses_of(name):
    with Path("/proc/thread-self/net/if_inet6").open() as lines:
        return [line for line in lines if line.split()[-1] == name]


def test_a_source_specific_route_is_no_route_for_all_but_an_exemption(routes):
    ip(*(f"route add {to} from 2001:db8:9::/48 via fe80::2 dev v1" for to in ("default", FAR)))
    finish(routes)
    assert {prefix(FAR), prefix("default")}.isdisjoint(routes.host_routes)
    policy = Policy(32765, family=IPV6, by_source=routes.host_routes.by_source())
    source = prefix("2001:db8:9::/48")
    assert list(policy.diverted()) == [Exemption(is_route=True), Exemption(prefix(FAR), source)]
    flows = [Selector(prefix("2001:db8::1"), prefix(f"2001:db8:{n}::1")) for n in (9, 8)]
    objections = [policy.rule_against(Flow.of(each), None) for each in flows]
    assert objections == [f"route {FAR} from {source}", None]
    ip(f"route del {FAR} from 2001:db8:9::/48")
    finish(routes)
    assert routes.host_routes.by_source() == ((prefix("default"), source),)


def test_rules_are_read_and_changed_and_a_query_obeys_them(routes):
    theirs = "from 2001:db8:9::1 to 2001:db8::/32 ipproto 17 dport 53 prohibit"
    ip(f"rule add priority 100 {theirs}")
    routes.set(ospf({prefix(FAR): (hop(0),)}, {prefix(FAR): (hop(1),)}))
    with closing(Netlink()) as netlink:
        rules, ours = Rules(netlink, IPV6), Rule(32765, EF_TABLE, EF_MARK, 0xFF000000)
        rules.change([ours], [])
        assert (str(rules.listed()[1]), rules.listed()[2]) == (f"100: {theirs}", ours)
        assert not any(rule.ours for rule in Rules(netlink).listed())
        assert lookup("2001:db8::1", EF_MARK) == (EF_TABLE, hop(1), None)
        assert lookup("2001:db8::1", source=address("2001:db8:9::1"), port=53).refusal
        rules.change([], [ours])
    assert lookup("2001:db8::1", EF_MARK) == (254, hop(0), None)


@pytest.mark.parametrize("seed", range(2))
def test_reading_ends_and_misses_nothing_while_routes_keep_coming_and_going(seed, monkeypatch):
    """Each change makes the kernel start its listing again, by a count that deletions falsify."""
    random, reads, begin = Random(seed), [], table_read.TableRead.__init__
    monkeypatch.setattr(
        table_read.TableRead, "__init__", lambda *given: reads.append(1) or begin(*given)
    )

    def line(verb, n):
        return f"route {verb} blackhole 2001:db8:{n // 3:x}::/{(48, 56, 64)[n % 3]} metric 20"

    with bare_namespace(family=IPV6), started_routes() as routes:
        routes.follower.listener.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        ip(*(line("add", n) for n in range(3000)))
        routes.work()
        routes.follower.listener.make_room(1 << 22)
        doomed, reads[:] = random.sample(range(3000), 3000), []
        while routes.follower.is_reading and len(reads) < 12:
            ip(*(line("del", doomed.pop()) for _ in range(5)), line("add", 3000 + len(doomed)))
            routes.follower.hear()
            routes.follower.read_on(rested=False)
        assert 1 <= len(reads) < 12
        assert picture(routes.host_routes) == host_routes(listed())
        assert len(others(listed())) > 2000
