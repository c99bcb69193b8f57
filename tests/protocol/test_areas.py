"""An area border router: summaries, ranges, kinds of area, virtual links, and classes."""

import pytest
from msgspec.structs import replace

from qospf.daemon import doctor, views
from qospf.lsdb.destination import RouteKind
from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.output import NextHop
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import parse_address
from qospf.wire.dscp import DSCP_BY_NAME, EF
from tests.support.areas import prefix, ways
from tests.support.families import both_families, twin
from tests.support.virtual import (
    assert_tables_as_if_fresh,
    loopback,
    reload,
    settled_network,
)

pytestmark = both_families

OUTSIDE = prefix("10.0.0.0/16")


def two_borders(**area):
    """`core` is in the backbone, and `left` and `right` join that to `a` and `b` in area 1."""
    links = [
        ("core", "left", 0),
        ("core", "right", 0),
        ("left", "a", 1),
        ("right", "b", 1),
        ("a", "b", 1),
    ]
    return {
        "nodes": {name: {} for name in ("core", "left", "right", "a", "b")},
        "links": [{"endpoints": ends, "area": number, "cost": 10} for *ends, number in links],
        "areas": [{"id": 1} | area],
    }


def way(network, name, to, dscp=0):
    address = network.addressing.router_ids.get(to) or parse_address(to)
    return " or ".join(ways(network, name, address, dscp))


def routes(network, name):
    return network.routers[name].routing.table.best_effort


def announce(network, name, *prefixes, route=None):
    table = HostRoutes(
        dict.fromkeys(map(twin, prefixes), route or HostRoute(ExternalSource.STATIC))
    )
    network.command(name).set_host_routes(table, network.now)
    network.run(5)


def with_externals(description, *names, **figures):
    for name in names:
        description["nodes"][name]["externals"] = [{"source": "static"} | figures]
    return description


def translators(network):
    lsas = network.routers["core"].ospf.as_database.externals()
    names = {number: name for name, number in network.addressing.router_ids.items()}
    return sorted(names[entry.key.router] for entry, _ in lsas)


def test_summaries_carry_the_cost_and_follow_a_failure():
    network = settled_network(two_borders())
    route = routes(network, "core")[loopback(network, "a")]
    assert (route.kind, route.cost) == (RouteKind.INTER_AREA, 20)
    assert way(network, "core", "a") == "core left a"
    network.set_carrier(2, up=False)
    network.run(2)
    assert routes(network, "core")[loopback(network, "a")].cost == 30
    assert way(network, "a", "core") == "a b right core"
    assert way(network, "left", "a") == "left core right b a"
    assert_tables_as_if_fresh(network)


def test_a_border_router_that_has_lost_the_backbone_hears_its_other_areas_summaries():
    description = two_borders()
    description["nodes"]["left"] = {"area": 0}
    network = settled_network(description)
    network.set_carrier(0, up=False)
    network.run(2)
    assert way(network, "left", "core") == "left a b right core"
    into_area = network.routers["left"].ospf.announced.areas[1].summaries
    assert list(into_area) == [loopback(network, "left")]
    assert "no neighbour in the backbone" in str(doctor.findings(network.routers["left"]))


@pytest.mark.parametrize("key", ["ranges", "hidden_ranges"])
def test_a_range_stands_for_its_prefixes(key):
    network = settled_network(two_borders(**{key: ["198.19.0.4/30"]}))
    whole = prefix("198.19.0.4/30")
    assert {loopback(network, "a"), loopback(network, "b")}.isdisjoint(routes(network, "core"))
    if key == "hidden_ranges":
        assert way(network, "core", "a") == "core lost"
        return
    assert routes(network, "core")[whole].cost == 30  # the cost of the furthest prefix in the range
    assert way(network, "core", "a") == "core left a or core right b a"
    assert way(network, "left", "198.19.0.7") == "left lost"
    assert whole not in routes(network, "a")
    assert network.routers["left"].routing.table.discards == {whole}


def test_ranges_follow_a_reload():
    network = settled_network(two_borders())
    for name in ("left", "right"):
        area = replace(
            network.routers[name].settings.for_area(1), ranges=(prefix("198.19.0.4/31"),)
        )
        reload(network, name, areas=(area,))
    network.run(3)
    assert prefix("198.19.0.4/31") in routes(network, "core")
    assert loopback(network, "a") not in routes(network, "core")
    assert loopback(network, "b") not in routes(network, "core")


