"""Fast reroute among complete routers, checked against a model of their kernels."""

from itertools import permutations, product
from random import Random

import pytest

from qospf.paths.algorithms import ALGORITHMS
from qospf.protocol.host import Host
from qospf.protocol.reroute import areas
from qospf.wire.exemptions import Exemption
from qospf.wire.signalling import Probe
from tests.support.families import both_families
from tests.support.flows import leftovers, path_of, tap_signalling
from tests.support.kernels import (
    ARRIVES,
    BEST_EFFORT,
    DROPPED,
    LOOPS,
    PREMIUM,
    Kernels,
    after_every_turn,
    assert_no_cut_loops,
)
from tests.support.rerouting import (
    TABLES,
    as_a_large_area,
    bridges,
    calm_network,
    drawn,
    loopbacks,
    reserved_flows,
    ring,
    settle,
    silence,
    sndlib,
)
from tests.support.seeds import seeds_in_turn
from tests.support.virtual import hop_names, loopback, reload

pytestmark = both_families


def fates_of_cuts(network, prefixes, table):
    """What happens to the packets on each link when it is cut, except for links whose loss would
    partition the network."""
    kernels, spared = Kernels(network), bridges(network)
    return [
        kernels.fates(name, prefix, table, cut=[link])
        for name, prefix in product(network.routers, prefixes)
        for link in kernels.links_used(name, prefix, table) - spared
    ]


def backup_of(network, name, to, table=BEST_EFFORT):
    backup = network.routers[name].rerouting.backups.of(table).backups.get(loopback(network, to))
    return backup and (backup.kind, *hop_names(network, backup.next_hops))


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("abilene", None),
        ("nobel-eu", 1),
        *(
            pytest.param(name, seed, marks=pytest.mark.more_seeds)
            for name, seed in (("geant", None), ("geant", 2), ("cost266", 3))
        ),
    ],
)
def test_with_no_daemon_at_work_every_pair_survives_every_cut(name, seed):
    network = calm_network(sndlib(name, seed))
    for table in TABLES:
        fates = fates_of_cuts(network, loopbacks(network), table)
        assert len(fates) > 300
        assert all(each == {ARRIVES} for each in fates)


def test_a_class_survives_every_cut_on_its_way_to_an_exempt_prefix():
    network = calm_network(sndlib("abilene", 1))
    prefixes = loopbacks(network)
    exempt = tuple(Exemption(prefix, is_route=True) for prefix in prefixes)
    network.command(min(network.routers)).set_host(Host(diverted=exempt), network.now)
    settle(network)
    assert all(set(r.routing.table.exemptions) == set(exempt) for r in network.routers.values())
    fates = fates_of_cuts(network, prefixes, PREMIUM)
    assert len(fates) > 300
    assert all(each == {ARRIVES} for each in fates)


def test_without_fast_reroute_most_do_not():
    network = calm_network(sndlib("abilene") | {"fast_reroute": False})
    fates = fates_of_cuts(network, loopbacks(network), BEST_EFFORT)
    assert sum(each == {ARRIVES} for each in fates) < len(fates) / 2
    assert not any(router.rerouting.backups.tables for router in network.routers.values())


def test_a_ring_takes_as_many_u_turns_as_it_needs():
    network = calm_network(ring(11))
    assert backup_of(network, "r1", "r0") == ("u-turn", "r2")
    assert backup_of(network, "r5", "r0") == ("node", "r6")
    for table in TABLES:
        assert Kernels(network).fates("r1", loopback(network, "r0"), table, cut=[0]) == {ARRIVES}


def test_a_backup_avoids_the_next_router_even_at_a_higher_cost():
    links = [("s", "p", 1), ("p", "d", 1), ("s", "near", 1), ("near", "p", 1)]
    links += [("s", "far", 5), ("far", "d", 5)]
    network = calm_network(
        {
            "nodes": {name: {} for name in ("s", "p", "d", "near", "far")},
            "links": [{"endpoints": [a, b], "cost": cost} for a, b, cost in links],
        }
    )
    assert backup_of(network, "s", "d") == ("node", "far")
    assert backup_of(network, "s", "p") == ("link", "near")
    assert Kernels(network).fates("s", loopback(network, "d"), cut=[0, 1, 3]) == {ARRIVES}
    network.command("far").drain(drained=True)
    settle(network)
    assert backup_of(network, "s", "d") == ("link", "near")


def test_no_u_turn_leads_to_a_router_that_cannot_serve_it():
    network = calm_network(ring(5))
    assert backup_of(network, "r1", "r0") == ("u-turn", "r2")
    network.command("r2").set_host(Host(turns=False), network.now)
    settle(network)
    assert backup_of(network, "r1", "r0") is None
    network.command("r2").set_host(Host(), network.now)
    reload(network, "r2", fast_reroute=False)
    settle(network)
    assert backup_of(network, "r1", "r0") is None
    reload(network, "r2", fast_reroute=True)
    settle(network)
    assert backup_of(network, "r1", "r0") == ("u-turn", "r2")


def assert_no_backup_loops(network):
    prefixes = {p for router in network.routers.values() for p in router.routing.table.best_effort}
    for case in product(network.routers, prefixes, TABLES):
        assert Kernels(network).fates(*case) == {ARRIVES}
    assert_no_cut_loops(network, prefixes)


@seeds_in_turn("seed", range(30), quick=5)
def test_no_single_failure_makes_the_backups_loop(seed):
    random = Random(seed)
    description = drawn(seed, ALGORITHMS[seed % len(ALGORITHMS)], lans=random.choice([0, 0, 1, 2]))
    if random.random() < 0.3:
        description["classes"][0]["min_bandwidth"] = "40mbit"
    foreign = random.sample(sorted(description["nodes"]), random.choice([0, 2, 4]))
    assert_no_backup_loops(calm_network(description, foreign))


