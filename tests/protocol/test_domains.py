"""Reservations between domains, on virtual time."""

import pytest
from msgspec.structs import replace

from qospf.daemon import flow_views
from qospf.paths.loose import RESERVING_ALGORITHMS, STRATEGIES
from qospf.protocol.reservations.requests import State
from qospf.sim.network import Impairment, VirtualNetwork
from qospf.wire.address import Prefix, parse_address
from qospf.wire.peering import Announcement, Greeting, decode_envelope
from qospf.wire.signalling import Probe, Reserve
from tests.protocol.test_host import always, give_routes, static
from tests.support.domains import (
    DETOUR,
    INNER_TO_B3,
    NORTH,
    NORTH_PEERING,
    SOUTH,
    THREE,
    interior_secrets,
    leaks,
    random_domains,
    record_peering,
    three,
    up,
    way,
)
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
    tap_signalling,
)
from tests.support.seeds import seeds
from tests.support.topologies import topology
from tests.support.virtual import settled_network


def test_a_probe_for_transit_is_refused_by_a_domain_that_has_closed_since():
    network = three()
    tap_signalling(network, lambda _, message: not isinstance(message, Announcement | Greeting))
    for name in ("b1", "b2"):
        peering = network.command(name).signalling.peering
        peering.settings = replace(peering.settings, transit=False)
        network.routers[name].signalling.peering.review()
    network.run(0.01)
    assert "no transit" in reserve(network, "a1", "c3", 1)
    assert not network.pins["b3"]


@pytest.mark.parametrize("algorithm", RESERVING_ALGORITHMS)
def test_each_algorithm_fills_one_peering_link_and_then_the_other(algorithm):
    network = three()
    ways = [way(network, 10, port, algorithm) for port in (1, 2)]
    assert sorted((each[:8], each[-11:]) for each in ways) == [
        (NORTH[:8], NORTH[-11:]),
        (SOUTH[:8], SOUTH[-11:]),
    ]
    assert "peering link" in reserve(network, "a1", "c3", 10, 3, algorithm)
    assert_not_overbooked(network)
    for number in (1, 2):
        network.command("a1").signalling.ingress.release(number)
    network.run(0.1)
    assert not any(network.pins.values())
    assert network.run_until(lambda: not leftovers(network), 10)


@pytest.mark.parametrize("algorithm", STRATEGIES)
def test_micro_probes_fan_out_only_where_the_algorithm_says(algorithm):
    network, counts = three(), set()

    def count(name, message):
        if isinstance(message, Probe):
            counts.add((name, message.count))
        return True

    tap_signalling(network, count)
    up(network, 1, algorithm=algorithm)
    strategy = STRATEGIES[algorithm]
    assert (("a2", 2) in counts) == strategy.probes
    assert (("b1", 2) in counts) == (strategy.inside == "pp")


def test_a_domain_may_use_its_own_algorithm_inside():
    network, counts = three("domains: {b: {algorithm: min-hop}}"), set()
    tap_signalling(network, lambda name, m: counts.add((name, getattr(m, "count", 0))) or True)
    up(network, 1)
    assert ("b1", 1) in counts
    assert ("b1", 2) not in counts


@pytest.mark.parametrize(
    ("algorithm", "publish", "expected"),
    [("g-sp", True, SOUTH), ("g-pp-sp", True, SOUTH), ("g-sp", False, NORTH), ("geo", True, NORTH)],
)
def test_real_lengths_count_only_where_they_are_published(algorithm, publish, expected):
    long_way = THREE.replace("endpoints: [b1, inner]", "endpoints: [b1, inner], delay: 30ms")
    network = settled_network(long_way + f"domains: {{b: {{publish_lengths: {publish}}}}}")
    assert way(network, 1, algorithm=algorithm) == expected


def test_a_delay_bound_holds_from_end_to_end():
    network = three()
    number = up(network, 0.1, delay_s=0.04)
    row = flow_views.own_reservation(
        network.routers["a1"], network.routers["a1"].signalling.ingress.reservations[number], {}
    )
    # Seven hops: six of 100 Mbit/s measured at 1 ms or less, and a peering link of 20 Mbit/s.
    fixed_s = 12000 * (6 / 100e6 + 1 / 20e6) + 5 * 0.001
    assert row["reserve_bps"] == pytest.approx(8 * 12000 / (0.04 - fixed_s), rel=0.001)
    assert row["delay_bound_s"] == pytest.approx(0.04)
    assert {pin.rate_bps for pins in network.pins.values() for pin in pins.values()} == {
        row["reserve_bps"]
    }
    assert "least delay" in reserve(network, "a1", "c3", 0.1, 2, delay_s=0.006)


