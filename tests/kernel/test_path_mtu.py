"""Full-size packets of a class or a reserved flow, whose path has a smaller MTU than best effort's.

An IPv6 router never fragments, so the sender must hear of the MTU, also where it is the router.
"""

import pytest

from qospf.lab.transfers import Transfer, transferring
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import EF
from tests.support.commands import eventually
from tests.support.labs import arrives, lab_of, path, reserved, run

pytestmark = [
    pytest.mark.needs("nft"),
    pytest.mark.parametrize("family", [IPV4, IPV6]),
    pytest.mark.parametrize("source", ["left", "a"]),
]

DETOUR = """
ipv6: true
nodes: {a: , b: , z: , left: {kind: host}, right: {kind: host}}
links:
  - {endpoints: [a, b], bandwidth: 100mbit, cost: 10}
  - {endpoints: [b, z], bandwidth: 100mbit, cost: 10}
  - {endpoints: [a, z], bandwidth: 10mbit, cost: 10}
  - {endpoints: [left, a], trusted: true}
  - {endpoints: [z, right]}
"""
MTUS = {("a", "eth1"): 1400, ("b", "eth1"): 1400, ("b", "eth2"): 1300, ("z", "eth1"): 1300}
FULL_SIZE = 1452  # the most that UDP carries in IPv6, with an MTU of 1500


@pytest.fixture(scope="module")
def shared_lab():
    with lab_of(DETOUR) as lab:
        for (node, interface), mtu in MTUS.items():
            run(lab, node, "ip", "link", "set", interface, "mtu", str(mtu))
        yield lab


@pytest.fixture
def lab(shared_lab, family):
    def ways():
        return [path(shared_lab, "a", "right", dscp, family)[1:-1] for dscp in (0, EF)]

    eventually(lambda: ways() == [["z"], ["b", "z"]])
    for node in ("left", "a"):  # Forget the MTUs that earlier tests have taught.
        run(shared_lab, node, "ip", "-6" if family is IPV6 else "-4", "route", "flush", "cache")
    return shared_lab


def lost_before_one_arrives(lab, source, dscp, family):
    for lost in range(5):
        if arrives(lab, source, "right", dscp, count=1, family=family, size=FULL_SIZE):
            return lost
    pytest.fail("no full-size datagram arrives")


def test_a_class_loses_at_most_one_datagram_for_each_smaller_mtu(lab, family, source):
    assert lost_before_one_arrives(lab, source, 0, family) == 0
    assert lost_before_one_arrives(lab, source, EF, family) <= 2


def test_so_does_a_reserved_flow(lab, family, source):
    with reserved(lab, "a", lab.address("right", family), "20mbit") as row:
        assert row["path_names"] == ["a", "b", "z"]
        assert lost_before_one_arrives(lab, source, 0, family) <= 2


def test_tcp_in_a_class_finds_the_mtu(lab, family, source):
    with transferring(lab, [Transfer(source, "right", EF, family=family)]) as delivered:
        eventually(lambda: delivered()[0] > 100_000)
