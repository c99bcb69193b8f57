import pytest
from msgspec.structs import replace

from qospf.protocol.link import LinkAddress
from qospf.protocol.settings import Intervals
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV4
from qospf.wire.base_lsas import ExternalLsa
from qospf.wire.lsa import OPAQUE_TYPES, LsaKey
from qospf.wire.lsa_kinds import LsaKind, kind_of
from qospf.wire.packets import Description, Request, Update
from tests.support.families import both_families, current_family, only_ipv4, twin
from tests.support.lsas import make_lsa, twin_key
from tests.support.topologies import topology
from tests.support.virtual import (
    CHAIN,
    LAN,
    PAIR,
    database,
    deny_opaque,
    flood_as,
    has_converged,
    interface,
    loopback,
    record_messages,
    restart,
    restart_with_interfaces,
    routes_held,
    send_as,
    settled_network,
    states,
    warnings,
)

pytestmark = both_families


def roles(network):
    return {name: interface(network, name).state.value for name in network.routers}


def change_link(network, name, **changes):
    lo, first, *rest = network.links_of(name)
    network.set_links(name, [lo, replace(first, **changes), *rest])


def test_an_adjacency_does_not_wait_for_the_hello_interval():
    network = VirtualNetwork(topology(PAIR.replace("{nodes", "{timers: {hello: 10}, nodes")))
    network.run(0.3)
    assert has_converged(network)
    network.withdraw("a")
    network.run(1)
    network.start("a")
    network.run(2)
    assert has_converged(network)


def test_9_4_highest_priority_then_router_id_wins():
    network = settled_network(
        LAN.replace("a: ,", "a: {priority: 9},").replace("d: }", "d: {priority: 0}}")
    )
    assert roles(network) == {"a": "DR", "b": "DROther", "c": "Backup", "d": "DROther"}
    assert sorted(states(network, "b")) == ["2-Way", "Full", "Full"]
    assert has_converged(network)


def test_9_4_the_backup_takes_over_and_a_returning_router_does_not_preempt():
    network = settled_network(LAN)
    assert roles(network) == {"a": "DROther", "b": "DROther", "c": "Backup", "d": "DR"}
    network.crash("d")
    network.run(6)
    assert roles(network) == {"a": "DROther", "b": "Backup", "c": "DR"}
    network.start("d")
    network.run(2)  # less than the wait timer: d has seen the backup DR (BackupSeen)
    assert roles(network) == {"a": "DROther", "b": "Backup", "c": "DR", "d": "DROther"}
    network.run(5)
    assert has_converged(network)
    networks = [key for key in database(network, "a") if kind_of(key) is LsaKind.NETWORK]
    assert [key.router for key in networks] == [network.addressing.router_ids["c"]], (
        "its old one is flushed"
    )


def test_a_silent_neighbour_lasts_one_dead_interval():
    network = settled_network(PAIR)
    network.crash("b")
    network.run(2.9)
    assert states(network, "a") == ["Full"]
    network.run(1.2)
    assert states(network, "a") == []
    assert loopback(network, "b") not in network.routers["a"].routing.table.best_effort


def test_a_one_way_link_carries_no_routes():
    network = settled_network(PAIR)
    network.tap = lambda name, datagram: datagram if name == "a" else None
    network.run(6)
    assert (states(network, "a"), states(network, "b")) == ([], ["Init"])
    assert routes_held(network) == {"a": {}, "b": {}}


def test_an_mtu_mismatch_is_named_and_heals_without_a_restart():
    network = VirtualNetwork(topology(PAIR))
    change_link(network, "a", mtu=1400)
    network.run(20)
    assert states(network, "a") == ["ExStart"]
    assert "its MTU is 1500, ours 1400" in warnings(network, "a")[0]
    assert "its MTU is 1400, ours 1500" in warnings(network, "b")[0]
    change_link(network, "a", mtu=1500)
    network.run(6)
    assert has_converged(network)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda n: restart_with_interfaces(n, "a", intervals=Intervals(2, 8)), "timers"),
        (lambda n: restart(n, "a", area=1), "area"),
        (lambda n: restart(n, "a", router_id=n.addressing.router_ids["b"]), "router-id"),
    ],
)
def test_a_neighbour_that_disagrees_is_counted_and_named(change, reason):
    assert_refused(change, reason)


@only_ipv4
@pytest.mark.parametrize(
    ("address", "reason"),
    [(LinkAddress(0xC6120001, 24), "mask"), (LinkAddress(0xC6120909, 29), "subnet")],
)
def test_so_is_one_in_another_subnet(address, reason):
    assert_refused(lambda network: change_link(network, "a", addresses=(address,)), reason)


def assert_refused(change, reason):
    network = VirtualNetwork(topology(PAIR.replace("10mbit", "10mbit, network: broadcast")))
    change(network)
    network.run(10)
    assert states(network, "b") == []
    assert interface(network, "b").dropped[reason] >= 5
    assert warnings(network, "b")


def test_a_passive_interface_is_advertised_and_silent():
    network = VirtualNetwork(
        topology(
            "{nodes: {a: , b: , h: {kind: host}}, links: [{endpoints: [a, h]}, {endpoints: "
            "[a, b]}]}"
        )
    )
    network.run(5)
    assert interface(network, "a").sent == 0
    assert (
        twin(network.addressing.links[0][0].subnet)
        in network.routers["b"].routing.table.best_effort
    )


@only_ipv4
def test_a_neighbour_without_opaque_support_is_offered_none():
    network = VirtualNetwork(topology(CHAIN))
    deny_opaque(network)
    messages = record_messages(network)
    network.run(10)
    assert states(network, "b") == ["Full", "Full"]
    offered = [h for *_, m in messages if isinstance(m, Description) for h in m.headers]
    offered += [lsa.header for *_, m in messages if isinstance(m, Update) for lsa in m.lsas]
    assert offered
    assert not OPAQUE_TYPES & {header.type for header in offered}


def test_a_large_database_is_exchanged_in_packets_that_fit():
    network = settled_network(CHAIN)
    externals = [make_lsa(LsaKey(5, n << 8, 99), ExternalLsa(0xFFFFFF00, 1)) for n in range(2000)]
    flood_as(network, "a", "b", *externals[:1000])
    flood_as(network, "a", "b", *externals[1000:])
    sizes, header_bytes = [], 20 if current_family() is IPV4 else 40
    network.tap = lambda _, datagram: sizes.append(len(datagram.payload) + header_bytes) or datagram
    restart(network, "c")
    network.run(3)
    assert len(database(network, "c")) > 2000
    assert database(network, "c") == database(network, "b")
    assert 1400 < max(sizes) <= 1500


@pytest.mark.parametrize("kind", [Request, Description])
def test_a_bad_request_or_description_restarts_the_exchange(kind):
    network, unknown = settled_network(PAIR), twin_key(LsaKey(1, 9, 9))
    message = Request((unknown,)) if kind is Request else Description(1500, 0x42, 0, 12345)
    send_as(network, "b", "a", message)
    network.run(0)
    assert states(network, "a") == ["ExStart"]
    network.run(3)
    assert has_converged(network)


def test_an_interface_may_vanish_and_return():
    network = settled_network(CHAIN)
    network.set_links("c", network.links_of("c")[:1])
    network.run(5)
    assert "c" not in routes_held(network)["a"]
    network.set_links("c", network.links_of("c"))
    network.run(2)
    assert has_converged(network)
