"""Areas, externals, draining, restart helpers, BFD, reloading and limits, on virtual time."""

from itertools import pairwise

import pytest
from msgspec.structs import replace

from qospf.daemon.doctor import findings
from qospf.paths import algorithms
from qospf.paths.algorithms import ALGORITHMS
from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.ospf.v2.link_state_ids import link_state_ids
from qospf.protocol.settings import (
    AreaType,
    BfdSettings,
    ExternalSource,
    Intervals,
    Limits,
    NetworkType,
)
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV6, IPV6_LINK_LOCAL, Prefix
from qospf.wire.authentication import Key
from qospf.wire.base_lsas import ExternalLsa
from qospf.wire.bfd import FINAL, POLL, BfdPacket, BfdState
from qospf.wire.grace import GraceLsa
from qospf.wire.lsa import MAX_AGE, LsaKey, LsaType
from qospf.wire.lsa_kinds import LsaKind
from qospf.wire.packets import Acknowledgment, Update
from qospf.wire.tlv import Tlv
from tests.support.areas import prefix
from tests.support.domains import NORTH, THREE
from tests.support.families import both_families, current_family, only_ipv4
from tests.support.flows import MBIT, path_of, pinned_path, reserve
from tests.support.lsas import make_lsa, twin_key
from tests.support.topologies import topology
from tests.support.virtual import (
    CHAIN,
    LAN,
    PAIR,
    adjacency_losses,
    area_of,
    database,
    flood_as,
    has_converged,
    interface,
    reload,
    reload_interfaces,
    restart,
    restart_with_interfaces,
    routes_held,
    send_as,
    settled_network,
    states,
    warnings,
)

pytestmark = both_families

# The shortest path from a to d is through b, and is also the widest.
DIAMOND = """
nodes: {a: , b: , c: , e: , d: , leaf: }
links:
  - &wide {endpoints: [a, b], bandwidth: 100mbit}
  - {<<: *wide, endpoints: [b, d]}
  - &thin {endpoints: [a, c], bandwidth: 20mbit}
  - {<<: *thin, endpoints: [c, e]}
  - {<<: *thin, endpoints: [e, d]}
  - {<<: *wide, endpoints: [b, leaf]}
"""


def externals_at(network, name):
    routes = network.routers[name].routing.table.best_effort
    return {
        str(p): (r.kind.value, r.external_cost) for p, r in routes.items() if "external" in r.kind
    }


def with_externals(area=""):
    rules = """[{source: static, prefixes: 10.0.0.0/8, metric: 7},
                {source: connected, metric_type: 1}, {source: default}]"""
    network = settled_network(
        CHAIN.replace("{nodes: {a: ", f"{{{area} nodes: {{a: {{externals: {rules}}}")
    )
    routes = dict.fromkeys(("10.0.0.0/8", "10.0.0.0/16", "10.0.0.0/32", "172.16.0.0/12"), "static")
    routes |= {
        "192.0.2.0/24": "connected",
        "198.18.0.0/30": "connected",
    }
    routes |= {"203.0.113.0/24": "kernel", "0.0.0.0/0": "static"}
    sources = {prefix(text): HostRoute(ExternalSource(source)) for text, source in routes.items()}
    link_local = IPV6_LINK_LOCAL if current_family() is IPV6 else prefix("169.254.0.0/16")
    sources[link_local] = HostRoute(ExternalSource.CONNECTED)
    network.command("a").set_host_routes(HostRoutes(sources), network.now)
    network.run(3)
    return network


@pytest.mark.parametrize("area", ["", "area: 1, area_type: nssa,"])
def test_chosen_routes_are_originated_and_withdrawn(area):
    network = with_externals(area)
    expected = {
        **dict.fromkeys(("10.0.0.0/8", "10.0.0.0/16", "10.0.0.0/32"), ("external-2", 7)),
        "192.0.2.0/24": ("external-1", None),
        "0.0.0.0/0": ("external-2", 20),
    }
    assert externals_at(network, "c") == {str(prefix(text)): e for text, e in expected.items()}
    assert not externals_at(network, "a")
    lsas = area_of(network.routers["c"]).databases[-1].externals()
    own = network.addressing.loopback("a", network.family)
    assert {(e.kind, lsa.propagates(e.lsa.header), lsa.forwarding_address) for e, lsa in lsas} == {
        (LsaKind.NSSA, True, own) if area else (LsaKind.EXTERNAL, False, 0)
    }
    network.command("a").set_host_routes(HostRoutes(), network.now)
    network.run(3)
    assert not externals_at(network, "c")


