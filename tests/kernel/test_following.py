"""The cached kernel routes and qospf's own routes stay correct, whatever other programs change."""

import errno
import socket
from itertools import product
from random import Random

import pytest

from qospf.fib.netlink import Netlink
from qospf.fib.routes import follower, installer, kernel_table, own_table, table_read
from qospf.fib.routes.messages import THROW
from qospf.wire.address import IPV4, IPV6
from tests.support.bare_kernel import (
    EF_TABLE,
    METRIC,
    always_wins,
    bare_namespace,
    finish,
    hop,
    host_routes,
    ip,
    is_selective,
    link_lines,
    listed,
    ospf,
    others,
    own_routes,
    picture,
    prefix,
    started_routes,
)
from tests.support.commands import eventually

pytestmark = pytest.mark.needs("ip")

COVERING = ["default", "10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24"]
PREFIXES = [*COVERING, *(f"10.{a}.{b}.0/24" for a in (1, 2) for b in range(2, 8)), "11.0.0.0/8"]


@pytest.fixture(params=[IPV4, IPV6])
def family(request):
    return request.param


@pytest.fixture
def routes(family):
    with bare_namespace(family=family), started_routes() as routes:
        yield routes


@pytest.fixture
def full_reads(monkeypatch):
    tables, begin = [], table_read.TableRead.__init__
    monkeypatch.setattr(
        table_read.TableRead, "__init__", lambda *given: tables.append(given[1]) or begin(*given)
    )
    return tables


def bgp(count, verb="add", first=0, way="via 198.18.1.2"):
    return [
        f"route {verb} 20.{n >> 8}.{n & 255}.0/24 {way} proto bgp metric 20"
        for n in range(first, first + count)
    ]


def shrink_buffer(routes):
    routes.follower.listener.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)


def assert_in_step(routes, table):
    """The cached kernel state must match `ip`, and our routes a simple reference model."""
    finish(routes)
    routes.retry()
    rows = listed()
    theirs = host_routes(rows)
    assert picture(routes.host_routes) == theirs
    if 100 in routes.follower.tables:
        assert picture(routes.follower.tables[100]) == host_routes(rows, 100)
    taken = {
        prefix(r["dst"]) for r in others(rows) if r.get("metric") == METRIC and not is_selective(r)
    }
    taken |= {
        prefix(r["dst"])
        for r in others(rows)
        if r.get("metric", 0) > METRIC and always_wins(r) and prefix(r["dst"]) in host_routes([r])
    }
    main = {p: route.next_hops for p, route in table.best_effort.items() if p not in taken}
    assert own_routes(rows, 254) == main
    ef = table.classes[0].routes
    handed_back = (p for p, route in theirs.items() if not (route.floating and p in main))
    throws = {p: THROW for p in handed_back if any(each.contains(p) for each in ef)}
    assert own_routes(rows, EF_TABLE) == ef | throws
    assert not others(rows, EF_TABLE)


def any_route_change(random, family):
    n, m = random.sample(range(3), 2)
    way = random.choice(
        [
            *(f"via 198.18.{n}.{host}" for host in (2, 3)),
            f"via 198.18.{n}.2 src 198.18.{m}.1",
            f"via 198.18.{n}.2 mtu 1400",
            f"nexthop via 198.18.{n}.2 nexthop via 198.18.{m}.2",
            f"nhid {random.choice([n + 1, 9])}",
            f"dev v{n}",
            "",
        ]
    )
    kind = "" if way else random.choice(["blackhole", "throw"])
    verb = random.choice(["add", "add", "append", "prepend", "replace", "replace", "del"])
    table = random.choice([254] * 6 + [100, EF_TABLE])
    protocol = random.choice(["static", "bgp", "bgp"])
    named = f"{random.choice(PREFIXES)} table {table} metric {random.choice([0, 20, 110, 200])}"
    if verb == "del":
        return f"route del {named}"
    tos = ("tos 0x10" if family is IPV4 else "from 192.0.2.0/24") * (random.random() < 0.05)
    return f"route {verb} {kind} {named} {tos} proto {protocol} {way}"


