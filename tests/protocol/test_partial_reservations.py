"""Reservations that pass routers which cannot admit them, on virtual time."""

from random import Random

import pytest
from msgspec.structs import replace

from qospf.protocol.host import Host
from qospf.wire.signalling import ROUTED_V1
from tests.protocol.test_areas import three_triangles
from tests.support import domains
from tests.support.families import both_families, only_ipv4, only_ipv6
from tests.support.flows import leftovers, make_foreign, modify, reserve_for, row_of
from tests.support.seeds import seeds_in_turn
from tests.support.topologies import random_description
from tests.support.virtual import interface, loopback, owner_of, settled_network

pytestmark = both_families


def network_of(*links, foreign="fg", **more):
    names = sorted({name for link in links for name in link[:2]})
    description = {
        "nodes": {name: {"kind": "host"} if name == "h" else {} for name in names},
        "links": [
            {"endpoints": list(link[:2]), "bandwidth": "10mbit", "cost": int(link[2:] or 1)}
            for link in links
        ],
    }
    network = settled_network(description | more)
    make_foreign(network, *(name for name in names if name in foreign))
    return network


def links_of(row):
    return " ".join(each["from"] + "->"[each["guaranteed"]] for each in row["links"])


def pinned(network):
    return {name: [p.marks_ef for p in own.values()] for name, own in network.pins.items() if own}


def release(network, name="a"):
    network.command(name).signalling.ingress.release(
        *network.routers[name].signalling.ingress.reservations
    )
    network.run(6)
    assert not leftovers(network)


def test_without_the_flag_the_refusal_mentions_it_and_with_it_the_flow_is_picked_up_again():
    network = network_of("ab", "bf", "fg", "gy", "yz", "zh")
    assert "f; with 'qospf reserve --partial'" in reserve_for(network, "a", "h", 5, port=1)
    assert "no bound" in reserve_for(network, "a", "h", 5, port=1, partial=True, delay="1s")
    row = reserve_for(network, "a", "h", 5, port=1, partial=True)
    assert links_of(row) == "a> b> f- g- y> z>"
    assert (row["delay_bound_s"], row["jitter_bound_s"]) == (None, None)
    assert row["unprotected"] == "the path from f to y, where the flow is only marked as EF"
    network.run(300)
    assert pinned(network) == {"a": [False], "b": [True], "y": [False], "z": [False]}
    assert "no bound" in modify(network, "a", 3, delay="1s")
    assert modify(network, "a", 3, bandwidth="7mbit")["state"] == "up"
    assert "7.5mbit left" in modify(network, "a", 3, bandwidth="8mbit")
    release(network)


def test_a_flow_may_end_at_a_router_that_cannot_admit_but_has_no_way_back_from_there():
    network = network_of("ab", "bf", "fh")
    keys = {"source": "a", "partial": True}
    assert "would start at f" in reserve_for(network, "a", "h", 1, both_ways=True, **keys)
    row = reserve_for(network, "a", "h", 5, **keys)
    assert (links_of(row), pinned(network)) == ("a> b> f-", {"a": [False], "b": [True]})
    assert row["unprotected"] == "the path from f on, where the flow is only marked as EF"
    release(network)


def test_a_router_that_may_not_change_a_dscp_refuses():
    network = network_of("af", "fz")
    network.command("a").set_host(Host(can_mark=bool), network.now)
    assert "may not mark" in reserve_for(network, "a", "z", 5, port=1, partial=True)


def test_both_ways_cross_a_bystander():
    network = network_of("af", "fz")
    row = reserve_for(network, "a", "z", 5, source="a", both_ways=True, partial=True)
    assert row["way_back"]["path_names"] == ["z", "f", "a"]
    assert row["way_back"]["delay_bound_s"] is None
    release(network)


def test_a_whole_path_is_preferred_and_taken_when_it_comes():
    network = network_of("af", "fz", "ab5", "bz5")
    assert reserve_for(network, "a", "z", 5, port=1, partial=True)["delay_bound_s"]
    for up, way in ((False, "a> f-"), (True, "a> b>")):
        network.set_carrier(2, up=up)
        network.run(8)
        assert links_of(row_of(network, "a", 1)) == way


def test_the_flow_follows_when_a_bystander_routes_it_otherwise():
    network = network_of("af", "fx", "xz", "fy2", "yz")
    assert links_of(reserve_for(network, "a", "z", 5, port=1, partial=True)) == "a> f- x>"
    network.set_carrier(1, up=False)
    network.run(4)
    assert links_of(row_of(network, "a", 1)) == "a> f- y>"
    assert pinned(network).keys() == {"a", "y"}


def test_where_a_bystander_spreads_the_flow_nothing_after_it_is_promised():
    network = network_of("af", "fx", "xz", "fy", "yz")
    row = reserve_for(network, "a", "z", 5, port=1, partial=True)
    assert [each["guaranteed"] for each in row["links"]] == [True, False, False, False]
    assert pinned(network) == {"a": [True]}


def test_a_bystander_that_would_send_the_flow_back_is_not_used():
    network = network_of("af", "az", "fz9")
    reserve_for(network, "a", "z", 7, port=1)
    assert "left" in reserve_for(network, "a", "z", 5, port=2, partial=True)


