"""Interoperation with Debian's real FRR and BIRD."""

import re
import signal
from contextlib import ExitStack

import pytest

from qospf.lab.convergence import wait_until_converged
from qospf.wire.dscp import EF
from tests.interop.peers import (
    assert_in_step,
    birdc,
    capturing,
    database,
    full_neighbors,
    learnt_routes,
    tshark,
    vtysh,
)
from tests.support.commands import eventually
from tests.support.labs import kernel_routes, lab_of, log_of, path, shell, start_daemon, stop_daemon
from tests.support.topologies import random_description

pytestmark = pytest.mark.needs("ospfd", "vtysh", "bird", "birdc")

# The two qospf routers have the lowest and the highest ID, so qospf is tested as slave and master.
RING = """
nodes: {low: , frr: {kind: frr}, bird: {kind: bird}, high: }
links:
  - endpoints: [low, frr]
    bandwidth: [100mbit, 40mbit]
    reservable: [60mbit, 8mbit]
    delay: [2ms, 3ms]
    cost: 10
  - {endpoints: [low, bird], bandwidth: 1gbit, cost: 10}
  - {endpoints: [high, frr], bandwidth: 1gbit, cost: 10}
  - {endpoints: [high, bird], bandwidth: 1gbit, cost: 10}
"""


@pytest.fixture(scope="module")
def ring():
    with lab_of(RING) as lab:
        yield lab


def test_point_to_point_reaches_full_with_one_database_and_ecmp(ring):
    eventually(lambda: assert_in_step(ring, {"low": 2, "frr": 2, "bird": 2, "high": 2}))
    eventually(lambda: learnt_routes(ring, "low")["198.19.0.4"] == ["bird", "frr"])
    eventually(lambda: learnt_routes(ring, "frr")["198.19.0.3"] == ["high", "low"])
    eventually(lambda: learnt_routes(ring, "bird")["198.19.0.2"] == ["high", "low"])


def test_frr_reads_our_bandwidths(ring):
    shown = vtysh(ring, "frr", "show ip ospf database opaque-area adv-router 198.19.0.1")
    (link,) = [lsa for lsa in shown.split("LS age") if "Link-ID: 198.19.0.2" in lsa]
    assert "Maximum Bandwidth: 1.25e+07 (Bytes/sec)" in link
    assert "Maximum Reservable Bandwidth: 7.5e+06 (Bytes/sec)" in link
    assert len(re.findall(r"\[\d\]: 7.5e\+06", link)) == 8
    assert "Average Link Delay: 2000 (micro-sec)" in link


def test_we_read_frrs_bandwidths(ring):
    def read():
        lsas = [
            lsa
            for lsa in ring.client("low").database()
            if (lsa["kind"], lsa["advertising_router"]) == ("te", "198.19.0.2")
        ]
        link = {link["id"]: link for lsa in lsas for link in lsa["links"]}["198.19.0.1"]
        assert (link["bandwidth_bps"], link["reservable_bps"], link["delay_s"]) == (
            40_000_000,
            8_000_000,
            0.003,
        )
        assert link["unreserved_bps"] == [8_000_000] * 8

    eventually(read)


@pytest.mark.needs("tshark")
@pytest.mark.parametrize(
    ("priorities", "role"), [((9, 2, 1), "DR"), ((2, 9, 1), "Backup"), ((0, 2, 9), "DROther")]
)
def test_on_a_lan(priorities, role, tmp_path):
    kinds = {"us": "qospf", "frr": "frr", "bird": "bird"}
    nodes = {
        name: {"kind": kinds[name], "priority": n}
        for name, n in zip(kinds, priorities, strict=True)
    }
    description = {
        "timers": {"hello": 1, "dead": 8},  # All are up before the first election.
        "nodes": nodes | {"behind": {}},
        "links": [
            {"endpoints": list(kinds), "bandwidth": "1gbit"},
            {"endpoints": ["us", "behind"], "delay": "1ms"},
        ],
    }
    adjacencies = {"us": 3, "frr": 2, "bird": 2, "behind": 1}
    file = tmp_path / "lan.pcapng"
    with lab_of(description, wait_s=None) as lab:
        with capturing(lab, "us", file):
            lsas = eventually(lambda: assert_in_step(lab, adjacencies))
            assert [
                row["state"] for row in lab.client("us").interfaces() if row["name"] == "eth1"
            ] == [role]
            wait_until_converged(lab, 60)
            assert learnt_routes(lab, "us") == {
                "198.19.0.2": ["frr"],
                "198.19.0.3": ["bird"],
                "198.19.0.4": ["behind"],
            }
            for peer in ("frr", "bird"):
                assert path(lab, "behind", peer, EF) == ["behind", "us", peer]
                assert path(lab, peer, "behind", 0) == [peer, "us", "behind"]

            # After a crash and a restart the LAN's databases agree again, whatever our role was.
            stop_daemon(lab, "us", signal.SIGKILL)
            start_daemon(lab, "us")
            assert eventually(lambda: assert_in_step(lab, adjacencies)) != lsas
            ours = "ospf.srcrouter == 198.19.0.1"
            eventually(
                lambda: (
                    set(tshark(file, "-Y", ours, "-T", "fields", "-e", "ospf.msg").split())
                    == set("12345")
                )
            )
        assert (
            tshark(file, "-Y", f"{ours} && (_ws.malformed || _ws.expert.severity >= warning)") == ""
        )
        decoded = tshark(file, "-Y", ours, "-V")
        assert "[correct]" in decoded
        assert "incorrect" not in decoded
        assert "Dynamic Hostname" in decoded
        assert "Maximum Bandwidth: 125000000 bytes/s" in decoded