@only_ipv4
def test_prefixes_with_one_address_get_ids_of_their_own():
    prefixes = [Prefix(10 << 24, length) for length in range(8, 33)] + [prefix("10.0.0.255/32")]
    ids = link_state_ids(prefixes, {})
    assert len(set(ids.values())) == len(prefixes)
    assert all(each.holds(ids[each]) for each in prefixes)


def test_a_stub_area_takes_no_external_lsa():
    network = settled_network("{area: 1, area_type: stub, " + PAIR[1:])
    key = LsaKey(LsaType.EXTERNAL, 10 << 24, 9)
    flood_as(network, "a", "b", make_lsa(key, ExternalLsa(0xFF000000, 1)))
    assert twin_key(key) not in database(network, "b")
    assert interface(network, "b").dropped == {"bad-lsa": 1}
    assert states(network, "b") == ["Full"]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_draining_moves_best_effort_a_class_and_a_reservation(algorithm):
    network = settled_network(
        DIAMOND + f"classes: [{{name: premium, dscp: ef, algorithm: {algorithm}}}]"
    )
    before = routes_held(network), routes_held(network, "premium")
    assert [
        reserve(network, "a", to, mbit, mbit) for to, mbit in (("d", 5), ("d", 50), ("leaf", 1))
    ] == [
        "a b d",
        "a b d",
        "a b leaf",
    ]
    network.command("b").drain(drained=True)
    for _ in range(100):
        network.run(0.005)
        assert pinned_path(network, "a", 1).endswith("d")
    for routes in (routes_held(network), routes_held(network, "premium")):
        assert (routes["d"]["a"], routes["a"]["d"], routes["leaf"]["a"]) == (["c"], ["e"], ["b"])
    network.run(40)
    # Reservations that have no other path stay on the drained router.
    assert [pinned_path(network, "a", n) for n in (1, 2, 3)] == ["a c e d", "a b d", "a b leaf"]
    assert "drained" in reserve(network, "a", "leaf", 1, 9)
    network.command("b").drain(drained=False)
    network.run(2)
    assert (routes_held(network), routes_held(network, "premium")) == before


def announce_restart(network, name, neighbours, period_s=30, **options):
    key = LsaKey(LsaType.OPAQUE_LINK, 3 << 24, network.addressing.router_ids[name])
    for other in neighbours:
        flood_as(
            network,
            name,
            other,
            make_lsa(key, GraceLsa((Tlv(1, period_s.to_bytes(4)),)), **options),
        )


def test_a_restarting_neighbour_is_helped_until_its_time_is_up():
    network = settled_network("bfd: true" + DIAMOND)
    before = routes_held(network)["d"]["a"]
    network.crash("leaf")
    network.run(5)
    network.crash("b")
    for other in "ad":
        key = LsaKey(LsaType.OPAQUE_LINK, 3 << 24, network.addressing.router_ids["b"])
        send_as(
            network, "b", other, Update((make_lsa(key, GraceLsa((Tlv(1, (30).to_bytes(4)),))),))
        )
    network.run(29)
    assert routes_held(network)["d"]["a"] == before == ["b"]
    network.run(2)
    assert routes_held(network)["d"]["a"] == ["c"]


@pytest.mark.parametrize("ending", ["change", "flush", "off", "old"])
def test_helping_ends_or_never_starts(ending):
    network = settled_network(DIAMOND)
    if ending == "off":
        for name in "ad":
            reload(network, name, helper=False)
        network.run(1)
    network.crash("b")
    announce_restart(network, "b", ("a", "d", "leaf"), age=30 * (ending == "old"))
    network.run(6)
    if ending in ("change", "flush"):
        assert routes_held(network)["d"]["a"] == ["b"]
    if ending == "change":
        reload_interfaces(network, "e", cost=77)
    if ending == "flush":
        announce_restart(network, "b", "ad", age=MAX_AGE)
    network.run(0.5)
    assert routes_held(network)["d"]["a"] == ["c"]


def record_bfd(network, sender):
    seen = []

    def tap(name, datagram):
        if name == sender and datagram.bfd:
            seen.append((network.now, BfdPacket.decode(datagram.payload)))
        return datagram

    network.tap = tap
    return seen


