"""Wide flows, modifications, two-way and configured reservations, on virtual time."""

import pytest
from msgspec.structs import replace

from qospf.daemon.doctor import findings
from qospf.protocol.domains.session import Session
from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.output import NextHop
from qospf.protocol.reservations import clashes
from qospf.protocol.settings import ExternalSource
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV6, Prefix, format_address, parse_address
from qospf.wire.signalling import Probe, Release
from tests.protocol.test_areas import three_triangles
from tests.support import domains
from tests.support.areas import prefix
from tests.support.families import both_families, only_ipv4, twin
from tests.support.flows import (
    MBIT,
    as_first_release,
    assert_not_overbooked,
    entry_for,
    leftovers,
    modify,
    outcome_of,
    pinned_path,
    reserve_for,
    row_of,
    start_modifying,
    tap_signalling,
)
from tests.support.topologies import topology
from tests.support.virtual import reload, restart, settled_network

pytestmark = both_families

# 7.5 Mbit/s can be reserved through b, and 30 through c and d.
WAYS = """
nodes: {a: , b: , c: , d: , z: , left: {kind: host}, right: {kind: host}}
links:
  - {endpoints: [a, b], bandwidth: 10mbit, cost: 1}
  - {endpoints: [b, z], bandwidth: 10mbit, cost: 1}
  - &wide {endpoints: [a, c], bandwidth: 40mbit, cost: 1}
  - {<<: *wide, endpoints: [c, d]}
  - {<<: *wide, endpoints: [d, z]}
  - {endpoints: [left, a], bandwidth: 1gbit}
  - {endpoints: [z, right], bandwidth: 1gbit}
"""
SHORT, LONG = ["a", "b", "z"], ["a", "c", "d", "z"]
LEFT_LAN, RIGHT_LAN = "198.18.0.20/30", "198.18.0.24/30"
LEFT, RIGHT = "198.18.0.21", "198.18.0.26"
STATIC = HostRoute(ExternalSource.STATIC, (NextHop(9, 1),))
CALL = {"source": "left", "port": "16384-16400", "both_ways": True}


@pytest.fixture
def network():
    return settled_network(WAYS)


def host(text):
    return format_address(twin(parse_address(text)))


def release_all(network, *names):
    for name in names:
        ingress = network.command(name).signalling.ingress
        for number in list(ingress.reservations):
            ingress.release(number)
    network.run(3)
    assert not any(each.signalling.ingress.reservations for each in network.routers.values())
    assert not leftovers(network)


def rates(network, name):
    return sorted(pin.rate_bps / MBIT for pin in network.pins[name].values())


def complaints(network, name):
    rows = findings(network.routers[name])
    return " ".join(row["text"] for row in rows if row["subject"].startswith("reservation"))


def test_nested_flows_are_held_side_by_side_and_crossing_ones_are_refused(network):
    assert reserve_for(network, "a", RIGHT_LAN, 5, source=LEFT_LAN)["path_names"] == SHORT
    inner = reserve_for(network, "a", "right", 5, source="left", protocol="esp")
    assert (inner["flow"], inner["path_names"]) == (f"esp {host(LEFT)} > {host(RIGHT)}", LONG)
    pins = {name: dict(each) for name, each in network.pins.items()}
    refusal = reserve_for(network, "a", "right", 1, port="5000-5010")
    assert (
        f"-1, for any {prefix(LEFT_LAN)} > {prefix(RIGHT_LAN)}" in refusal and "neither" in refusal
    )
    assert network.pins == pins
    release_all(network, "a")


def test_flows_of_two_ingresses_that_cross_are_refused_before_anything_is_preempted(network):
    network.set_carrier(2, up=False)
    network.run(5)
    reserve_for(network, "b", "right", 0.1, port="5000-5010")
    assert reserve_for(network, "z", "right", 749, port=1)["state"] == "up"
    refusal = reserve_for(network, "a", "right", 7, port="5005-5020", priority=0)
    assert "neither is the more specific" in refusal
    assert not [event for _, _, event in network.events if "preempted" in event.text]


