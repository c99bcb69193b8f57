"""A reserved flow over tunnels and peering links, and out of the area."""

import signal
from copy import copy
from dataclasses import replace
from ipaddress import ip_address

import pytest

from qospf import QospfError
from qospf.lab.traffic import Stream, run_streams
from qospf.wire.dscp import EF
from qospf.wire.lsa import MAX_AGE
from tests.support.commands import eventually, qospf
from tests.support.labs import (
    arrives,
    diagnosis,
    lab_of,
    path,
    reserved,
    restart_with,
    shell,
    start_daemon,
    stop_daemon,
)

pytestmark = pytest.mark.needs("nft")

EXIT = """
nodes: {a: , z: {externals: [{source: static}]}, left: {kind: host}, isp: {kind: host}}
links:
  - {endpoints: [a, z], bandwidth: 100mbit}
  - {endpoints: [z, isp], bandwidth: 10mbit}
  - {endpoints: [left, a]}
"""
OUTSIDE = "203.0.113.1"


@pytest.fixture(scope="module")
def lab():
    with lab_of(EXIT) as lab:
        shell(lab, "isp", f"ip address add {OUTSIDE}/32 dev lo")
        shell(lab, "z", f"ip route add 203.0.113.0/24 via {lab.node('isp').address}")
        eventually(lambda: arrives(lab, "left", "isp", address=OUTSIDE))
        yield lab


def test_the_exit_admits_and_protects_a_flow_to_an_external_prefix(lab):
    with pytest.raises(QospfError, match=r"from z to the destination has 7\.5mbit left"):
        lab.client("a").reserve(OUTSIDE, "12mbit", port=5001)
    outside = copy(lab)  # a view of the lab in which isp has the address OUTSIDE
    outside.node = lambda name: replace(lab.node(name), address=OUTSIDE)
    with reserved(lab, "a", ip_address(OUTSIDE), "5mbit", burst="32kb") as row:
        assert row["unprotected"].startswith("everything beyond the link out of z")
        assert (
            "not protected: everything beyond"
            in qospf("show", "reservations", "--socket", lab.client("a").path).stdout
        )
        flow, flood = run_streams(
            outside,
            [Stream("left", "isp", 0, 4_000_000, port=5001), Stream("left", "isp", 0, 30_000_000)],
            1.5,
        )
        assert flow.lost == 0 < flood.lost
        assert not diagnosis(lab, "z") + diagnosis(lab, "a")
    with reserved(lab, "a", "198.18.0.6") as row:
        assert row["unprotected"] is None


def test_the_answer_says_when_the_exits_link_is_not_protected(lab):
    shell(
        lab,
        "z",
        "ip link add up0 type veth peer name far0; ip link set up0 up; "
        "ip link set far0 up; ip route add 198.51.100.0/24 dev up0",
    )
    at = "--socket", lab.client("a").path
    made = eventually(
        lambda: qospf("reserve", "198.51.100.1", "--bandwidth", "1mbit", "--port", 1, *at)
    )
    assert "Not protected: the link out of z, which has no qospf queues" in made.stdout


def test_a_flow_is_down_without_a_refresh_when_the_uplink_of_an_always_default_fails():
    description = """
    reservations: {refresh: 10min}
    nodes: {a: , z: {externals: [{source: default, always: true}]}}
    links: [{endpoints: [a, z], bandwidth: 100mbit}]
    """
    with lab_of(description) as lab:
        shell(
            lab,
            "z",
            "ip link add up0 type veth peer name far0; ip link set up0 up; "
            "ip link set far0 up; ip route add default dev up0",
        )
        eventually(lambda: lab.client("a").reserve(OUTSIDE, "1mbit", port=5001))
        shell(lab, "z", "ip link set up0 down")
        eventually(lambda: lab.client("a").reservations()[0]["state"] == "down", 20)
        assert "at z, no route leads out" in lab.client("a").reservations()[0]["problem"]


def test_a_release_that_cannot_be_stored_releases_nothing(lab):
    draft = lab.folder("a") / "state/reservations.new"
    with reserved(lab, "a", "z") as row:
        draft.symlink_to("/dev/full")
        with pytest.raises(QospfError, match=r"not released: .* No space left"):
            lab.client("a").release(row["id"])
        assert {each["id"]: each["state"] for each in lab.client("a").reservations()}[
            row["id"]
        ] == "up"
        draft.unlink()


