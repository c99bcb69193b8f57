"""Whole networks on virtual time. A failure's seed is in the test's name, and replays it."""

from random import Random

import pytest

from qospf.sim.network import Impairment, VirtualNetwork
from qospf.wire.lsa import MAX_AGE
from tests.support.families import both_families
from tests.support.seeds import seeds_in_turn
from tests.support.topologies import random_topology
from tests.support.virtual import (
    CHAIN,
    area_of,
    database,
    has_converged,
    loopback,
    record_messages,
    restart,
    routes_held,
    settled_network,
    states,
    warnings,
)

pytestmark = both_families

KINDS = ({}, {"diffserv": False}, {"priority": 5})
ROUGH = Impairment(loss=0.1, duplication=0.1, jitter_s=0.2)


def rough_network(seed, size):
    return VirtualNetwork(random_topology(seed, size, KINDS), seed, ROUGH)


def converges(network, within_s=120):
    return network.run_until(lambda: has_converged(network), within_s, step_s=0.5)


@seeds_in_turn("seed", range(20), quick=3)
def test_converges_under_loss_duplication_and_reordering(seed):
    assert converges(rough_network(seed, 12))


@pytest.mark.more_seeds
def test_forty_routers_converge_under_loss_duplication_and_reordering():
    network = rough_network(0, 40)
    network.impairment = Impairment(loss=0.05, duplication=0.05, jitter_s=0.1)
    assert converges(network)


@seeds_in_turn("seed", range(20), quick=3)
def test_converges_after_failures_and_restarts(seed):
    network, random = rough_network(seed, 8), Random(seed)
    for _ in range(3):
        for _ in range(4):
            link = random.randrange(len(network.addressing.links))
            network.set_carrier(link, up=link in network.failed_links)
            if random.random() < 0.3:
                restart(network, random.choice(list(network.routers)))
            network.run(random.random() * 3)
        assert converges(network)


def test_a_seed_replays_a_run():
    def run():
        network = rough_network(3, 6)
        messages = record_messages(network)
        network.run(10)
        return messages

    assert run() == run()


def test_carrier_loss_acts_at_once():
    network = VirtualNetwork(random_topology(1, 12, lans=0))
    network.run(10)
    before = routes_held(network)
    network.set_carrier(0, up=False)
    network.run(0.05)
    assert routes_held(network) != before
    early = routes_held(network), routes_held(network, "premium")
    assert converges(network)
    assert early == (routes_held(network), routes_held(network, "premium"))


def test_lsas_are_refreshed_and_a_dead_routers_age_out():
    network = settled_network(
        "timers: {hello: 10}\nnodes: {a: , b: , c: }\nlinks: [{endpoints: [a, b]}, "
        "{endpoints: [b, c]}]"
    )
    network.crash("c")
    network.run(60)
    dead = network.addressing.router_ids["c"]
    before = database(network, "a")
    runs = network.routers["a"].routing.runs
    assert any(key.router == dead for key in before)
    network.run(1900)
    assert network.routers["a"].routing.runs == runs, "a refresh changes no route"
    network.run(MAX_AGE)
    after = database(network, "a")
    assert after == database(network, "b")
    assert {key: sequence for key, (sequence, _) in after.items()} == {
        key: sequence + 3 for key, (sequence, _) in before.items() if key.router != dead
    }
    assert not area_of(network.routers["a"]).database.withdrawn
    assert loopback(network, "b") in network.routers["a"].routing.table.best_effort
    assert not warnings(network, "a")


def test_a_settled_network_sends_only_hellos():
    network = settled_network(CHAIN)
    messages = record_messages(network)
    network.run(60)
    assert {type(message).__name__ for _, _, message in messages} == {"Hello"}
    assert len(messages) == 4 * 60


def test_withdrawal_leaves_no_trace():
    network = settled_network(CHAIN)
    network.withdraw("c")
    network.run(0.5)
    assert network.routers["c"].finished
    assert not any(
        key.router == network.addressing.router_ids["c"] for key in database(network, "a")
    )
    assert states(network, "b") == ["Full", "Init"]


def test_withdrawal_ends_though_nobody_answers():
    network = settled_network(CHAIN)
    network.tap = lambda *_: None
    network.withdraw("c")
    network.run(2)
    assert network.routers["c"].finished
