from random import Random

import pytest
from msgspec.structs import replace
from msgspec.structs import replace as changed

from qospf.paths.flow_paths import FLOW_ALGORITHMS
from qospf.protocol.ospf.flooding import flush
from qospf.protocol.output import Datagram
from qospf.protocol.reservations import admission, probe_collection
from qospf.protocol.reservations.ledger import Booking, Ledger
from qospf.protocol.reservations.path_selection import Refusal
from qospf.protocol.reservations.requests import Request
from qospf.protocol.settings import ReservationSettings
from qospf.sim.network import Impairment, link_index
from qospf.wire.address import format_address
from qospf.wire.lsa import LsaKey
from qospf.wire.signalling import Flow, Probe, Release, Reserve, encode_signal
from tests.support.families import both_families, only_ipv4, only_ipv6, twin
from tests.support.flows import (
    MBIT,
    ask,
    assert_not_overbooked,
    chaos,
    leftovers,
    outcome_of,
    path_of,
    pinned_path,
    request,
    reserve,
    reserve_for,
    tap_signalling,
)
from tests.support.seeds import seeds
from tests.support.topologies import random_description
from tests.support.virtual import CHAIN, area_of, interface, restart, settled_network

pytestmark = both_families

# 7.5mbit can be reserved on each link.
WAYS = """
nodes: {a: , b: , c: , d: , z: , h: {kind: host}}
links:
  - &link {endpoints: [a, b], bandwidth: 10mbit, delay: 1ms}
  - {<<: *link, endpoints: [b, z], delay: 20ms}
  - {<<: *link, endpoints: [a, c]}
  - {<<: *link, endpoints: [c, d]}
  - {<<: *link, endpoints: [d, z]}
  - {endpoints: [z, h], bandwidth: 8mbit}
"""
LINE = (
    "{nodes: {a: , b: , c: }, links: [&l {endpoints: [a, b], bandwidth: 10mbit, delay: 0}, {<<: "
    "*l, endpoints: [b, c]}]}"
)


@pytest.fixture
def network():
    return settled_network(WAYS)


def state_of(network, name, number):
    return network.routers[name].signalling.ingress.reservations[number].state


@pytest.mark.parametrize("algorithm", FLOW_ALGORITHMS)
def test_flows_fill_one_path_after_another_and_then_are_refused(network, algorithm):
    first, second, third = (reserve(network, "a", "z", 5, port, algorithm) for port in (1, 2, 3))
    if algorithm == "min-hop":
        assert first == "a b z"
    else:
        assert {first, second} == {"a b z", "a c d z"}
        assert pinned_path(network, "a", 2) == second
    assert pinned_path(network, "a", 1) == first
    assert "has 2.5mbit left, and the flow needs 5mbit" in third
    for number in list(network.routers["a"].signalling.ingress.reservations):
        network.command("a").signalling.ingress.release(number)
    network.run(3)
    assert not leftovers(network)


def test_parallel_probe_honours_a_delay_bound_and_reserves_what_it_takes(network):
    assert reserve(network, "a", "z", 1, delay_s=0.02) == "a c d z"
    assert network.routers["a"].signalling.ingress.reservations[1].path.rate_bps == pytest.approx(
        48000 / (0.02 - 0.0066), abs=1
    )
    assert "least delay possible is 18.9ms" in reserve(network, "a", "z", 1, port=2, delay_s=0.012)


def test_the_last_link_to_a_host_is_admitted_too(network):
    assert reserve(network, "a", "h", 5) == "a b z"
    assert "the link from z to the destination has 1mbit left" in reserve(
        network, "a", "h", 5, port=2
    )
    assert reserve(network, "z", "h", 1, port=3) == "z"


@only_ipv6
def test_a_flow_leaves_by_a_lan_in_whose_prefix_the_egress_has_no_address():
    network = settled_network(
        "{nodes: {a: , b: , c: , h: {kind: host}}, "
        "links: [{endpoints: [a, b]}, {endpoints: [b, c, h], bandwidth: 10mbit}]}"
    )
    *others, lan = network.links_of("b")
    network.set_links("b", [*others, replace(lan, addresses=lan.addresses[:1])])
    network.run(10)
    assert reserve(network, "b", "h", 5) == "b"
    assert "from b to the destination has 2.5mbit left" in reserve(network, "a", "h", 5, port=2)


