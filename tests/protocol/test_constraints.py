"""Classes that leave out links, and `min-delay` on measured delay."""

import pytest

from qospf.paths.algorithms import ALGORITHMS
from qospf.protocol.reservations import delay
from qospf.sim.network import LOOPBACK_INDEX, VirtualNetwork
from tests.support.families import both_families
from tests.support.topologies import topology
from tests.support.traffic import traffic_on
from tests.support.virtual import routes_expected, routes_held

pytestmark = both_families

SQUARE = """
nodes: {a: , b: , c: , d: }
classes: [{name: premium, dscp: ef, algorithm: min-delay}]
links: [endpoints: [a, b], endpoints: [b, d], endpoints: [a, c], {endpoints: [c, d], cost: 99}]
"""


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("link", "constraint"),
    [
        ({"groups": [3, 31]}, {"exclude_groups": [1, 31]}),
        ({"bandwidth": "99mbit"}, {"min_bandwidth": "100mbit"}),
    ],
)
def test_a_link_is_left_out_until_there_is_no_other_way(algorithm, link, constraint):
    classes = [{"name": "premium", "dscp": "ef", "algorithm": algorithm} | constraint]
    traffic = traffic_on([("ad", link), "ab", "bc", "cd"], classes)
    network, traffic.mbit = traffic.network, {("a", "d"): 20, ("d", "b"): 20}
    traffic.run(20)
    assert set(traffic.loads()) == {"ab", "bc", "cd", "dc", "cb"}
    assert routes_held(network, "premium") == routes_expected(network, algorithm)
    network.set_carrier(2, up=False)
    traffic.run(2)
    assert set(traffic.loads()) == {"ad", "da", "ab"}


class Delays:
    """A network in which `added_s` gives extra delay to each link, by the link's index."""

    def __init__(self):
        self.network = network = VirtualNetwork(topology(SQUARE))
        self.added_s = lambda _link: 0
        inject = network.inject
        network.inject = lambda name, datagram, delay_s=0: inject(
            name, datagram, delay_s + self.added_s(datagram.link_index - LOOPBACK_INDEX - 1)
        )

    def via(self):
        return routes_held(self.network, "premium")["d"].get("a")

    def changes_s(self, duration_s):
        times, before = [], self.via()
        for _ in range(duration_s // 5):
            self.network.run(5)
            if before != (before := self.via()):
                times.append(self.network.now)
        return times


def test_min_delay_follows_a_measured_change_and_no_brief_one():
    delays = Delays()
    delays.network.run(30)
    assert delays.via() == ["b"]
    delays.added_s = lambda link: 0.02 * (link == 1)
    assert delays.changes_s(40) == []
    assert (len(delays.changes_s(35)), delays.via()) == (1, ["c"])
    assert routes_held(delays.network)["d"]["a"] == ["b"]
    delays.added_s = lambda _link: 0
    assert (len(delays.changes_s(15)), delays.via()) == (1, ["b"])


def changes_in_each_half_hour_beside_a_queue_that_follows_the_traffic():
    delays, crowded, counts = Delays(), [1], [0, 0]
    delays.network.run(30)
    delays.added_s = lambda link: 0.05 * (link == crowded[0])
    for step in range(720):
        counts[step // 360] += len(delays.changes_s(5))
        crowded[0] = 1 if delays.via() == ["b"] else 3
    return counts


def test_a_queue_on_the_wire_is_chased_ever_more_seldom(monkeypatch):
    first, second = changes_in_each_half_hour_beside_a_queue_that_follows_the_traffic()
    monkeypatch.setattr(delay, "_LONGEST_HOLD_DOWN_S", 0)
    undamped, _ = changes_in_each_half_hour_beside_a_queue_that_follows_the_traffic()
    assert (first < undamped / 3, second < undamped / 10) == (True, True), (first, second, undamped)
