from collections import Counter
from random import Random

import pytest

from qospf.protocol.reservations.requests import State
from qospf.sim.network import Impairment, VirtualNetwork
from qospf.wire.address import IPV4, encode_addresses
from qospf.wire.base_lsas import ExternalLsa
from qospf.wire.checksum import internet_checksum
from qospf.wire.lsa import INITIAL_SEQUENCE, MAX_AGE, MAX_SEQUENCE, Lsa, LsaKey
from qospf.wire.lsa_kinds import LsaKind, kind_of
from qospf.wire.packets import Acknowledgment, Hello, Update
from tests.support.families import both_families, current_family
from tests.support.flows import ask
from tests.support.lsas import make_lsa, twin_key
from tests.support.seeds import seeds_in_turn
from tests.support.topologies import topology
from tests.support.virtual import (
    CHAIN,
    LAN,
    PAIR,
    all_spf_routers,
    database,
    flood_as,
    has_converged,
    interface,
    packet_bytes,
    record_messages,
    restart,
    restart_with_interfaces,
    routes_expected,
    routes_held,
    send_as,
    settled_network,
    warnings,
)

pytestmark = both_families

STRANGER = LsaKey(5, 0x0A000000, 99)
BODY = ExternalLsa(0xFF000000, 1)


def router_key(network, name):
    router_id = network.addressing.router_ids[name]
    return twin_key(LsaKey(1, router_id, router_id))


def sent_lsas(messages, sender):
    return [
        (when, lsa)
        for when, name, m in messages
        if name == sender and isinstance(m, Update)
        for lsa in m.lsas
    ]


def test_13_6_an_lsa_is_repeated_until_acknowledged():
    network = settled_network(CHAIN)
    network.tap = lambda _, d: (
        None if not d.signalling and d.payload[1] == Acknowledgment.TYPE else d
    )
    messages = record_messages(network)
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY))
    network.run(20)
    times = [when for when, _ in sent_lsas(messages, "b")]
    assert len(times) >= 5
    assert times[-1] - times[-2] == pytest.approx(5)
    network.tap = lambda _, datagram: datagram
    network.run(6)
    assert network.routers["b"].settled


def test_13_8_an_older_instance_is_answered_with_ours():
    network = settled_network(PAIR)
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY, sequence=7))
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY, sequence=6))
    assert database(network, "a")[twin_key(STRANGER)][0] == 7


def test_13_4_an_unknown_flush_is_acknowledged_and_forgotten():
    network = settled_network(CHAIN)
    messages = record_messages(network)
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY, age=MAX_AGE))
    assert [type(m) for _, name, m in messages if not isinstance(m, Hello)] == [Acknowledgment]
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY))
    assert twin_key(STRANGER) not in database(network, "b"), "a copy that the flush overtook"
    network.run(10)
    assert network.routers["b"].ospf.as_database.get(twin_key(STRANGER)) is None


def test_an_instance_that_a_peer_drops_as_too_soon_arrives_just_after_the_second():
    network = VirtualNetwork(topology(CHAIN))
    restart(network, "c", min_lsa_arrival_s=1)
    network.run(15)
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY, sequence=1))
    flood_as(network, "a", "b", make_lsa(STRANGER, BODY, sequence=2))
    assert database(network, "c")[twin_key(STRANGER)][0] == 1
    network.run(0.15)
    assert database(network, "c")[twin_key(STRANGER)][0] == 2


def test_a_restarted_router_outbids_its_old_lsas_and_flushes_the_rest():
    network = settled_network(CHAIN)
    for _ in range(5):
        for up in (False, True):
            network.set_carrier(1, up=up)
            network.run(3)
    key = router_key(network, "b")
    before = database(network, "a")
    network.failed_links.add(1)
    restart(network, "b")
    network.run(10)
    after = database(network, "a")
    assert after[key][0] > before[key][0] > INITIAL_SEQUENCE + 9
    assert [(kind_of(k), k.router) for k in before.keys() - after.keys()] == [
        (LsaKind.TE, key.router)
    ]
    assert not warnings(network, "b")
    network.run(4000)
    assert database(network, "a")[key][0] == after[key][0] + 2