def test_a_flow_to_a_routers_address_on_a_link_ends_at_that_router(network):
    far_end = network.addressing.links[1][1]
    address = format_address(twin(far_end.address))
    assert reserve_for(network, "a", address, 1, port=1)["path_names"] == ["a", "b", "z"]


def test_the_packets_of_routers_further_on_are_not_sent_back_to_them(network):
    reserve(network, "a", "z", 1)
    (pin,) = network.pins["a"].values()
    assert pin.downstream == network.routers["b"].ospf.own_addresses


def test_what_cannot_be_reserved_says_why():
    network = settled_network(
        "{nodes: {a: , b: {diffserv: false}, c: }, links: [{endpoints: [a, b]}, {endpoints: "
        "[b, c]}]}"
    )
    assert reserve(network, "a", "b", 1) == "a b"
    assert "without DiffServ queues, which cannot protect a flow: b" in reserve(
        network, "a", "c", 1
    )
    assert "own address" in reserve(network, "a", "a", 1)
    with pytest.raises(Refusal, match=r"198\.19\.0\.1-1 covers the same packets"):
        ask(network, "a", "b", 1)
    network.set_carrier(1, up=False)
    network.run(1)
    assert "no route" in reserve(network, "a", "c", 1)


def test_two_ingresses_cannot_claim_the_same_packets():
    network = settled_network(
        LINE.replace("c: }", "c: , d: }").replace("]}]}", "]}, {endpoints: [c, d]}]}")
    )
    assert reserve(network, "a", "d", 1) == "a b c d"
    assert "covers the same packets; give each a source" in reserve(network, "b", "d", 1)
    assert reserve(network, "b", "d", 1, source=5) == "b c d"


def test_a_race_for_the_last_bandwidth_sends_the_loser_down_the_next_best_path(network):
    numbers = [ask(network, "a", "z", 5, port) for port in (1, 2)]
    network.run(1)
    assert {path_of(network, "a", number) for number in numbers} == {"a b z", "a c d z"}
    assert len(network.routers["b"].signalling.admission.by_path) == 1
    assert_not_overbooked(network)


def test_the_last_hop_chooses_after_a_timeout_when_a_probe_is_lost(network):
    tap_signalling(
        network, lambda sender, message: not (sender == "b" and isinstance(message, Probe))
    )
    number = ask(network, "a", "z", 1)
    assert 0.05 < outcome_of(network, "a", number).took_s < 0.1
    assert path_of(network, "a", number) == "a c d z"


def test_with_no_answer_it_gives_up_and_leaves_nothing(network):
    tap_signalling(
        network, lambda sender, message: not (sender in "bc" and isinstance(message, Reserve))
    )
    assert "no answer" in reserve(network, "a", "z", 1)
    network.run(3)
    assert not leftovers(network)


def test_a_look_shows_every_path_and_reserves_nothing(network):
    reserve(network, "a", "z", 5)
    before = dict(network.pins["a"])
    outcome = outcome_of(
        network, "a", network.command("a").signalling.probe_only.start(request(network, "z", 5))
    )
    assert [[r.available_bps / MBIT for r in finding.readings] for finding in outcome.findings] == [
        [7.5] * 3,
        [2.5] * 2,
    ]
    assert [finding.problem is None for finding in outcome.findings] == [True, False]
    assert network.pins["a"] == before


def test_preemption_takes_the_lowest_priority_and_it_comes_back():
    network = settled_network(LINE)
    for port, priority in ((1, 3), (2, 7), (3, 5)):
        assert reserve(network, "a", "c", 2.5, port, priority=priority) == "a b c"
    assert "has 0bit left" in reserve(network, "b", "c", 2, 4, priority=7)
    assert reserve(network, "b", "c", 2, 4, priority=4) == "b c"
    network.run(2)
    assert [state_of(network, "a", n) for n in (1, 2, 3)] == ["up", "down", "up"]
    assert interface(network, "b", 1).advertised_unreserved_bps == tuple(
        int(x * MBIT) for x in (7.5, 7.5, 7.5, 5, 3, 0.5, 0.5, 0.5)
    )
    network.command("b").signalling.ingress.release(2)
    network.run(16)
    assert state_of(network, "a", 2) == "up"


def test_no_more_are_preempted_than_must_be():
    ledger = Ledger(10)
    for owner, booking in {
        "big": Booking(6, 6),
        "small": Booking(1, 7),
        "safe": Booking(3, 0),
        "new": Booking(5, 1),
    }.items():
        ledger.set(owner, booking)
    assert ledger.must_go() == ["big"]