def test_our_withdrawal_clears_us_from_both():
    with lab_of(RING.replace("nodes:", "timers: {hello: 3, dead: 300}\nnodes:")) as lab:
        stop_daemon(lab, "low")
        for peer in ("frr", "bird"):
            eventually(lambda peer=peer: all(row[2] != "198.19.0.1" for row in database(lab, peer)))
            eventually(lambda peer=peer: "198.19.0.1" not in kernel_routes(lab, peer))


def test_frr_without_opaque_support_reaches_full():
    with lab_of(
        "{nodes: {us: , frr: {kind: frr, te: false}}, links: [{endpoints: [us, frr]}]}"
    ) as lab:
        assert (full_neighbors(lab, "us"), full_neighbors(lab, "frr")) == (1, 1)
        eventually(
            lambda: database(lab, "frr") == {row for row in database(lab, "us") if row[0] == 1}
        )
        assert "-> ExStart" not in log_of(lab, "us")


BIRD_EXTERNALS = """
protocol static { ipv4;
  route 203.0.113.0/26 blackhole { ospf_metric1 = %d; };
  route 203.0.113.64/26 blackhole { ospf_metric2 = %d; };
  route 203.0.113.128/26 blackhole { ospf_metric2 = 7; };
  route 0.0.0.0/0 blackhole;
}"""
FRR_BORDER = " ospf abr-type cisco\n redistribute kernel\n"


def test_we_compute_the_routes_that_frr_and_bird_do_in_our_place():
    """Intra-area with ECMP, inter-area, both types of external, and a forwarding address."""
    description = random_description(3, 8, lans=1)
    description["nodes"] |= {
        "r3": {"kind": "bird", "config": BIRD_EXTERNALS % (5, 20)},
        "r6": {"kind": "bird", "config": BIRD_EXTERNALS % (3, 10)},
        "r7": {"kind": "frr", "config": FRR_BORDER},
        "beyond": {"kind": "frr", "config": " redistribute kernel metric-type 1"},
        "gateway": {"kind": "host"},
    }
    description["links"] += [
        *[{"endpoints": ["r0", "r1"], "cost": 1}] * 2,
        {"endpoints": ["r7", "beyond"], "cost": 4},
        {"endpoints": ["r7", "r2", "gateway"], "cost": 1},
    ]
    beyond_areas = {"198.19.0.9", "192.0.2.0/25", "192.0.2.128/25", "203.0.113.64/26", "default"}

    def build(lab):
        ports = {
            (port.node, place): port for place, link in enumerate(lab.record.links) for port in link
        }
        last = len(lab.record.links) - 1
        for node, interfaces in (
            ("r7", [ports["r7", last - 1].interface]),
            ("beyond", ["eth1", "lo"]),
        ):
            for name in interfaces:
                vtysh(
                    lab,
                    node,
                    "configure",
                    f"interface {name}",
                    "no ip ospf area 0",
                    "ip ospf area 1",
                )
        # FRR gives a forwarding address only if OSPF is running on the gateway's link already.
        eventually(
            lambda: f"{ports['r7', last].interface}:" in vtysh(lab, "r7", "show ip ospf neighbor")
        )
        shell(lab, "r7", f"ip route add 192.0.2.0/25 via {ports['gateway', last].address}")
        shell(lab, "beyond", "ip route add blackhole 192.0.2.128/25")

    with ExitStack() as stack:
        labs = []
        for kind in ("qospf", "frr", "bird"):
            description["nodes"]["r0"] = {"kind": kind}
            labs.append(stack.enter_context(lab_of(description, wait_s=None)))
            build(labs[-1])

        def all_agree():
            ours, frrs, birds = (learnt_routes(lab, "r0") for lab in labs)
            assert ours == frrs == birds
            assert beyond_areas <= ours.keys()
            assert any(len(hops) > 1 for hops in ours.values())
            lsas = labs[0].client("r0").database()
            assert {1, 2, 3, 4, 5} <= {lsa["type"] for lsa in lsas}
            assert sum(lsa["type"] == 2 for lsa in lsas) == 2
            assert any(lsa.get("forwarding_address", "0.0.0.0") != "0.0.0.0" for lsa in lsas)
            assert path(labs[0], "r0", "beyond", EF, timeout_s=0.1)[-2:] == ["r7", "beyond"]

        eventually(all_agree, within_s=120)


def test_ten_thousand_externals_come_and_go():
    routes = "".join(f"route 10.{n >> 8}.{n & 255}.0/24 blackhole;\n" for n in range(10_000))
    nodes = {
        "bird": {"kind": "bird", "config": f"protocol static many {{ ipv4; {routes} }}"},
        "us": {},
        "behind": {},
    }
    with lab_of(
        {"nodes": nodes, "links": [{"endpoints": ["bird", "us"]}, {"endpoints": ["us", "behind"]}]}
    ) as lab:

        def installed():
            return [
                sum(name.startswith("10.") for name in kernel_routes(lab, "behind", table))
                for table in ("main", 8946)
            ]

        eventually(lambda: installed() == [10_000, 10_000])
        birdc(lab, "bird", "disable many")
        eventually(lambda: installed() == [0, 0])
        assert "Full ->" not in log_of(lab, "us")
