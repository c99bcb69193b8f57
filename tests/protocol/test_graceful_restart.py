"""qospf's own graceful restart: no router's routes or pinned flows change while it lasts."""

import msgspec
import pytest

from qospf.protocol.host import Host
from qospf.protocol.reservations.path_selection import Refusal
from qospf.protocol.restart import Handover
from tests.protocol.test_areas import BEYOND, three_triangles, two_borders
from tests.support.families import both_families
from tests.support.flows import ask, pinned_path, reserve
from tests.support.virtual import CHAIN, LAN, PAIR, has_converged, reload, settled_network, states

pytestmark = both_families


def forwarding(network):
    """The routes and pins that each kernel would hold, leaving out routers that are restarting."""
    return {
        name: (router.routing.table, dict(network.pins[name]))
        for name, router in network.routers.items()
        if not router.ospf.restarting
    }


def restart_and_watch(network, name, pause_s):
    before, run = forwarding(network), network.run

    def run_watching(duration_s):
        for _ in range(max(1, round(duration_s / 0.002))):
            run(0.002)
            for who, now in forwarding(network).items():
                assert now == before[who], who

    network.run = run_watching
    network.restart_gracefully(name, pause_s)
    network.run(3)
    network.run = run
    assert forwarding(network) == before


def last_reason(network, name):
    texts = [e.text for _, who, e in network.events if who == name and "restart is over" in e.text]
    return texts[-1].partition(", as ")[2]


@pytest.mark.parametrize(
    ("description", "name"),
    [
        *((CHAIN, "b"), (LAN, "d"), (LAN, "c"), (LAN, "a")),
        *((two_borders(type="nssa"), "right"), (BEYOND, "far")),
    ],
)
def test_no_route_changes_anywhere(description, name):
    network = settled_network(description)
    restart_and_watch(network, name, pause_s=6)  # longer than the dead interval
    assert last_reason(network, name) == "all its adjacencies are back"
    assert not any(
        each.helped for router in network.routers.values() for each in router.ospf.neighbors()
    )


@pytest.mark.parametrize("name", "apxz")
def test_a_reservation_keeps_its_path_and_its_pins(name):
    description = three_triangles() | {"reservations": {"refresh": "2s"}}
    description["nodes"]["h"] = {"kind": "host"}
    description["links"].append({"endpoints": ["z", "h"]})
    network = settled_network(description)
    reserve(network, "a", "h", 100)
    network.run(3)
    restart_and_watch(network, name, pause_s=1)
    network.run(30)
    assert pinned_path(network, "a", 1) == "a p x q y r z"
    assert not [event.text for _, _, event in network.events if "rerouting" in event.text]


def test_a_handover_survives_being_stored():
    network = settled_network(CHAIN)
    reserve(network, "a", "c", 1)
    router = network.command("a")
    router.prepare_restart(network.now)
    assert network.run_until(lambda: router.finished, 2)
    assert router.handover.flows.own_paths
    assert (
        msgspec.json.decode(msgspec.json.encode(router.handover), type=Handover) == router.handover
    )


def test_it_ends_early_if_a_link_has_failed_meanwhile():
    network = settled_network(CHAIN)
    network.restart_gracefully("b", 1)
    network.set_carrier(1, up=False)
    network.run(1)
    assert last_reason(network, "b") == "the topology has changed"
    assert network.run_until(lambda: has_converged(network), 10)


def test_it_ends_if_a_neighbour_never_answers():
    network = settled_network(CHAIN)
    network.restart_gracefully("b", 1)
    network.crash("c")
    with pytest.raises(Refusal, match="this router is restarting"):
        ask(network, "b", "a", 1)
    network.run(11)
    assert last_reason(network, "b") == "its time is up"


def test_with_neighbours_that_do_not_help_it_is_an_ordinary_start():
    network = settled_network(CHAIN)
    for name in "ac":
        reload(network, name, helper=False)
    network.run(2)
    network.restart_gracefully("b", 6)
    assert network.run_until(lambda: has_converged(network), 5)


@pytest.mark.parametrize(("steers", "has_left"), [(True, True), (False, False)])
def test_it_stays_a_second_for_a_foreign_helper_to_compute_its_routes(steers, has_left):
    network = settled_network(CHAIN)
    network.command("a").set_host(Host(steers=steers), network.now)
    network.run(5)
    (router := network.command("b")).prepare_restart(network.now)
    network.run(1.1)
    assert router.finished == has_left
    network.run(0.3)
    assert router.handover


@pytest.mark.parametrize("has_handed_over", [False, True])
def test_a_router_that_is_stopped_during_its_farewell_is_not_helped(has_handed_over):
    network = settled_network(PAIR)
    network.command("a").prepare_restart(network.now)
    network.run(1 if has_handed_over else 0.002)
    assert network.routers["b"].ospf.helped
    assert network.routers["a"].finished == has_handed_over
    network.withdraw("a")
    network.run(2)
    assert not network.routers["b"].ospf.helped
    assert "Full" not in states(network, "b")
    assert (network.routers["a"].finished, network.routers["a"].handover) == (True, None)
