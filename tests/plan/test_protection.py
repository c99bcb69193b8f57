"""What `plan` says of fast reroute."""

from qospf.plan.network import PlanNetwork
from qospf.plan.planner import PlanOptions, make_plan
from tests.support.commands import qospf
from tests.support.topologies import topology

RING_AND_TAIL = """
nodes: {a: , b: , c: %s, d: , e: , tail: }
links:
  - {endpoints: [a, b], bandwidth: 1gbit}
  - {endpoints: [b, c], bandwidth: 1gbit}
  - {endpoints: [c, d], bandwidth: 1gbit}
  - {endpoints: [d, e], bandwidth: 1gbit}
  - {endpoints: [e, a], bandwidth: 1gbit}
  - {endpoints: [a, tail], bandwidth: 1gbit}
"""


def unprotected(c):
    plan = make_plan(PlanNetwork(topology(RING_AND_TAIL % c)), PlanOptions(["ebsp"]))
    plain, ebsp = plan.report["algorithms"].values()
    assert plain["unprotected"] == ebsp["unprotected"]
    links = {(each["router"], *each["to"]): each["destinations"] for each in plain["unprotected"]}
    return plain["protected_share"], links


def test_only_a_link_with_no_way_round_it_is_unprotected():
    assert unprotected("") == (24 / 30, {("tail", "a"): 5, ("a", "tail"): 1})


def test_no_u_turn_leads_to_a_router_without_fast_reroute():
    for c in ("{kind: frr}", "{fast_reroute: false}"):
        share, links = unprotected(c)
        assert (links["b", "a"], links["d", "e"]) == (2, 1)
        assert share == 1 - sum(links.values()) / 25


def test_the_command_names_them(tmp_path):
    (file := tmp_path / "ring.yaml").write_text(RING_AND_TAIL % "")
    printed = qospf("plan", file, "-a", "ebsp").stdout
    assert "80%" in printed
    assert "Some routes over these links have no backup: a > tail; tail > a" in printed