@pytest.mark.parametrize("summaries", [True, False])
@pytest.mark.parametrize("kind", ["stub", "nssa"])
def test_a_stub_area_or_an_nssa_has_a_default_route_and_no_externals(kind, summaries):
    description = two_borders(type=kind, summaries=summaries, default_cost=5)
    network = settled_network(with_externals(description, "core"))
    announce(network, "core", OUTSIDE)
    default = routes(network, "a")[prefix("0.0.0.0/0")]
    as_external = kind == "nssa" and summaries
    assert (default.cost, default.external_cost) == ((10, 5) if as_external else (15, None))
    assert twin(OUTSIDE) not in routes(network, "a")
    assert (loopback(network, "core") in routes(network, "a")) == summaries
    assert way(network, "a", "10.0.0.1") == "a left core"
    assert prefix("0.0.0.0/0") not in {*routes(network, "left"), *routes(network, "core")}


def test_an_external_route_crosses_areas_by_the_summary_of_its_router():
    network = settled_network(with_externals(two_borders(), "b", metric_type=1, metric=3))
    announce(network, "b", OUTSIDE)
    assert routes(network, "core")[twin(OUTSIDE)].cost == 23
    assert way(network, "core", "10.0.0.1") == "core right b"
    assert way(network, "left", "10.0.0.1") == "left a b"


@pytest.mark.parametrize(("compatible", "expected"), [(False, "left a b"), (True, "left core")])
def test_rfc_1583_compatibility_decides_between_a_near_router_and_one_in_the_area(
    compatible, expected
):
    network = settled_network(with_externals(two_borders(), "b", "core"))
    for name in network.routers:
        reload(network, name, rfc1583_compatibility=compatible)
    for name in ("b", "core"):
        announce(network, name, OUTSIDE)
    assert way(network, "left", "10.0.0.1") == expected


def test_the_border_router_with_the_highest_id_translates_and_the_other_takes_over():
    network = settled_network(with_externals(two_borders(type="nssa"), "a"))
    announce(network, "a", OUTSIDE)
    network.run(45)  # At first each border router translated.
    assert translators(network) == ["right"]
    assert way(network, "core", "10.0.0.1") == "core left a"  # by the forwarding address
    network.set_carrier(3, up=False)
    network.run(3)
    assert translators(network) == ["left"]
    network.set_carrier(3, up=True)
    network.run(30)
    assert translators(network) == ["left", "right"]
    network.run(20)
    assert translators(network) == ["right"]


def test_an_nssas_external_routes_are_translated_as_ranges():
    network = settled_network(with_externals(two_borders(type="nssa"), "a"))
    whole, hidden = prefix("10.0.0.0/8"), prefix("172.16.0.0/12")
    announce(network, "a", prefix("10.1.0.0/16"), prefix("172.16.1.0/24"), prefix("192.0.2.0/24"))

    def externals(**keys):
        for name in ("left", "right"):
            area = network.routers[name].settings.for_area(1)
            reload(network, name, areas=(replace(area, **keys),))
        network.run(50)
        return {p: r.external_cost for p, r in routes(network, "core").items() if r.external_cost}

    ranges = {"external_ranges": (whole,), "hidden_external_ranges": (hidden,)}
    assert externals(**ranges) == {whole: 21, prefix("192.0.2.0/24"): 20}
    assert way(network, "core", "10.1.0.1").endswith(" a")
    assert all(whole in network.routers[name].routing.table.discards for name in ("left", "right"))
    assert externals(range_costs=((whole, 42),))[whole] == 42
    announce(network, "a")
    assert externals() == {} and not network.routers["right"].routing.table.discards


def test_a_router_that_always_translates_stops_the_candidates():
    network = settled_network(with_externals(two_borders(type="nssa"), "a"))
    announce(network, "a", OUTSIDE)
    area = network.routers["left"].settings.for_area(1)
    reload(network, "left", areas=(replace(area, translator=type(area.translator).ALWAYS),))
    network.run(50)
    assert translators(network) == ["left"]


def test_a_border_routers_own_external_route_is_not_translated():
    network = settled_network(with_externals(two_borders(type="nssa"), "left"))
    announce(network, "left", OUTSIDE)
    assert translators(network) == ["left"]
    assert way(network, "b", "10.0.0.1") == "b a left"


BEYOND = """
nodes: {core: , near: , wide: , slow: , far: , leaf: }
areas: [{id: 1, virtual_links: [[near, far]]}]
links:
  - {endpoints: [core, near], cost: 1}
  - {endpoints: [near, wide], area: 1, cost: 1}
  - {endpoints: [wide, far], area: 1, cost: 1}
  - {endpoints: [near, slow], area: 1, cost: 5}
  - {endpoints: [slow, far], area: 1, cost: 5}
  - {endpoints: [far, leaf], area: 2, cost: 1}
"""


