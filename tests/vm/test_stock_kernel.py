"""Tests on Debian's stock kernel (`make test-vm`). The CPU is emulated, so the links are slow."""

import pytest

from qospf.lab.traffic import Stream, run_streams
from qospf.wire.dscp import EF
from tests.support import dual_stack
from tests.support.commands import eventually
from tests.support.diffserv import (
    COLOURS,
    assert_a_free_link_drops_nothing,
    assert_drop_precedence,
    assert_tcp_gets_its_shares,
    assert_udp_gets_its_shares,
    bottleneck,
    queue,
)
from tests.support.hot_spot import assert_the_hot_spot_is_relieved, hot_spot
from tests.support.labs import (
    arrives,
    diagnosis,
    lab_of,
    neighbor_states,
    path,
    run,
    shell,
    start_daemon,
    stop_daemon,
)
from tests.support.offloads import (
    MOST_SEGMENTS,
    assert_every_class_delivers_a_whole_packet,
    oversized_arrivals,
)

pytestmark = [pytest.mark.needs("nft"), pytest.mark.timeout(900)]

LINK_BPS = 2_000_000
TRIANGLE = """
timers: {hello: 2, dead: 30}
nodes:
  left: {kind: host}
  a: {slas: [{name: x, interface: eth1, protocol: udp, port: 7, mark: ef,
              rate: 500kbit, shape: true}]}
  b:
  c:
links:
  - {endpoints: [left, a], trusted: true}
  - {endpoints: [a, b], bandwidth: 100mbit, cost: 10, delay: [200ms, 0]}
  - {endpoints: [b, c], bandwidth: 100mbit, cost: 10}
  - {endpoints: [a, c], bandwidth: 2mbit, cost: 10}
"""


class TestQueues:
    @pytest.fixture(scope="class")
    @staticmethod
    def lab():
        with lab_of(bottleneck(LINK_BPS), wait_s=300) as lab:
            yield lab

    def test_it_uses_gred_and_fq_codel(self, lab):
        assert [queue(lab, name)["discipline"] for name in ("af2", "best-effort", "ef")] == [
            "gred",
            "fq_codel",
            "fifo",
        ]
        assert run(lab, "a", "tc", "qdisc", "show", "dev", "eth2").count("qdisc gred") == 4
        assert "qospf_af" not in run(lab, "a", "nft", "list", "tables")

    def test_a_free_link_drops_nothing(self, lab):
        assert_a_free_link_drops_nothing(lab, LINK_BPS, 4)

    def test_drop_precedence(self, lab):
        assert_drop_precedence(lab, LINK_BPS, 10)

    def test_udp_shares(self, lab):
        assert_udp_gets_its_shares(lab, LINK_BPS, 8)

    def test_fq_codel_lets_a_thin_flow_past_a_flood(self, lab):
        thin, flood = run_streams(
            lab, [Stream("left", "b", 0, 50_000, 200), Stream("left", "b", 0, 2 * LINK_BPS)], 4
        )
        assert thin.lost == 0 < flood.lost

    def test_an_idle_link_delivers_all_of_an_offloaded_packet(self, lab):
        assert_every_class_delivers_a_whole_packet(lab, "left", "b", "1mbit", MOST_SEGMENTS)

    def test_only_frames_leave_gred_and_fq_codel(self, lab):
        assert oversized_arrivals(lab, "left", "b", [0, COLOURS[0]], 100_000) == 0

    def test_tcp_shares(self, lab):
        assert_tcp_gets_its_shares(lab, 12)

    def test_the_kernel_is_left_as_found_and_an_ingress_qdisc_means_the_fallback(self, lab):
        stop_daemon(lab, "a")
        assert "qdisc noqueue" in (state := run(lab, "a", "tc", "qdisc", "show", "dev", "eth2"))
        assert state.count("qdisc") == 1
        shell(
            lab,
            "a",
            "tc qdisc add dev eth2 ingress; tc qdisc add dev eth2 root handle 5: netem delay 3ms",
        )
        found = run(lab, "a", "tc", "qdisc", "show", "dev", "eth2").replace("refcnt", "").split()
        start_daemon(lab, "a")
        assert queue(lab, "af2")["discipline"] == "polled-fifo"
        eventually(lambda: path(lab, "left", "b", 0)[-1] == "b")
        assert_drop_precedence(lab, LINK_BPS, 10)
        stop_daemon(lab, "a")
        assert (
            run(lab, "a", "tc", "qdisc", "show", "dev", "eth2").replace("refcnt", "").split()
            == found
        )