def any_upset(random):
    n = random.randrange(3)
    return random.choice(
        [
            *([f"link set {end}{n} {state}"] for end in "vp" for state in ("up", "down")),
            [f"link set v{n} down", f"link set v{n} up"],
            [f"link del v{n}", *link_lines(n)],
            [f"address del 198.18.{n}.1/24 dev v{n}", f"address add 198.18.{n}.1/24 dev v{n}"],
            [f"nexthop replace id {n + 1} via 198.18.{n}.{random.choice([2, 3])} dev v{n}"],
            [f"nexthop replace id 9 group {n + 1}/{(n + 1) % 3 + 1}"],
            [f"nexthop del id {random.choice([n + 1, 9])}"],
            [f"route flush table {EF_TABLE}"],
            [f"route del {random.choice(PREFIXES)} proto 89"],
            [f"route append {random.choice(PREFIXES)} via 198.18.{n}.9 proto 89 metric 110"],
            [f"route replace {random.choice(PREFIXES)} via 198.18.{n}.9 proto 89 metric 20"],
        ]
    )


def any_table(random):
    known = random.sample(PREFIXES, 3) + random.sample(COVERING, random.randrange(3))

    def routed():
        return {
            prefix(p): tuple(map(hop, sorted(random.sample(range(3), random.choice([1, 2])))))
            for p in known
        }

    return ospf(routed(), routed())


@pytest.mark.parametrize(
    ("family", "seed"), [*product([IPV4], range(24)), *product([IPV6], [*range(8), 72, 117, 118])]
)
def test_whatever_others_do_the_picture_and_our_routes_end_up_right(
    seed, family, routes, monkeypatch
):
    """Odd seeds lose most events. Slices are tiny, so that every job is interrupted."""
    for module in (follower, installer, kernel_table, own_table, table_read):
        monkeypatch.setattr(module, "SLICE", 3)
    random = Random(seed)
    if seed % 2:
        shrink_buffer(routes)
    routes.follower.follow_only([100])
    routes.drop_adopted()
    ip(*(f"nexthop add id {n + 1} via 198.18.{n}.2 dev v{n}" for n in range(3)))
    for _ in range(6):
        routes.set(table := any_table(random))
        for _ in range(6):
            lines = [any_route_change(random, family) for _ in range(random.randrange(12))]
            ip(*lines, *any_upset(random), may_fail=True)
            for _ in range(random.randrange(8)):
                routes.work()
            if random.random() < 0.3:
                routes.set(table := any_table(random))
        eventually(lambda: finish(routes) is None or assert_same_picture(routes), 3)
        ip(*(f"link set {end}{n} up" for end in "vp" for n in range(3)))
        eventually(lambda table=table: assert_in_step(routes, table), 3)


def assert_same_picture(routes):
    assert picture(routes.host_routes) == host_routes(listed())


def test_changes_beside_a_large_table_read_none_of_it_again(routes, full_reads):
    table = ospf({prefix("default"): (hop(0),), prefix("10.0.0.0/8"): (hop(0),)})
    routes.set(table)
    ip(*bgp(3000))
    assert len(finish(routes)) == 3000
    full_reads.clear()
    ip(*bgp(2, "del"), *bgp(1, "replace", 7, "via 198.18.2.2"))
    assert finish(routes) == {prefix(f"20.0.{n}.0/24") for n in (0, 1, 7)}
    for upset in ("link set p1 down", "link set p1 up", "link set v2 down", "link set v1 down"):
        ip(upset)
        eventually(lambda: assert_in_step(routes, table), 3)
    assert len(routes.host_routes) == 1
    assert not full_reads


def test_a_class_route_waits_for_the_many_throws_under_it_and_goes_before_them(family):
    with bare_namespace(family=family):
        default, other = prefix("default"), prefix("10.0.0.0/8")
        ip(*bgp(2000))
        with started_routes() as routes:
            routes.set(table := ospf({default: (hop(0),), other: (hop(0),)}))
            assert own_routes(listed(), 254).keys() == {default, other}
            slices = 0
            while default not in (ef := own_routes(listed(), EF_TABLE)):
                assert other in ef
                routes.work()
                slices += 1
            assert (slices > 3, len(ef)) == (True, 2000 + 3 + 2)
            assert_in_step(routes, table)
            routes.set(table := ospf({other: (hop(0),)}))
            assert default not in (ef := own_routes(listed(), EF_TABLE))
            assert len(ef) > 1000
            assert_in_step(routes, table)


