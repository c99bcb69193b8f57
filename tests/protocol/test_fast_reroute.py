"""Backups and ordered convergence among whole routers, judged by what their kernels would do."""

import gc
from itertools import permutations, product
from random import Random

import networkx as nx
import pytest
import topohub

from qospf.paths.algorithms import ALGORITHMS
from qospf.paths.reroute import forwarding
from qospf.protocol.host import Host
from qospf.protocol.reroute import areas, rerouting, transition
from qospf.protocol.reroute.abandoning import Abandoning
from qospf.sim.network import LOOPBACK_INDEX, Impairment, VirtualNetwork
from tests.support.flows import ask, leftovers, outcome_of, path_of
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
from tests.support.seeds import seeds
from tests.support.topologies import random_description, topology
from tests.support.virtual import hop_names, loopback, lsas, reload, reload_interfaces

TABLES = (BEST_EFFORT, PREMIUM)
SLOW_TIMERS = {"timers": {"hello": 60, "dead": 240}}


def ring(size, **more):
    names = [f"r{n}" for n in range(size)]
    links = [{"endpoints": [name, names[(n + 1) % size]]} for n, name in enumerate(names)]
    return {"nodes": {name: {} for name in names}, "links": links} | more


def sndlib(name, seed=None):
    data, random = topohub.get(f"sndlib/{name}", use_names=True), Random(seed)
    links = [
        {"endpoints": [edge["source"], edge["target"]], "delay": "1ms"}
        | ({"bandwidth": f"{random.randint(100, 1000)}mbit"} if seed else {})
        for edge in data["edges"]
    ]
    return {"nodes": {node["name"]: {} for node in data["nodes"]}, "links": links}


def drawn(seed, algorithm, *, lans, size=9):
    description = random_description(seed, size, lans=lans)
    for link in description["links"]:
        link["delay"] = "1ms"
    return description | {"classes": [{"name": "premium", "dscp": "ef", "algorithm": algorithm}]}


def settle(network):
    network.run(0.1)
    assert network.run_until(lambda: all(r.settled for r in network.routers.values()), 20, 0.1)


def calm_network(description, foreign=()):
    has_lans = any(len(link["endpoints"]) > 2 for link in description["links"])
    network = VirtualNetwork(topology(description if has_lans else SLOW_TIMERS | description))
    for name in foreign:
        reload(network, name, fast_reroute=False)
        network.command(name).set_host(Host(steers=False), network.now)
    network.run(10)
    settle(network)
    return network


def loopbacks(network):
    return [loopback(network, name) for name in network.routers]


def bridges(network):
    graph, links = nx.Graph(), network.addressing.topology.links
    graph.add_edges_from((place, node) for place, each in enumerate(links) for node in each.nodes)
    return {each for each in nx.articulation_points(graph) if isinstance(each, int)}


def fates_of_cuts(network, prefixes, table):
    """For each link that is no bridge, the fates of the packets that crossed it."""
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


@pytest.mark.parametrize("seed", seeds(range(30), quick=5))
def test_no_single_failure_makes_the_backups_loop(seed):
    random = Random(seed)
    description = drawn(seed, ALGORITHMS[seed % len(ALGORITHMS)], lans=random.choice([0, 0, 1, 2]))
    if random.random() < 0.3:
        description["classes"][0]["min_bandwidth"] = "40mbit"
    foreign = random.sample(sorted(description["nodes"]), random.choice([0, 2, 4]))
    assert_no_backup_loops(calm_network(description, foreign))


@pytest.mark.parametrize("seed", seeds(range(10), quick=2))
def test_a_router_that_cannot_steer_has_backups_that_are_safe_for_the_classes_too(seed):
    network = calm_network(drawn(seed, "ebsp", lans=0))
    for name in (plain := Random(seed).sample(sorted(network.routers), 4)):
        network.command(name).set_host(Host(steers=False), network.now)
    settle(network)
    assert any(backup_of(network, *pair) for pair in product(plain, network.routers))
    assert_no_backup_loops(network)


def as_a_large_area(monkeypatch):
    for module in (forwarding, areas, rerouting, transition):
        monkeypatch.setattr(module, "MAX_SMALL_ROUTERS", 3)


@pytest.mark.parametrize("seed", seeds(range(6), quick=2))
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


