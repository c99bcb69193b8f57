"""An adaptive class whose IPv4 and IPv6 traffic share the links' queues."""

import pytest

from qospf.protocol.adaptive.leader import CALM_S
from qospf.protocol.adaptive.other_family import OtherFamilysLoad
from tests.support.traffic import ADAPTIVE_EF, READ_EVERY_S, Traffic
from tests.support.virtual_dual_stack import DualStack

ROOM_MBIT = 15


def loads_after_settling(ipv4, ipv6):
    """a reaches d directly, or by b. The arguments are each family's demands."""
    link = {"bandwidth": "100mbit", "reservable": f"{ROOM_MBIT}mbit", "cost": 1, "delay": "1ms"}
    links = [link | {"endpoints": list(ends)} for ends in ("ad", "ab", "bd")]
    nodes = {name: {} for name in "abd"}
    network = DualStack({"ipv6": True, "nodes": nodes, "links": links, "classes": ADAPTIVE_EF})
    network.run(15)
    both = [Traffic(half) for half in network.halves]
    for traffic, mbit in zip(both, (ipv4, ipv6), strict=True):
        traffic.mbit = {tuple(ends): rate for ends, rate in mbit.items()}

    def run(duration_s):
        for _ in range(duration_s // READ_EVERY_S):
            network.run(READ_EVERY_S)
            for traffic in both:
                traffic.count()
        return both[0].loads() + both[1].loads()

    settled = run(2 * CALM_S + 30)
    assert run(2 * CALM_S) == settled, "the two leaders chase each other"
    return settled


@pytest.mark.parametrize("each_mbit", [8, 14])
def test_a_link_that_only_both_families_together_fill_is_relieved(each_mbit):
    loads = loads_after_settling({"ad": each_mbit}, {"ad": each_mbit})
    assert max(loads.values()) < ROOM_MBIT


@pytest.mark.parametrize("order", [1, -1])
def test_no_detour_fills_a_link_that_the_other_family_uses(order):
    loads = loads_after_settling(*[{"ad": 14.8}, {"bd": 8.8}][::order])
    assert max(loads.values()) < ROOM_MBIT


def test_it_would_if_each_leader_saw_only_its_own_family(monkeypatch):
    monkeypatch.setattr(OtherFamilysLoad, "add", lambda *_: None)
    assert loads_after_settling({"ad": 14.8}, {"bd": 8.8})["bd"] > ROOM_MBIT
