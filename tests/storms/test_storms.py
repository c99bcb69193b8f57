"""Runs some hundreds of storms, and shows that each of their checks can fail."""

import pytest
from msgspec.structs import replace

from qospf.lsdb.externals import Viewpoint
from qospf.paths import hop_by_hop
from qospf.paths.adaptive.order import Order
from qospf.paths.choosers import SweptChooser
from qospf.paths.graph import Goal
from qospf.protocol.adaptive.leader import Leader
from qospf.protocol.ospf import neighbor_machine, origination
from qospf.protocol.reservations.admission import AdmissionControl
from qospf.protocol.reservations.host_checks import HostChecks
from qospf.protocol.reservations.ingress import Ingress
from qospf.protocol.routing import area_snapshot, exemptions
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.border.summarising import Summariser
from qospf.wire.address import IPV6
from tests.storms.area_storm import AreaStorm
from tests.storms.storm import Storm
from tests.storms.traffic_storm import TrafficStorm
from tests.support.families import both_families, chosen
from tests.support.seeds import seeds_in_turn

# With a longer list of algorithms to draw from, this seed would give a different storm.
ALGORITHMS_OF_SEED_5912 = ("ebsp",) * 8


@seeds_in_turn("first", range(0, 200, 20), quick=2)
@both_families
def test_twenty_storms(first):
    for seed in range(first, first + 20):
        Storm(seed).run()


def test_a_wrap_that_an_older_copy_interrupts_still_ends():
    Storm(5912, ALGORITHMS_OF_SEED_5912).run()


def test_a_class_without_a_backup_does_not_loop_over_links_beside_a_failed_lan():
    Storm(322).run()


def test_a_flow_ends_when_its_egress_is_left_with_a_default_that_leads_nowhere():
    Storm(30445).run()


def test_an_ipv6_class_without_a_backup_does_not_return_by_a_parallel_link():
    with chosen(IPV6):
        Storm(31070).run()


def test_a_reverse_direction_may_lose_its_path_just_as_it_gets_it():
    Storm(382).run()


def forget_to_exchange(monkeypatch):
    row = (neighbor_machine.State.ExStart, neighbor_machine.NeighborEvent.NegotiationDone)
    monkeypatch.setitem(neighbor_machine._TABLE, row, lambda *_: neighbor_machine.State.Exchange)


def forget_to_outbid(monkeypatch):
    monkeypatch.setattr(origination.Originator, "note_self_originated", lambda *_: None)


def lose_an_equal_cost_hop(monkeypatch):
    route = AreaSnapshot.route_to
    monkeypatch.setattr(
        AreaSnapshot,
        "route_to",
        lambda *a: (r := route(*a)) and replace(r, next_hops=r.next_hops[:1]),
    )


def take_any_link(monkeypatch):
    def first_link(chooser, _goal):
        return next(iter(chooser.problem.graph.leaving.get(chooser._source, ())), None)

    monkeypatch.setattr(SweptChooser, "choice", first_link)


def keep_old_class_routes(monkeypatch):
    monkeypatch.setattr(SweptChooser, "moved_since", lambda *_: set())


def never_expire(monkeypatch):
    monkeypatch.setattr(AdmissionControl, "_expire", lambda *_: None)


def ignore_waypoints(monkeypatch):
    monkeypatch.setattr(AreaSnapshot, "goal_of", lambda _, destination: Goal(destination.exits))


def ask_for_no_exemption(monkeypatch):
    monkeypatch.setattr(exemptions, "own_exemptions", lambda *_: ())


def count_our_own_externals(monkeypatch):
    monkeypatch.setattr(
        area_snapshot, "Viewpoint", lambda _, *rest, **more: Viewpoint(0, *rest, **more)
    )


def miss_changes_of_host_routes(monkeypatch):
    monkeypatch.setattr(exemptions.Exemptions, "may_change", lambda *_: False)
    monkeypatch.setattr(HostChecks, "forget_routes", lambda *_: False)


def follow_links_alone(monkeypatch):
    monkeypatch.setattr(Ingress, "_review_path", lambda *_: None)
    monkeypatch.setattr(HostChecks, "objection", lambda *_, **__: None)


def after_many_seeds(*case):
    return pytest.param(*case, marks=pytest.mark.more_seeds)


PLAIN, WITH_AN_OUTSIDE = range(2, 400, 2), range(1, 400, 2)


@pytest.mark.parametrize(
    ("fault", "complaint", "among"),
    [
        (forget_to_exchange, "databases differ", PLAIN),
        (forget_to_outbid, "databases differ|routes are wrong", PLAIN),
        (lose_an_equal_cost_hop, "routes are wrong", PLAIN),
        (take_any_link, "a class loops", PLAIN),
        (keep_old_class_routes, "a table has drifted", PLAIN),
        after_many_seeds(never_expire, "has leaked", PLAIN),
        (ignore_waypoints, "a class is worse off", WITH_AN_OUTSIDE),
        after_many_seeds(ask_for_no_exemption, "a class is worse off", WITH_AN_OUTSIDE),
        (count_our_own_externals, "an outside route is wrong", WITH_AN_OUTSIDE),
        after_many_seeds(miss_changes_of_host_routes, "worse off|ends too soon", WITH_AN_OUTSIDE),
        (follow_links_alone, "flow is worse off|ends too soon", WITH_AN_OUTSIDE),
    ],
)
def test_a_deliberate_fault_is_found(monkeypatch, fault, complaint, among):
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        [Storm(seed).run() for seed in among]


@seeds_in_turn("first", [1, 6, 11, 16, 21, 26, 31, 36], quick=2)
@both_families
def test_storms_in_several_areas(first):
    for seed in range(first, first + 5):
        if seed % 20:  # Those run for hours of virtual time.
            AreaStorm(seed).run()


def choose_freely_at_a_border(monkeypatch):
    def last_link(network, source, _goal):
        return network.graph.leaving[source][-1]

    monkeypatch.setattr(hop_by_hop, "_first_hop_of_waypoint", last_link)


def summarise_nothing(monkeypatch):
    monkeypatch.setattr(Summariser, "_takes", lambda *_: False)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        after_many_seeds(choose_freely_at_a_border, "a class is worse off"),
        (summarise_nothing, "does not arrive"),
    ],
)
def test_a_deliberate_fault_of_a_border_router_is_found(monkeypatch, fault, complaint):
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        [AreaStorm(seed).run() for seed in range(1, 20)]


@seeds_in_turn("first", range(0, 60, 10), quick=1)
@both_families
def test_storms_with_an_adaptive_class(first):
    for seed in range(first + 1, first + 10):
        for kind in (Storm, AreaStorm):
            kind(seed, ["adaptive"]).run()


@seeds_in_turn("first", range(0, 60, 10), quick=1)
@both_families
def test_shifting_traffic_never_loops_even_for_a_moment(first):
    storms = [TrafficStorm(seed).run() for seed in range(first, first + 10)]
    assert sum(len(each.traffic.plans_since()) for each in storms) > 50


def wait_for_no_confirmation(monkeypatch):
    monkeypatch.setattr(Leader, "unconfirmed", lambda _: [])


def take_every_order_for_the_same(monkeypatch):
    monkeypatch.setattr(Order, "admit_all", lambda *_: True)


@pytest.mark.parametrize("fault", [wait_for_no_confirmation, take_every_order_for_the_same])
def test_a_deliberate_fault_of_the_leader_is_found(monkeypatch, fault):
    fault(monkeypatch)
    with pytest.raises(AssertionError, match="loops for a moment"):
        [TrafficStorm(seed).run() for seed in range(100)]