class Watch:
    """The fates of all packets between routers, each time that any kernel changes."""

    def __init__(self, network, tables=TABLES):
        self.network, self.seen = network, []
        kernels, prefixes = Kernels(network), loopbacks(network)

        def check(_name):
            cases = product(network.routers, prefixes, tables)
            fates = set().union(*(kernels.fates(*each) for each in cases))
            self.seen.append((network.now, fates))

        after_every_turn(network, check)

    def fates(self, since=0):
        return set().union(*(fates for when, fates in self.seen if when >= since))


def fail_and_repair_links(seed, algorithm="ebsp", **more):
    network = calm_network(drawn(seed, algorithm, lans=0) | more)
    network.impairment, watch = Impairment(delay_s=0.004), Watch(network)
    links = sorted(set(range(len(network.addressing.links))) - bridges(network))
    for link, up in product(Random(seed).sample(links, 3), (False, True)):
        network.set_carrier(link, up=up)
        network.run(0.3)
        settle(network)
    return watch.fates()


@pytest.mark.parametrize("seed", seeds(range(8), quick=3))
def test_no_packet_loops_or_is_dropped_at_any_moment_of_a_failure_or_a_repair(seed):
    algorithm = ("ebsp", "wsp", "adaptive", "bsp")[seed % 4]
    assert fail_and_repair_links(seed, algorithm) == {ARRIVES}


def test_they_do_if_no_router_waits_for_its_turn(monkeypatch):
    monkeypatch.setattr(transition, "turns_to_change", lambda *_: {})
    assert any(LOOPS in fail_and_repair_links(seed) for seed in range(5))


def test_in_a_large_area_the_router_beside_a_failure_waits_on_its_backup(monkeypatch):
    as_a_large_area(monkeypatch)
    links = [("s", "d", 1), ("s", "n", 1), ("n", "m", 1), ("m", "d", 3)]
    links += [("s", "x", 9), ("x", "d", 1)]
    network = calm_network(
        {
            "nodes": {name: {} for name in "sdnmx"},
            "links": [{"endpoints": [a, b], "cost": cost} for a, b, cost in links],
        }
    )

    def next_hop():
        routes = network.routers["s"].rerouting.table.best_effort
        return hop_names(network, routes[loopback(network, "d")].next_hops)

    network.set_carrier(0, up=False)
    network.run(0.9)
    assert next_hop() == ["x"]
    network.run(0.2)
    assert next_hop() == ["n"]


def two_failures(seed):
    """The fates from when the second has been heard of. It comes at any point of the first's."""
    random = Random(seed)
    network = calm_network(drawn(seed, "ebsp", lans=0))
    watch = Watch(network)
    for _ in range(4):
        links = random.sample(range(len(network.addressing.links)), 2)
        network.set_carrier(links[0], up=False)
        network.run(random.choice([0, 0.123, 0.25, 0.3, random.uniform(0, 1.5)]))
        network.set_carrier(links[1], up=False)
        network.run(0.06)
        kernels, cases = Kernels(network), product(network.routers, loopbacks(network), TABLES)
        heard_at, now = network.now, set().union(*(kernels.fates(*each) for each in cases))
        settle(network)
        yield now | watch.fates(since=heard_at)
        for link in links:
            network.set_carrier(link, up=True)
        network.run(4)


@pytest.mark.parametrize("seed", seeds(range(0, 40, 5), quick=1))
def test_two_failures_make_no_loop_once_the_daemons_have_heard(seed):
    assert all(LOOPS not in fates for fates in two_failures(seed))


def holding(network):
    return {name for name, router in network.routers.items() if router.rerouting.is_holding}


@pytest.mark.parametrize("size", [6, 17])
def test_no_router_computes_backups_while_another_waits_for_its_turn(size):
    network = calm_network(ring(size))
    before = {name: router.rerouting.backups for name, router in network.routers.items()}
    network.set_carrier(0, up=False)
    settle(network)
    without = {name: router.rerouting.backups for name, router in network.routers.items()}
    network.set_carrier(0, up=True)
    assert network.run_until(lambda: holding(network), 2, 0.01)
    began_at = network.now
    while holding(network):
        assert all(r.rerouting.backups is without[name] for name, r in network.routers.items())
        network.run(0.01)
    assert 0.5 + size // 16 * 0.25 < network.now - began_at < transition.longest_wait_s(size) + 0.05
    settle(network)
    assert {name: router.rerouting.backups for name, router in network.routers.items()} == before