@pytest.mark.parametrize("name", "abc")
def test_the_flushes_of_a_routers_last_daemon_do_not_cost_a_flow_its_new_path(name):
    """Neighbours send them back for a second or so, and they are newer than our first LSAs."""
    network, random = settled_network(CHAIN), Random(name)
    network.impairment = Impairment(jitter_s=0.01)
    number = ask(network, "a", "c", 1)
    network.run(1)
    flow = network.routers["a"].signalling.ingress.reservations[number]
    for _ in range(12):
        network.command(name).withdraw(network.now)
        assert network.run_until(lambda: network.routers[name].finished, 10, 0.01)
        network.crash(name)
        network.run(random.uniform(0.4, 1))
        network.start(name)
        if name == "a":
            (ingress := network.command("a").signalling.ingress).restore(number, flow.request)
            flow = ingress.reservations[number]
        assert flow.state is not State.UP
        network.events.clear()
        network.run(12)
        texts = [event.text for _, _, event in network.events]
        assert flow.state is State.UP
        assert len([each for each in texts if "up via" in each]) == 1, texts


@pytest.mark.parametrize("kind", [LsaKind.ROUTER, LsaKind.TE, LsaKind.ROUTER_INFORMATION])
def test_a_flush_of_our_own_lsa_is_replaced_before_any_timer_runs(kind):
    network = settled_network(PAIR)
    router = network.command("a")
    network.inject = lambda _, datagram: router.receive(datagram, network.now)
    (area,) = router.ospf.areas.values()
    ours = next(e for e in area.database if (e.kind, e.key.router) == (kind, router.router_id))
    sequence = ours.lsa.header.sequence
    for ahead in (5, 10):
        flushed = make_lsa(ours.key, ours.lsa.body, sequence + ahead, MAX_AGE)
        send_as(network, "b", "a", Update((flushed,)))
        held = area.database.get(ours.key)
        assert (held.withdrawn, held.lsa.header.sequence) == (False, sequence + ahead + 1)


def test_a_router_that_restarts_no_longer_as_dr_flushes_its_network_lsa():
    network = settled_network(LAN)
    assert [key.router for key in database(network, "a") if kind_of(key) is LsaKind.NETWORK] == [
        network.addressing.router_ids["d"]
    ]
    restart_with_interfaces(network, "d", priority=0)
    network.run(15)
    assert [key.router for key in database(network, "a") if kind_of(key) is LsaKind.NETWORK] == [
        network.addressing.router_ids["c"]
    ]


def test_12_1_6_the_sequence_number_wraps():
    network = settled_network(CHAIN)
    key = router_key(network, "a")
    flood_as(network, "c", "b", make_lsa(key, bytes(4), sequence=MAX_SEQUENCE))
    network.run(10)
    assert database(network, "c")[key][0] < INITIAL_SEQUENCE + 3
    assert has_converged(network)


def test_a_duplicate_router_id_is_named_makes_no_storm_and_heals():
    network = settled_network(CHAIN)
    restart(network, "c", router_id=network.addressing.router_ids["a"])
    network.run(30)
    messages = record_messages(network)
    network.run(100)
    assert any(
        "another router seems to have our router ID" in text for text in warnings(network, "a")
    )
    sent = Counter(lsa.header.key for _, lsa in sent_lsas(messages, "a"))
    assert max(sent.values()) < 50
    assert sent.total() < (100 if current_family() is IPV4 else 200)  # OSPFv3 has more LSAs.
    network.start("c")
    network.run(15)
    assert has_converged(network)


