"""IPv6 beside IPv4 in the queues, at the edge and in a U-turn, with real daemons and traffic."""

from functools import partial
from itertools import pairwise, product

import pytest

from qospf.lab.convergence import wait_until_converged
from qospf.lab.running import daemons_stopped
from qospf.wire.address import IPV4, IPV6
from qospf.wire.dscp import EF
from tests.support import dual_stack
from tests.support.commands import eventually
from tests.support.hot_spot import assert_the_hot_spot_is_relieved, hot_spot
from tests.support.labs import arrives, diagnosis, lab_of, log_of, run, shell, stop_daemon

pytestmark = pytest.mark.needs("nft")

LINK_BPS = 10_000_000


class TestTriangle:
    @pytest.fixture(scope="class")
    @staticmethod
    def lab():
        with lab_of(dual_stack.triangle(LINK_BPS)) as lab:
            yield lab

    def test_classes_take_their_own_paths(self, lab):
        dual_stack.assert_classes_take_their_paths(lab)

    @pytest.mark.slow
    def test_drop_precedence_spans_the_families(self, lab):
        dual_stack.assert_precedence_spans_the_families(lab, LINK_BPS, 4)

    def test_ef_and_neighbour_discovery_survive_a_flood(self, lab):
        dual_stack.assert_a_flood_spares_ef_and_discovery(lab, LINK_BPS, 1.5)

    @pytest.mark.slow
    def test_an_sla_has_one_rate(self, lab):
        dual_stack.assert_slas_have_one_rate(lab, LINK_BPS, 4)

    @pytest.mark.slow
    def test_offloaded_packets_are_split(self, lab):
        dual_stack.assert_offloaded_packets_are_split(lab, 200_000)

    def test_a_reserved_flows_fragments_keep_to_its_queue(self, lab):
        dual_stack.assert_fragments_are_pinned(lab)

    def test_a_flushed_ruleset_is_repaired_and_a_saved_one_loads(self, lab):
        tables = sorted(run(lab, "a", "nft", "list", "tables").splitlines())
        assert {"table ip6 qospf", "table inet qospf_edge"} <= set(tables)
        shell(lab, "a", "(echo flush ruleset; nft list ruleset) | nft --check -f -")
        before = len(log_of(lab, "a"))
        run(lab, "a", "nft", "flush", "ruleset")
        eventually(lambda: "ip6 qospf" in log_of(lab, "a")[before:])
        eventually(lambda: "table inet qospf_edge" in run(lab, "a", "nft", "list", "tables"))
        eventually(lambda: dual_stack.assert_classes_take_their_paths(lab) is None)
        eventually(lambda: not diagnosis(lab, "a", "problem"))

    def test_u_turns_work_with_every_daemon_stopped(self, lab):
        dual_stack.assert_u_turns_need_no_daemon(lab)

    def test_nothing_is_left_behind(self, lab):
        stop_daemon(lab, "a")
        assert not run(lab, "a", "nft", "list", "tables")
        assert "htb" not in run(lab, "a", "tc", "qdisc")


@pytest.mark.slow
def test_an_adaptive_class_is_measured_and_split_with_no_ipv4():
    with lab_of(hot_spot(LINK_BPS) | {"ipv6": True, "ipv4": False}) as lab:
        assert_the_hot_spot_is_relieved(lab, LINK_BPS, EF)
        assert not diagnosis(lab, "west", "problem")


def test_u_turns_serve_exempt_prefixes_too():
    """`e` has static routes for the loopback of `a`, and for one address of its LAN."""
    nodes = {name: {} for name in "abcde"} | {"h": {"kind": "host"}}
    links = [{"endpoints": list(ends)} for ends in (*pairwise("abcdea"), "ha")]
    timers = {"hello": 1, "dead": 30}
    with lab_of({"ipv6": True, "timers": timers, "nodes": nodes, "links": links}) as lab:
        (gateway,) = (port for port in lab.record.links[4] if port.node == "a")
        for to in "ah":
            for family, via in ((IPV4, gateway.address), (IPV6, gateway.ipv6_address)):
                run(lab, "e", "ip", "route", "add", lab.address(to, family), "via", via)
        for node, to, family in product("bc", "ah", (IPV4, IPV6)):
            throw = f"ip -{family[-1]} route show table 8946 {lab.address(to, family)} | grep throw"
            eventually(partial(shell, lab, node, throw))
        wait_until_converged(lab, 60)
        with daemons_stopped(lab):
            lab.set_link("a", "b", up=False)
            eventually(partial(shell, lab, "b", "ip -o link | grep -q 'state [A-Z]*DOWN'"))
            cases = product("bc", "ah", (0, EF), (IPV4, IPV6))
            assert [c for c in cases if not arrives(lab, *c[:3], family=c[3])] == []
