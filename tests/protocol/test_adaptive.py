"""`adaptive` on virtual time. Unless a test says otherwise, a link has room for 15 Mbit/s of EF."""

import pytest
from msgspec.structs import replace

from qospf.lsdb.traffic import as_records
from qospf.paths import algorithms
from qospf.paths.algorithms import finish
from qospf.paths.graph import Goal
from qospf.protocol.adaptive.leader import CALM_S
from qospf.protocol.adaptive.loads import class_loads
from qospf.protocol.host import Host
from qospf.wire.tlv import SIGNATURE_V1, Tlv, encode_tlvs
from qospf.wire.traffic import (
    MAX_DEMAND_BPS,
    PLAN_INSTANCES,
    Demand,
    TrafficLsa,
    TrafficReport,
    split_plan,
    traffic_key,
)
from tests.support.families import both_families
from tests.support.flows import reserve
from tests.support.lsas import make_lsa
from tests.support.traffic import ADAPTIVE_EF, MBIT, traffic_on
from tests.support.virtual import (
    assert_tables_as_if_fresh,
    flood_as,
    interface,
    record_messages,
    routes_held,
    warnings,
)

pytestmark = both_families

# OSPF goes from a to d directly.
TWO_WAYS = ["ad", ("ab", {"cost": 2}), "bc", "cd", "cz"]


def hot_spot(links=TWO_WAYS, mbit=20, plain="", **options):
    traffic = traffic_on(links, **options)
    for name in plain:
        traffic.network.command(name).set_host(Host(steers=False), traffic.network.now)
    traffic.mbit = {("a", "d"): mbit}
    traffic.run(20)
    return traffic


def area_at(traffic, name):
    return traffic.network.routers[name].routing.snapshot.first_area


def matrix_at(traffic, name):
    names = {number: name for name, number in traffic.network.addressing.router_ids.items()}
    return {
        names[source] + names[goal.exits[0][0]]: rate_bps / MBIT
        for load in finish(class_loads(area_at(traffic, name)))
        for goal, offered in load.matrix.demands.items()
        for source, rate_bps in offered.items()
    }


def leaders(traffic):
    return [name for name, router in traffic.network.routers.items() if router.adaptive.leaders]


def test_a_hot_spot_is_split_and_then_nothing_moves_or_is_flooded():
    traffic = hot_spot()
    assert traffic.loads() == pytest.approx({"ad": 10, "ab": 10, "bc": 10, "cd": 10}, abs=0.5)
    assert (matrix_at(traffic, "z"), leaders(traffic)) == ({"ad": 20}, ["z"])
    assert routes_held(traffic.network)["d"]["a"] == ["d"]
    tables, messages = traffic.tables(), record_messages(traffic.network)
    traffic.run(300)
    assert traffic.tables() == tables
    assert {type(message).__name__ for _, _, message in messages} == {"Hello"}
    assert_tables_as_if_fresh(traffic.network)


@pytest.mark.parametrize("mbit", [0, 8])
def test_with_no_traffic_or_plenty_of_room_it_is_plain_ospf(mbit):
    traffic = hot_spot(mbit=mbit)
    assert routes_held(traffic.network, "premium") == routes_held(traffic.network)
    assert not traffic.plans_since()


def test_traffic_that_wavers_moves_no_flow():
    traffic = hot_spot()
    tables = traffic.tables()
    for mbit in (23, 17, 24, 16, 20) * 3:
        traffic.mbit["a", "d"] = mbit
        traffic.run(14)
        assert traffic.tables() == tables


def test_a_detour_outlasts_a_pause_and_is_given_up_after_a_calm():
    traffic = hot_spot()
    traffic.mbit = {}
    traffic.run(CALM_S - 4)
    assert set(traffic.shares("a", "d")) == {"b", "d"}
    traffic.run(30)
    assert traffic.shares("a", "d") == {"d": 1}


def test_ef_counts_against_reservable_and_another_class_against_the_bandwidth():
    classes = [{"name": "bulk", "dscp": "af11", "algorithm": "adaptive"}]
    assert hot_spot(classes=classes, dscp=10).loads() == {"ad": 20}
    assert hot_spot(classes=classes, dscp=10, mbit=150).loads()["ad"] == pytest.approx(75, abs=3)


def test_a_reservation_takes_room_from_the_class_and_gives_it_back():
    traffic = hot_spot(mbit=8)
    assert reserve(traffic.network, "a", "d", 12) == "a d"
    traffic.run(10)
    assert traffic.loads()["ad"] < 0.6 * 3
    traffic.network.command("a").signalling.ingress.release(1)
    traffic.run(CALM_S + 20)
    assert traffic.loads()["ad"] > 6


