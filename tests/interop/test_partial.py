"""A partial reservation across real FRR and BIRD."""

from dataclasses import replace

import pytest

from qospf import QospfError
from qospf.lab.traffic import Stream, run_streams
from qospf.wire.address import Family
from qospf.wire.dscp import EF
from tests.support.commands import eventually, qospf
from tests.support.labs import lab_of, wait_until_healthy

pytestmark = pytest.mark.needs("nft", "ospfd", "ospf6d", "bird")

CLOUD = """
ipv6: true
nodes: {a: , f: {kind: frr}, g: {kind: bird}, y: , z: , left: {kind: host}, right: {kind: host}}
links:
  - {endpoints: [a, f], bandwidth: 10mbit}
  - {endpoints: [f, g]}
  - {endpoints: [g, y]}
  - {endpoints: [y, z], bandwidth: 10mbit}
  - {endpoints: [left, a]}
  - {endpoints: [z, right]}
"""


@pytest.fixture(scope="module")
def lab():
    with lab_of(CLOUD) as lab:
        yield lab


@pytest.mark.parametrize("family", Family, ids=str)
def test_a_flow_crosses_them_as_ef_and_is_protected_on_both_sides(lab, family):
    client = lab.client("a")
    left, right, g = (lab.address(name, family) for name in ("left", "right", "g"))
    with pytest.raises(QospfError, match=r"router that does not run qospf, .* --partial"):
        client.reserve(right, "4mbit", port=5001)
    keys = {"source": left, "both_ways": True, "partial": True, "burst": "32kb"}
    row = eventually(lambda: client.reserve(right, "4mbit", protocol="udp", **keys))
    assert [each["guaranteed"] for each in row["links"]] == [True, False, False, True, True]
    assert row["delay_bound_s"] is None
    flows = [
        Stream("left", "right", 0, 3_500_000, 4042),
        Stream("right", "left", 0, 3_500_000),
    ]
    floods = [Stream(*ends, n, 12_000_000) for ends in ("af", "yz", "zy") for n in (0, EF)]
    there, back, *others = run_streams(lab, [replace(e, family=family) for e in flows + floods], 2)
    assert (there.lost, back.lost, {*there.dscps, *back.dscps}) == (0, 0, {EF})
    assert all(each.lost > each.sent / 5 for each in others)
    at_a = "--socket", client.path
    said = qospf("reserve", g, "--bandwidth", "1mbit", "--partial", *at_a)
    assert "guaranteed only on a > " in said.stdout and "no bound" in said.stdout
    assert (
        "not guaranteed"
        in qospf("probe", f"--{family}", "z", "--bandwidth", "1mbit", "--partial", *at_a).stdout
    )
    wait_until_healthy(lab, "a", "y", "z")
    for each in client.reservations():
        if each["held_by"] == "command":
            client.release(each["id"])
    eventually(lambda: not any(lab.client(name).reservations() for name in "ayz"))