def test_unreserved_bandwidth_is_advertised_when_significant_held_down_and_periodically():
    network = settled_network(LINE)
    runs = network.routers["c"].routing.runs

    def heard():
        (edge,) = (
            network.routers["c"]
            .signalling.transit._selector.paths(7, network.routers["c"].routing.snapshot.first_area)
            .graph.leaving[network.addressing.router_ids["a"]]
        )
        return edge.available_bps / MBIT

    for port, (mbit, early, later, wait_s) in enumerate(
        [(2, 5.5, 5.5, 0), (2, 5.5, 3.5, 1), (0.1, 3.5, 3.4, 30)], 1
    ):
        reserve(network, "a", "c", mbit, port)
        network.run(0.1 if wait_s < 30 else 20)
        assert heard() == early
        network.run(wait_s)
        assert heard() == later
    assert network.routers["c"].routing.runs == runs, "a change of load alone recomputes no route"


def test_a_failed_link_is_left_making_the_new_path_before_breaking_the_old():
    network = settled_network(WAYS.replace("[a, c]", "[b, c]"))
    assert reserve(network, "a", "z", 7) == "a b z"
    network.set_carrier(1, up=False)
    for _ in range(100):
        network.run(0.0005)
        assert network.pins["a"], "the shared first link stays booked throughout"
    assert pinned_path(network, "a", 1) == path_of(network, "a", 1) == "a b c d z"
    assert (
        network.routers["a"]
        .signalling.admission.ledger(interface(network, "a"))
        .unreserved_bps()[7]
        == 0.5 * MBIT
    )


def test_a_router_that_withdraws_is_left_while_it_still_forwards(network):
    reserve(network, "a", "z", 5)
    network.withdraw("b")
    network.run(0.05)
    assert not network.routers["b"].finished
    assert pinned_path(network, "a", 1) == "a c d z"


def test_a_crashed_router_is_left_and_a_crashed_ingress_expires(network):
    reserve(network, "a", "z", 5)
    network.crash("b")
    network.run(5)
    assert pinned_path(network, "a", 1) == "a c d z"
    network.crash("a")
    network.run(10)
    assert not any(network.pins[name] for name in "cdz")


def test_a_refresh_rebuilds_what_a_router_lost_and_a_lost_release_expires(network):
    reserve(network, "a", "z", 5)
    lost = network.command("b").signalling.admission
    lost.release(next(iter(lost.by_path)))
    network.run(1)
    assert pinned_path(network, "a", 1) == "a b"
    network.run(15)
    assert pinned_path(network, "a", 1) == "a b z"
    path_id = network.routers["a"].signalling.ingress.reservations[1].path.path_id
    network.run(300)
    assert network.routers["a"].signalling.ingress.reservations[1].path.path_id == path_id
    tap_signalling(network, lambda _, message: not isinstance(message, Release))
    network.command("a").signalling.ingress.release(1)
    network.run(5)
    assert network.pins["b"]
    network.run(50)
    assert not leftovers(network)


@pytest.mark.parametrize("improve", [False, True])
def test_lcc_may_be_improved_at_each_hop(improve):
    network = settled_network(WAYS.replace("[a, c]", "[b, c]"))
    for name in network.routers:
        restart(
            network,
            name,
            reservations=ReservationSettings(improve=improve, retries=0, hold_down_s=600),
        )
    network.run(10)
    # This starts the hold-down, so the next reservation is not advertised.
    reserve(network, "b", "z", 1, 8)
    reserve(network, "b", "z", 6, 9)
    assert ("a b c d z" if improve else "has 500kbit left") in reserve(
        network, "a", "z", 1, algorithm="lcc"
    )


def test_a_links_delay_is_measured_unless_it_is_configured():
    network = settled_network(
        CHAIN.replace("[a, b]", "[a, b], delay: 9ms"), impairment=Impairment(delay_s=0.004)
    )
    graph = (
        network.routers["a"]
        .signalling.transit._selector.paths(None, network.routers["a"].routing.snapshot.first_area)
        .graph
    )
    assert [edge.delay_s for edge in graph.edges()] == [0.009, 0.009, 0.004, 0.004]
    network.impairment = Impairment(delay_s=0.03)
    network.run(90)
    assert interface(network, "c", 1).delay_s == pytest.approx(0.03)


