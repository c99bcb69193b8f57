"""A router among its host's routes and addresses, and beside border and boundary routers."""

import pytest
from msgspec.structs import replace

from qospf.lsdb.database import Entry
from qospf.protocol.host import Host, HostRoute, HostRoutes
from qospf.protocol.link import LinkAddress
from qospf.protocol.ospf import own_lsas
from qospf.protocol.output import NextHop
from qospf.protocol.reservations.requests import State
from qospf.protocol.routing.draining import why_transit_stays
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV6, Prefix, format_address, parse_address
from qospf.wire.base_lsas import FLAG_BORDER, LinkType
from qospf.wire.exemptions import Exemption
from qospf.wire.lsa import LsaKey, LsaType, OpaqueType
from qospf.wire.packets import Update
from qospf.wire.router_info import RouterInfoLsa
from tests.protocol.test_routes import OUTSIDE, STAR, external, route_from
from tests.support.families import both_families, current_family, only_ipv4, twin
from tests.support.flows import ask, leftovers, path_of, reserve
from tests.support.foreign import Disguise
from tests.support.lsas import make_lsa, twin_key
from tests.support.topologies import topology
from tests.support.virtual import (
    CHAIN,
    LAN,
    PAIR,
    adjacency_losses,
    area_of,
    hop_names,
    record_messages,
    reload,
    settled_network,
    states,
)

pytestmark = both_families

DEFAULT = Prefix(0, 0)
STATIC = ExternalRule(ExternalSource.STATIC)
ELSEWHERE = NextHop(99, parse_address("192.0.2.1"))
# From a, OSPF goes straight to z, and a class would rather take the wide way by b.
WIDE_DETOUR = """
nodes: {a: , b: , z: }
links:
  - {endpoints: [a, z], bandwidth: 10mbit, cost: 10}
  - {endpoints: [a, b], bandwidth: 1gbit, cost: 20}
  - {endpoints: [b, z], bandwidth: 1gbit, cost: 20}
"""
TWO_GATEWAYS = """
nodes: {a: , near: , far: , h: {kind: host}}
links:
  - {endpoints: [a, near], cost: 10}
  - {endpoints: [a, far], cost: 20}
  - {endpoints: [near, far, h], bandwidth: 10mbit, cost: 100}
"""


def give_routes(network, name, routes, *rules):
    if rules:
        reload(network, name, externals=rules)
    network.command(name).set_host_routes(
        HostRoutes({twin(p): r for p, r in routes.items()}), network.now
    )


def static(*, floating=False, by=ELSEWHERE):
    return HostRoute(ExternalSource.STATIC, (by,), floating)


def towards(network, name, prefix, class_name=None):
    table, prefix = network.routers[name].routing.table, twin(prefix)
    if class_name:
        return hop_names(network, table.classes[0].routes.get(prefix, ()))
    route = table.best_effort.get(prefix)
    return hop_names(network, route.next_hops) if route else []


def announcers(network, prefix, viewer="b"):
    lsas = network.routers[viewer].ospf.as_database.externals()
    names = {number: name for name, number in network.addressing.router_ids.items()}
    return [names[e.key.router] for e, lsa in lsas if lsa.destination(e.lsa.header) == twin(prefix)]


def always(metric, metric_type=1):
    return ExternalRule(ExternalSource.DEFAULT, always=True, metric=metric, metric_type=metric_type)


@pytest.mark.parametrize(("ours", "kind"), [(1000, 1), (1, 1), (1, 2)])
def test_our_own_external_lsa_is_left_out_of_our_routes(ours, kind):
    network = settled_network(CHAIN)
    reload(network, "a", externals=(always(ours, kind),))
    reload(network, "c", externals=(always(10, kind),))
    network.run(3)
    assert towards(network, "a", DEFAULT) == towards(network, "a", DEFAULT, "premium") == ["b"]


@pytest.mark.parametrize(
    ("on_our_link", "expected"),
    [(1000, (30, ["far"])), (5, (15, ["near"])), (20, (30, ["far", "near"]))],
)
def test_a_forwarding_address_on_our_link_wins_only_if_it_is_the_cheapest(on_our_link, expected):
    offers = [external("near", on_our_link, 1, via="198.18.0.2"), external("far", 10, 1)]
    assert route_from(offers)[1:] == expected


def test_of_two_forwarding_addresses_on_our_links_the_cheaper_wins():
    offers = [external("near", 100, 1, via="198.18.0.2"), external("far", 10, 1, via="198.18.0.6")]
    assert route_from(offers) == ("external-1", 30, ["far"])


