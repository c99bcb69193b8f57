import sys
from xml.etree import ElementTree

import pytest

from qospf.paths.algorithms import ALGORITHMS
from qospf.plan import bound
from qospf.plan.network import PlanNetwork
from qospf.plan.planner import PlanOptions, make_plan
from qospf.topology.changes import with_capacities
from qospf.topology.loading import load_topology
from tests.support.commands import qospf, qospf_json
from tests.support.seeds import seeds
from tests.support.topologies import random_topology, topology

TRIANGLE = "examples/triangle.yaml"
SQUARE = """
nodes: {a: , b: {diffserv: false}, c: , d: }
links:
  - &link {endpoints: [a, b], bandwidth: 12mbit}
  - {<<: *link, endpoints: [b, c]}
  - {<<: *link, endpoints: [c, d]}
  - {<<: *link, endpoints: [d, a]}
"""


def test_the_triangle_worked_by_hand():
    report = qospf_json("plan", TRIANGLE, "--routes", "--worst-failure")
    plain, ebsp = report["algorithms"]["ospf"], report["algorithms"]["ebsp"]
    assert list(report["algorithms"]) == ["ospf", *ALGORITHMS]
    assert (report["bound_bps"], report["bound_exact"]) == (pytest.approx(55e6), True)
    assert (plain["saturate_bps"], ebsp["saturate_bps"]) == pytest.approx((10e6, 50e6))
    assert (plain["stretch"], ebsp["stretch"]) == pytest.approx((1, 8 / 6))
    assert plain["bottleneck"] == {"from": "a", "to": ["c"], "capacity_bps": 10_000_000}
    assert ebsp["next_hops"]["c"] == {"a": ["b"], "b": ["c"]}
    assert ebsp["worst_failure"] == {"link": ["a", "b"], "saturate_bps": pytest.approx(5e6)}
    assert report["recommendation"]["algorithm"] == "adaptive"
    assert report["recommendation"]["gain_over_ospf"] == pytest.approx(5.5, rel=0.01)
    assert (
        "it carries 5.00 times what plain OSPF does" in qospf("plan", TRIANGLE, "-a", "ebsp").stdout
    )


def test_ecmp_splits_evenly_and_capable_hops_are_counted():
    report = make_plan(PlanNetwork(topology(SQUARE)), PlanOptions(["sp", "capable-first"])).report
    plain, sp, capable = report["algorithms"].values()
    assert (report["bound_bps"], plain["saturate_bps"], sp["saturate_bps"]) == pytest.approx(
        (6e6, 6e6, 4e6)
    )
    assert (plain["capable_share"], capable["capable_share"]) == pytest.approx((12 / 16, 13 / 16))
    assert report["recommendation"]["algorithm"] == "ospf"


def test_a_traffic_matrix_and_what_ifs(tmp_path):
    (tmp_path / "m.csv").write_text("from,to,rate\na,c,4mbit\nb,c,16mbit\n")
    plan = ("plan", TRIANGLE, "-a", "ebsp", "--demands", tmp_path / "m.csv")
    report = qospf_json(*plan)
    assert report["bound_bps"] == pytest.approx(110 / 20 * 10e6)
    assert [each["scale"] for each in report["algorithms"].values()] == pytest.approx([2.5, 5])
    assert qospf_json(*plan, "--fail", "b:c")["algorithms"]["ebsp"]["scale"] == pytest.approx(0.5)
    assert qospf_json(*plan, "--fail", "a")["algorithms"]["ebsp"]["scale"] == pytest.approx(6.25)


def test_foreign_routers_follow_ospf_until_upgraded():
    report = qospf_json("plan", "examples/mixed.yaml", "--routes", "--worst-failure")
    for figures in report["algorithms"].values():
        for to, hops in report["algorithms"]["ospf"]["next_hops"].items():
            assert [figures["next_hops"][to].get(node) for node in "cd"] == [
                hops.get(node) for node in "cd"
            ]
    upgraded = qospf_json("plan", "examples/mixed.yaml", "--upgrade", "all")
    assert (
        upgraded["algorithms"]["ebsp"]["saturate_bps"]
        > 2 * report["algorithms"]["ebsp"]["saturate_bps"]
    )


@pytest.mark.parametrize("seed", seeds(range(15), quick=5))
def test_nothing_beats_the_bound_and_the_cheap_one_is_valid(seed, monkeypatch):
    monkeypatch.setattr(bound, "_DUAL_ROUNDS", 60)
    network = PlanNetwork(random_topology(seed, 12, ({}, {"kind": "bird"}), costs=None))
    exact = bound.find_bound(network.graph, network.capacities, network.demands)
    assert exact.why_not_exact is None
    assert all(
        network.load(name).scale <= exact.scale * (1 + 1e-6) for name in ("ospf", *ALGORITHMS)
    )
    assert (
        1 - 1e-6
        <= bound.cheap_bound(network.graph, network.capacities, network.demands) / exact.scale
        < 1.3
    )