def test_changes_in_the_middle_of_a_full_read_are_not_undone_by_it(routes):
    random = Random(0)
    routes.set(table := ospf({prefix("20.0.0.0/12"): (hop(0),)}))
    shrink_buffer(routes)
    ip(*bgp(6000))
    routes.work()
    routes.follower.listener.make_room(1 << 22)
    assert routes.follower.is_reading
    slices = 0
    while routes.follower.is_reading:
        verbs = ((random.choice(["del", "replace"]), random.randrange(6500)) for _ in range(200))
        ways = {"del": "", "replace": "via 198.18.2.2"}
        if slices < 40:
            ip(*(bgp(1, verb, n, ways[verb])[0] for verb, n in verbs), may_fail=True)
        routes.work()
        slices += 1
    assert slices > 10
    assert_in_step(routes, table)


def test_a_route_that_a_dump_skips_between_two_slices_is_found(routes):
    """The kernel resumes a dump by index among one address's routes, so a deletion skips one."""
    shrink_buffer(routes)
    ip(*(f"route add blackhole 20.0.0.0/8 metric {n}" for n in range(200, 1400)))
    while not routes.follower.is_reading:
        routes.work()
    routes.follower.listener.make_room(1 << 22)
    ip("route del 20.0.0.0/8 metric 200")
    finish(routes)
    assert len(routes.host_routes.shapes_at(kernel_table.key_of(prefix("20.0.0.0/8")))) == 1199


def test_a_read_that_fails_is_reported_and_made_again(routes, monkeypatch, caplog):
    routes.set(table := ospf({prefix("default"): (hop(0),)}))
    shrink_buffer(routes)
    ip(*bgp(1000))
    dump = Netlink.dump_in_slices

    def failing(netlink, request):
        yield next(dump(netlink, request))
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    with monkeypatch.context() as patch:
        patch.setattr(Netlink, "dump_in_slices", failing)
        assert "cannot be read: Cannot allocate memory" in eventually(
            lambda: routes.work() is None or "\n".join(routes.differences()) or False
        )
    assert "cannot be read" in caplog.text
    assert_in_step(routes, table)
    assert not list(routes.differences())


def test_a_route_that_the_kernel_refuses_is_reported_once_and_tried_again(family, routes, caplog):
    beyond = hop(0)._replace(gateway=hop(5).gateway)
    broadcast, own = hop(0).gateway | 255, hop(0).gateway - 1
    gateway, why = (
        (broadcast, "Nexthop has invalid") if family is IPV4 else (own, "Gateway can not")
    )
    routes.set(ospf({prefix("10.0.0.0/8"): (hop(0)._replace(gateway=gateway),)}))
    routes.retry()
    assert caplog.text.count(f"route {prefix('10.0.0.0/8')} in table 254: {why}") == 1
    routes.set(table := ospf({prefix("10.0.0.0/8"): (beyond,)}))
    assert "table 254 differ" in next(routes.differences())
    ip("address add 198.18.5.1/24 dev v0")
    assert_in_step(routes, table)


def test_changes_whose_answers_were_lost_are_made_again(routes):
    good = {prefix(f"10.0.{n}.0/24"): (hop(0),) for n in range(100)}
    refused = {prefix(f"10.1.{n}.0/24"): (hop(5),) for n in range(100)}
    routes._netlink.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    routes.set(ospf(good | refused))
    assert good.items() <= own_routes(listed(), 254).items()
    routes.set(table := ospf(dict.fromkeys(list(good)[:10], (hop(1),))))
    for _ in range(3):
        routes.retry()
    assert_in_step(routes, table)


def test_only_the_tables_that_matter_are_kept(routes):
    ip(*(f"{line} table 100" for line in bgp(10)))
    finish(routes)
    assert routes.follower.tables.keys() == {254}
    assert len(routes.follower.follow_only([100, 255])[100]) == 10
    routes.follower.follow_only([])
    assert routes.follower.tables.keys() == {254}