def test_a_prefix_that_leaves_by_several_egresses_is_refused_with_the_part(network):
    refusal = reserve_for(network, "a", "198.19.0.4/30", 1)
    parts = prefix("198.19.0.5/32"), prefix("198.19.0.4/32")
    assert "more than one path: {} is routed differently from {}".format(*parts) in refusal
    assert not leftovers(network)


def test_a_route_that_comes_inside_a_prefix_takes_its_flow_off_that_router(network):
    reserve_for(network, "a", RIGHT_LAN, 5)
    routes = HostRoutes({prefix("192.0.2.0/24"): STATIC})
    network.command("b").set_host_routes(routes, network.now)
    network.run(1)
    assert pinned_path(network, "a", 1) == "a b z"
    routes[part := prefix("198.18.0.27/32")] = STATIC
    network.command("b").host_routes_changed([part], network.now)
    network.run(1)
    assert pinned_path(network, "a", 1) == "a c d z"


def test_a_router_refuses_more_shapes_and_keys_than_it_can_look_up_quickly(network, monkeypatch):
    monkeypatch.setattr(clashes, "MAX_SHAPES", 4)
    monkeypatch.setattr(clashes, "MAX_PATTERNS", 20)
    assert reserve_for(network, "a", "right", 1, port="16-32")["state"] == "up"
    assert "more than 4 shapes" in reserve_for(network, "a", "z", 1, port="255-8191", dscp=8)
    assert "round numbers" in reserve_for(network, "a", "z", 1, port="1-30")
    assert reserve_for(network, "a", "z", 1, port=7)["state"] == "up"


@only_ipv4
def test_a_router_of_the_first_release_is_sent_only_what_it_understands():
    network = VirtualNetwork(topology(WAYS))
    heard = []
    with as_first_release(network, "b"):
        network.run(15)
        b = network.addressing.router_ids["b"]

        def note(_name, message):
            routers = [step.router for step in getattr(message, "route", ())]
            heard.extend([message] * (isinstance(message, Probe) and b in routers))
            return True

        tap_signalling(network, note)
        assert reserve_for(network, "a", "right", 1, port="5-9")["path_names"] == LONG
        assert reserve_for(network, "a", "right", 1, **CALL | {"port": 1})["path_names"] == LONG
        assert not [
            each for each in heard if each.path_id.ingress != network.routers["z"].router_id
        ]
        assert reserve_for(network, "a", "right", 1, port=2)["path_names"] == SHORT
        assert "older qospf" in (refusal := reserve_for(network, "a", "b", 1, protocol="esp"))
        assert "--partial" in refusal
        assert not [each for each in heard if each.flow.is_wide or each.service.back_bps]


def test_a_modification_keeps_its_path_if_it_can_and_counts_its_own_bandwidth(network):
    reserve_for(network, "a", "right", 5, port=1)
    assert modify(network, "a", 1, bandwidth="7mbit")["path_names"] == SHORT
    network.run(0.1)
    assert rates(network, "b") == [7]
    row = modify(network, "a", 1, bandwidth="2mbit", burst="8kb")
    network.run(0.1)
    assert (row["burst_bytes"], rates(network, "a"), rates(network, "b")) == (8192, [2], [2])
    assert modify(network, "a", 1, delay="20ms")["reserve_bps"] > 2 * MBIT
    assert modify(network, "a", 1, delay="none")["reserve_bps"] == 2 * MBIT
    release_all(network, "a")


def test_a_modification_moves_the_flow_and_leaves_the_old_path_time_to_drain(network):
    reserve_for(network, "a", "right", 5, port=1)
    assert modify(network, "a", 1, bandwidth="20mbit")["path_names"] == LONG
    assert (pinned_path(network, "a", 1), rates(network, "b")) == ("a c d z", [5])
    network.run(1.1)
    assert not rates(network, "b")
    release_all(network, "a")