@pytest.mark.parametrize("obstacle", ["too slow", "HiGHS is not installed"])
def test_a_cheaper_bound_is_announced(obstacle, monkeypatch):
    if obstacle == "too slow":
        monkeypatch.setattr(bound, "MAX_VARIABLES", 1)
    else:
        monkeypatch.setitem(sys.modules, "highspy", None)
    steps = []
    report = make_plan(
        PlanNetwork(load_topology(TRIANGLE)), PlanOptions(["sp"]), lambda *step: steps.append(step)
    ).report
    assert (report["bound_exact"], report["bound_bps"]) == (False, pytest.approx(55e6))
    assert obstacle in report["notes"][0]
    assert steps == [("the bound", 0, 3), ("ospf", 1, 3), ("sp", 2, 3)]


def test_balanced_comes_near_the_bound_on_real_networks():
    shares = []
    for name in ("abilene", "geant", "nobel-eu", "janos-us", "norway"):
        network = PlanNetwork(
            with_capacities(load_topology(f"sndlib/{name}"), "100mbit:1gbit", seed=7)
        )
        shares.append(
            make_plan(network, PlanOptions(["balanced"])).report["algorithms"]["balanced"][
                "share_of_bound"
            ]
        )
    assert sum(shares) / len(shares) > 0.88


def test_a_plot_shows_names_as_text(tmp_path):
    (tmp_path / "t.yaml").write_text(
        '{nodes: {"$a^$ <b>": , c: }, links: [{endpoints: ["$a^$ <b>", c], bandwidth: 1mbit}]}'
    )
    qospf("plan", tmp_path / "t.yaml", "--plot", tmp_path / "t.svg")
    assert ElementTree.parse(tmp_path / "t.svg").getroot().tag.endswith("svg")
    assert "$a^$ &lt;b&gt;" in (tmp_path / "t.svg").read_text()


def test_path():
    assert qospf_json("path", TRIANGLE, "a", "c", "--algorithm", "ebsp")["path"] == ["a", "b", "c"]
    assert qospf_json("path", TRIANGLE, "a", "c", "--algorithm", "sp")["path"] == ["a", "c"]
    assert qospf_json("path", TRIANGLE, "a", "a")["path"] == ["a"]
    assert qospf("path", "examples/mixed.yaml", "left", "b").stdout.startswith("left > a > b\n")
    assert (
        "no path"
        in qospf("path", TRIANGLE, "a", "c", "--fail", "b", "--fail", "a-c", status=1).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "fragments"),
    [
        (("plan", "sndlib/geant"), ["36 links have no capacity", "--capacity"]),
        (("plan", "sndlib/gaent"), ["'sndlib/geant'"]),
        (("plan", "sndlib/geant", "--capacity", "100:1000"), ["--unit mbit"]),
        (("plan", TRIANGLE, "--fail", "a:b", "--fail", "a,c"), ["disconnected", "'a'"]),
        (("plan", TRIANGLE, "--fail", "a:x"), ["no node 'x'"]),
        (("plan", "examples/mixed.yaml", "--fail", "a:b"), ["#1 to #2"]),
        (("plan", TRIANGLE, "--algorithm", "balance"), ["'balanced'"]),
        (("plan", TRIANGLE, "--plot", "x.bmp"), ["x.bmp", ".png"]),
        (("plan",), ["--socket"]),
        (("path", TRIANGLE, "a", "x"), ["no node 'x'"]),
    ],
)
def test_bad_input_is_named(arguments, fragments):
    complaint = qospf(*arguments, status=2).stderr
    assert all(fragment in complaint for fragment in fragments), complaint


def test_a_matrix_with_each_pair_once_is_named_and_can_be_sent_both_ways(tmp_path):
    (links := tmp_path / "l.csv").write_text("from,to,mbps\na,b,100\nb,a,10\n")
    (matrix := tmp_path / "m.csv").write_text("src,dst,priority,mbps\na,b,1,5\n")
    once, both = (
        qospf_json("plan", links, "-a", "ospf", "--demands", matrix, *more)
        for more in ([], ["--both-ways"])
    )
    assert [each["algorithms"]["ospf"]["scale"] for each in (once, both)] == [20, 2]
    assert ["only once" in str(each["notes"]) for each in (once, both)] == [True, False]


def test_a_unit_that_means_bytes_gets_a_warning():
    plan = "plan", "sndlib/abilene", "-a", "ospf", "--capacity", "100", "--unit"
    assert "bytes a second, as in tc; for bits, write mbit" in qospf(*plan, "Mbps").stderr
    assert "bytes" not in qospf(*plan, "mbit").stderr
