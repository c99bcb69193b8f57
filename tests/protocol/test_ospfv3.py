"""What only OSPFv3 has: link LSAs, prefixes apart from the topology, and LS types with a scope."""

import pytest
from msgspec.structs import replace

from qospf.lsdb.database import Entry
from qospf.protocol.link import LinkAddress
from qospf.protocol.ospf.v3 import link_state_ids
from qospf.protocol.output import Datagram
from qospf.protocol.settings import NetworkType
from qospf.sim.network import VirtualNetwork, link_index
from qospf.wire.address import Prefix, parse_any_address
from qospf.wire.base_lsas import FLAG_BOUNDARY
from qospf.wire.exemptions import Exemption
from qospf.wire.ip import ALL_SPF_ROUTERS_V3
from qospf.wire.lsa import V3, LsaKey, LsaTypeV3
from qospf.wire.lsa_kinds import LsaKind
from qospf.wire.packets import Hello, Update
from qospf.wire.v3.lsas import OPTION_IPV6, OPTION_ROUTER, ExternalLsaV3, IntraAreaPrefixLsa
from qospf.wire.v3.prefixes import PREFIX_LOCAL_ADDRESS, PREFIX_NO_UNICAST, AdvertisedPrefix
from tests.protocol.test_host import STATIC, give_routes, static, towards
from tests.protocol.test_routes import TRIANGLE
from tests.support.families import both_families, only_ipv6
from tests.support.lsas import make_lsa, router_key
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
    install,
    interface,
    loopback,
    lsas,
    packet_bytes,
    record_messages,
    reload_interfaces,
    send_as,
    settled_network,
    states,
    warnings,
)

pytestmark = [both_families, only_ipv6]


def address(text, length=64):
    return LinkAddress(parse_any_address(text), length)


SITE = address("2001:db8:5::1")


def set_addresses(network, name, *addresses, place=1):
    links = network.links_of(name)
    links[place] = replace(links[place], addresses=addresses)
    network.set_links(name, links)


def link_local(network, name):
    return network.links_of(name)[1].addresses[0]


def routes(network, name):
    return network.routers[name].routing.table.best_effort


def rewrite(network, holder, key, body):
    """Puts an LSA into one router's database only."""
    router = network.command(holder)
    install(area_of(router), Entry(make_lsa(key, body), network.now))
    router.routing.topology_changed()
    network.run(1)


def rewrite_router_lsa(network, holder, name, **changes):
    key = router_key(network.addressing.router_ids[name])
    body = area_of(network.routers[holder]).database.get(key).body
    rewrite(network, holder, key, replace(body, **changes))


@pytest.mark.parametrize("description", [CHAIN, LAN])
def test_links_with_only_link_local_addresses_carry_routes(description):
    bare = description.replace("{endpoints", "{link_local_only: true, endpoints")
    network = settled_network(bare.replace("{nodes", "{ipv6: true, nodes"))
    assert has_converged(network)
    assert routes(network, "a").keys() == {loopback(network, name) for name in network.routers}


def test_a_link_waits_for_its_link_local_address():
    network = VirtualNetwork(topology(PAIR))
    own = network.links_of("a")[1].addresses
    set_addresses(network, "a", own[1])
    network.run(10)
    assert (interface(network, "a").sent, states(network, "b")) == (0, [])
    set_addresses(network, "a", *reversed(own))
    network.run(2)
    assert has_converged(network)


def test_a_global_address_comes_and_goes_and_costs_no_adjacency():
    network = settled_network(LAN)
    set_addresses(network, "a", SITE, link_local(network, "a"), address("fe80::1"))
    network.run(2)
    assert all(SITE.subnet in routes(network, name) for name in "abcd")
    set_addresses(network, "a", link_local(network, "a"))
    network.run(2)
    assert not any(SITE.subnet in routes(network, name) for name in "abcd")
    assert not adjacency_losses(network)


def test_a_lans_prefix_in_which_we_have_no_address_is_on_link():
    network = settled_network(
        LAN.replace("d]}]", "d]}, {endpoints: [b, e]}]").replace("d: ", "d: , e: ")
    )
    set_addresses(network, "a", *network.links_of("a")[1].addresses, SITE)
    network.run(2)
    assert towards(network, "e", SITE.subnet) == ["b"]
    on_link = {name: dict(router.routing.table.on_link) for name, router in network.routers.items()}
    assert on_link == {"a": {}, "e": {}} | {name: {SITE.subnet: 2} for name in "bcd"}


def test_a_routers_stable_address_follows_its_loopback():
    network = settled_network(PAIR)
    on_link = network.links_of("a")[1].addresses[1]
    for addresses, expected in (([SITE], SITE.local), ([], on_link.local)):
        set_addresses(network, "a", *addresses, place=0)
        network.run(3)
        assert network.routers["b"].routing.snapshot.address_of("a") == expected
    network.set_links(
        "a", [replace(network.links_of("a")[1], addresses=(link_local(network, "a"),))]
    )
    network.run(3)
    with pytest.raises(ValueError, match="advertises no IPv6 address"):
        network.routers["b"].routing.snapshot.address_of("a")