@pytest.mark.parametrize("keys", [[], [{"algorithm": "hmac-sha-256", "key": "a secret"}]])
def test_routed_signalling_counts_only_once_and_only_with_the_cookie(keys):
    network, sent = network_of("af", "fz", "zh", keys=keys), []
    network.tap = lambda _, datagram: sent.append(datagram) or datagram
    assert reserve_for(network, "a", "h", 5, port=1, partial=True)["state"] == "up"
    probe = next(each for each in sent if each.payload.startswith(ROUTED_V1))
    release(network)
    z = network.routers["z"]
    for cookie, reason in ((z.runtime.cookie, "replay"), (b"another's", "key")):
        z.runtime.cookie = cookie
        network.inject("z", replace(probe, link_index=3, routed=False))
        network.run(0.1)
        assert z.ospf.interfaces[3].dropped[f"signalling-{reason}"] == 1
        assert not network.pins["z"]


@only_ipv6
def test_routed_signalling_needs_no_address_on_the_links_but_one_on_each_router():
    description = {
        "ipv6": True,
        "nodes": {name: {} for name in "afz"} | {"h": {"kind": "host"}},
        "links": [{"endpoints": list(ends), "link_local_only": True} for ends in ("af", "fz")]
        + [{"endpoints": ["z", "h"]}],
    }
    make_foreign(network := settled_network(description), "f")
    assert links_of(reserve_for(network, "a", "h", 5, port=1, partial=True)) == "a> f- z>"
    release(network)
    network.set_links("a", network.links_of("a")[1:])
    network.run(6)
    refusal = reserve_for(network, "a", "h", 5, port=1, partial=True)
    assert "from a to z must be routed, but one of them has only link-local addresses" in refusal


def test_of_two_links_from_a_bystander_the_flow_is_expected_on_the_one_that_it_takes():
    network = network_of("af", "fz5", "fz1", "fz5", "zh")
    assert links_of(reserve_for(network, "a", "h", 5, port=1, partial=True)) == "a> f- z>"
    assert [match.entry for match in network.pins["z"]] == [interface(network, "z", 2).link.index]


def test_it_crosses_a_bystander_in_another_area():
    network = settled_network(three_triangles())
    for link, each in enumerate(network.addressing.topology.links):
        if set(each.nodes) == {"x", "y"}:
            network.set_carrier(link, up=False)
    make_foreign(network, "q")
    assert "--partial" in reserve_for(network, "a", "z", 5, port=1)
    links = reserve_for(network, "a", "z", 5, port=1, partial=True)["links"]
    assert [each["guaranteed"] for each in links] == [True, True, True, False, True, True]
    first = network.routers["a"].signalling.ingress.reservations[2].path.path_id
    network.run(200)
    assert network.routers["a"].signalling.ingress.reservations[2].path.path_id == first
    release(network)


@only_ipv4
def test_it_crosses_a_bystander_in_another_domain_which_stays_unnamed():
    network = domains.three()
    make_foreign(network, "c2")
    assert "--partial" in reserve_for(network, "a1", "c3", 5, port=1)
    row = reserve_for(network, "a1", "c3", 5, port=1, partial=True)
    assert row["delay_bound_s"] is None
    assert "where the flow is only marked as EF" in row["unprotected"]
    assert not row["links"][-1]["guaranteed"] and "c2" not in str(row)
    assert pinned(network)["c1"] == [True]
    release(network, "a1")


def fates(network, flow, start, to):
    """Whether the flow's packets arrive or loop. They follow the flow's pinned next hops, and
    elsewhere the routes for EF, with which they are marked."""
    waiting, found = [(start, None, ())], set()
    while waiting:
        name, entry, seen = waiting.pop()
        if name == to or (name, entry) in seen:
            found.add("arrives" if name == to else "loops")
            continue
        router, pins = network.routers[name], network.pins[name]
        table, prefix = router.routing.table, loopback(network, to)
        hops = (router.host.steers and table.classes[0].routes.get(prefix)) or table.best_effort[
            prefix
        ].next_hops
        if pin := pins.get((flow, entry)) or pins.get((flow, None)):
            hops = [pin.next_hop]
        waiting += [
            (owner_of(network, hop), hop.link_index, (*seen, (name, entry))) for hop in hops
        ]
    return found


@seeds_in_turn("seed", range(12), quick=3)
def test_no_partial_flow_loops_and_each_passes_every_link_that_it_is_promised(seed):
    random = Random(seed)
    network = settled_network(random_description(seed, 9, lans=1))
    foreign = random.sample(sorted(network.routers), 4)
    make_foreign(network, *foreign)
    ours, partial = sorted(network.routers.keys() - {*foreign}), 0
    for port in range(1, 25):
        start, to = random.choice(ours), random.choice(sorted(network.routers))
        row = reserve_for(network, start, to, 0.1, port=port, partial=True)
        if start != to:
            reservations = network.routers[start].signalling.ingress.reservations
            flow = reservations[max(reservations)].request.flow
            assert fates(network, flow, start, to) == {"arrives"}, row
            holding = {name for name, own in network.pins.items() if flow in {m.flow for m in own}}
            assert holding == {each["from"] for each in row["links"] if each["guaranteed"]}
            partial += row["delay_bound_s"] is None
    assert partial
