"""Each area border router finds the next part of a flow's path."""

from msgspec.structs import replace

from qospf.daemon.flow_views import own_reservation
from qospf.wire.signalling import Probe, decode_signal, encode_signal
from tests.protocol.test_areas import BEYOND, three_triangles
from tests.support.families import both_families
from tests.support.flows import (
    assert_not_overbooked,
    leftovers,
    outcome_of,
    pinned_path,
    request,
    reserve,
)
from tests.support.virtual import settled_network

pytestmark = both_families


def reservation(network, name="a", number=1):
    return network.routers[name].signalling.ingress.reservations[number]


def test_a_flow_is_reserved_across_three_areas_and_released():
    network = settled_network(three_triangles())
    reserve(network, "a", "z", 100)
    assert pinned_path(network, "a", 1) == "a p x q y r z"
    row = own_reservation(network.routers["a"], reservation(network), {})
    assert (row["state"], row["unprotected"], len(row["path"])) == ("up", None, 7)
    first = reservation(network).path.path_id
    network.run(60)
    assert reservation(network).path.path_id == first
    network.command("a").signalling.ingress.release(1)
    network.run(5)
    assert not leftovers(network)


def test_a_refusal_names_what_is_short_in_an_area_that_the_ingress_cannot_see():
    network = settled_network(three_triangles())
    reserve(network, "y", "z", 700)
    network.run(2)
    refusal = reserve(network, "a", "z", 100, port=2)
    assert refusal.startswith("beyond y, no path is wide enough")
    assert "has 50mbit left" in refusal
    assert_not_overbooked(network)


def test_a_border_router_learns_from_the_ingress_what_its_database_does_not_yet_say():
    description = three_triangles() | {"reservations": {"threshold": "99%", "period": "600s"}}
    description["links"][6]["bandwidth"] = "1gbit"
    description["links"][6]["cost"] = 9
    network = settled_network(description)
    reserve(network, "r", "z", 300)
    reserve(network, "a", "z", 500, port=2, algorithm="lcc")
    assert pinned_path(network, "a", 1) == "a p x q y z"


def test_a_failure_or_a_drain_in_another_area_moves_the_flow():
    description = three_triangles()
    description["links"][6] |= {"bandwidth": "1gbit", "cost": 9}
    network = settled_network(description)
    reserve(network, "a", "z", 100)
    assert pinned_path(network, "a", 1) == "a p x q y r z"
    network.command("r").drain(drained=True)
    network.run(2)
    assert pinned_path(network, "a", 1) == "a p x q y z"
    network.command("r").drain(drained=False)
    network.set_carrier(6, up=False)
    network.run(2)
    assert pinned_path(network, "a", 1) == "a p x q y r z"


def test_a_border_router_is_an_ingress_into_each_of_its_areas():
    network = settled_network(three_triangles())
    assert reserve(network, "x", "a", 100) == "x p a"
    reserve(network, "x", "z", 100, port=2)
    assert pinned_path(network, "x", 2) == "x q y r z"


def test_a_flow_crosses_the_transit_area_of_a_virtual_link():
    network = settled_network(BEYOND)
    reserve(network, "leaf", "core", 1)
    assert pinned_path(network, "leaf", 1) == "leaf far wide near core"
    reserve(network, "core", "leaf", 1)
    assert pinned_path(network, "core", 1) == "core near wide far leaf"


def test_a_probe_shows_the_whole_way():
    network = settled_network(three_triangles())
    number = network.command("a").signalling.probe_only.start(request(network, "z", 100))
    outcome = outcome_of(network, "a", number)
    assert (outcome.refusal, len(outcome.findings[0].route)) == (None, 7)
    assert "no answer" not in str(outcome.findings)


def test_a_probe_that_a_router_of_the_first_release_has_passed_on_is_refused_at_the_border():
    def forget_new_fields(name, datagram):
        if name != "p" or not datagram.signalling:
            return datagram
        message = decode_signal(datagram.payload)
        older = replace(message, extensible=False) if isinstance(message, Probe) else message
        return replace(datagram, payload=encode_signal(older))

    network = settled_network(three_triangles())
    network.tap = forget_new_fields
    assert "too old to reserve there" in reserve(network, "a", "z", 100)