def test_bfd_finds_a_silent_failure_in_three_intervals():
    network = settled_network("bfd: true" + DIAMOND)
    network.failed_links.add(0)
    network.run(0.19)
    assert routes_held(network)["d"]["a"] == ["b"]
    network.run(0.13)
    assert routes_held(network)["d"]["a"] == ["c"]
    network.failed_links.clear()
    network.run(5)
    assert routes_held(network)["d"]["a"] == ["b"]
    assert {neighbor.bfd.state for neighbor in network.routers["a"].ospf.neighbors()} == {
        BfdState.Up
    }


def test_bfd_starts_slowly_polls_and_keeps_to_the_slower_sides_pace():
    network = VirtualNetwork(topology("{bfd: true, " + PAIR[1:]))
    restart_with_interfaces(network, "b", bfd=BfdSettings(True, 0.2))
    seen = record_bfd(network, "a")
    network.run(10)
    assert {p.transmit_us for _, p in seen if p.state is not BfdState.Up} == {1_000_000}
    assert {p.flags for _, p in seen} == {0, POLL, FINAL}
    gaps = [b - a for (a, _), (b, _) in pairwise(seen[-30:])]
    assert 0.15 <= min(gaps) < max(gaps) <= 0.2
    assert seen[-1][1].flags == 0


def test_bfd_that_only_one_end_has_or_that_is_switched_off_costs_no_adjacency():
    network = settled_network("{bfd: true, " + PAIR[1:])
    for settings in (BfdSettings(True, 0.05), BfdSettings(), BfdSettings(True)):
        reload_interfaces(network, "b", bfd=settings)
        network.run(10)
    assert not adjacency_losses(network)
    assert next(network.routers["a"].ospf.neighbors()).bfd.state is BfdState.Up


def test_a_reload_touches_only_what_changed():
    network = settled_network(DIAMOND)
    reserve(network, "a", "d", 5)
    path_id = network.routers["a"].signalling.ingress.reservations[1].path.path_id
    interfaces = network.routers["b"].settings.interfaces
    changed = [
        replace(each, cost=60_000, bandwidth_bps=50 * MBIT, priority=9) for each in interfaces[:3]
    ]
    reload(
        network, "b", interfaces=(*changed, replace(interfaces[3], passive=True)), hostname="bee"
    )
    network.run(20)
    assert [text[:4] for text in adjacency_losses(network)] == ["eth3", "eth1"]
    assert routes_held(network)["d"]["a"] == ["c"]
    assert network.routers["a"].signalling.ingress.reservations[1].path.path_id == path_id
    assert path_of(network, "a", 1) == "a bee d"
    reload(network, "b", interfaces=interfaces)
    assert network.run_until(lambda: has_converged(network), 10)


@only_ipv4
def test_a_reload_keeps_a_peering_session_and_may_end_a_domain():
    network = settled_network(THREE)
    reserve(network, "a1", "c3", 1)
    domain = network.routers["a2"].settings.domain
    since = network.routers["a2"].signalling.peering.sessions[0].since
    reload(network, "a2", domain=replace(domain, prefixes=(*domain.prefixes, prefix("10.0.0.0/8"))))
    network.run(3)
    assert "10.0.0.0/8" in externals_at(network, "c3")
    assert network.routers["a2"].signalling.peering.sessions[0].since == since
    assert pinned_path(network, "a1", 1) == NORTH
    reload(network, "a2", domain=None)
    network.run(8)
    assert pinned_path(network, "a1", 1).startswith("a1 a3")
    assert "10.0.0.0/8" not in externals_at(network, "c3")


@pytest.mark.parametrize(("dead_s", "elected_at"), [(2, 2), (10, 10)])
def test_the_election_follows_a_dead_interval_changed_while_waiting(dead_s, elected_at):
    network = VirtualNetwork(topology(LAN))
    network.run(1)
    for name in network.routers:
        reload_interfaces(network, name, intervals=Intervals(1, dead_s))
    assert network.run_until(lambda: interface(network, "d").state == "DR", 20, 0.01)
    assert network.now == pytest.approx(elected_at, abs=0.1)


