"""Reservations of both families on routers whose links have one ledger, on virtual time."""

from itertools import count, permutations
from random import Random

import pytest
from msgspec.structs import replace

from qospf.daemon.store import Stored
from qospf.protocol.reservations import admission, reservation_table
from qospf.sim.network import Impairment
from qospf.wire.address import IPV4, IPV6
from qospf.wire.signalling import Probe, decode_signal, encode_signal
from tests.support.flows import (
    MBIT,
    ask,
    entry_for,
    leftovers,
    path_of,
    pinned_path,
    request,
    reserve,
    reserve_for,
    row_of,
)
from tests.support.seeds import seeds
from tests.support.topologies import random_description
from tests.support.virtual import interface, settled_network
from tests.support.virtual_dual_stack import DualStack

# 7.5mbit can be reserved on each link.
LINE = """
ipv6: true
nodes: {a: , b: , c: }
links: [&link {endpoints: [a, b], bandwidth: 10mbit}, {<<: *link, endpoints: [b, c]}]
"""
either_first = pytest.mark.parametrize("first", [IPV4, IPV6], ids=str)


def settled(description=LINE):
    network = DualStack(description)
    network.run(15)
    return network


def in_order(network, first):
    return network.halves if first is IPV4 else network.halves[::-1]


def heard_mbit(half, name="b", link=1):
    """What the router a has in its database as the link's unreserved bandwidth, by priority."""
    hops = half.routers["a"].routing.snapshot.first_area.loaded_map().hops_from
    own = interface(half, name, link)
    (hop,) = (each for each in hops[half.routers[name].router_id] if each.link.data == own.port)
    return [round(each / MBIT, 2) for each in hop.near.unreserved_bps]


def with_link(network, name, link, **changes):
    settings = network.settings_of(name)
    interfaces = list(settings.interfaces)
    interfaces[link + 1] = replace(interfaces[link + 1], **changes)
    network.reconfigure(name, replace(settings, interfaces=tuple(interfaces)))


@either_first
def test_a_link_is_booked_once_and_both_families_advertise_what_is_left(first):
    one, other = in_order(network := settled(), first)
    assert reserve(one, "a", "c", 5, priority=3) == "a b c"
    assert "has 2.5mbit left" in reserve(other, "b", "c", 3)
    assert reserve(other, "b", "c", 2) == "b c"
    network.run(2)
    assert heard_mbit(one) == heard_mbit(other) == [7.5] * 3 + [2.5] * 4 + [0.5]
    one.command("a").signalling.ingress.release(1)
    other.command("b").signalling.ingress.release(2)
    network.run(3)
    assert not leftovers(one) and not leftovers(other)


@either_first
def test_a_flow_preempts_one_of_the_other_family_which_comes_back(first):
    one, other = in_order(network := settled(), first)
    reserve(one, "a", "c", 5)
    assert reserve(other, "b", "c", 5, priority=0) == "b c"
    network.assert_not_overbooked()
    network.run(2)
    assert row_of(one, "a", 1)["state"] == "down"
    assert any("preempted by a flow of priority 0" in event.text for _, _, event in one.events)
    other.command("b").signalling.ingress.release(1)
    network.run(16)
    assert pinned_path(one, "a", 1) == "a b c"


def test_a_link_that_shrinks_sheds_the_lowest_priority_of_either_family():
    network = settled()
    for half, priority in ((network.v4, 1), (network.v6, 0), (network.v6, 2)):
        reserve(half, "a", "c", 2, port=priority + 1, priority=priority)
    with_link(network, "b", 1, reservable=4 * MBIT)
    network.run(2)
    rows = row_of(network.v4, "a", 1), row_of(network.v6, "a", 2), row_of(network.v6, "a", 3)
    assert [row["state"] for row in rows] == ["up", "up", "down"]
    assert heard_mbit(network.v4) == heard_mbit(network.v6) == [2] + [0] * 7


@either_first
def test_a_link_may_lose_a_family_and_gain_it_again(first):
    one, other = in_order(network := settled(), first)
    reserve(one, "a", "c", 2), reserve(other, "a", "c", 3)
    with_link(network, "b", 1, **{one.family.value: False})
    network.run(10)
    assert (row_of(one, "a", 1)["state"], pinned_path(other, "a", 2)) == ("down", "a b c")
    assert heard_mbit(other)[7] == 4.5
    one.command("a").signalling.ingress.release(1)
    with_link(network, "b", 1)
    network.run(10)
    assert heard_mbit(one)[7] == 4.5
    assert "has 4.5mbit left" in reserve(one, "b", "c", 5)


def test_numbers_names_and_limits_count_both_families(monkeypatch):
    v4, v6 = settled().halves
    assert reserve_for(v4, "a", "c", 1, name="call")["id"].endswith("-1")
    assert "-1 has the name 'call'" in reserve_for(v6, "a", "c", 1, name="call")
    assert reserve_for(v6, "a", "c", 1)["id"].endswith("-2")
    probes = (e.command("a").signalling.probe_only.start(request(e, "c", 1)) for e in (v4, v6))
    assert len(set(probes)) == 2
    monkeypatch.setattr(admission, "MAX_FLOWS", 2)
    assert "b holds 2 flows" in reserve_for(v6, "b", "a", 1)
    monkeypatch.setattr(reservation_table, "MAX_FLOWS", 2)
    assert "has 2 reservations" in reserve_for(v6, "a", "b", 1)


