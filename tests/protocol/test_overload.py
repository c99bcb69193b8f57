"""An overloaded router batches added links and routers, but acts on a failure at once."""

import pytest

from qospf.wire.lsa import MAX_AGE, LsaKey, LsaType
from qospf.wire.packets import Acknowledgment, Update
from tests.support.families import both_families
from tests.support.lsas import make_lsa
from tests.support.virtual import (
    interface,
    packet_in,
    record_messages,
    reload_interfaces,
    routes_held,
    send_as,
    settled_network,
)

pytestmark = both_families

RING = """
nodes: {a: , b: , c: , d: }
links:
  - {endpoints: [a, b]}
  - {endpoints: [b, c]}
  - {endpoints: [c, d]}
  - {endpoints: [d, a], cost: 99}
"""
B_TO_C = 1


def opaque():
    return make_lsa(LsaKey(LsaType.OPAQUE_AREA, 200 << 24, 0x09090909), b"text")


def run_late(network, duration_s, lag_s=0.5):
    for _ in range(round(duration_s / 0.05)):
        network.command("a").note_lag(lag_s, network.now)
        network.run(0.05)


def way_to_c(network):
    return routes_held(network)["c"]["a"]


@pytest.mark.parametrize(
    ("lag_s", "reroutes", "waits"), [(0.5, False, True), (0.02, False, False), (0.5, True, False)]
)
def test_a_link_that_returns_waits_only_on_a_late_router_whose_turn_nobody_awaits(
    lag_s, reroutes, waits
):
    network = settled_network(f"{RING}fast_reroute: {reroutes}")
    network.set_carrier(B_TO_C, up=False)
    network.run(5)
    network.set_carrier(B_TO_C, up=True)
    while routes_held(network)["c"]["b"] != ["c"]:
        run_late(network, 0.05, lag_s)
    run_late(network, 1, lag_s)
    assert way_to_c(network) == (["d"] if waits else ["b"])
    run_late(network, 3, lag_s)
    assert way_to_c(network) == ["b"]


@pytest.mark.parametrize("behind_good_news", [False, True])
@pytest.mark.parametrize("loss", ["carrier", "cost"])
def test_bad_news_never_waits(loss, behind_good_news):
    network = settled_network(RING)
    run_late(network, 0.1)
    if behind_good_news:
        network.command("a").routing.topology_changed(grew=True)
    if loss == "carrier":
        network.set_carrier(B_TO_C, up=False)
    else:
        reload_interfaces(network, "b", cost=1000)
    run_late(network, 0.05)
    assert way_to_c(network) == ["d"]


def test_good_news_that_never_pauses_waits_only_for_so_long():
    network = settled_network(f"{RING}fast_reroute: false")
    routing = network.routers["a"].routing
    run_late(network, 0.1)
    runs, started = routing.runs, network.now
    while routing.runs == runs and network.now < started + 60:
        network.command("a").routing.topology_changed(grew=True)
        run_late(network, 0.5)
    assert network.now - started == pytest.approx(20, abs=0.6)


def test_a_late_router_measures_no_delay_until_it_has_caught_up():
    network = settled_network(RING)
    network.start("a")
    run_late(network, 20)
    assert interface(network, "a").measured_delay_s is None
    network.run(20)
    assert interface(network, "a").measured_delay_s is not None


def times_sent_by_a(seen, lsa):
    return [
        when
        for when, sender, message in seen
        if sender == "a" and isinstance(message, Update)
        if any(each.header.key == lsa.header.key for each in message.lsas)
    ]


@pytest.mark.parametrize(("lag_s", "held_s"), [(0.5, 0.5), (0.02, 0)])
def test_a_late_router_holds_a_new_opaque_lsa_but_not_its_withdrawal(lag_s, held_s):
    network = settled_network(RING)
    for lsa, expected_s in [(opaque(), held_s), (opaque().aged(MAX_AGE), 0)]:
        run_late(network, 2, lag_s)
        seen, arrived_at = record_messages(network), network.now
        send_as(network, "b", "a", Update((lsa,)))
        run_late(network, 1, lag_s)
        assert times_sent_by_a(seen, lsa)[0] - arrived_at == pytest.approx(expected_s, abs=0.01)


@pytest.mark.parametrize(("lag_s", "first_repeat_s"), [(0.5, 5), (0.02, 1.1)])
def test_a_late_router_retransmits_after_the_configured_interval(lag_s, first_repeat_s):
    network = settled_network(RING)
    seen = record_messages(network)
    record = network.tap
    network.tap = lambda name, sent: (
        None
        if not sent.signalling and isinstance(packet_in(sent).message, Acknowledgment)
        else record(name, sent)
    )
    run_late(network, 0.1, lag_s)
    arrived_at = network.now
    send_as(network, "b", "a", Update((opaque(),)))
    run_late(network, 6, lag_s)
    assert times_sent_by_a(seen, opaque())[1] - arrived_at == pytest.approx(
        first_repeat_s, abs=0.01
    )
