"""The order in which routers update their routes, checked against a model of their kernels."""

import gc
from itertools import product
from random import Random

import pytest

from qospf.protocol.host import Host
from qospf.protocol.reroute import transition
from qospf.protocol.reroute.abandoning import Abandoning
from qospf.sim.network import Impairment
from qospf.wire.address import IPV6
from tests.support.families import both_families
from tests.support.kernels import (
    ARRIVES,
    LOOPS,
    Kernels,
    after_every_turn,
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
)
from tests.support.seeds import seeds_in_turn
from tests.support.virtual import hop_names, loopback, lsas, reload_interfaces

pytestmark = both_families


class Watch:
    """Records what would happen to packets between all routers, whenever any kernel changes."""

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
    if network.family is IPV6:  # It has fewer U-turns, and where no backup delivers no route waits.
        kernels, cases = (
            Kernels(network),
            list(product(network.routers, loopbacks(network), TABLES)),
        )
        links = [n for n in links if all(kernels.fates(*e, cut=[n]) == {ARRIVES} for e in cases)]
    for link, up in product(Random(seed).sample(links, 3), (False, True)):
        network.set_carrier(link, up=up)
        network.run(0.3)
        settle(network)
    return watch.fates()


@seeds_in_turn("seed", range(8), quick=3)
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
    """Yields what happens to packets once a second link failure has been flooded. That failure
    comes at a random point in the convergence after the first."""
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


@seeds_in_turn("seed", range(0, 40, 5), quick=1)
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


def test_changes_leave_no_large_garbage_that_only_the_collector_could_free():
    """`daemon.collector` relies on there being no such garbage."""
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


def test_a_router_takes_its_turn_before_it_finds_further_ones(monkeypatch):
    network, asked = calm_network(ring(9)), []
    network.set_carrier(0, up=False)
    network.run(0.05)
    held = network.routers["r2"].rerouting._transition
    monkeypatch.setattr(transition._AreaOrder, "turn", lambda *_, **__: asked.append(1) or 1)
    held.restart()
    assert held.advance(held.began_at + transition.FIRST_TURN_S, 1) and not asked
    held.advance(held.began_at + transition.FIRST_TURN_S, 1)
    assert asked == [1]