def test_a_flapping_link_is_paced():
    network = settled_network(CHAIN)
    before = database(network, "a")[router_key(network, "b")][0]
    for step in range(400):
        network.set_carrier(1, up=bool(step % 2))
        network.run(0.05)
    assert database(network, "a")[router_key(network, "b")][0] - before < 30
    network.run(3)
    assert has_converged(network)


@pytest.mark.parametrize(("kind", "reaches_c"), [(9, False), (10, True), (11, True)])
def test_opaque_lsas_keep_to_their_scope_whatever_they_hold(kind, reaches_c):
    network = settled_network(CHAIN)
    key = twin_key(LsaKey(kind, 1 << 24 | 77, network.addressing.router_ids["a"] + 50))
    flood_as(network, "a", "b", make_lsa(key, b"\x00\x02\xff\xff"))
    assert (key in database(network, "c")) == reaches_c
    assert (interface(network, "b").database.get(key) is None) == reaches_c
    assert interface(network, "c", 1).database.get(key) is None


@pytest.mark.parametrize(
    "bad",
    [
        lambda: Lsa(make_lsa(STRANGER, BODY).header, bytes(len(make_lsa(STRANGER, BODY).body))),
        lambda: make_lsa(LsaKey(1, 99, 99), b"\0\0\0\x09" * 2),
        lambda: make_lsa(LsaKey(42, 1, 99), bytes(4)),
        lambda: make_lsa(LsaKey(10, 1, 99), bytes(5)),
    ],
)
def test_a_bad_lsa_is_counted_and_the_rest_of_its_packet_is_kept(bad):
    network = settled_network(PAIR)
    good = make_lsa(STRANGER._replace(id=0x0B000000), BODY)
    flood_as(network, "a", "b", bad(), good)
    assert interface(network, "b").dropped == {"bad-lsa": 1}
    assert database(network, "b").keys() - database(network, "a").keys() == {good.header.key}


def damage(random, data):
    data = bytearray(data)
    for _ in range(random.randint(1, 4) if data else 0):
        data[random.randrange(len(data))] = random.choice([0, 1, 255, random.randrange(256)])
    return data[: random.randint(0, len(data))] if random.random() < 0.1 else data


def mend_checksum(payload, ends):
    payload[12:14] = bytes(2)
    if current_family() is IPV4:
        covered = payload[:16] + payload[24:]
    else:
        covered = encode_addresses(ends) + len(payload).to_bytes(4) + (89).to_bytes(4) + payload
    payload[12:14] = internet_checksum(bytes(covered)).to_bytes(2)


@seeds_in_turn("seed", range(8), quick=3)
def test_damaged_packets_with_good_checksums_do_no_lasting_harm(seed):
    description = (
        "{nodes: {a: , b: , c: , d: }, links: [{endpoints: [a, b, c]}, {endpoints: [a, d]}]}"
    )
    network, random = VirtualNetwork(topology(description)), Random(seed)
    messages = record_messages(network)
    network.run(10)
    network.tap = lambda _, datagram: datagram
    originals = [(name, message) for _, name, message in messages if name != "a"]
    for _ in range(1500):
        sender, message = random.choice(originals)
        router_id = network.addressing.router_ids[sender]
        ends = network.addressing.ports[sender][0].speaks_from(network.family), all_spf_routers()
        if isinstance(message, Update):
            lsas = [(lsa.header, bytes(damage(random, lsa.body))) for lsa in message.lsas]
            forged = [
                Lsa.build(h.key, h.options, h.sequence + random.randrange(99), body)
                for h, body in lsas
            ]
            payload = bytearray(packet_bytes(router_id, 0, Update(tuple(forged)), ends))
        else:
            payload = damage(random, packet_bytes(router_id, 0, message, ends))
            mend_checksum(payload, ends)
        send_as(network, sender, "a", bytes(payload))
        network.run(0.02)
    assert interface(network, "a").dropped["malformed"]
    network.run(60)
    assert routes_held(network) == routes_expected(network, "ospf")
    assert routes_held(network, "premium") == routes_expected(network, "ebsp")