def test_a_next_hop_on_a_lan_follows_the_link_lsa():
    network, moved = settled_network(LAN), address("fe80::99")
    set_addresses(network, "a", moved)
    network.run(15)
    assert sorted(states(network, "b")) == ["2-Way", "Full", "Full"]
    (hop,) = routes(network, "b")[loopback(network, "a")].next_hops
    assert (hop.gateway, hop.onlink) == (moved.local, False)


def test_link_lsas_stay_on_their_link_and_are_outbid_after_a_restart():
    network = settled_network(CHAIN)
    ids = network.addressing.router_ids
    assert {e.key.router for e in interface(network, "a").database} == {ids["a"], ids["b"]}
    assert LsaKind.LINK not in {each.kind for each in lsas(network.routers["a"])}
    for length in (48, 56):
        set_addresses(network, "a", link_local(network, "a"), SITE._replace(length=length))
        network.run(2)
    network.start("a")
    network.run(5)
    (advertised,) = interface(network, "b").link_lsa_of(ids["a"], 2).prefixes
    assert advertised.prefix == network.links_of("a")[1].addresses[1].subnet


def test_two_interfaces_on_one_lan_do_not_take_each_other_for_a_duplicate():
    network = settled_network(CHAIN)
    own = network.addressing.router_ids["b"]
    ends = interface(network, "b", 1).address.local, ALL_SPF_ROUTERS_V3
    network.inject(
        "b", Datagram(2, *ends, packet_bytes(own, 0, Hello(0, 1, 19, 1, 4, 0, 0, ()), ends))
    )
    network.run(1)
    assert not warnings(network, "b")


@pytest.mark.parametrize(
    ("addresses", "expected"),
    [
        ([SITE], NetworkType.BROADCAST),
        ([SITE._replace(length=127)], NetworkType.POINT_TO_POINT),
        ([SITE._replace(length=128)], NetworkType.BROADCAST),
        ([], NetworkType.BROADCAST),
    ],
)
def test_only_a_127_implies_point_to_point_even_if_it_comes_late(addresses, expected):
    network = VirtualNetwork(topology(PAIR))
    for name in "ab":
        reload_interfaces(network, name, network=None)
        set_addresses(network, name, link_local(network, name))
    network.run(1)
    for name in "ab":
        set_addresses(network, name, link_local(network, name), *addresses)
    network.run(10)
    own = interface(network, "a")
    assert (own.network, own.is_point_to_point) == (
        expected,
        expected is NetworkType.POINT_TO_POINT,
    )
    assert states(network, "a") == ["Full"]


@pytest.mark.parametrize(
    ("ls_type", "reaches_c", "in_a_stub_area"),
    [
        (0x20AA, False, False),  # Without the U-bit, an unknown LSA stays on its link.
        (0x40AA, False, False),
        (0x80AA, False, False),
        (0xA0AA, True, True),
        (0xC0AA, True, False),
    ],
)
def test_an_unknown_lsa_is_flooded_as_its_type_says(ls_type, reaches_c, in_a_stub_area):
    for area, expected in (("", reaches_c), ("area: 1, area_type: stub, ", in_a_stub_area)):
        network, key = settled_network("{" + area + CHAIN[1:]), LsaKey(V3 | ls_type, 1, 99)
        flood_as(network, "a", "b", make_lsa(key, b"text"))
        assert (key in database(network, "c")) == expected
        assert bool(interface(network, "b").database.get(key)) == (not reaches_c)
        assert not adjacency_losses(network)


def test_another_instance_on_the_link_is_passed_over_in_silence():
    network = settled_network(PAIR)
    ends = interface(network, "a").address.local, ALL_SPF_ROUTERS_V3
    packet = bytearray(packet_bytes(77, 0, Hello(0, 1, 19, 1, 4, 0, 0, ()), ends))
    packet[14] = 64
    send_as(network, "a", "b", bytes(packet))
    network.run(1)
    assert (states(network, "b"), warnings(network, "b")) == (["Full"], [])
    assert interface(network, "b").dropped == {"other-instance": 1}


def test_a_hello_from_a_global_address_or_with_another_addresss_checksum_is_refused():
    network, hello = settled_network(PAIR), Hello(0, 1, 19, 1, 4, 0, 0, ())
    payload = packet_bytes(77, 0, hello, ends := (SITE.local, ALL_SPF_ROUTERS_V3))
    network.inject("b", Datagram(link_index(network.addressing.ports["b"][0]), *ends, payload))
    send_as(network, "a", "b", payload)
    network.run(1)
    assert interface(network, "b").dropped == {"subnet": 1, "checksum": 1}


def test_a_router_without_the_r_bit_is_reached_but_not_crossed():
    network = settled_network(TRIANGLE)
    assert towards(network, "a", loopback(network, "c"), "premium") == ["b"]
    rewrite_router_lsa(network, "a", "b", options=OPTION_IPV6)
    assert towards(network, "a", loopback(network, "c"), "premium") == ["c"]
    assert towards(network, "a", loopback(network, "b")) == ["b"]
    rewrite_router_lsa(network, "a", "b", options=OPTION_ROUTER)
    assert loopback(network, "b") not in routes(network, "a")


