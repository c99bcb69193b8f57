"""Labs with IPv6: their plumbing, their peers, their status and their test traffic."""

import json

import pytest

from qospf.lab.convergence import survey, wait_until_converged
from qospf.lab.record import RECORD_FILE, load_record, plan_record
from qospf.lab.traffic import Stream, run_streams
from qospf.lab.transfers import Transfer, run_transfers
from qospf.topology.addressing import Addressing
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import EF
from tests.support.commands import eventually, qospf, qospf_json
from tests.support.labs import arrives, lab_of, path, shell
from tests.support.topologies import topology

pytestmark = pytest.mark.needs("nft", "ospf6d", "bird", "ping")

QUICK = " timers throttle spf 0 0 0\n timers throttle lsa all 0\n timers lsa min-arrival 0"
NETWORK = {
    "ipv6": True,
    "timers": {"hello": 1, "dead": 3, "retransmit": 2},
    "keys": [{"algorithm": "md5", "key": "4"}, {"id": 2, "algorithm": "hmac-sha-256", "key": "6"}],
    "nodes": {"a": {}, "b": {}, "frr": {"kind": "frr", "config": QUICK}, "bird": {"kind": "bird"}}
    | {"left": {"kind": "host"}, "right": {"kind": "host"}},
    "links": [
        {"endpoints": ["left", "frr"]},
        {"endpoints": ["frr", "a"], "cost": 7},
        {"endpoints": ["a", "b"], "ipv4": False, "link_local_only": True, "cost": 5},
        {"endpoints": ["a", "b"], "ipv6": False, "cost": 5},
        {"endpoints": ["b", "bird"], "network": "point-to-multipoint"},
        {"endpoints": ["bird", "right"]},
    ],
}
ACROSS = ["left", "frr", "a", "b", "bird", "right"]


@pytest.fixture(scope="module")
def lab():
    with lab_of(NETWORK) as running:
        eventually(lambda: path(running, "left", "right", 0, IPV6) == ACROSS)
        yield running


def test_each_link_has_only_its_own_families(lab):
    addresses = shell(lab, "a", "ip -brief address").splitlines()
    assert {line.split("@")[0]: line.split()[2:] for line in addresses[1:]} == {
        "eth1": ["198.18.0.6/30", "2001:2::c612:6/126", "fe80::ff:fe00:2/64"],
        "eth2": ["fe80::ff:fe00:1/64"],
        "eth3": ["198.18.0.13/30"],
    }
    assert lab.neighbor_at("a", "eth1", "fe80::ff:fe00:1") == "frr"
    assert load_record(lab.record.name) == lab.record


def test_status_and_names_have_both_families(lab):
    status = qospf_json("lab", "status", lab.record.name)
    assert (status["nodes"][0]["address"], status["nodes"][0]["ipv6_address"]) == (
        "198.19.0.1",
        "2001:2::c613:1",
    )
    assert "a:eth2 fe80::ff:fe00:1 - " in qospf("lab", "status", lab.record.name).stdout
    assert "2001:2::c613:4" in shell(lab, "left", "ping -6 -c 1 bird")


def test_test_traffic_crosses_in_ipv6(lab):
    assert path(lab, "left", "right", EF, IPV6, extension_headers=True) == ACROSS
    assert arrives(lab, "left", "right", family=IPV6, size=4000)
    stream = Stream("left", "right", EF, 10**6, family=IPV6, extension_headers=True)
    (delivery,) = run_streams(lab, [stream], 0.2)
    assert delivery.sent and not delivery.lost and set(delivery.dscps) == {EF}
    transfer = Transfer("left", "right", 0, family=IPV6, extension_headers=True)
    assert run_transfers(lab, [transfer], 0.2, 0.1)[0] > 10**6


@pytest.mark.parametrize("flag", ["-4", "-6"])
def test_a_plan_reads_each_family_from_a_router(lab, flag):
    socket = lab.client("a").path
    report = qospf_json("plan", "--socket", socket, flag, "-a", "sp", "--routes")
    assert report["algorithms"]["ospf"]["next_hops"]["198.19.0.4"]["a"] == ["b"]


def test_a_link_comes_back_with_its_addresses_and_the_lab_waits_for_ipv6(lab):
    before = shell(lab, "a", "ip -6 -brief address")
    shell(lab, "a", "ip link set eth1 down; ip link set eth1 up")
    lab.set_link("a", "b", up=False, number=1)
    eventually(lambda: not arrives(lab, "a", "b", family=IPV6))
    lab.set_link("a", "b", up=True, number=1)
    eventually(lambda: shell(lab, "a", "ip -6 -brief address") == before)
    wait_until_converged(lab, 60)
    eventually(lambda: arrives(lab, "left", "right", family=IPV6))
    shell(lab, "bird", "ip -6 route flush proto bird")
    assert "in IPv6" in survey(lab).behind["bird"]


def test_a_lab_with_no_ipv4():
    description = "{ipv4: false, ipv6: true, nodes: {a: , b: }, links: [{endpoints: [a, b]}]}"
    with lab_of(description) as lab:
        assert lab.record.families == (IPV6,)
        assert (lab.node("b").address, lab.node("b").router_id) == ("2001:2::c613:2", "198.19.0.2")
        assert "198." not in shell(lab, "a", "ip address")
        assert arrives(lab, "a", "b")
        report = qospf_json("plan", "--socket", lab.client("a").path, "-a", "sp", "--routes")
        assert report["algorithms"]["ospf"]["next_hops"]["b"] == {"a": ["b"]}


def test_a_lab_without_ipv6_is_recorded_as_earlier_releases_read_it(tmp_path, monkeypatch):
    monkeypatch.setattr("qospf.lab.record.LABS_DIRECTORY", tmp_path)
    described = topology("{nodes: {a: , b: }, links: [{endpoints: [a, b]}]}")
    record = plan_record(Addressing(described), "x", delays=False)
    record.directory.mkdir()
    record.save()
    text = (record.directory / RECORD_FILE).read_text()
    assert json.loads(text)["version"] == 1 and "ipv6" not in text and "link_local" not in text
    assert load_record("x").families == (IPV4,)