def test_a_virtual_link_leads_on():
    network = settled_network(CHAIN)
    ids, area = network.addressing.router_ids, area_of(network.command("a"))
    for own, other in (("b", "c"), ("c", "b")):
        entry = area.database.get(twin_key(LsaKey(LsaType.ROUTER, ids[own], ids[own])))
        links = tuple(
            link._replace(type=LinkType.VIRTUAL)
            if link.type == 1 and ids[other] in (link[1], link[-1])
            else link
            for link in entry.body.links
        )
        body = replace(entry.body, flags=FLAG_BORDER, links=links)
        area.database.install(Entry(make_lsa(entry.key, body), network.now))
    network.routers["a"].routing.topology_changed()
    network.run(1)
    behind = Prefix(ids["c"], 32)
    assert towards(network, "a", behind) == towards(network, "a", behind, "premium") == ["b"]


@only_ipv4
def test_two_links_that_share_an_address_keep_their_own_costs():
    network = VirtualNetwork(
        topology(
            "{nodes: {a: , b: }, "
            "links: [{endpoints: [a, b], cost: 100}, {endpoints: [a, b], cost: 10}]}"
        )
    )
    ids = network.addressing.router_ids
    for own, other in ("ab", "ba"):
        lo, *links = network.links_of(own)
        shared = (LinkAddress(ids[own] + 256, 32, ids[other] + 256),)
        network.set_links(own, [lo, *(replace(link, addresses=shared) for link in links)])
    network.run(10)
    route = network.routers["a"].routing.table.best_effort[Prefix(ids["b"], 32)]
    assert (route.cost, [hop.link_index for hop in route.next_hops]) == (10, [3])


def test_a_floating_route_waits_until_it_is_needed():
    network = VirtualNetwork(topology(CHAIN))
    give_routes(network, "c", {OUTSIDE: static(floating=True)}, STATIC)
    give_routes(network, "a", {OUTSIDE: static()}, STATIC)
    network.run(10)
    assert (announcers(network, OUTSIDE), towards(network, "c", OUTSIDE)) == (["a"], ["b"])
    assert not network.routers["c"].routing.table.left_to_host
    give_routes(network, "a", {})
    network.run(2)
    assert announcers(network, OUTSIDE) == ["c"]
    assert network.routers["c"].routing.table.left_to_host == {twin(OUTSIDE)}
    give_routes(network, "a", {OUTSIDE: static()})
    network.run(10)
    assert announcers(network, OUTSIDE) == ["a"]


def test_of_two_floating_routes_one_takes_over_and_stays():
    network = settled_network(CHAIN)
    give_routes(network, "b", {OUTSIDE: static()}, STATIC)
    network.run(2)
    for name in "ac":
        give_routes(network, name, {OUTSIDE: static(floating=True)}, STATIC)
    network.run(2)
    give_routes(network, "b", {})
    network.run(1)
    for _ in range(200):
        assert announcers(network, OUTSIDE)
        network.run(0.05)
    assert announcers(network, OUTSIDE) == ["c"]


def test_a_default_that_we_announce_is_kept_whatever_its_metric():
    network = settled_network(CHAIN)
    give_routes(
        network, "a", {DEFAULT: static(floating=True)}, ExternalRule(ExternalSource.DEFAULT)
    )
    reload(network, "c", externals=(always(1),))
    network.run(5)
    assert announcers(network, DEFAULT) == ["a", "c"]
    assert network.routers["a"].routing.table.left_to_host == {twin(DEFAULT)}


@only_ipv4
@pytest.mark.parametrize(
    "steps",
    [
        [(16, 24), (24,)],
        [(24,), (16, 24), (16,)],
        [(24,), (24, 32)],
        [(16,), (24,)],
        [(32,), (24,)],
    ],
)
def test_no_lsa_passes_from_one_prefix_to_another_unless_it_is_flushed_first(steps):
    network = settled_network(PAIR)
    seen = record_messages(network)
    for lengths in steps:
        prefixes = [Prefix(OUTSIDE.address & 0xFFFF0000, length) for length in lengths]
        give_routes(network, "a", dict.fromkeys(prefixes, static()), STATIC)
        network.run(10)
        routes = network.routers["b"].routing.table.best_effort
        assert {p for p, route in routes.items() if "external" in route.kind} == set(prefixes)
    masks = {}
    for _, sender, message in seen:
        for lsa in message.lsas if sender == "a" and isinstance(message, Update) else ():
            if lsa.header.type == LsaType.EXTERNAL:
                assert masks.setdefault(lsa.header.id, lsa.body[:4]) == lsa.body[:4]
                if lsa.header.age == 3600:
                    del masks[lsa.header.id]


@only_ipv4
@pytest.mark.parametrize("other", [LinkAddress(0xC0000207, 32), LinkAddress(0xC0000207, 24)])
@pytest.mark.parametrize("restarts", [False, True])
def test_ospf_returns_to_the_address_that_has_neighbours(other, restarts):
    network = settled_network(LAN)
    lo, eth = network.links_of("a")
    for addresses in ((*eth.addresses, other), (other,), (other, *eth.addresses)):
        if restarts:
            network.start("a")
            network.set_links("a", [lo])
        network.set_links("a", [lo, replace(eth, addresses=addresses)])
        network.run(15)
    assert states(network, "a").count("Full") >= 2