def test_a_drained_router_stays_so_after_a_crash(lab):
    for drained in (True, False):
        lab.client("z").drain(drained=drained)
        stop_daemon(lab, "z", signal.SIGKILL)
        start_daemon(lab, "z")
        assert lab.client("z").status()["drained"] == drained


def test_a_flow_moves_when_its_egress_is_unplugged_from_the_lan():
    description = """
    timers: {hello: 1, dead: 2}
    nodes: {a: , near: , far: , h: {kind: host}}
    links:
      - {endpoints: [a, near], cost: 10}
      - {endpoints: [a, far], cost: 20}
      - {endpoints: [near, far, h], cost: 100}
    """
    with lab_of(description) as lab, reserved(lab, "a", lab.node("h").address) as row:
        assert row["path_names"] == ["a", "near"]
        lab.set_link("near", "h", up=False)
        eventually(lambda: lab.client("a").reservations()[0]["path_names"] == ["a", "far"], 10)
        assert arrives(lab, "a", "h")
        assert lab.client("far").reservations()[0]["packets"] == 3


def live_lsas(lab, node):
    rows = (row for row in lab.client(node).database() if row["age"] < MAX_AGE)
    return {(row["kind"], row["id"], row["advertising_router"], row["sequence"]) for row in rows}


@pytest.mark.parametrize(
    ("tos", "dscps"), [("0", [EF]), ("inherit", [EF]), ("0", [0, EF])], ids=str
)
def test_flows_and_classes_cross_a_tunnel_whose_ends_ospf_itself_routes(tos, dscps):
    """The tunnel is the widest path from a to z, and runs between their loopbacks through u."""
    description = f"""
    classes: [{{name: premium, dscp: {dscps}, algorithm: ebsp}}]"""
    description += """
    nodes: {a: , u: , z: , left: {kind: host}, right: {kind: host}}
    links:
      - {endpoints: [a, u], bandwidth: 10mbit, cost: 1}
      - {endpoints: [u, z], bandwidth: 10mbit, cost: 1}
      - {endpoints: [left, a]}
      - {endpoints: [z, right]}
    """
    tunnel = (
        '[[interface]]\nname = "vx0"\nbandwidth = "1gbit"\ncost = 100\nnetwork = "point-to-point"'
    )
    with lab_of(description) as lab:
        for host, (node, other) in enumerate(("az", "za"), 1):
            ends = f"local {lab.node(node).address} remote {lab.node(other).address}"
            shell(
                lab,
                node,
                f"""
                ip link add vx0 type vxlan id 7 dstport 4789 {ends} tos {tos}
                ip address add 198.18.9.{host}/30 dev vx0; ip link set vx0 up
            """,
            )
            restart_with(lab, node, bottom=tunnel)
        through = ["left", "a", "z", "right"]
        eventually(lambda: path(lab, "left", "right", EF, timeout_s=0.1) == through)
        # Until then, a flush from before the restarts may still displace one of z's LSAs.
        eventually(lambda: live_lsas(lab, "a") == live_lsas(lab, "u") == live_lsas(lab, "z"))
        with reserved(lab, "a", lab.node("right").address, "50mbit") as row:
            assert "from a to z, which is a tunnel" in row["unprotected"]
            for dscp in (0, EF):
                assert path(lab, "left", "right", dscp, port=5001) == through
            assert not diagnosis(lab, "a", "problem")


def test_a_flow_may_enter_by_a_peering_link_that_is_not_the_way_back():
    description = """
    nodes: {a1: {domain: a}, a2: {domain: a}, b1: {domain: b}, b2: {domain: b}}
    links:
      - {endpoints: [a1, a2], bandwidth: 1gbit}
      - {endpoints: [b1, b2], bandwidth: 1gbit}
      - {endpoints: [a1, b1], bandwidth: 10mbit}
      - {endpoints: [a2, b1], bandwidth: 1gbit}
    """
    with lab_of(description) as lab:
        shell(lab, "b1", "echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter")
        with reserved(lab, "a1", lab.node("b2").address, "50mbit") as row:
            assert row["path_names"][:2] == ["a1", "a2"]
            assert " dev eth2 " in shell(lab, "b1", "ip route get 198.18.0.1"), (
                "it is not the way back"
            )
            eventually(lambda: arrives(lab, "a1", "b2"), 10)