def test_each_old_path_has_its_own_time_to_drain():
    links = [
        {"endpoints": ends, "bandwidth": f"{10 * n}mbit", "cost": n}
        for n, middle in enumerate("bcd", 1)
        for ends in (["a", middle], [middle, "z"])
    ]
    network = settled_network({"nodes": {name: {} for name in "abcdz"}, "links": links})
    reserve_for(network, "a", "z", 5, port=1)
    for rate in ("10mbit", "20mbit"):
        modify(network, "a", 1, bandwidth=rate)
        network.run(0.7)
    assert [rates(network, name) for name in "bcd"] == [[], [10], [20]]


def test_a_modification_that_cannot_be_had_leaves_all_as_it_was(network):
    before = reserve_for(network, "a", "right", 5, port=1)
    pins = {name: dict(each) for name, each in network.pins.items()}
    assert "30mbit left" in modify(network, "a", 1, bandwidth="31mbit")
    assert "least delay" in modify(network, "a", 1, delay="1us")
    network.run(200)
    assert (row_of(network, "a", 1), network.pins) == (before, pins)


def test_a_path_that_fails_during_a_refused_modification_is_replaced(network):
    reserve_for(network, "a", "right", 5, port=1)
    tap_signalling(network, lambda _, m: not isinstance(m, Probe) or m.service.rate_bps == 5 * MBIT)
    start_modifying(network, "a", 1, bandwidth="6mbit")
    reserve_for(network, "b", "z", 5, port=2, priority=0)
    assert "no answer" in outcome_of(network, "a", 1).refusal
    network.run(1)
    assert (pinned_path(network, "a", 1), rates(network, "c")) == ("a c d z", [5])


def test_both_ways_are_made_modified_and_released_as_one(network):
    row = reserve_for(network, "a", "right", 5, back_bandwidth="20mbit", **CALL)
    assert (row["path_names"], row["way_back"]["path_names"]) == (SHORT, LONG[::-1])
    back = row_of(network, "z", 1)
    assert (back["id"], back["held_by"]) == (row["way_back"]["id"], "way-back")
    right = f"[{host(RIGHT)}]" if network.family is IPV6 else RIGHT
    assert back["flow"] == f"udp {right}:16384-16400 > {host(LEFT)}"
    assert modify(network, "a", 1, back_bandwidth="25mbit")["way_back"]["reserve_bps"] == 25 * MBIT
    assert "the reverse direction cannot" in modify(
        network, "a", 1, bandwidth="6mbit", back_bandwidth="1gbit"
    )
    network.run(300)
    assert (rates(network, "b"), rates(network, "c")) == ([5], [25])
    release_all(network, "a")


def test_if_the_way_back_is_refused_so_is_the_way_there(network):
    refusal = reserve_for(network, "a", "right", 5, back_bandwidth="31mbit", **CALL)
    assert refusal.startswith("the reverse direction cannot be reserved: no path is wide enough")
    release_all(network)


def test_the_ingress_hears_at_once_that_the_way_back_is_down_and_up_again(network):
    reserve_for(network, "a", "right", 5, back_bandwidth="20mbit", **CALL)
    for up, state in ((False, "down"), (True, "up")):
        network.set_carrier(3, up=up)
        network.run(3 if up else 0.5)
        row = row_of(network, "a", 1)
        assert (row["state"], row["way_back"]["state"]) == ("up", state)
        assert ("its reverse direction is down" in complaints(network, "a")) != up


def test_the_way_back_ends_with_the_flow_though_a_release_of_its_old_path_was_lost(network):
    reserve_for(network, "a", "right", 5, **CALL)
    network.set_carrier(0, up=False)
    network.run(0.5)
    assert row_of(network, "a", 1)["way_back"]["path_names"] == LONG[::-1]
    network.command("a").signalling.ingress.release(1)
    network.run(0.1)
    assert not network.routers["z"].signalling.ingress.reservations


