"""Authentication of OSPF packets and of reservation signalling."""

from itertools import pairwise

import pytest
from msgspec.structs import replace

from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV4
from qospf.wire.authentication import KEY_ALGORITHMS, Key, is_signed_with, sign, stamp_of
from qospf.wire.packets import Acknowledgment, Hello, encode_packet
from qospf.wire.v3.packets import trailer_offset
from qospf.wire.v3.trailer import trailer_at, with_trailer
from tests.support.families import both_families, current_family, only_ipv4, only_ipv6
from tests.support.flows import path_of, reserve
from tests.support.topologies import topology
from tests.support.virtual import (
    PAIR,
    adjacency_losses,
    all_spf_routers,
    interface,
    packet_bytes,
    packet_in,
    reload_interfaces,
    restart_with_interfaces,
    send_as,
    settled_network,
    states,
)

pytestmark = both_families

OLD, NEW = Key(1, "hmac-sha-1", "old-secret"), Key(2, "hmac-sha-256", "new-secret")


def keyed(algorithm="hmac-sha-1", secret="old-secret"):
    return PAIR[:-1] + f", keys: [{{algorithm: {algorithm}, key: {secret}}}]}}"


def dropped(network, name):
    return interface(network, name).dropped


def numbers_of(datagram):
    """The key ID and the sequence number of an OSPF packet."""
    if current_family() is IPV4:
        return stamp_of(datagram.payload)[::2]
    offset = trailer_offset(datagram.payload, packet_in(datagram).message)
    return trailer_at(datagram.payload, offset)[1:]


def signed_hello(network, key, sequence):
    hello = Hello(0, 1, 2, 1, 4, 0, 0, (2,))
    if current_family() is IPV4:
        return sign(encode_packet(1, 0, hello), key, sequence)
    source = network.addressing.links[0][0].link_local
    return with_trailer(packet_bytes(1, 0, hello, None), key, sequence, source)


def record(network, sender):
    seen = []
    network.tap = lambda name, d: (seen.append(d) if name == sender else None) or d
    return seen


@pytest.mark.parametrize("algorithm", KEY_ALGORITHMS[2:])
def test_with_one_key_all_works_and_with_another_nothing(algorithm):
    assert_keys_must_match(algorithm)


@only_ipv4
@pytest.mark.parametrize("algorithm", KEY_ALGORITHMS[:2])
def test_ospfv2_has_passwords_and_md5_too(algorithm):
    assert_keys_must_match(algorithm)


def assert_keys_must_match(algorithm):
    network = settled_network(keyed(algorithm, "secret"))
    assert reserve(network, "a", "b", 1) == "a b"
    restart_with_interfaces(network, "b", keys=(Key(1, algorithm, "wrong"),))
    network.run(10)
    assert states(network, "a") == states(network, "b") == []
    assert dropped(network, "a")["key"]
    assert not any(
        "secret" in event.text or "wrong" in event.text for _, _, event in network.events
    )


@pytest.mark.parametrize("keys", [(), (Key(1, "password", "old"),)])
def test_another_kind_of_authentication_is_named(keys):
    network = settled_network(keyed())
    restart_with_interfaces(network, "b", keys=keys)
    network.run(10)
    ours = "a digest" if current_family() is IPV4 else "an authentication trailer"
    assert f"and we use {ours}" in interface(network, "a").last_drop


@only_ipv4
def test_every_changed_bit_is_noticed():
    packet = sign(encode_packet(1, 0, Hello(0, 1, 2, 1, 4, 0, 0, (2,))), NEW, 7)
    assert is_signed_with(packet, NEW)
    assert stamp_of(packet) == (2, 32, 7)
    for bit in range(8 * len(packet)):
        assert not is_signed_with((int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet)), NEW)


def test_a_long_key_in_the_other_form_says_what_to_set():
    network = settled_network(keyed("hmac-sha-256", "x" * 40))
    restart_with_interfaces(network, "b", keys=(Key(1, "hmac-sha-256", "x" * 40, plain_hmac=True),))
    network.run(2)
    assert "plain_hmac = true" in interface(network, "a").last_drop