def test_dscp_0_can_be_a_class_and_best_efforts_table_stays_ospfs():
    classes = [{"name": "all", "dscp": "default", "algorithm": "adaptive"}]
    traffic = hot_spot(classes=classes, dscp=0, mbit=150)
    assert traffic.loads()["ab"] == pytest.approx(75, abs=3)
    assert routes_held(traffic.network)["d"]["a"] == ["d"]


def test_a_lower_class_keeps_off_what_ef_fills():
    classes = [{"name": "bulk", "dscp": "af11", "algorithm": "adaptive"}, *ADAPTIVE_EF]
    links = [("ad", {"reservable": "90mbit"}), *TWO_WAYS[1:]]
    ef = traffic_on(links, classes, 46)
    bulk = type(ef)(ef.network, 10)
    ef.mbit, bulk.mbit = {("a", "d"): 40}, {("a", "d"): 55}
    for _ in range(20):  # Each class is counted for half of the time, at twice its rate.
        for each in (ef, bulk):
            ef.network.run(1)
            each.mbit, usual = {("a", "d"): 2 * each.mbit["a", "d"]}, each.mbit
            each.count(1)
            each.mbit = usual
    assert ef.loads() == {"ad": 40}
    assert bulk.loads()["ad"] < 0.6 * 60


@pytest.mark.parametrize("plain", ["c", "z", "d"])
def test_beside_a_foreign_router_nothing_is_counted_twice(plain):
    traffic = hot_spot(["ad", ("ab", {"cost": 3}), "bc", "ce", "ed", "cz"], plain=plain)
    traffic.run(60)
    assert matrix_at(traffic, "a") == {"ad": 20}
    assert traffic.loads()["ad"] == pytest.approx(10, abs=0.7)


def test_what_a_foreign_router_sends_is_counted_where_it_meets_one_of_ours():
    traffic = traffic_on([*TWO_WAYS, "fa"])
    traffic.network.command("f").set_host(Host(steers=False), traffic.network.now)
    traffic.mbit = {("f", "d"): 20}
    traffic.run(40)
    assert matrix_at(traffic, "z") == {"ad": 20}
    assert traffic.loads()["ad"] == pytest.approx(10, abs=0.5)


def test_no_detour_leads_to_a_router_from_which_ospf_would_send_it_back():
    assert hot_spot([*TWO_WAYS[:3], ("cd", {"cost": 2})]).loads() == {"ad": 20}


def test_when_the_leader_dies_the_next_keeps_the_weights():
    traffic = hot_spot()
    before = traffic.shares("a", "d")
    traffic.network.crash("z")
    traffic.run(20)
    assert (leaders(traffic), traffic.shares("a", "d")) == (["d"], before)
    traffic.network.start("z")
    traffic.run(20)
    assert (leaders(traffic), traffic.shares("a", "d")) == (["d"], before)


@pytest.mark.parametrize("name", "abz")
def test_a_graceful_restart_keeps_the_weights(name):
    traffic = hot_spot()
    before = traffic.shares("a", "d")
    traffic.network.restart_gracefully(name, 1)
    for _ in range(30):
        for _ in range(20):
            traffic.network.run(0.1)
            if not traffic.network.routers["a"].ospf.restarting:
                assert traffic.shares("a", "d") == before
        traffic.count()
    assert (len(leaders(traffic)), matrix_at(traffic, "c")) == (1, {"ad": 20})


def test_a_failure_takes_a_next_hop_out_at_once_and_another_is_found():
    traffic = hot_spot([*TWO_WAYS, ("ae", {"cost": 20}), ("ed", {"cost": 20})], mbit=14)
    assert set(traffic.shares("a", "d")) == {"b", "d"}
    traffic.network.set_carrier(2, up=False)
    traffic.network.run(0.04)
    assert (traffic.shares("a", "d"), traffic.loops()) == ({"d": 1}, [])
    traffic.run(6)
    assert set(traffic.shares("a", "d")) == {"d", "e"}


def test_a_drained_router_is_no_detour():
    traffic = hot_spot()
    traffic.network.command("b").drain(drained=True)
    traffic.run(10)
    assert traffic.loads() == {"ad": 20}


def test_weights_wait_for_a_router_that_has_not_given_up_the_way_back():
    """To relieve link a-d, a sends through b. Later b must send through a, to relieve b-d."""
    traffic = hot_spot(["ad", "bd", "ab", "dz"])
    network = traffic.network
    assert traffic.shares("a", "d")["b"] > 0.4
    network.routers["a"].routing.lsa_changed = lambda _event: None
    traffic.mbit = {("b", "d"): 20}
    traffic.run(40)
    assert (traffic.shares("b", "d"), traffic.loops()) == ({"d": 1}, [])
    (leader,) = network.routers["z"].adaptive.leaders.values()
    assert (leader.unconfirmed(), leader.waited_s > 20) == ([network.routers["a"].router_id], True)
    del network.routers["a"].routing.lsa_changed
    network.command("a").routing.topology_changed()
    traffic.run(4)
    assert (traffic.shares("a", "d"), traffic.shares("b", "d")["a"] > 0.4) == ({"d": 1}, True)


