"""The work for a change of the host's routes grows with the change, not with the table's size."""

from random import Random

import pytest

from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.output import NextHop
from qospf.protocol.routing import exemptions
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.wire.address import Prefix
from tests.protocol.test_effort import count_calls
from tests.protocol.test_host import DEFAULT, STATIC, always, announcers, give_routes, static
from tests.support.families import both_families, twin
from tests.support.flows import reserve
from tests.support.virtual import (
    CHAIN,
    loopback,
    reload,
    settled_network,
)

pytestmark = both_families


def from_peer(number):
    return HostRoute(ExternalSource.KERNEL, (NextHop(99, number),))


def bgp_table(count, peers=1):
    return {twin(Prefix(20 + n << 8 | 1 << 28, 24)): from_peer(n % peers + 1) for n in range(count)}


def change(network, prefix, route):
    router, prefix = network.command("a"), twin(prefix)
    router.runtime.host_routes.pop(prefix, None)
    router.runtime.host_routes.update({prefix: route} if route else {})
    router.host_routes_changed({prefix}, network.now)
    network.run(2)


def exempted(network):
    return {each.destination for each in network.routers["b"].routing.table.exemptions}


@pytest.fixture
def network():
    network = settled_network(CHAIN)
    reload(network, "c", externals=(always(1),))
    network.run(2)
    return network


@pytest.mark.parametrize("peers", [1, 50])
def test_a_change_that_touches_nothing_of_ours_reviews_nothing(network, monkeypatch, peers):
    give_routes(network, "a", table := bgp_table(5000, peers), STATIC)
    reserve(network, "a", "c", 1)
    network.run(2)
    router = network.routers["a"]
    reviews = count_calls(monkeypatch, router.signalling.admission, "review")
    looks = count_calls(monkeypatch, exemptions, "_overridden")
    for prefix in list(table)[:5]:
        change(network, prefix, None)
        change(network, prefix, table[prefix])
    assert not reviews
    assert len(looks) <= 5
    change(network, loopback(network, "c"), static())
    assert reviews
    assert exempted(network) == {loopback(network, "c")}
    change(network, loopback(network, "c"), None)
    assert not exempted(network)


def test_only_the_routes_that_a_rule_takes_are_looked_at(network, monkeypatch):
    wanted, later = Prefix(1 << 28 | 32 << 8, 23), Prefix(10 << 24, 8)
    rules = STATIC, ExternalRule(ExternalSource.KERNEL, (twin(wanted),)), always(5)
    looks = count_calls(monkeypatch, HostRoutes, "get")
    give_routes(network, "a", bgp_table(5000), *rules)
    network.run(2)
    assert len(looks) < 50
    assert [announcers(network, Prefix(wanted.address + n, 24)) for n in (-256, 0, 256, 512)] == [
        *([], ["a"], ["a"], [])
    ]
    change(network, later, static())
    assert announcers(network, later) == ["a"]
    for prefix in (later, DEFAULT):
        change(network, prefix, None)
    assert (announcers(network, later), sorted(announcers(network, DEFAULT))) == ([], ["a", "c"])


def test_routes_that_are_no_longer_one_of_many_are_exempted(network):
    table = bgp_table(1000) | {loopback(network, "c"): from_peer(1)}
    give_routes(network, "a", table)
    network.run(2)
    assert not exempted(network)
    change(network, min(table), None)
    assert exempted(network) == {loopback(network, "c")}


@pytest.mark.parametrize("seed", range(10))
def test_leaping_over_many_peers_routes_finds_what_looking_at_each_does(seed, monkeypatch):
    random, network = Random(seed), settled_network(CHAIN)

    def any_prefix(*lengths):
        return Prefix.holding(1 << 28 | random.getrandbits(20), random.choice(lengths))

    rules = (STATIC, always(1)) if seed % 2 else (STATIC,)
    give_routes(network, "c", {any_prefix(18, 20, 24): static() for _ in range(8)}, *rules)
    ways = [*map(from_peer, range(1, 9)), HostRoute(ExternalSource.KERNEL)]
    give_routes(
        network, "a", {any_prefix(0, 16, 24, 28, 28): random.choice(ways) for _ in range(3000)}
    )
    network.run(3)
    router = network.routers["a"]
    looks = count_calls(monkeypatch, exemptions, "_overridden")
    leaping = list(exemptions.own_exemptions(router.ospf, router.routing.table, ()))
    assert len(looks) < len(router.runtime.host_routes) / 4
    monkeypatch.setattr(exemptions, "_within", lambda group, _: group.starting_at(DEFAULT))
    assert leaping == list(exemptions.own_exemptions(router.ospf, router.routing.table, ())) != []
