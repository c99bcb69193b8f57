"""Routes from a database: summaries, externals and classes."""

from fractions import Fraction

import pytest
from msgspec.structs import replace

from qospf.lsdb.classes import agree_on_classes
from qospf.lsdb.database import Entry
from qospf.protocol.routing import computation
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import Prefix, parse_address
from qospf.wire.base_lsas import FLAG_BORDER, FLAG_BOUNDARY, LS_INFINITY, ExternalLsa, SummaryLsa
from qospf.wire.lsa import OPTION_EXTERNAL, Lsa, LsaKey
from qospf.wire.router_info import Capability, ClassDefinition, RouterInfoLsa
from tests.support.families import both_families, only_ipv4, twin
from tests.support.lsas import make_lsa, twin_key
from tests.support.topologies import random_topology, topology
from tests.support.virtual import (
    area_of,
    deny_opaque,
    has_converged,
    hop_names,
    install,
    restart,
    restart_with_interfaces,
    routes_expected,
    routes_held,
    settled_network,
)

pytestmark = both_families

STAR = """
nodes: {a: , near: , far: }
links: [{endpoints: [a, near], cost: 10}, {endpoints: [a, far], cost: 20}]
"""
TRIANGLE = """
nodes: {a: , b: , c: }
links:
  - {endpoints: [a, b], bandwidth: 100mbit, cost: 10}
  - {endpoints: [b, c], bandwidth: 100mbit, cost: 10}
  - {endpoints: [a, c], bandwidth: 10mbit, cost: 10}
"""
OUTSIDE = Prefix(parse_address("203.0.113.0"), 24)
OTHER_AREAS_ROUTER = parse_address("9.9.9.9")


def rewrite_router_lsa(network, holder, name, *, flags=0, options=None):
    """Changes the router LSA of `name` in the database of `holder` only."""
    router_id, area = network.addressing.router_ids[name], area_of(network.routers[holder])
    entry = area.database.get(twin_key(LsaKey(1, router_id, router_id)))
    header, body = entry.lsa.header, replace(entry.body, flags=flags).encode()
    area.database.install(
        Entry(Lsa.build(header.key, options or header.options, header.sequence, body), network.now)
    )
    network.routers[holder].routing.topology_changed()


def route_from(advertisements, flags=FLAG_BORDER | FLAG_BOUNDARY, prefix=OUTSIDE, area=0):
    network = VirtualNetwork(topology(STAR))
    for name in network.routers:
        restart(network, name, area=area)
    network.run(5)
    for name in ("near", "far"):
        rewrite_router_lsa(network, "a", name, flags=flags)
    router = network.routers["a"]
    for origin, kind, body in advertisements:
        key = LsaKey(
            kind,
            OTHER_AREAS_ROUTER if kind == 4 else prefix.address,
            network.addressing.router_ids.get(origin, origin),
        )
        lsa = make_lsa(key, body)
        install(area_of(router), Entry(lsa, network.now))
    network.run(2)
    route = router.routing.table.best_effort.get(twin(prefix))
    return route and (route.kind, route.cost, hop_names(network, route.next_hops))


def summary(origin, metric, kind=3, mask=OUTSIDE.mask):
    return origin, kind, SummaryLsa(mask, metric)


def external(origin, metric, metric_type=2, via="0.0.0.0"):
    return origin, 5, ExternalLsa(OUTSIDE.mask, metric, metric_type, parse_address(via))


@pytest.mark.parametrize(
    ("advertisements", "expected"),
    [
        ([summary("near", 30), summary("far", 5)], ("inter-area", 25, ["far"])),
        ([summary("near", 15), summary("far", 5)], ("inter-area", 25, ["far", "near"])),
        ([summary("near", LS_INFINITY)], None),
        ([summary(OTHER_AREAS_ROUTER, 1)], None),
        ([summary("far", 900), external("near", 1, 1)], ("inter-area", 920, ["far"])),
        ([external("near", 30, 1), external("far", 5, 1)], ("external-1", 25, ["far"])),
        ([external("near", 1, 2), external("far", 500, 1)], ("external-1", 520, ["far"])),
        ([external("near", 6), external("far", 5)], ("external-2", 20, ["far"])),
        ([external("near", 5), external("far", 5)], ("external-2", 10, ["near"])),
        ([external("near", LS_INFINITY)], None),
        ([external(OTHER_AREAS_ROUTER, 5)], None),
        (
            [external(OTHER_AREAS_ROUTER, 5, 1), summary("far", 7, kind=4)],
            ("external-1", 32, ["far"]),
        ),
        ([external("near", 5, via="198.19.0.3")], ("external-2", 20, ["far"])),
        ([external("near", 5, via="198.18.0.6")], ("external-2", 20, ["far"])),
        ([external("near", 5, via="198.18.0.5")], None),
        ([external("near", 5, via="192.0.2.1")], None),
    ],
)
def test_16_2_and_16_4(advertisements, expected):
    assert route_from(advertisements) == expected