def test_a_probe_shows_our_domain_hop_by_hop_and_others_as_one_segment():
    network = three()
    asked = request(network, "c3", 5)
    outcome = outcome_of(network, "a1", network.command("a1").signalling.probe_only.start(asked))
    winner, loser = flow_views.probe(network.routers["a1"], asked, outcome)["paths"]
    assert [
        (hop["from"], hop["domain"], hop["available_bps"] // MBIT) for hop in winner["hops"]
    ] == [
        ("a1", None, 75),
        ("a2", None, 15),
        ("b:198.19.16.1", "b", 75),
        ("b:198.19.16.6", None, 75),
        ("c:198.19.32.1", "c", 75),
    ]
    assert loser["path_names"][:2] == ["a1", "a3"]
    assert not any(network.pins.values())


def heard_by_source(network):
    """A list that fills with the Failure and Report messages that a1's neighbours send."""
    heard = []

    def keep(name, message):
        if name in ("a2", "a3") and type(message).__name__ in ("Failure", "Report"):
            heard.append(message)
        return True

    tap_signalling(network, keep)
    return heard


def test_a_blocked_probe_backs_up_to_the_domains_ingress():
    network = three()
    reserve(network, "inner", "b3", 20)
    # The hold-down delays the advertisement of this reservation.
    assert reserve(network, "inner", "b3", 54, 2) == "inner b3"
    heard = heard_by_source(network)
    assert way(network, 5, algorithm="geo") == DETOUR
    assert not heard


def test_a_blocked_reservation_backs_up_to_the_domains_ingress():
    network, rivals = three(), []

    def keep(name, message):
        if name == "c3" and isinstance(message, Reserve) and not rivals:
            rivals.append(ask(network, "inner", "b3", 74, algorithm="min-hop"))
        return True

    tap_signalling(network, keep)
    number = up(network, 5)
    assert path_of(network, "inner", rivals[0]) == "inner b3"
    assert pinned_path(network, "a1", number) == DETOUR
    assert network.routers["a1"].signalling.ingress.reservations[number].setup_s < 0.1


def test_a_failure_inside_a_domain_is_mended_there():
    network = three()
    number, heard = up(network, 5), heard_by_source(network)
    network.set_carrier(INNER_TO_B3, up=False)
    network.run(0.2)
    assert pinned_path(network, "a1", number) == DETOUR
    network.run(60)
    assert pinned_path(network, "a1", number) == DETOUR
    assert not heard
    assert not network.pins["inner"]


@pytest.mark.parametrize("silently", [False, True])
def test_a_failed_peering_link_reroutes_its_flows_and_they_keep_their_bandwidth(silently):
    network = three()
    number = up(network, 10)
    assert reserve(network, "b3", "c1", 65, 9) == "b c"  # The last peering link is now full.
    if silently:
        network.failed_links.add(NORTH_PEERING)
    else:
        network.set_carrier(NORTH_PEERING, up=False)
    assert network.run_until(
        lambda: pinned_path(network, "a1", number) == SOUTH, 4.3 if silently else 0.3
    )
    network.run(60)
    assert pinned_path(network, "a1", number) == SOUTH
    assert not network.pins["b1"]


@pytest.mark.parametrize("name", ["a2", "b1", "inner", "b3", "c1", "c3"])
def test_a_restart_on_the_way_heals(name):
    network = three()
    number = up(network, 5)
    network.start(name)
    network.run(70)
    assert pinned_path(network, "a1", number) in (NORTH, SOUTH, DETOUR)
    assert sum(map(len, network.pins.values())) == pinned_path(network, "a1", number).count(" ")


def test_the_first_domain_hears_at_once_when_the_last_ones_uplink_loses_its_route():
    network, beyond_c3 = three(), parse_address("198.19.47.1")
    give_routes(network, "c3", {Prefix(0, 0): static()}, always(1))
    network.run(2)
    network.addressing.address_of = lambda *_: beyond_c3
    reservation = network.routers["a1"].signalling.ingress.reservations[up(network, 1)]
    assert not network.pins["c3"]
    give_routes(network, "c3", {})
    network.run(1)
    assert reservation.state is State.DOWN


def test_a_peers_flow_cannot_preempt_ours():
    network = three()
    assert reserve(network, "c1", "c2", 74) == "c1 c2"
    assert "domain 64514" in reserve(network, "a1", "c3", 5, priority=0)
    assert path_of(network, "c1", 1) == "c1 c2"


def test_nothing_of_a_domains_inside_crosses_a_peering_link():
    network = VirtualNetwork(topology(THREE + "domains: {b: {publish_lengths: true}}"))
    seen = record_peering(network)
    network.run(15)
    for port, algorithm in enumerate(STRATEGIES, 1):
        up(network, 1, port, algorithm)
    network.command("a1").signalling.probe_only.start(request(network, "c3", 90))
    reserve(network, "c2", "c3", 69)
    assert "no path there" in reserve(network, "a1", "c3", 5, 20)
    network.set_carrier(INNER_TO_B3, up=False)
    network.crash("c2")
    network.run(60)
    payloads = [datagram.payload for _, datagram in seen]
    kinds = {type(decode_envelope(each).content).__name__ for each in payloads}
    assert kinds == {"Greeting", "Announcement", "Probe", "Reserve", "Report", "Failure", "Release"}
    assert leaks(payloads, interior_secrets(network.addressing)) == {"c3"}  # the flows' destination


@pytest.mark.parametrize("seed", seeds(range(6), quick=1))
def test_under_loss_and_crashes_nothing_is_overbooked_or_left_behind(seed):
    network = chaos(seed, random_domains(seed), list(STRATEGIES), 150, both_ways=seed % 2)
    rough, network.impairment = network.impairment, Impairment()
    network.run(40)
    own = [
        (name, each)
        for name, r in network.routers.items()
        for each in r.signalling.ingress.reservations.values()
        if each.origin != "way-back"
    ]
    abroad = [
        (name, each) for name, each in own if each.state == "up" and not each.path.route[0].router
    ]
    assert abroad
    for name, each in abroad:
        last = pinned_path(network, name, each.number).split()[-1]
        assert network.addressing.router_ids[last] == each.request.flow.destination
    network.impairment = rough
    for name, each in own:
        network.command(name).signalling.ingress.release(each.number)
    assert network.run_until(lambda: not leftovers(network), 90, 1), leftovers(network)