@only_ipv6
def test_a_key_in_frr_8s_form_says_what_to_set():
    network = settled_network(keyed())
    restart_with_interfaces(network, "b", keys=(replace(OLD, swapped_protocol_id=True),))
    network.run(5)
    assert "set swapped_protocol_id = true" in interface(network, "a").last_drop
    reload_interfaces(network, "a", keys=(replace(OLD, swapped_protocol_id=True),))
    network.run(5)
    assert states(network, "a") == ["Full"]


@only_ipv6
def test_ospfv3_passes_over_a_key_that_only_ospfv2_can_use():
    network = settled_network(keyed())
    reload_interfaces(network, "a", keys=(Key(7, "md5", "for-ospfv2"), OLD))
    network.run(10)
    assert not adjacency_losses(network)


def test_keys_roll_over_by_reload_or_by_time_and_no_adjacency_is_lost():
    network = settled_network(keyed())
    reserve(network, "a", "b", 1)
    for keys in ((OLD, NEW), (NEW, OLD), (NEW,)):
        for name in "ab":
            reload_interfaces(network, name, keys=keys)
            network.run(6)
    third = Key(3, "hmac-sha-512", "third", send_from_s=network.now + 10)
    for name in "ab":
        reload_interfaces(
            network, name, keys=(replace(NEW, accept_until_s=network.now + 20), third)
        )
    seen = record(network, "a")
    network.run(60)
    used = [numbers_of(each)[0] for each in seen if not each.signalling]
    assert used == sorted(used)
    assert (used[0], used[-1]) == (2, 3)
    assert not adjacency_losses(network)
    assert not dropped(network, "a")
    assert path_of(network, "a", 1) == "a b"
    send_as(network, "a", "b", signed_hello(network, NEW, 10**6))
    network.run(0.1)
    assert "expired" in interface(network, "b").last_drop


def test_the_last_key_outlives_its_time():
    network = settled_network(keyed())
    for name in "ab":
        reload_interfaces(network, name, keys=(replace(OLD, accept_until_s=network.now + 1),))
    network.run(20)
    assert not adjacency_losses(network)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_recording_is_refused(restarted):
    network = VirtualNetwork(topology(keyed()))
    seen = record(network, "a")
    network.run(5)
    reserve(network, "a", "b", 1)
    recording = seen.copy()
    if restarted:
        network.start("b")
    network.run(10)
    before = network.now
    for datagram in recording:
        network.inject("b", datagram)
    network.run(0.5)
    signals = sum(each.signalling for each in recording)
    assert dropped(network, "b")["replay"] == len(recording) - signals
    assert dropped(network, "b")["signalling-replay"] == signals > 0
    assert not adjacency_losses(network, before)


def test_signalling_that_is_forged_or_bare_is_refused():
    network = settled_network(keyed())
    seen = record(network, "a")
    reserve(network, "a", "b", 1)
    probe = next(each for each in seen if b"probe" in each.payload)
    for payload in (probe.payload[:-1] + b"x", probe.payload[48:]):
        network.inject("b", replace(probe, payload=payload))
    network.run(0.1)
    assert dropped(network, "b") == {"signalling-key": 2}


def test_after_a_burst_and_a_restart_the_sequence_number_does_not_fall():
    network = settled_network(keyed())
    seen = record(network, "a")
    ospf = network.command("a").ospf
    for _ in range(5000):
        ospf.send(interface(network, "a"), all_spf_routers(), Hello(0, 1, 2, 1, 4, 0, 0, ()))
    network.run(0.01)
    network.start("a")
    network.run(2)
    numbers = [numbers_of(each)[1] for each in seen if not each.signalling]
    assert numbers == sorted(numbers)
    assert states(network, "b") == ["Full"]


@only_ipv6
def test_each_half_of_the_number_rises_as_frr_8_wants_even_across_a_graceful_restart():
    network = settled_network(keyed())
    seen = record(network, "a")
    ospf = network.command("a").ospf
    for _ in range(5000):
        ospf.send(interface(network, "a"), all_spf_routers(), Acknowledgment(()))
    network.restart_gracefully("a", 1)
    network.run(5)
    numbers = [numbers_of(each)[1] for each in seen if not each.signalling]
    for before, after in pairwise(divmod(each, 1 << 32) for each in numbers):
        assert before[0] <= after[0]
        assert before[1] < after[1]
    assert states(network, "b") == ["Full"]