@either_first
def test_a_configured_entry_may_change_its_family_and_keep_its_name_and_bandwidth(first):
    network = settled()
    for number, half in enumerate(in_order(network, first), 1):
        entries = (entry_for(half, "c", 7, name="video"),)
        network.reconfigure("a", replace(network.settings_of("a"), reservation_entries=entries))
        network.run(2)
        assert (row_of(half, "a", number)["name"], path_of(half, "a", number)) == ("video", "a b c")


@either_first
def test_a_family_that_is_slow_to_restart_keeps_its_flows_bandwidth(first):
    slow, quick = in_order(network := settled(), first)
    reserve(slow, "a", "c", 5)
    pins = dict(slow.pins["b"])
    network.restart_gracefully("b", 0.5)
    slow.tap = lambda name, datagram: None if name == "c" else datagram
    assert quick.run_until(lambda: not quick.routers["b"].ospf.restarting, 5)
    assert slow.routers["b"].ospf.restarting
    assert "has 2.5mbit left" in reserve(quick, "b", "c", 5)
    slow.tap = lambda _, datagram: datagram
    for _ in range(100):
        network.run(0.1)
        assert slow.pins["b"] == pins
    assert heard_mbit(slow)[7] == heard_mbit(quick)[7] == 2.5


def test_an_ingress_that_crashed_may_use_a_number_again_in_the_other_family():
    network = settled()
    reserve(network.v4, "a", "c", 5)
    network.crash("a")
    network.start("a")
    network.run(6)
    assert reserve(network.v6, "a", "c", 2) == "a b c"
    network.run(90)
    assert not network.v4.pins["b"]
    assert [pin.rate_bps for pin in network.v6.pins["b"].values()] == [2 * MBIT]
    assert heard_mbit(network.v4)[7] == 5.5


@either_first
def test_a_flow_that_is_signalled_in_the_other_family_is_dropped(first):
    one, other = in_order(settled(), first)

    def swap(_name, datagram):
        if datagram.signalling and isinstance(probe := decode_signal(datagram.payload), Probe):
            payload = encode_signal(replace(probe, flow=request(other, "c", 1).flow))
            return replace(datagram, payload=payload)
        return datagram

    one.tap = swap
    assert "no answer" in reserve(one, "a", "c", 1)
    assert f"an {other.family.label} flow was signalled over" in interface(one, "b").last_drop


def test_stored_ipv6_reservations_stay_down_and_named_on_a_router_without_ipv6():
    asked = replace(request(DualStack(LINE).v6, "c", 1), name="video")
    network = settled_network(LINE.replace("ipv6: true", ""))
    Stored.of(9, {4: asked}).restore({IPV4: network.command("a")})
    network.run(60)
    row = row_of(network, "a", 4)
    assert (row["family"], row["state"]) == ("ipv6", "down")
    assert row["problem"].startswith("IPv6 is switched off on this router")
    assert "-4 has the name" in reserve_for(network, "a", "c", 1, name="video")
    assert reserve_for(network, "a", "c", 1)["id"].endswith("-10")


def test_a_reservation_says_so_when_its_family_is_switched_off():
    network = settled()
    reserve(network.v4, "a", "c", 1)
    network.reconfigure("a", replace(network.settings_of("a"), ipv4=False))
    network.run(5)
    assert row_of(network.v4, "a", 1)["problem"].startswith("IPv4 is switched off")


def test_an_ipv6_flow_never_uses_the_peering_between_domains():
    nodes = "{a: {domain: 1}, b: {domain: 1}, c: {domain: 2}}"
    v4, v6 = settled(LINE.replace("{a: , b: , c: }", nodes)).halves
    assert reserve_for(v4, "a", "c", 1)["state"] == "up"
    assert "there is no route" in reserve_for(v6, "a", "c", 1)


@pytest.mark.parametrize("seed", seeds(range(8), quick=1))
def test_under_races_loss_and_failures_no_link_is_booked_twice_and_nothing_is_left(seed):
    random, ports = Random(seed), count(1)
    description = random_description(seed, 4, lans=1) | {"ipv6": True}
    description |= {"reservations": {"refresh": "3s"}}
    network = DualStack(description, seed, Impairment(loss=0.05, duplication=0.1, jitter_s=0.03))
    network.run(12)
    pairs, links = list(permutations(network.v4.routers, 2)), len(description["links"])
    for _ in range(100):
        half, (name, to), dice = (
            random.choice(network.halves),
            random.choice(pairs),
            random.random(),
        )
        own = half.command(name).signalling.ingress
        if dice < 0.8:
            mbit, priority = random.choice([1, 5, 12, 30]), random.randrange(8)
            ask(half, name, to, mbit, next(ports), priority=priority)
        elif dice < 0.93 and own.reservations:
            own.release(random.choice(list(own.reservations)))
        elif dice < 0.95:
            network.crash(name)
            network.start(name)
        else:
            link = min(half.failed_links, default=random.randrange(links))
            network.set_carrier(link, up=link in half.failed_links)
        for _ in range(3):
            network.run(random.expovariate(30))
            network.assert_not_overbooked()
    assert all(any(half.pins.values()) for half in network.halves)
    for link in sorted(network.v4.failed_links):
        network.set_carrier(link, up=True)
    for half in network.halves:
        for name in half.routers:
            ingress = half.command(name).signalling.ingress
            for number in list(ingress.reservations):
                ingress.release(number)
    assert network.v4.run_until(lambda: not any(map(leftovers, network.halves)), 90, 1)
