"""Every algorithm at once, in `Router`s that read real LSAs."""

from random import Random

import networkx as nx
import pytest
from msgspec.structs import replace

from qospf.paths.algorithms import ALGORITHMS
from qospf.protocol.link import LinkAddress
from qospf.protocol.ospf import own_lsas
from qospf.protocol.routing import computation
from qospf.sim.network import Impairment, VirtualNetwork
from qospf.wire.address import Prefix
from qospf.wire.lsa import OPTION_QOS
from qospf.wire.lsa_kinds import LAST_OF_BASE, LsaKind, kind_of
from qospf.wire.packets import Hello
from tests.support.families import both_families, twin
from tests.support.seeds import seeds_in_turn
from tests.support.topologies import random_description, topology
from tests.support.virtual import (
    hop_names,
    loopback,
    lsas,
    routes_expected,
    routes_held,
    routing_afresh,
)

pytestmark = both_families

CLASSES = [
    {"name": name, "dscp": dscp, "algorithm": name} for dscp, name in enumerate(ALGORITHMS, 1)
]
CLASSES[ALGORITHMS.index("order")] |= {"capable_weight": 2, "incapable_weight": 7}
KINDS = ({}, {}, {"diffserv": False}, {"kind": "frr"}, {"kind": "bird"})
UNSAID = {
    "qospf": (),
    "frr": (LsaKind.ROUTER_INFORMATION,),
    "bird": [kind for kind in LsaKind if kind > LAST_OF_BASE],
}
ANYCAST = LinkAddress(0xCB007101, 24)


@pytest.fixture(autouse=True)
def foreign_routers(monkeypatch):
    """Models a foreign router as a qospf router that advertises only what FRR or BIRD would."""
    honest = own_lsas.area_lsas

    def area_lsas(ospf, *rest):
        lsas, kind = honest(ospf, *rest), getattr(ospf, "kind", "qospf")
        unsaid = UNSAID[kind]
        return {
            key: each._replace(options=each.options & ~OPTION_QOS) if unsaid else each
            for key, each in lsas.items()
            if kind_of(key) not in unsaid
        }

    monkeypatch.setattr(own_lsas, "area_lsas", area_lsas)


def mixed_network(seed, size=10):
    description = random_description(seed, size, KINDS) | {"classes": CLASSES}
    description["nodes"]["r0"] = {}
    for place, link in enumerate(description["links"]):
        link["delay"] = [
            f"{(seed + place + end) % 5 + 1}ms" for end in range(len(link["endpoints"]))
        ]
        # FRR has no order numbers to advertise.
        if any(description["nodes"][end].get("kind") for end in link["endpoints"]):
            link.pop("order", None)
    network = VirtualNetwork(topology(description), seed, Impairment(jitter_s=0.05))
    for name, router in network.routers.items():
        router.ospf.kind = network.addressing.topology.nodes[name].kind
    return network


def ours(network):
    return [name for name, router in network.routers.items() if router.ospf.kind == "qospf"]


def forwarding(network, class_name, prefix):
    arcs = nx.DiGraph()
    for name, router in network.routers.items():
        table = router.routing.table
        routes = (
            next(each.routes for each in table.classes if each.name == class_name)
            if name in ours(network)
            else {}
        )
        arcs.add_edges_from(
            (name, to)
            for to in hop_names(network, routes.get(prefix, table.best_effort[prefix].next_hops))
        )
    return arcs


@seeds_in_turn("seed", range(12), quick=2)
def test_no_loop_nothing_unreachable_and_the_same_as_offline(seed):
    network, random = mixed_network(seed), Random(seed)
    advertisers = random.sample(sorted(network.routers), 3)
    for name in advertisers:
        lo, first, *rest = network.links_of(name)
        network.set_links(
            name, [lo, replace(first, addresses=(*first.addresses, twin(ANYCAST))), *rest]
        )
    network.run(15)
    owners = {twin(ANYCAST).subnet: set(advertisers)} | {
        loopback(network, name): {name} for name in network.routers
    }
    owners |= {
        twin(ports[0].subnet): {port.node for port in ports} for ports in network.addressing.links
    }
    for algorithm in ALGORITHMS:
        for prefix, ends in owners.items():
            arcs = forwarding(network, algorithm, prefix)
            assert nx.is_directed_acyclic_graph(arcs), (algorithm, prefix)
            assert {name for name in network.routers if not arcs.succ.get(name)} == ends
        held, expected = routes_held(network, algorithm), routes_expected(network, algorithm)
        for name in ours(network):
            assert {to: held[to].get(name) for to in held} == {
                to: expected[to].get(name) for to in held
            }, algorithm


@seeds_in_turn("seed", range(6), quick=1)
def test_the_order_in_which_lsas_arrived_does_not_matter(seed):
    network = mixed_network(seed)
    network.run(15)
    router = network.routers["r0"]
    entries = list(lsas(router))
    for _ in range(3):
        Random(seed).shuffle(entries)
        fresh = routing_afresh(router, entries)
        assert len(fresh.table.classes) == len(ALGORITHMS)
        assert fresh.table == router.routing.table


def test_while_balanced_computes_it_follows_best_effort_and_hellos_go_out(monkeypatch):
    network = mixed_network(1, size=14)
    network.run(15)
    router = network.routers["r0"]

    def follows_best_effort():
        table, installed = router.routing.table, router.rerouting.table
        (routes,) = [each.routes for each in installed.classes if each.name == "balanced"]
        return all(hops == table.best_effort[prefix].next_hops for prefix, hops in routes.items())

    assert not follows_best_effort()
    monkeypatch.setattr(computation, "_WORK_PER_SLICE", 100)
    links = network.links_of("r0")
    router.set_links([*links[:-1], replace(links[-1], running=False)], now := network.now)
    assert router.compute()  # the switch to the backups
    hellos = slices = 0
    while not slices or not router.routing.settled:
        assert not slices or follows_best_effort()
        router.advance(now := now + 0.04)  # as if each slice took this long
        hellos += sum(datagram.payload[1] == Hello.TYPE for datagram in router.take_datagrams())
        router.compute()
        slices += 1
        for neighbor in router.ospf.neighbors():
            neighbor.dead_timer.start(4)
    assert slices > 25
    assert hellos >= (len(links) - 2) * int(slices * 0.04 / 1.04)


def test_a_new_prefix_does_not_repeat_the_search():
    network = mixed_network(2)
    network.run(15)
    choosers = dict(network.routers["r0"].routing._classes[0]._choosers)
    lo, *rest = network.links_of("r5")
    network.set_links("r5", [replace(lo, addresses=(*lo.addresses, twin(ANYCAST))), *rest])
    network.run(2)
    assert all(
        Prefix.host(twin(ANYCAST.local)) in each.routes
        for each in network.routers["r0"].routing.table.classes
    )
    assert network.routers["r0"].routing._classes[0]._choosers == choosers