def test_a_point_to_point_neighbour_may_change_its_address_even_under_bfd():
    network = settled_network(PAIR.replace("{nodes", "{bfd: true, nodes"))
    lo, eth = network.links_of("b")
    moved = LinkAddress(0xC0000207, 32, network.links_of("a")[1].addresses[0].local)
    if current_family() is IPV6:
        moved = LinkAddress(eth.addresses[0].local + 7, 64)
    network.set_links("b", [lo, replace(eth, addresses=(moved,))])
    network.run(10)
    assert not adjacency_losses(network)
    route = network.routers["a"].routing.table.best_effort[Prefix.host(lo.addresses[0].local)]
    assert [hop.gateway for hop in route.next_hops] == [moved.local]


@pytest.mark.parametrize(("helper", "bits"), [(True, 0x70000000), (False, 0x30000000)])
def test_router_information_says_what_we_can_do(helper, bits):
    network = settled_network(PAIR)
    reload(network, "a", helper=helper)
    network.run(2)
    information = network.routers["b"].routing.snapshot.first_area.map.information
    assert information[network.addressing.router_ids["a"]].informational == bits


def test_a_class_does_not_cross_a_border_router_that_best_effort_does_not(monkeypatch):
    disguise = Disguise(monkeypatch)
    network = settled_network(WIDE_DETOUR)
    disguise.as_border(network, "b", {})
    disguise.as_border(network, "z", {twin(OUTSIDE): 1})
    network.run(5)
    inside = Prefix(network.addressing.router_ids["z"], 32)
    assert towards(network, "a", OUTSIDE, "premium") == ["z"]
    assert towards(network, "a", inside, "premium") == ["b"]


def test_a_class_leaves_by_best_efforts_boundary_router():
    network = settled_network(WIDE_DETOUR)
    give_routes(network, "z", {OUTSIDE: static()}, STATIC, always(10))
    reload(network, "b", externals=(always(10),))
    network.run(5)
    assert towards(network, "a", DEFAULT, "premium") == ["z"]
    assert towards(network, "a", OUTSIDE, "premium") == ["b"]


def test_beside_a_router_of_the_first_release_classes_keep_to_its_rules(monkeypatch):
    network = settled_network(WIDE_DETOUR)
    honest = own_lsas.area_lsas

    def area_lsas(*given):
        lsas = honest(*given)
        key = LsaKey.opaque(
            OpaqueType.ROUTER_INFORMATION, 0, network.addressing.router_ids["b"], network.family
        )
        if key in lsas:
            said = RouterInfoLsa.decode(lsas[key].body)
            older = replace(said, capability=replace(said.capability, guarded=False))
            lsas[key] = lsas[key]._replace(body=older.encode())
        return lsas

    monkeypatch.setattr(own_lsas, "area_lsas", area_lsas)
    for name in "bz":
        reload(network, name, externals=(always(10),))
    by_b = NextHop(3, network.links_of("b")[1].addresses[0].local)
    give_routes(network, "a", {OUTSIDE: static(by=by_b)})
    network.run(5)
    assert towards(network, "a", DEFAULT, "premium") == ["b"]
    assert network.routers["a"].ospf.announced.exemptions == (
        Exemption(twin(OUTSIDE), is_route=True),
    )
    assert not network.routers["z"].routing.table.exemptions


def test_a_router_that_does_not_steer_is_a_plain_one_to_all():
    network = settled_network(WIDE_DETOUR)
    number = ask(network, "a", "z", 50)
    network.run(1)
    assert path_of(network, "a", number) == "a b z"
    network.command("b").set_host(Host(steers=False), network.now)
    network.run(1)
    assert path_of(network, "a", number) is None
    for router in network.routers.values():
        (agreed,) = router.routing.snapshot.first_area.agreement.classes
        assert agreed.foreign == {network.addressing.router_ids["b"]}


def test_flows_take_no_more_next_hops_than_there_are_marks():
    network = settled_network(STAR)
    network.command("a").set_host(Host(flow_next_hops=1), network.now)
    assert reserve(network, "a", "near", 1) == reserve(network, "a", "near", 1, 2) == "a near"
    assert "widen its mark_mask" in reserve(network, "a", "far", 1)


def test_every_gateway_of_a_lan_is_considered():
    network = settled_network(TWO_GATEWAYS)
    assert [reserve(network, "a", "h", 5, port) for port in (1, 2)] == ["a near", "a far"]
    assert "from near to the destination has 2.5mbit left" in reserve(network, "a", "h", 5, 3)