def test_a_virtual_link_joins_an_area_to_the_backbone_and_follows_its_transit_area():
    network = settled_network(BEYOND)
    assert way(network, "core", "leaf") == "core near wide far leaf"
    assert way(network, "leaf", "core") == "leaf far wide near core"
    (row,) = [
        each for each in views.interfaces(network.routers["far"]) if each["network"] == "virtual"
    ]
    assert (row["cost"], row["full_neighbors"], row["area"]) == (2, 1, "0.0.0.0")
    network.set_carrier(2, up=False)
    network.run(3)
    assert way(network, "core", "leaf") == "core near slow far leaf"
    assert routes(network, "core")[loopback(network, "leaf")].cost == 12
    network.set_carrier(4, up=False)
    network.run(3)
    assert way(network, "core", "leaf") == "core lost"
    assert "virtual-198.19.0.5" in str(doctor.findings(network.routers["near"]))


@pytest.mark.parametrize("drained", [["near"], ["far"], ["wide", "slow"]])
def test_a_virtual_link_through_drained_routers_is_still_the_last_resort(drained):
    network = settled_network(BEYOND)
    for name in drained:
        network.command(name).drain(drained=True)
    network.run(15)
    assert way(network, "core", "leaf").endswith("far leaf")
    assert way(network, "leaf", "core").endswith("near core")


def test_a_transit_areas_summary_shortens_a_route_of_the_backbone():
    shortcut = "  - {endpoints: [core, slow], cost: 1}\n"
    description = BEYOND.replace("[slow, far], area: 1, cost: 5", "[slow, far], area: 1, cost: 1")
    assert way(settled_network(description + shortcut), "far", "core") == "far slow core"


def triangle(area, first, middle, last):
    """Three links, of which the direct one has the lower cost and the detour more bandwidth."""
    sides = (first, last, "1mbit"), (first, middle, "1gbit"), (middle, last, "1gbit")
    return [
        {"endpoints": ends, "bandwidth": rate, "area": area, "cost": 1} for *ends, rate in sides
    ]


def three_triangles():
    links = triangle(1, "a", "p", "x") + triangle(0, "x", "q", "y") + triangle(2, "y", "r", "z")
    return {"nodes": {name: {} for name in "apxqyrz"}, "links": links}


def test_each_area_routes_its_part_of_a_class():
    network = settled_network(with_externals(three_triangles(), "z"))
    announce(network, "z", OUTSIDE)
    for to in ("z", "10.0.0.1"):
        assert way(network, "a", to) == "a x y z"
        assert way(network, "a", to, EF) == "a p x q y r z"
    assert way(network, "z", "a", EF) == "z r y q x p a"


def test_areas_may_group_dscps_differently():
    description = three_triangles()
    description["nodes"]["q"]["classes"] = [{"name": "premium", "dscp": ["ef", "af41"]}]
    network = settled_network(description)
    assert way(network, "a", "z", EF) == "a p x q y r z"
    assert way(network, "a", "z", DSCP_BY_NAME["af41"]) == "a x q y z"
    assert len(network.routers["x"].routing.table.classes) == 2


def test_a_border_router_forwards_plainly_in_an_area_that_lacks_anothers_exemption():
    network = settled_network(three_triangles())
    announce(
        network,
        "p",
        loopback(network, "z"),
        route=HostRoute(ExternalSource.STATIC, (NextHop(9, 9),)),
    )
    assert [row["routes_classes"] for row in views.areas(network.routers["x"])] == [False, True]
    (agreed,) = network.routers["q"].routing.snapshot.first_area.agreement.classes
    assert agreed.foreign == {network.addressing.router_ids["x"]}
    assert way(network, "a", "r", EF) == "a p x y r"


def test_a_prefix_that_lies_in_two_areas_is_left_to_best_effort():
    network = settled_network(three_triangles())
    for name in "aq":
        own, *others = network.links_of(name)
        shared = own.addresses[0]._replace(local=twin(OUTSIDE.address))
        network.set_links(name, [replace(own, addresses=(*own.addresses, shared)), *others])
    network.run(5)
    for name in "pq":
        (exemption,) = network.routers[name].routing.table.exemptions
        assert exemption.destination == prefix("10.0.0.0/32")
