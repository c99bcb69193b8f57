"""Point-to-multipoint and NBMA links, fast hellos, and an interface's address and MTU."""

import pytest
from msgspec.structs import replace

from qospf.daemon.doctor import findings
from qospf.protocol.link import LinkAddress
from qospf.protocol.settings import NetworkType
from qospf.sim.network import Impairment, VirtualNetwork
from qospf.wire.address import IPV4, parse_any_address
from qospf.wire.ip import ALL_D_ROUTERS, ALL_D_ROUTERS_V3, ALL_SPF_ROUTERS, ALL_SPF_ROUTERS_V3
from qospf.wire.packets import Hello, Update
from tests.support.areas import ways
from tests.support.families import both_families, current_family, only_ipv4
from tests.support.flows import reserve
from tests.support.topologies import topology
from tests.support.virtual import (
    PAIR,
    database,
    has_converged,
    interface,
    record_messages,
    reload_interfaces,
    settled_network,
    states,
)

pytestmark = both_families

MULTICAST = (ALL_SPF_ROUTERS, ALL_D_ROUTERS, ALL_SPF_ROUTERS_V3, ALL_D_ROUTERS_V3)


def hub_and_spokes(network_type, *, multicast=True, **options):
    """One link on which the spokes receive packets only from the hub."""
    nodes = {"hub": {}} | {name: {"priority": 0} for name in "abc"}
    link = {"endpoints": list(nodes), "network": network_type, "bandwidth": "10mbit"}
    network = VirtualNetwork(topology({"nodes": nodes, "links": [link]}), **options)
    hub, inject = network.addressing.ports["hub"][0].speaks_from(network.family), network.inject

    def deliver(name, datagram, delay_s=0):
        by_hub = name == "hub" or datagram.source == hub
        if by_hub and (multicast or datagram.destination not in MULTICAST):
            inject(name, datagram, delay_s)

    network.inject = deliver
    return network


def complaints(network, name):
    return " ".join(row["text"] for row in findings(network.routers[name]))


@pytest.mark.parametrize("loss", [0, 0.1])
def test_spokes_reach_each_other_through_a_point_to_multipoint_hub(loss):
    network = hub_and_spokes("point-to-multipoint", impairment=Impairment(loss=loss))
    network.run(10)
    network.impairment = Impairment()
    network.run(15)
    assert states(network, "hub") == ["Full"] * 3
    for address in (network.addressing.router_ids["b"], network.addressing.ports["b"][0].address):
        assert ways(network, "a", address) == ["a hub b"]
    assert database(network, "a") == database(network, "c")
    assert not complaints(network, "hub")


def test_flows_to_different_spokes_share_the_hubs_one_link():
    network = hub_and_spokes("point-to-multipoint")
    network.run(10)
    assert reserve(network, "a", "b", 5) == "a hub b"
    assert "2.5mbit left" in reserve(network, "hub", "c", 5)


def test_without_multicast_it_is_enough_that_the_spokes_name_the_hub():
    network = hub_and_spokes("point-to-multipoint", multicast=False)
    network.run(10)
    assert states(network, "hub") == []
    for name in "abc":
        reload_interfaces(
            network,
            name,
            neighbors=(network.addressing.ports["hub"][0].speaks_from(network.family),),
        )
    network.run(5)
    assert states(network, "hub") == ["Full"] * 3


def test_an_nbma_link_elects_and_floods_with_no_multicast_and_no_retransmission():
    link = {"endpoints": list("abcd"), "network": "nbma"}
    network = VirtualNetwork(topology({"nodes": {name: {} for name in "abcd"}, "links": [link]}))
    network.tap = lambda _name, datagram: None if datagram.destination in MULTICAST else datagram
    network.run(20)
    assert has_converged(network)
    assert [interface(network, name).state for name in "abcd"] == [
        "DROther",
        "DROther",
        "Backup",
        "DR",
    ]
    seen, start = record_messages(network), network.now
    network.command("a").drain(drained=True)
    network.run(10)
    assert database(network, "a") == database(network, "b")
    assert max(when for when, _, message in seen if isinstance(message, Update)) < start + 0.5


def test_doctor_tells_a_point_to_point_hub_that_it_has_several_neighbours():
    network = hub_and_spokes("point-to-multipoint")
    for name in network.routers:
        reload_interfaces(network, name, network=NetworkType.POINT_TO_POINT)
    network.run(20)
    assert "it is point-to-point, and has 3 neighbours" in complaints(network, "hub")


@pytest.mark.parametrize("theirs", [NetworkType.POINT_TO_POINT, NetworkType.POINT_TO_MULTIPOINT])
def test_doctor_at_either_end_recognises_another_network_type(theirs):
    network = hub_and_spokes("broadcast")
    for name in "abc":
        reload_interfaces(network, name, network=theirs)
    network.run(20)
    assert "takes this link for point-to-point or point-to-multipoint" in complaints(network, "hub")
    assert "takes this link for a LAN" in complaints(network, "a")


def test_hellos_under_a_second_say_0_and_find_a_silent_failure_in_one():
    network = settled_network(PAIR.replace("{nodes", "{timers: {hello: 200ms}, nodes"))
    network.run(0.05)
    seen = record_messages(network)
    network.run(2)
    hellos = [message for _, name, message in seen if name == "a" and isinstance(message, Hello)]
    assert (len(hellos), hellos[0].hello_s, hellos[0].dead_s) == (10, 0, 1)
    network.crash("b")
    network.run(1.01)
    assert states(network, "a") == []


@pytest.mark.parametrize("ignoring", ["", "a", "ab"])
def test_mtu_ignore_at_the_end_with_the_larger_mtu_is_enough(ignoring):
    network = VirtualNetwork(topology(PAIR))
    for name in ignoring:
        reload_interfaces(network, name, mtu_ignore=True)
    network.set_links("a", [replace(link, mtu=9000) for link in network.links_of("a")])
    network.run(15)
    assert (states(network, "a") == ["Full"]) == bool(ignoring)
    assert interface(network, "a").mtu == (1500 if ignoring else 9000)


def test_ospf_speaks_from_the_chosen_address_and_waits_for_it():
    network = VirtualNetwork(topology(PAIR))
    text = "10.0.0.1" if current_family() is IPV4 else "fe80::a"
    other = LinkAddress(parse_any_address(text), 24)
    own, link = network.links_of("a")
    reload_interfaces(network, "a", address=other.local)
    network.run(10)
    assert states(network, "a") == []
    assert f"it lacks the address {text}" in complaints(network, "a")
    network.set_links("a", [own, replace(link, addresses=(*link.addresses, other))])
    network.run(10)
    (neighbor,) = network.routers["b"].ospf.neighbors()
    assert (neighbor.address, neighbor.state.label) == (other.local, "Full")


@only_ipv4
def test_a_renumbered_lan_is_not_spoken_on_from_a_service_address():
    network = VirtualNetwork(topology(PAIR))
    links = {name: network.links_of(name) for name in "ab"}
    for has_subnet in (False, True):
        for number, name in enumerate("ab"):
            own, link = links[name]
            reload_interfaces(network, name, network=NetworkType.BROADCAST)
            renumbered = [LinkAddress(0x0B000001 + number, 24)] * has_subnet
            addresses = LinkAddress(0x0A000001 + number, 32), *renumbered
            network.set_links(name, [own, replace(link, addresses=addresses)])
        network.run(20)
    assert states(network, "a") == ["Full"]