def test_the_way_back_ends_when_the_ingress_falls_silent(network):
    reserve_for(network, "a", "z", 5, source="left", both_ways=True)
    tap_signalling(
        network, lambda name, message: name != "a" or not isinstance(message, Probe | Release)
    )
    network.run(4 * network.routers["a"].settings.reservations.refresh_s)
    assert not network.routers["z"].signalling.ingress.reservations


@pytest.mark.parametrize("name", ["a", "z"])
def test_a_graceful_restart_at_either_end_keeps_both_ways_pinned(network, name):
    reserve_for(network, "a", "right", 5, **CALL)
    pins = {each: dict(own) for each, own in network.pins.items()}
    network.restart_gracefully(name, 1)
    for _ in range(100):
        network.run(0.1)
        assert network.pins == pins
    network.run(200)
    assert row_of(network, "a", 1)["way_back"]["state"] == "up"
    release_all(network, "a")


def test_all_of_it_works_across_areas():
    network = settled_network(three_triangles())
    row = reserve_for(network, "a", "z", 10, source="a", port="5-9", both_ways=True)
    assert pinned_path(network, "a", 1) == "a p x q y r z"
    assert row["way_back"]["path"] == row["path"][::-1]
    assert modify(network, "a", 1, bandwidth="20mbit")["way_back"]["reserve_bps"] == 20 * MBIT
    network.run(100)
    assert rates(network, "q") == [20, 20]
    release_all(network, "a")


@only_ipv4
def test_all_of_it_works_across_domains_and_tells_nothing_of_their_insides():
    network = domains.three()
    seen = domains.record_peering(network)
    row = reserve_for(network, "a1", "c3", 5, source="a1", protocol="any", both_ways=True)
    assert (pinned_path(network, "a1", 1), row["way_back"]["state"]) == (domains.NORTH, "up")
    assert pinned_path(network, "c3", 1).split()[-1] == "a1"
    assert modify(network, "a1", 1, bandwidth="12mbit")["way_back"]["reserve_bps"] == 12 * MBIT
    assert "reverse direction" in modify(network, "a1", 1, back_bandwidth="16mbit")
    network.run(100)
    assert rates(network, "c2") == [12, 12]
    assert [name for name, r in network.routers.items() if r.signalling.ways_back.held] == ["c3"]
    assert_not_overbooked(network)
    secrets = domains.interior_secrets(network.addressing)
    assert domains.leaks([each.payload for _, each in seen], secrets) <= {"a1", "c3"}
    network.command("a1").signalling.ingress.release(1)
    network.run(10)
    release_all(network)


@only_ipv4
def test_another_domain_cannot_have_a_way_back_to_a_third():
    network = domains.three()
    refusal = reserve_for(network, "a1", "c3", 5, source="inner", both_ways=True)
    assert "reverse direction" in refusal


@only_ipv4
def test_a_prefix_must_be_all_in_one_domain():
    network = domains.three()
    theirs = max(network.routers["c1"].settings.domain.prefixes)
    own = Prefix(network.addressing.router_ids["c3"], 32)
    assert theirs.contains(own)
    assert reserve_for(network, "a1", str(own), 1)["state"] == "up"
    refusal = reserve_for(network, "a1", str(Prefix.holding(theirs.address, theirs.length - 1)), 1)
    assert "not all in one domain" in refusal or "needs more than one path" in refusal
    assert "is blocked" in reserve_for(network, "a1", str(theirs), 1)


@only_ipv4
def test_a_peer_of_the_first_release_is_not_sent_a_wide_flow(monkeypatch):
    network, greeting, senders = VirtualNetwork(topology(domains.THREE)), Session._greeting, set()
    old = network.addressing.router_ids["c1"]
    monkeypatch.setattr(
        Session, "_greeting", lambda s: replace(greeting(s), wide_flows=s._ospf.router_id != old)
    )
    network.run(15)
    tap_signalling(network, lambda n, m: senders.update([n] * isinstance(m, Probe)) or True)
    assert "older qospf" in reserve_for(network, "a1", "c3", 1, port="5-9")
    assert "inner" in senders and "b3" not in senders
    assert reserve_for(network, "a1", "c3", 1, port=5)["state"] == "up"