@pytest.mark.parametrize("event", ["unplugged", "drained", "renumbered"])
def test_a_flow_moves_to_the_other_gateway(event):
    network = settled_network(TWO_GATEWAYS)
    number = ask(network, "a", "h", 5)
    network.run(1)
    *rest, lan = network.links_of("near")
    if event == "drained":
        network.command("near").drain(drained=True)
    else:
        how = (
            {"running": False}
            if event == "unplugged"
            else {"addresses": (twin(LinkAddress(1 << 30, 24)),)}
        )
        network.set_links("near", [*rest, replace(lan, **how)])
    network.run(0.5)
    assert path_of(network, "a", number) == "a far"
    assert not network.pins["near"]


def test_a_flow_follows_a_more_specific_route_that_appears():
    network = settled_network(TWO_GATEWAYS)
    number = ask(network, "a", "h", 5)
    network.run(1)
    host = Prefix(network.addressing.address_of("h"), 32)
    give_routes(network, "far", {host: static()}, STATIC)
    network.run(0.5)
    assert path_of(network, "a", number) == "a far"
    path = network.routers["a"].signalling.ingress.reservations[number].path
    assert path.unprotected.startswith("the link out of far")


def test_a_flow_is_refused_by_a_default_that_leads_nowhere():
    network = settled_network(CHAIN)
    reload(network, "c", externals=(always(1),))
    network.run(2)
    network.addressing.address_of = lambda *_: twin(OUTSIDE.address)
    assert (
        reserve(network, "a", "x", 1)
        == f"at c, no route leads out to {format_address(twin(OUTSIDE.address))}"
    )


def flow_out_of_c():
    """c has no queues on its uplink, and its LSAs stay the same whatever happens to that."""
    network = settled_network(CHAIN)
    give_routes(network, "c", {DEFAULT: static()}, always(1))
    network.run(2)
    network.addressing.address_of = lambda *_: twin(OUTSIDE.address)
    number = ask(network, "a", "x", 1)
    network.run(1)
    reservation = network.routers["a"].signalling.ingress.reservations[number]
    assert reservation.state is State.UP
    assert not network.pins["c"]
    return network, reservation


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("routes", "words"),
    [
        ({}, "no route leads out"),
        ({DEFAULT: static(), OUTSIDE: HostRoute(ExternalSource.STATIC, ())}, "discards"),
    ],
)
def test_a_flow_is_down_as_soon_as_an_uplink_without_queues_loses_its_route(
    routes, words, restarts
):
    network, reservation = flow_out_of_c()
    if restarts:
        network.restart_gracefully("c", 0.5)
        give_routes(network, "c", {DEFAULT: static()})
        assert network.run_until(lambda: not network.routers["c"].ospf.restarting, 5)
        assert reservation.state is State.UP
    give_routes(network, "c", routes)
    network.run(0.5)
    assert reservation.state is State.DOWN
    assert words in reservation.problem
    assert not any(network.pins.values())


def test_a_flow_stays_up_when_an_uplink_without_queues_gets_another_gateway():
    network, reservation = flow_out_of_c()
    path_id = reservation.path.path_id
    give_routes(network, "c", {DEFAULT: static(by=NextHop(98, parse_address("192.0.2.9")))})
    network.run(0.5)
    assert (reservation.state, reservation.path.path_id) == (State.UP, path_id)


@pytest.mark.parametrize("crashes", [False, True])
def test_an_egress_without_queues_forgets_a_flow_that_has_ended(crashes):
    network, reservation = flow_out_of_c()
    assert ("c", reservation.path.path_id) in leftovers(network)
    if crashes:
        network.crash("a")
    else:
        network.command("a").signalling.ingress.release(reservation.number)
    network.run(60 if crashes else 2)
    assert not [each for name, each in leftovers(network) if name == "c"]


@pytest.mark.parametrize(
    ("detour", "words"),
    [
        (30_000, None),
        (
            40_000,
            "the detour costs 80000, and OSPF can raise the way through this router only to 65545",
        ),
    ],
)
def test_draining_says_what_cannot_move(detour, words):
    network = settled_network(
        f"""
        nodes: {{a: , b: , c: , z: }}
        links:
          - {{endpoints: [a, b], cost: 10}}
          - {{endpoints: [b, z], cost: 10}}
          - {{endpoints: [a, c], cost: {detour}}}
          - {{endpoints: [c, z], cost: {detour}}}
        """
    )
    network.command("b").drain(drained=True)
    said = list(why_transit_stays(network.routers["b"].routing.snapshot))
    network.run(2)
    moved = towards(network, "a", Prefix(network.addressing.router_ids["z"], 32)) == ["c"]
    assert (moved, len(said)) == (not words, bool(words))
    assert all(words in text for text in said)