class TestIpv6:
    @pytest.fixture(scope="class")
    @staticmethod
    def lab():
        with lab_of(dual_stack.triangle(LINK_BPS, hello=2), wait_s=300) as lab:
            yield lab

    def test_classes_take_their_own_paths(self, lab):
        dual_stack.assert_classes_take_their_paths(lab)

    def test_gred_drops_by_precedence_in_both_families(self, lab):
        assert queue(lab, "af2")["discipline"] == "gred"
        dual_stack.assert_precedence_spans_the_families(lab, LINK_BPS, 10)

    def test_ef_and_neighbour_discovery_survive_a_flood(self, lab):
        dual_stack.assert_a_flood_spares_ef_and_discovery(lab, LINK_BPS, 6)

    def test_an_sla_has_one_rate(self, lab):
        dual_stack.assert_slas_have_one_rate(lab, LINK_BPS, 6)

    def test_offloaded_packets_are_split(self, lab):
        dual_stack.assert_offloaded_packets_are_split(lab, 100_000)

    def test_a_reserved_flows_fragments_keep_to_its_queue(self, lab):
        dual_stack.assert_fragments_are_pinned(lab)

    def test_u_turns_work_with_every_daemon_stopped(self, lab):
        dual_stack.assert_u_turns_need_no_daemon(lab)

    def test_the_kernel_is_left_as_found(self, lab):
        stop_daemon(lab, "a")
        assert run(lab, "a", "tc", "qdisc", "show", "dev", "eth2").count("qdisc") == 1
        assert not run(lab, "a", "nft", "list", "tables")


def assert_wide_flows_and_fragments_follow_their_path(lab):
    client, ports = lab.client("a"), {"port": "6001-6040", "source_port": "7000-7015"}
    made = eventually(lambda: client.reserve("c", "5mbit", source="198.18.0.0/24", **ports))
    (large,) = run_streams(
        lab, [Stream("left", "c", 0, 200_000, 4042, port=6017, source_port=7003)], 2
    )
    (counted,) = (row for row in lab.client("b").reservations() if row["id"] == made["id"])
    assert large.lost == 0 < 3 * large.sent == counted["packets"]
    client.release(made["id"])


def test_a_small_lab_with_classes_delay_an_sla_a_reservation_and_a_failure():
    with lab_of(TRIANGLE, wait_s=300) as lab:
        assert not lab.notes
        assert (path(lab, "left", "c", EF), path(lab, "left", "c", 0)) == (
            ["left", "a", "b", "c"],
            ["left", "a", "c"],
        )
        there, back, marked = run_streams(
            lab,
            [
                Stream("a", "b", 0, 20_000, 200),
                Stream("b", "a", 0, 20_000, 200),
                Stream("left", "c", 0, 20_000, 200, port=7),
            ],
            2,
        )
        assert there.lost == 0
        assert min(back.delays_s) < 0.2 <= min(there.delays_s)
        assert set(marked.dscps) == {EF}

        made = eventually(lambda: lab.client("a").reserve("c", "5mbit", port=5001))
        assert made["path_names"] == path(lab, "a", "c", 0, port=5001) == ["a", "b", "c"]
        assert lab.client("b").reservations()[0]["packets"] > 0
        assert_wide_flows_and_fragments_follow_their_path(lab)
        flowtable = "flowtable f { hook ingress priority 0; devices = { eth1 }; }"
        chain = "chain c { type filter hook forward priority 0; ip protocol tcp flow add @f; }"
        shell(lab, "b", f"nft 'table ip theirs {{ {flowtable}; {chain}; }}'")
        assert "adds connections to a flowtable" in diagnosis(lab, "b", "problem")
        lab.set_link("a", "b", up=False)
        eventually(lambda: path(lab, "left", "c", EF) == ["left", "a", "c"])