def test_the_turns_of_links_subnets_are_found_after_all_others(monkeypatch):
    network, asked = calm_network(ring(9)), []
    network.set_carrier(0, up=False)
    settle(network)
    turn, own = transition._AreaOrder.turn, network.routers["r1"].router_id

    def noting(order, goal, **how):
        asked.extend([len(goal.exits)] * (order._own == own))
        return turn(order, goal, **how)

    monkeypatch.setattr(transition._AreaOrder, "turn", noting)
    network.set_carrier(0, up=True)
    settle(network)
    assert asked == sorted(asked) and set(asked) == {1, 2}


def test_a_router_that_changes_out_of_turn_ends_the_others_wait():
    network = calm_network(ring(9))
    network.set_carrier(0, up=False)
    network.run(0.05)
    assert holding(network) >= {"r2", "r3", "r7", "r8"}
    abandoning = network.command("r4").rerouting._abandoning
    assert isinstance(abandoning, Abandoning)
    abandoning.tell_others()
    network.run(0.05)
    for router in network.routers.values():
        assert not router.rerouting.is_holding
        assert router.rerouting.table == router.routing.table
    network.run(10)
    assert not [e for e in lsas(network.routers["r0"]) if e.key.id >> 24 == 252]


def test_where_no_backup_delivers_no_route_waits():
    network = calm_network(ring(7), foreign=["r1"])
    network.set_carrier(0, up=False)
    network.run(0.05)
    for name, table in product(network.routers, TABLES):
        assert Kernels(network).fates(name, loopback(network, "r0"), table) == {ARRIVES}


def silence(network, link):
    network.tap = lambda _, d: None if d.link_index == LOOPBACK_INDEX + 1 + link else d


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


def reserved_flows(network, pairs):
    for port, (source, target) in enumerate(pairs, 1):
        number = ask(network, source, target, 0.01, port)
        assert outcome_of(network, source, number).refusal is None
        yield source, network.routers[source].signalling.ingress.reservations[number].request.flow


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


@pytest.mark.parametrize("seed", seeds([1, None, 2], quick=1))
def test_a_reserved_flow_survives_a_cut_with_any_dscp(seed):
    fates = fates_of_flows(calm_network(sndlib("geant", seed)), 30)
    assert not any(LOOPS in each for each in fates)
    assert sum(each == {ARRIVES} for each in fates) >= 0.95 * len(fates) > 100


@pytest.mark.parametrize("seed", seeds(range(10), quick=2))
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


def test_changes_leave_no_large_garbage_that_only_the_collector_could_free():
    """`daemon.collector` relies on that."""
    network = calm_network(drawn(1, "ebsp", lans=0), foreign=["r3"])
    list(reserved_flows(network, [("r0", "r5")]))
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        for link, down_s in enumerate((3, 0.003, 0.2, 0.8)):
            network.set_carrier(link, up=False)
            network.run(down_s)
            network.set_carrier(link, up=True)
            network.run(5)
        network.run(300)  # until the clocks have let go of their timers
        gc.collect()
        ours = {type(each).__name__ for each in gc.garbage if "qospf" in type(each).__module__}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert ours == {"Neighbor", "Timer"}


def test_a_graceful_restart_leaves_no_route_waiting_in_the_kernel():
    network = calm_network(ring(9))
    network.set_carrier(0, up=False)
    network.run(0.05)
    router = network.command("r2")
    assert router.rerouting.is_holding
    router.prepare_restart(network.now)
    assert network.run_until(lambda: router.finished, 0.4, 0.01)
    assert router.rerouting.table == router.routing.table
    assert not any(each.rerouting.is_holding for each in network.routers.values())


@pytest.mark.parametrize("forwards", [True, False])
def test_routes_leave_a_drained_router_in_turn_but_one_that_stops_forwarding_at_once(forwards):
    network = calm_network(ring(5))
    if forwards:
        network.command("r1").drain(drained=True)
    else:
        network.command("r1").set_host(Host(steers=False, forwards=False), network.now)
    network.run(0.1)
    for table in TABLES:
        assert (0 in Kernels(network).links_used("r0", loopback(network, "r2"), table)) == forwards
    settle(network)
    assert 0 not in Kernels(network).links_used("r0", loopback(network, "r2"))


def test_a_further_change_ends_the_wait_even_if_it_moves_no_route():
    network = calm_network(ring(7))
    network.set_carrier(0, up=False)
    network.run(0.2)
    assert network.routers["r2"].rerouting.table != network.routers["r2"].routing.table
    reload_interfaces(network, "r4", order=3)
    network.run(0.1)
    for router in network.routers.values():
        assert not router.rerouting.is_holding
        assert router.rerouting.table == router.routing.table