@only_ipv4
def test_a_mask_with_holes_gives_no_route():
    assert route_from([summary("near", 1, mask=0xFF00FF00)]) is None


def test_only_border_and_boundary_routers_count():
    assert route_from([summary("near", 1), external("far", 1)], flags=0) is None


def test_an_intra_area_route_beats_a_cheaper_summary():
    prefix = Prefix(parse_address("198.19.0.3"), 32)
    assert route_from([summary("near", 1, mask=prefix.mask)], prefix=prefix) == (
        "intra-area",
        20,
        ["far"],
    )


@pytest.mark.parametrize(("area", "via"), [(0, "near"), (1, "far")])
def test_16_4_1_outside_the_backbone_a_boundary_router_in_the_area_is_preferred(area, via):
    advertisements = [
        external("far", 5),
        external(OTHER_AREAS_ROUTER, 5),
        summary("near", 1, kind=4),
    ]
    assert route_from(advertisements, area=area)[2] == [via]


def speaker(*classes, algorithms=("ebsp", "wsp")):
    return RouterInfoLsa(capability=Capability(True, algorithms), classes=classes)


def test_routers_agree_on_one_definition():
    ebsp, wsp = (ClassDefinition("premium", (46,), algorithm) for algorithm in ("ebsp", "wsp"))

    def winner(first, second):
        (agreed,) = agree_on_classes({1: speaker(first), 2: speaker(second)}, [1, 2])
        return agreed.origin

    assert winner(wsp, ebsp) == 2
    assert winner(replace(wsp, priority=1), ebsp) == 1
    assert winner(wsp, replace(ebsp, configured=False)) == 1


def test_a_dscp_goes_to_the_stronger_class_and_a_router_without_the_algorithm_is_foreign():
    speakers = {
        1: speaker(ClassDefinition("gold", (10, 46), "ebsp")),
        2: speaker(ClassDefinition("voice", (46,), "new"), algorithms=("ebsp", "new")),
    }
    gold, voice = agree_on_classes(speakers, [1, 2, 3])
    assert (gold.definition.dscps, gold.foreign) == ((10,), {3})
    assert (voice.definition.dscps, voice.foreign) == ((46,), {1, 3})


def test_one_routers_definition_becomes_everyones():
    network = settled_network(TRIANGLE)
    assert routes_held(network, "premium")["c"]["a"] == ["b"]
    restart(network, "b", classes=(ClassDefinition("premium", (46,), "wsp"),))
    network.run(5)
    assert (
        routes_held(network, "premium")
        == routes_expected(network, "wsp")
        != routes_expected(network, "ebsp")
    )


def test_a_class_with_an_algorithm_that_we_lack_follows_best_effort():
    network = settled_network(TRIANGLE)
    restart(network, "b", classes=(ClassDefinition("premium", (46,), "future"),))
    network.run(5)
    assert network.routers["a"].routing.table.classes == ()


def test_a_class_may_use_unreserved_bandwidth():
    network = settled_network(TRIANGLE)
    unreserved = ClassDefinition("thrifty", (10,), "ebsp", use_unreserved=True)
    restart(network, "a", classes=(unreserved,))
    restart_with_interfaces(network, "b", reservable=Fraction(1, 100))
    network.run(5)
    assert routes_held(network, "premium")["c"]["a"] == ["b"]
    assert routes_held(network, "thrifty")["c"]["a"] == ["c"]


@only_ipv4
def test_hidden_routers_hold_a_class_to_downhill_hops():
    network = VirtualNetwork(topology(TRIANGLE))
    deny_opaque(network)
    network.run(10)
    assert len(network.routers["a"].routing.snapshot.first_area.agreement.hidden) == 2
    assert routes_held(network, "premium") == routes_held(network)


@only_ipv4
def test_leftover_router_information_does_not_make_a_foreign_router_ours():
    network = settled_network(TRIANGLE)
    rewrite_router_lsa(network, "a", "b", options=OPTION_EXTERNAL)
    network.run(2)
    (agreed,) = network.routers["a"].routing.snapshot.first_area.agreement.classes
    assert agreed.foreign == {network.addressing.router_ids["b"]}


def test_a_computation_in_slices_gives_the_same_routes(monkeypatch):
    monkeypatch.setattr(computation, "_WORK_PER_SLICE", 3)
    network = VirtualNetwork(random_topology(5, 10))
    network.run(15)
    network.set_carrier(0, up=False)
    router = network.routers["r0"]
    router.advance(network.now)
    router.compute()
    assert not router.routing.settled
    network.run(5)
    assert has_converged(network)
