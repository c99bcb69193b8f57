"""The container image under podman, and the shipped containerlab topologies that use it."""

import json
import re

import pytest

from qospf.lab.export import containerlab_files, write_files
from tests.deploy.containerlab import containers, deployed
from tests.deploy.images import QOSPF
from tests.deploy.podman import podman
from tests.support.commands import ROOT, eventually
from tests.support.topologies import topology

pytestmark = pytest.mark.needs("podman")

LABS = ROOT / "deploy/containerlab"


def hops(lab, node, address, tos, options=""):
    traced = lab.exec(node, f"traceroute -n -q 1 -w 0.5 -m 8 -t {tos} {options} {address}")
    return re.findall(r"^ *\d+ +(\S+)", traced, re.M)


def hops_from_a_to_c(lab, tos):
    """From a's loopback, to which b has one route. It has two to a's address on the link to c, and
    which of them it answers on depends on a hash that changes with every boot."""
    return hops(lab, "a", "198.19.0.3", tos, "-s 198.19.0.1")


def test_the_image_is_small():
    assert int(podman("image", "inspect", "--format", "{{.Size}}", QOSPF)) < 250e6


def test_the_image_runs_the_sample_configuration():
    with containers() as lab:
        sample = f"--volume={ROOT}/deploy/qospf.toml:/etc/qospf/qospf.toml:ro"
        lab.start("a", "--privileged", sample, QOSPF)
        assert "198.19.0.1" in eventually(lambda: lab.exec("a", "qospf show status"))


def test_in_the_triangle_ef_takes_the_wide_path():
    with deployed(LABS / "triangle/triangle.clab.yml") as lab:
        eventually(lambda: hops_from_a_to_c(lab, 184) == ["198.18.0.2", "198.19.0.3"])
        eventually(lambda: hops_from_a_to_c(lab, 0) == ["198.19.0.3"])
        assert "No problem found" in eventually(lambda: lab.exec("a", "qospf doctor"))


def test_the_mixed_lab_forwards_and_each_routers_own_command_works():
    with deployed(LABS / "mixed/mixed.clab.yml") as lab:
        right = re.search(r"inet (198\S+)/", lab.ip("right", "address"))[1]
        for tos in (0, 184):
            eventually(lambda tos=tos: hops(lab, "left", right, tos)[-1] == right)
        eventually(lambda: "Full" in lab.exec("d", "birdc show ospf neighbors"))
        eventually(lambda: "Full" in lab.exec("c", "vtysh -c 'show ip ospf neighbor'"))
        eventually(lambda: "198.19.0.3" in lab.exec("a", "qospf sh ip ospf topology detail"))


DUAL_STACK = """
ipv6: true
nodes: {left: {kind: host}, frr: {kind: frr}, a: , bird: {kind: bird}, right: {kind: host}}
links:
  - {endpoints: [left, frr]}
  - {endpoints: [frr, a], link_local_only: true}
  - {endpoints: [a, bird], network: nbma}
  - {endpoints: [bird, right]}
"""


def test_a_dual_stack_export_forwards_both_families(tmp_path):
    write_files(containerlab_files(topology(DUAL_STACK)), tmp_path, overwrite=False)
    with deployed(tmp_path / "test.clab.yml") as lab:
        for right in ("198.18.0.14", "2001:2::c612:e"):
            eventually(lambda right=right: hops(lab, "left", right, 184)[3:] == [right])


def test_the_manuals_unprivileged_container_does_all_that_a_privileged_one_does():
    text = (ROOT / "docs/deployment.md").read_text()
    recipe = re.search(r"^podman run --detach --name qospf (.*?)--volume", text, re.M | re.S)[1]
    with containers() as lab:
        for number, name in enumerate("abc", 1):
            file = f"--volume={LABS}/triangle/{name}/qospf.toml:/etc/qospf/qospf.toml:ro"
            lab.start(name, *recipe.replace("\\", " ").split(), file, QOSPF)
            lab.ip(name, f"address add 198.19.0.{number}/32 dev lo")
        links = ("a1", "b1"), ("b2", "c1"), ("a2", "c2")
        for number, ends in enumerate(links):
            lab.link([(node, f"eth{n}") for node, n in ends], 1500)
            for host, (node, n) in enumerate(ends, 4 * number + 1):
                lab.ip(node, f"address add 198.18.0.{host}/30 dev eth{n}")
        status = lab.exec("a", "cat /proc/1/status")
        assert re.search(r"Uid:\s+[1-9].*CapEff:\s+0+3000\n", status, re.S)
        eventually(lambda: hops_from_a_to_c(lab, 184) == ["198.18.0.2", "198.19.0.3"])
        made = lab.exec("a", "qospf reserve c --port 5001 --bandwidth 5mbit --json")
        assert json.loads(made)["state"] == "up"
        eventually(lambda: '"protected_share": 1' in lab.exec("a", "qospf show status --json"))
        assert "No problem found" in eventually(lambda: lab.exec("b", "qospf doctor"))