def test_prefixes_that_are_not_for_unicast_routing_get_no_route():
    network = settled_network(PAIR)
    b, before = network.addressing.router_ids["b"], set(routes(network, "a"))
    never = [address(*each).subnet for each in (("fe80::",), ("ff02::", 16), ("::1", 128))]
    listed = (
        *map(AdvertisedPrefix, never),
        AdvertisedPrefix(address("2001:db8:6::").subnet, PREFIX_NO_UNICAST),
        AdvertisedPrefix(SITE.subnet),
    )
    rewrite_router_lsa(network, "a", "b", flags=FLAG_BOUNDARY)
    key = LsaKey(LsaTypeV3.INTRA_AREA_PREFIX, 9, b)
    rewrite(network, "a", key, IntraAreaPrefixLsa(router_key(b), listed))
    outside = AdvertisedPrefix(address("2001:db8:7::").subnet)
    for number, via in enumerate((link_local(network, "b").local, 0)):
        assert routes(network, "a").keys() - before == {SITE.subnet}
        rewrite(
            network, "a", LsaKey(LsaTypeV3.EXTERNAL, number, b), ExternalLsaV3(outside, 1, 2, via)
        )
    assert outside.prefix in routes(network, "a")


def test_no_prefix_has_the_la_bit_which_frr_would_lose_behind_a_border_router():
    network = settled_network(PAIR)
    bodies = [e.body for e in lsas(network.routers["a"]) if e.kind is LsaKind.INTRA_AREA_PREFIX]
    listed = [each for body in bodies for each in body.prefixes]
    assert loopback(network, "a") in {each.prefix for each in listed}
    assert not any(each.options & PREFIX_LOCAL_ADDRESS for each in listed)


def test_many_prefixes_fill_lsas_that_fit_a_packet_and_none_moves():
    network = settled_network(CHAIN)
    many = [address(f"2001:db8::{n:x}", 128) for n in range(1, 200)]
    seen = record_messages(network)
    for place, some in (
        (0, many),
        (1, [link_local(network, "a"), *(address(f"2001:db8:{n:x}::1") for n in range(1, 99))]),
    ):
        set_addresses(network, "a", *some, place=place)
        network.run(3)
        assert all(each.subnet in routes(network, "c") for each in some[place:])
    assert (
        max(lsa.header.length for *_, m in seen if isinstance(m, Update) for lsa in m.lsas) < 1100
    )
    set_addresses(network, "a", *many, place=0)
    network.run(3)
    before = database(network, "c")
    set_addresses(network, "a", *many[1:], place=0)
    network.run(3)
    assert len(database(network, "c").items() - before.items()) == 2  # and the TE router address


def test_a_hub_with_many_links_has_several_router_lsas(monkeypatch):
    monkeypatch.setattr("qospf.protocol.ospf.v3.forms._LINKS_PER_LSA", 1)
    network = settled_network(TRIANGLE)
    assert sum(each.kind is LsaKind.ROUTER for each in lsas(network.routers["a"])) == 6
    for up in (False, True):
        assert has_converged(network)
        network.set_carrier(0, up=up)
        network.run(5)
    assert has_converged(network)


def test_rfc_5187_an_external_route_keeps_its_link_state_id_across_a_restart():
    network = settled_network(PAIR)
    outside = [Prefix(10 << 24 | n << 8, 24) for n in range(20)]

    def ids():
        listed = network.routers["b"].ospf.as_database.externals()
        return {lsa.advertised.prefix: entry.key.id for entry, lsa in listed}

    give_routes(network, "a", dict.fromkeys(outside, static()), STATIC)
    network.run(2)
    before = ids()
    network.start("a")
    give_routes(network, "a", dict.fromkeys(outside[5:], static()), STATIC)
    network.run(5)
    assert len(ids()) == 15
    assert ids().items() <= before.items()


def test_prefixes_with_one_hash_get_ids_of_their_own(monkeypatch):
    monkeypatch.setattr(link_state_ids, "preferred_id", lambda _: 0xFFFFFFFF)
    first, second, third = (address(f"2001:db8:{n}::").subnet for n in range(3))
    ids = link_state_ids.link_state_ids([second, third], {})
    assert ids == {second: 0xFFFFFFFF, third: 0}
    assert link_state_ids.link_state_ids([first, third], ids) == {first: 1, third: 0}


def test_an_exemption_of_the_other_family_is_ignored():
    network = settled_network(PAIR)
    ours = Exemption(SITE.subnet, protocol=17), Exemption(ports=(5, 5))
    ospf = network.command("a").ospf
    ospf.announce(ospf.announced._replace(exemptions=(*ours, Exemption(Prefix(10 << 24, 8)))))
    network.run(0.1)
    assert set(network.routers["b"].routing.table.exemptions) == set(ours)