def test_a_class_crosses_gre_and_ipip_tunnels_and_a_flush_is_repaired():
    description = """
    timers: {hello: 2, dead: 30}
    nodes: {a: , z: }
    links: [{endpoints: [a, z], bandwidth: 2mbit, cost: 1}]
    """
    tunnels = '[[interface]]\nname = "tunnel*"\nbandwidth = "1gbit"\ncost = 9\nhello = 2\ndead = 30'
    with lab_of(description, wait_s=300) as lab:
        for host, (node, other) in enumerate(("az", "za"), 1):
            ends = f"local {lab.node(node).address} remote {lab.node(other).address}"
            for number, kind in enumerate(("gre", "ipip")):
                name = f"tunnel{number}"
                shell(
                    lab,
                    node,
                    f"""
                    ip link add {name} type {kind} {ends} tos inherit ttl 64
                    ip address add 198.18.{9 + number}.{host}/30 dev {name}; ip link set {name} up
                """,
                )
            file = lab.folder(node) / "qospf.toml"
            file.write_text(file.read_text() + tunnels)
            lab.client(node).reload()
        eventually(lambda: neighbor_states(lab, "a") == ["Full"] * 3)
        eventually(lambda: "tunnel0" in run(lab, "a", "ip", "route", "show", "table", "8946"))
        shell(lab, "a", "nft flush ruleset")
        eventually(
            lambda: "protocol 47" in diagnosis(lab, "a") and not diagnosis(lab, "a", "problem")
        )
        assert "protocol 4," in diagnosis(lab, "a")
        eventually(lambda: arrives(lab, "a", "z", EF))
        assert next(
            row["packets"]
            for row in lab.client("a").queues()
            if (row["interface"], row["queue"]) == ("tunnel0", "ef")
        )


def test_adaptive_measures_and_splits():
    description = hot_spot(LINK_BPS // 4) | {"timers": {"hello": 2, "dead": 30}}
    with lab_of(description, wait_s=300) as lab:
        assert_the_hot_spot_is_relieved(lab, LINK_BPS // 4)
        assert not diagnosis(lab, "west", "problem")


def test_min_delay_goes_round_a_link_whose_delay_it_has_measured():
    description = """
    timers: {hello: 2, dead: 30}
    classes: [{name: quick, dscp: [ef], algorithm: min-delay}]
    nodes: {a: , b: , c: }
    links: [{endpoints: [a, c], delay: 150ms}, {endpoints: [a, b]}, {endpoints: [b, c]}]
    """
    with lab_of(description, wait_s=300) as lab:
        for node in "ac":  # netem keeps delaying, but the routers' configured delay is removed.
            file = lab.folder(node) / "qospf.toml"
            file.write_text(file.read_text().replace("delay = ", "# delay = "))
            assert lab.client(node).reload()

        def has_measured():
            lsas = (lsa for lsa in lab.client("b").database() if lsa["kind"] == "te")
            delays_s = [link["delay_s"] or 0 for lsa in lsas for link in lsa["links"]]
            return len([each for each in delays_s if 0.15 <= each < 0.2]) == 2

        eventually(has_measured)
        eventually(lambda: path(lab, "a", "c", EF) == ["a", "b", "c"])
        assert path(lab, "a", "c", 0) == ["a", "c"]
