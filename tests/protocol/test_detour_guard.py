"""One large flow, hashed to a detour that has less room than OSPF's path."""

import pytest

from qospf.protocol.adaptive.detour_guard import FIRST_HOLD_DOWN_S
from tests.support.families import both_families
from tests.support.traffic import READ_EVERY_S, traffic_on
from tests.support.virtual import assert_tables_as_if_fresh

pytestmark = both_families


def one_flow(mbit, hashed_to="b", narrow="bd"):
    """The direct link holds 15 Mbit/s."""
    links = ["ad", *((e, {"reservable": "5mbit"} if e == narrow else {}) for e in ("ab", "bd"))]
    traffic = traffic_on(links)
    traffic.mbit, traffic.hashed_to = {("a", "d"): mbit}, hashed_to
    return traffic


def times_on_the_detour_s(traffic, duration_s, is_greedy=False):
    times_s = []
    for now_s in range(0, duration_s, READ_EVERY_S):
        traffic.network.run(READ_EVERY_S)
        if is_on_it := traffic.loads()["ab"] > 0:
            times_s.append(now_s)
        if is_greedy:
            traffic.mbit = {("a", "d"): 5 if is_on_it else 15}
        traffic.count()
    return times_s


@pytest.mark.parametrize("narrow", ["ab", "bd"])
def test_it_is_back_on_ospfs_path_after_one_reading_and_stays_there(narrow):
    traffic = one_flow(12, narrow=narrow)
    assert len(times_on_the_detour_s(traffic, 900)) == 1
    assert [name for _, name, event in traffic.network.events if "detour" in event.topic] == ["a"]


@pytest.mark.parametrize(("hashed_to", "narrow"), [("d", "bd"), ("b", None)])
def test_a_flow_that_has_room_is_left_where_it_is(hashed_to, narrow):
    traffic = one_flow(14, hashed_to, narrow)
    traffic.run(20)
    tables = traffic.tables()
    assert traffic.shares("a", "d").keys() == {"b", "d"}
    traffic.run(300)
    assert traffic.tables() == tables


def test_a_greedy_flow_meets_the_detour_ever_more_seldom():
    first, second, third = times_on_the_detour_s(one_flow(15), 1200, is_greedy=True)
    assert (second - first, third - second) == pytest.approx((300, 600), abs=10)


def test_the_detour_is_back_for_many_flows_that_overload_the_direct_link():
    traffic = one_flow(12)
    traffic.run(20)
    assert traffic.shares("a", "d") == {"d": 1}
    traffic.mbit, traffic.hashed_to = {("a", "d"): 18}, None
    traffic.run(FIRST_HOLD_DOWN_S)
    assert traffic.loads() == pytest.approx({"ad": 13.5, "ab": 4.5, "bd": 4.5}, abs=0.3)
    assert_tables_as_if_fresh(traffic.network)


def test_a_suspension_ends_with_the_plan():
    traffic = one_flow(12)
    traffic.run(20)
    routing = traffic.network.routers["a"].routing
    assert routing.suspended_detours
    traffic.mbit = {}
    traffic.run(60)
    assert not routing.suspended_detours