def test_limits_are_stated(network, monkeypatch):
    monkeypatch.setattr(admission, "MAX_FLOWS", 1)
    reserve(network, "b", "z", 1, 8), reserve(network, "d", "z", 1, 9)
    assert "which is its limit" in reserve(network, "a", "z", 1)
    monkeypatch.setattr(probe_collection, "MAX_COLLECTIONS", 0)
    assert "deciding 0 requests" in reserve(network, "a", "z", 1)


def test_signalling_that_is_not_right_is_dropped_and_counted(network):
    seen = []
    tap_signalling(network, lambda sender, message: seen.append((sender, message)) or True)
    reserve(network, "a", "z", 5)
    good = next(message for sender, message in seen if sender == "a" and isinstance(message, Probe))
    a, b = network.addressing.links[0]
    release = Datagram(
        link_index(a),
        a.speaks_from(network.family),
        b.speaks_from(network.family),
        encode_signal(Release(good.path_id, good.route)),
        signalling=True,
    )
    malformed = [
        b"",
        b"QS\x02" + release.payload[3:],
        release.payload[:-1],
        b"QS\x01" + b"\x91" * 20000,
        b"QS\x01" + bytes(40000),
    ]
    malformed += map(
        encode_signal,
        [
            changed(good, route=good.route * 2),
            changed(good, readings=()),
            changed(good, route=good.route[::-1]),
            changed(good, count=99),
        ],
    )
    for datagram in (
        replace(release, ttl=254),
        replace(release, source=release.source + 64),
        *(replace(release, payload=each) for each in malformed),
    ):
        network.inject("b", datagram)
    network.run(1)
    assert interface(network, "b").dropped == {
        "signalling-stranger": 2,
        "signalling-malformed": len(malformed),
    }
    assert pinned_path(network, "a", 1) == "a b z"


@only_ipv4
@pytest.mark.parametrize("seed", seeds(range(4), quick=1))
def test_damaged_signalling_stops_no_router_and_overbooks_nothing(network, seed):
    random = Random(seed)

    def damage(_name, datagram):
        if not datagram.signalling or random.random() < 0.7:
            return datagram
        data = bytearray(datagram.payload)
        data[random.randrange(len(data))] = random.choice([0, 1, 2, 127, random.randrange(256)])
        return replace(datagram, payload=bytes(data))

    network.tap = damage
    for port in range(1, 400):
        ask(
            network,
            random.choice("abcd"),
            random.choice("zh"),
            0.1,
            port,
            random.choice(FLOW_ALGORITHMS),
            delay_s=0.9,
        )
        network.run(0.05)
        assert_not_overbooked(network)
    assert interface(network, "z", 1).dropped["signalling-malformed"]


def rough_area(seed):
    description = random_description(seed, 7, ({}, {}, {}, {"diffserv": False}), lans=1)
    return chaos(seed, description, FLOW_ALGORITHMS, 250)


@only_ipv4  # test_dual_stack_reservations.py has both.
@pytest.mark.parametrize("seed", seeds(range(12), quick=2))
def test_under_races_loss_crashes_and_partitions_nothing_is_overbooked_or_left_behind(seed):
    network = rough_area(seed)
    rough, network.impairment = network.impairment, Impairment()
    network.run(30)
    own = [
        (name, n)
        for name, router in network.routers.items()
        for n in router.signalling.ingress.reservations
    ]
    up = [each for each in own if state_of(network, *each) == "up"]
    assert up
    assert all(pinned_path(network, *each) == path_of(network, *each) for each in up)
    network.impairment = rough
    for name, number in own:
        network.command(name).signalling.ingress.release(number)
    assert network.run_until(lambda: not leftovers(network), 90, 1), leftovers(network)


@only_ipv4
def test_the_check_on_overbooking_can_fail(monkeypatch):
    monkeypatch.setattr(Ledger, "must_go", lambda _: [])
    with pytest.raises(AssertionError):
        rough_area(0)


@only_ipv4
def test_a_search_ends_in_a_refusal_while_the_ingress_has_flushed_its_own_lsa():
    network = settled_network(CHAIN)
    router, ids = network.routers["a"], network.addressing.router_ids
    own = area_of(router).database
    flush(router.ospf, own, own.get(LsaKey(1, ids["a"], ids["a"])))
    router.compute()
    service = request(network, "c", 1).service
    assert (
        router.signalling.ingress._selector.why_none(ids["c"], Request(Flow(1, 17, 1), service), {})
        == "no path leads there"
    )