def test_past_its_size_it_follows_ospf_and_says_so(monkeypatch):
    monkeypatch.setattr(algorithms, "MAX_ADAPTIVE_ROUTERS", 4)
    traffic = hot_spot()
    assert traffic.loads() == {"ad": 20}
    assert "too large for adaptive, so it follows plain OSPF" in warnings(traffic.network, "a")[0]


def say_as_z(traffic, bodies):
    """Floods traffic LSAs in z's name. z keeps running, and never receives them."""
    network = traffic.network
    z = network.routers["z"].router_id
    network.tap = lambda name, datagram: None if name == "c" and is_for_z(datagram) else datagram
    to_z = interface(network, "c", 4).link.index

    def is_for_z(datagram):
        return datagram.link_index == to_z and not datagram.signalling and datagram.payload[1] == 4

    lsas = (make_lsa(traffic_key(n, z), body, sequence=5) for n, body in bodies.items())
    flood_as(network, "z", "c", *lsas)


def test_a_plan_with_a_loop_in_it_is_not_followed():
    traffic = traffic_on(TWO_WAYS)
    ids, graph = traffic.network.addressing.router_ids, area_at(traffic, "a").graph
    every_link = {edge.key: 256 for edge in graph.edges()} | {(ids["a"], 7, 7): 9, (1, 2, 3): 1}
    plans = {"premium": {Goal(((each, 0),)): every_link for each in (*ids.values(), 99)}}
    parts = split_plan(as_records(plans), ids["z"], 1, wants_confirmation=False)
    reports = (TrafficLsa(TrafficReport(part=each)) for each in parts)
    say_as_z(traffic, dict(zip(PLAN_INSTANCES, reports, strict=False)))
    assert routes_held(traffic.network, "premium") != routes_held(traffic.network)
    assert traffic.loops() == []


@pytest.mark.parametrize("instance", [0, 1, PLAN_INSTANCES[0]])
@pytest.mark.parametrize(
    "value", [b"", b"\xc1", b"\x81\xa7demands\xdd\xff\xff\xff\xff", b"\x91" * 900]
)
def test_a_malformed_report_is_as_good_as_none(instance, value):
    traffic = hot_spot()
    say_as_z(traffic, {instance: encode_tlvs([Tlv(32768, SIGNATURE_V1 + value)])})
    traffic.run(10)
    assert traffic.loads()["ad"] == pytest.approx(20 if instance in PLAN_INSTANCES else 10, abs=0.5)


def test_an_absurd_demand_makes_no_loop_and_hides_no_real_one():
    traffic = traffic_on([*TWO_WAYS, "zy"])
    network, ids = traffic.network, traffic.network.addressing.router_ids
    exits = [((ids["z"], 0),), ((ids["y"], 0),), ((5, 0),), ((ids["z"], 2**32 - 1),) * 2]
    demands = [Demand("premium", each, (1, ids["b"]), *[MAX_DEMAND_BPS] * 2) for each in exits]
    speaker = network.command("y").adaptive
    honest = speaker._reports
    speaker._reports = lambda *area: [*honest(*area), (1, TrafficReport(tuple(demands)))]
    speaker._announce()
    traffic.mbit = {("a", "d"): 20}
    traffic.run(20)
    assert matrix_at(traffic, "a")["yz"] > 10**9
    assert (traffic.loads()["ad"], traffic.loops()) == (pytest.approx(10, abs=0.5), [])
    assert all(router.settled for router in network.routers.values())


def test_each_area_balances_its_own_part():
    inner = [(ends, {"area": 1}) for ends in ("de", "dg", "ge")]
    traffic = traffic_on([*TWO_WAYS, *inner])
    traffic.mbit = {("a", "e"): 20}
    traffic.run(40)
    assert [traffic.loads()[ends] for ends in ("ad", "de")] == pytest.approx([10, 10], abs=0.5)


def test_a_router_whose_kernel_cannot_split_says_so_and_the_next_one_does_it():
    traffic = hot_spot(["ae", "ed", "ef", "fd", ("ab", {"cost": 9}), "bd"])
    a = traffic.network.command("a")
    a.set_host(replace(a.host, adapts=False), traffic.network.now)
    traffic.run(60)
    assert traffic.loads() == pytest.approx({"ae": 20, "ed": 10, "ef": 10, "fd": 10}, abs=0.5)
