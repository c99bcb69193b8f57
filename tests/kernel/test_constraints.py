"""A class for DSCP 0, `min-delay`, and links that a class leaves out."""

import pytest

from qospf.lab.transfers import Transfer, transferring
from qospf.topology.yaml_text import parse_yaml
from qospf.wire.dscp import EF
from tests.support.commands import eventually, qospf
from tests.support.detour import DETOUR, THIN, WIDE, way
from tests.support.labs import diagnosis, lab_of, path, shell

pytestmark = pytest.mark.needs("nft")

CS6 = 48
WAYS = """
classes:
  - {name: quick, dscp: [1], algorithm: min-delay}
  - {name: wide, dscp: [2], algorithm: min-delay, min_bandwidth: 500mbit}
  - {name: safe, dscp: [3], algorithm: min-delay, exclude_groups: [4]}
  - {name: picky, dscp: [4], algorithm: min-delay, min_bandwidth: 20gbit}
nodes: {a: , b: , c: , d: , z: }
links:
  - {endpoints: [a, z], cost: 1, bandwidth: 100mbit, delay: 9ms}
  - {endpoints: [a, b], cost: 10, bandwidth: 100mbit, delay: 1ms, groups: [4, 5]}
  - {endpoints: [b, z], cost: 10, bandwidth: 1gbit, delay: 1ms}
  - {endpoints: [a, c], cost: 10, bandwidth: 1gbit, delay: 2ms}
  - {endpoints: [c, z], cost: 10, bandwidth: 1gbit, delay: 2ms, groups: [4]}
  - {endpoints: [a, d], cost: 10, bandwidth: 100mbit, delay: 3ms, groups: [5]}
  - {endpoints: [d, z], cost: 10, bandwidth: 100mbit, delay: 3ms}
"""


def test_each_class_takes_the_quickest_way_that_it_may_and_else_best_efforts():
    with lab_of(WAYS) as lab:

        def taken():
            return ["".join(path(lab, "a", "z", dscp, timeout_s=0.3)) for dscp in range(5)]

        eventually(lambda: taken() == ["az", "abz", "acz", "adz", "az"])
        shown = qospf("show", "classes", "--socket", lab.client("d").path).stdout
        assert "wide: leaves out links below 500" in shown
        assert "safe: leaves out links in the group(s) 4" in shown
        lab.set_link("d", "z", up=False)
        eventually(lambda: taken() == ["az", "abz", "acz", "az", "az"])
        assert not diagnosis(lab, "a", "problem")


class TestDscp0:
    @pytest.fixture(scope="class")
    @staticmethod
    def lab():
        classes = [{"name": "all", "dscp": ["default"], "algorithm": "ebsp"}]
        with lab_of(parse_yaml(DETOUR, "test") | {"classes": classes}) as lab:
            yield lab

    def test_unmarked_packets_take_the_classs_path(self, lab):
        assert way(lab, 0) == WIDE
        assert way(lab, 0, source="a") == WIDE[1:]
        assert way(lab, CS6, source="a") == way(lab, EF, source="a") == THIN[1:]
        assert not diagnosis(lab, "a")

    @pytest.mark.parametrize("source", ["left", "a"])
    @pytest.mark.parametrize("port", [646, 3784, 3785, 4784])
    def test_unmarked_ldp_and_bfd_are_not_steered(self, lab, source, port):
        assert way(lab, 0, port, source) == THIN[THIN.index(source) :]

    def test_unmarked_bgp_is_not_steered_either_way(self, lab):
        count = "chain c { type filter hook forward priority 0; counter; }"
        shell(lab, "b", f"nft 'table ip seen {{ {count}; }}'")

        def has_seen_more_after(port):
            before = shell(lab, "b", "nft list table ip seen")
            with transferring(lab, [Transfer("left", "right", 0, port)]) as delivered:
                eventually(lambda: delivered()[0] > 10_000)
            return shell(lab, "b", "nft list table ip seen") != before

        assert (has_seen_more_after(179), has_seen_more_after(180)) == (False, True)