@seeds_in_turn("seed", range(10), quick=2)
def test_a_router_that_cannot_steer_has_backups_that_are_safe_for_the_classes_too(seed):
    network = calm_network(drawn(seed, "ebsp", lans=0))
    for name in (plain := Random(seed).sample(sorted(network.routers), 4)):
        network.command(name).set_host(Host(steers=False), network.now)
    settle(network)
    assert any(backup_of(network, *pair) for pair in product(plain, network.routers))
    assert_no_backup_loops(network)


@seeds_in_turn("seed", range(6), quick=2)
def test_a_large_area_has_the_same_alternates_and_no_u_turns(seed, monkeypatch):
    description = drawn(seed, ("ebsp", "wsp", "bsp")[seed % 3], lans=seed % 2)
    foreign = Random(seed).sample(sorted(description["nodes"]), 3 * (seed % 4 > 0))

    def alternates(network):
        cases = product(network.routers, network.routers, TABLES)
        found = {case: backup_of(network, *case) for case in cases}
        return {case: each for case, each in found.items() if each and each[0] in ("node", "link")}

    small = alternates(calm_network(description, foreign))
    as_a_large_area(monkeypatch)
    large = calm_network(description, foreign)
    assert alternates(large) == small != {}
    assert_no_backup_loops(large)


def test_a_backup_that_ignores_the_classs_own_routes_is_found(monkeypatch):
    plain = areas.AreaView.forwarding
    monkeypatch.setattr(areas.AreaView, "forwarding", lambda view, *_: plain(view, None))
    with pytest.raises(AssertionError, match="a backup loops"):
        [assert_no_backup_loops(calm_network(drawn(seed, "ebsp", lans=0))) for seed in range(5)]


def test_what_bfd_finds_switches_to_the_backups_before_anything_is_computed():
    network = calm_network(ring(5, bfd=True))
    router, to, seen = network.routers["r1"], loopback(network, "r0"), []

    def note(name):
        if name == "r1":
            table = router.rerouting.table
            hops = table.best_effort[to].next_hops, table.classes[0].routes[to]
            seen.append((router.routing.runs, *(hop_names(network, each) for each in hops)))

    runs = router.routing.runs
    after_every_turn(network, note)
    silence(network, 0)
    network.run(0.5)
    assert seen[0] == (runs, ["r2"], ["r2"])


def fates_of_flows(network, count):
    pairs = Random(1).sample(list(permutations(network.routers, 2)), count)
    flows, kernels = list(reserved_flows(network, pairs)), Kernels(network)
    settle(network)
    spared, prefixes = bridges(network), {p.address: p for p in loopbacks(network)}
    return [
        kernels.fates(name, prefixes[flow.destination], table, cut=[link], flow=flow)
        for (name, flow), table in product(flows, TABLES)
        for link in kernels.links_used(name, prefixes[flow.destination], flow=flow) - spared
    ]


@seeds_in_turn("seed", [1, None, 2], quick=1)
def test_a_reserved_flow_survives_a_cut_with_any_dscp(seed):
    fates = fates_of_flows(calm_network(sndlib("geant", seed)), 30)
    assert not any(LOOPS in each for each in fates)
    assert sum(each == {ARRIVES} for each in fates) >= 0.95 * len(fates) > 100


@seeds_in_turn("seed", range(10), quick=2)
def test_no_flows_backup_loops(seed):
    description = drawn(seed, ALGORITHMS[seed % len(ALGORITHMS)], lans=seed % 2)
    fates = fates_of_flows(calm_network(description), 20)
    assert {ARRIVES} in fates
    assert not any(LOOPS in each for each in fates)


@pytest.mark.parametrize("by_bfd", [False, True])
def test_a_flow_stays_on_its_backup_until_it_has_a_new_path(by_bfd):
    network = calm_network(ring(7, bfd=True))
    ((_, flow),) = reserved_flows(network, [("r0", "r3")])
    settle(network)
    kernels, to = Kernels(network), loopback(network, "r3")
    if by_bfd:
        silence(network, 2)
        assert network.run_until(
            lambda: len([*network.routers["r2"].ospf.neighbors()]) < 2, 1, 1e-3
        )
    else:
        network.set_carrier(2, up=False)
    for _ in range(300):
        for table in TABLES:
            assert kernels.fates("r0", to, table, flow=flow) == {ARRIVES}
            assert 2 not in kernels.links_used("r0", to, table, flow)
        network.run(0.002)
    assert path_of(network, "r0", 1) == "r0 r6 r5 r4 r3"
    network.command("r0").signalling.ingress.release(1)
    network.run(40)
    assert not leftovers(network)
    assert not any(router.rerouting.flows.backups for router in network.routers.values())
    assert kernels.fates("r0", to, cut=[6]) == {DROPPED}


@seeds_in_turn("seed", [1, *range(2, 8)], quick=1)
def test_while_no_new_path_is_found_a_flow_is_no_worse_off_than_other_traffic(seed):
    network = calm_network(drawn(seed, "ebsp", lans=0, size=10))
    pairs = Random(1).sample(list(permutations(network.routers, 2)), 40)
    flows, kernels = list(reserved_flows(network, pairs)), Kernels(network)
    settle(network)
    prefixes = {each.address: each for each in loopbacks(network)}
    links = sorted(set(range(len(network.addressing.links))) - bridges(network))
    tap_signalling(network, lambda _, message: not isinstance(message, Probe))
    network.set_carrier(Random(seed).choice(links), up=False)
    for _ in range(60):
        network.run(0.05)
        for (name, flow), table in product(flows, TABLES):
            assert kernels.fates(name, prefixes[flow.destination], table, flow=flow) == {ARRIVES}