def test_a_reservation_ends_after_its_duration_and_frees_its_name(network):
    assert reserve_for(network, "a", "right", 1, name="call", duration="1min")["name"] == "call"
    assert "has the name 'call'" in reserve_for(network, "a", "z", 1, name="call")
    network.run(59)
    assert rates(network, "b") == [1]
    network.run(2)
    assert reserve_for(network, "a", "z", 2, name="call")["state"] == "up"
    assert rates(network, "b") == [2]


def configure(network, *entries):
    reload(network, "a", reservation_entries=entries)
    network.run(2)
    ingress = network.routers["a"].signalling.ingress
    return {number: each.state.value for number, each in ingress.reservations.items()}


def test_configured_reservations_follow_reloads(network):
    first, second = entry_for(network, "right", 5, port=1), entry_for(network, "z", 1, name="x")
    assert configure(network, first, second) == {1: "up", 2: "up"}
    assert configure(network, entry_for(network, "right", 6, port=1)) == {1: "up"}
    assert rates(network, "b") == [6]
    assert configure(network, entry_for(network, "right", 60, port=1)) == {1: "up"}
    assert rates(network, "b") == [6] and "cannot be changed" in complaints(network, "a")
    assert configure(network, entry_for(network, "right", 6, port=1)) == {1: "up"}
    assert not complaints(network, "a")
    assert configure(network, entry_for(network, "right", 60, port=2)) == {3: "down"}
    assert not configure(network) and not complaints(network, "a")
    release_all(network)


def test_two_configured_reservations_may_swap_their_names(network):
    for names in ("xy", "yx"):
        configure(network, *(entry_for(network, "z", 1, port=n, name=names[n - 1]) for n in (1, 2)))
        assert "".join(row_of(network, "a", n)["name"] for n in (1, 2)) == names


def test_a_configured_rate_is_taken_once_there_is_room(network):
    configure(network, entry_for(network, "right", 5, port=1))
    reserve_for(network, "c", "d", 30, port=2)
    configure(network, entry_for(network, "right", 20, port=1))
    network.command("c").signalling.ingress.release(1)
    network.run(100)
    assert rates(network, "c") == [20] and not complaints(network, "a")


def test_a_configured_name_is_waited_for_and_a_restart_keeps_the_reservation(network):
    by_name = entry_for(network, "z", 1, port=1)._replace(destination_name="far")
    assert not configure(network, by_name)
    assert "no router has the name 'far'" in complaints(network, "a")
    restart(network, "z", hostname="far")
    network.run(20)
    pins = dict(network.pins["b"])
    network.restart_gracefully("a", 1)
    for _ in range(100):
        network.run(0.1)
        assert pins and network.pins["b"] == pins
    assert row_of(network, "a", 1)["held_by"] == "configuration"


def test_a_topologys_reservations_are_made_as_it_starts(family):
    entry = f"destination: right, source: left, bandwidth: 2mbit, both_ways: true, family: {family}"
    description = WAYS.replace("{a: ,", f"{{a: {{reservations: [{{{entry}}}]}},")
    network = settled_network(f"{description}{family}: true")
    assert rates(network, "b") == [2, 2]


@only_ipv4
def test_both_ways_between_two_domains_of_one_router_each():
    network = VirtualNetwork(
        topology("{nodes: {a: {domain: 1}, b: {domain: 2}}, links: [{endpoints: [a, b]}]}")
    )
    network.run(6)
    assert (
        reserve_for(network, "a", "b", 1, source="a", both_ways=True)["way_back"]["state"] == "up"
    )
    assert (rates(network, "a"), rates(network, "b")) == ([1], [1])