def test_past_its_limit_the_database_sheds_lsas_and_the_topology_still_counts():
    network = settled_network(CHAIN)
    reload(network, "b", limits=Limits(lsas=50))
    own = network.addressing.router_ids["a"]
    flood_as(
        network,
        "a",
        "b",
        *(make_lsa(LsaKey(5, n << 8, 9), ExternalLsa(0xFFFFFF00, 1)) for n in range(200)),
    )
    assert network.routers["b"].ospf.lsa_count == 50
    assert "the database is full" in warnings(network, "b")[0]
    network.start("a")
    network.run(10)
    assert routes_held(network)["a"]["c"] == ["b"]
    assert own in network.routers["b"].routing.snapshot.first_area.reach


def test_past_its_packet_rate_an_interface_sheds_all_but_hellos():
    network = settled_network(PAIR)
    reload(network, "b", limits=Limits(packets=100))
    for _ in range(1000):
        for _ in range(10):
            send_as(network, "a", "b", Acknowledgment(()))
        network.run(0.01)
    assert interface(network, "b").dropped["limit"] == pytest.approx(10_000 - 1100, abs=20)
    assert not adjacency_losses(network)


def test_past_its_limit_of_neighbours_an_interface_meets_no_more():
    network = VirtualNetwork(topology(LAN))
    restart(network, "a", limits=Limits(neighbors=2))
    network.run(10)
    assert len(states(network, "a")) == 2
    assert "2 neighbours already" in warnings(network, "a")[0]


def diagnosis(network):
    return " ".join(f"{row['text']}; {row['advice']}" for row in findings(network.routers["a"]))


@pytest.mark.parametrize(
    ("router", "link", "device", "words"),
    [
        (
            {},
            {"intervals": Intervals(2, 8)},
            {},
            "are 2 and 8 s, ours 1 and 4 s; make hello and dead",
        ),
        ({"area": 1}, {}, {}, "in area 0.0.0.1"),
        ({"area_type": AreaType.STUB}, {}, {}, "for a stub area, and we for a normal area"),
        ({}, {"keys": (Key(1, "hmac-sha-1", "x"),)}, {}, "and we use no authentication"),
        ({}, {}, {"mtu": 9000}, "its MTU is 9000, ours 1500"),
        ({}, {"passive": True}, {}, "no hello has come"),
        ({}, {"network": NetworkType.POINT_TO_POINT}, {}, "make network the same"),
    ],
)
def test_the_doctor_says_why_there_is_no_adjacency(router, link, device, words):
    assert words in diagnosis_after(router, link, device)


@only_ipv4
def test_the_doctor_names_a_digest_and_a_mask():
    assert "it uses a digest" in diagnosis_after({}, {"keys": (Key(1, "md5", "x"),)}, {})
    assert "its network mask is 255.255.255.248" in diagnosis_after({}, {}, {"length": 29})


def diagnosis_after(router, link, device):
    network = settled_network(PAIR.replace("10mbit", "10mbit, network: broadcast"))
    assert not diagnosis(network)
    interfaces = tuple(replace(each, **link) for each in network.routers["b"].settings.interfaces)
    restart(network, "b", interfaces=interfaces, **router)
    loop, eth = network.links_of("b")
    address = eth.addresses[0]._replace(length=device.get("length", 30))
    network.set_links("b", [loop, replace(eth, mtu=device.get("mtu", 1500), addresses=(address,))])
    network.run(20)
    return diagnosis(network)


def test_a_change_of_unreserved_bandwidth_reruns_no_routes():
    network = settled_network(DIAMOND)
    before = {name: (r.routing.runs, r.routing.load_changes) for name, r in network.routers.items()}
    reserve(network, "a", "d", 50)
    network.run(5)
    for name, router in network.routers.items():
        assert router.routing.runs == before[name][0]
        assert router.routing.load_changes > before[name][1]


def test_an_area_too_large_for_a_search_per_destination_follows_ospf(monkeypatch):
    monkeypatch.setattr(algorithms, "MAX_MIXED_ROUTERS", 5)
    network = settled_network(
        DIAMOND.replace("[a, b],", "[a, b], cost: 60000,").replace(
            "*wide, endpoints: [b, d]", "*wide, cost: 1, endpoints: [b, d]"
        )
    )
    assert routes_held(network, "premium") != routes_held(network)
    network.command("leaf").drain(drained=True)
    network.run(2)
    assert routes_held(network, "premium") == routes_held(network)
    assert "too large for ebsp" in warnings(network, "a")[0]
