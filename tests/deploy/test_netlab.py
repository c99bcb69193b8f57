"""netlab's own tests of an OSPFv2 and an OSPFv3 device, with FRR as the probes."""

import os
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import yaml

from qospf.config.families import families_on
from qospf.config.reader import load_configuration
from qospf.wire.address import IPV4, IPV6
from tests.deploy.containerlab import deployed
from tests.deploy.podman import environment, run
from tests.support.commands import ROOT, eventually

pytestmark = pytest.mark.needs("podman")

DAEMONS = {"ospfv2": "ospfd", "ospfv3": "ospf6d"}
ONLY_OSPFV2 = ("40-area-parameters", "32-password")
TESTS = (  # the longest first
    *("31-priority", "01-network", "40-area-parameters", "04-passive", "02-areas", "03-cost"),
    *("05-unnumbered", "30-timers", "32-password"),
)


def without_vrfs(topology):
    """Removes VRFs from a netlab test: qospf runs in no VRF, and this kernel may lack them."""
    topology.pop("vrfs", None)
    topology["plugin"] = [each for each in topology.get("plugin", ()) if "vrf" not in each]
    for name in ("v1", "v2"):
        if name in topology["nodes"]:
            del topology["nodes"][name]
            topology["groups"]["probes"]["members"].remove(name)
    if own := topology["nodes"]["dut"]:
        own.pop("vrfs", None)
        own["module"] = ["ospf"]
    for link in topology["links"]:
        (link.get("dut") or {}).pop("vrf", None)
    topology["validate"] = {
        key: each for key, each in topology["validate"].items() if "vrf" not in key
    }
    topology["defaults.devices.frr.clab.group_vars.netlab_mgmt_vrf"] = False
    return topology


def netlab(folder, *arguments):
    return run("netlab", *arguments, cwd=folder, env=environment() | {"HOME": str(folder)})


def create(folder, topology):
    shutil.copytree(ROOT / "deploy/netlab", folder, dirs_exist_ok=True)
    (folder / "topology.yml").write_text(yaml.safe_dump(topology, sort_keys=False))
    netlab(folder, "create", "--provider", "clab", "--device", "qospf")


def passes(source, folder):
    version = source.parent.name
    topology = without_vrfs(yaml.safe_load(source.read_text()))
    topology["name"] = f"t{os.getpid()}{version[-2:]}"
    extra = [source.parent / each for each in topology["defaults.sources.extra"]]
    extra += source.parent.glob("topology-defaults.yml")  # The folder's own has given way to ours.
    topology["defaults.sources.extra"] = [str(each.resolve()) for each in extra]
    create(folder, topology)
    with deployed(folder / "clab.yml", f"clab-{topology['name']}") as lab:
        for probe in topology["groups"]["probes"]["members"]:
            ask = partial(lab.exec, probe, "vtysh -c 'show daemons'")
            eventually(lambda ask=ask: DAEMONS[version] in ask())
        (folder / "netlab.lock").touch()  # as `netlab up` would
        netlab(folder, "initial")
        report = netlab(folder, "validate")
        assert re.search(r"Tests passed: [1-9]", report), report
        assert "Full" in netlab(folder, "connect", "dut", "--show", "neighbors")


@pytest.mark.parametrize("name", TESTS)
def test_it_passes(name, samples, tmp_path):
    """The two versions run side by side, as each mostly waits for OSPF's default timers."""
    versions = ["ospfv2"] if name in ONLY_OSPFV2 else DAEMONS
    sources = [samples / f"netlab/ospf/{version}/{name}.yml" for version in versions]
    with ThreadPoolExecutor() as pool:
        list(pool.map(passes, sources, [tmp_path / version for version in versions]))


DUAL_STACK = """
module: [ospf]
plugin: [ospf.areas]
addressing: {loopback.ipv6: "2001:db8::/48", p2p.ipv6: "2001:db8:1::/48"}
ospf.areas:
  - {area: 1, range: [{ipv4: 10.1.0.0/16, ipv6: "2001:db8:1::/48"}], filter: ["fd00::/8"]}
nodes: [a, b]
links:
  - {a: , b: , ospf.password: secret}
  - {a: , b: , ospf.area: 1, prefix.ipv6: true}
  - {a: , b: , prefix.ipv4: 10.2.0.0/30}
"""


def test_a_dual_stack_router_gets_each_family_where_netlab_puts_it(tmp_path):
    create(tmp_path, yaml.safe_load(DUAL_STACK))
    binds = yaml.safe_load((tmp_path / "clab.yml").read_text())["topology"]["nodes"]["a"]["binds"]
    (file,) = (each.split(":")[0] for each in binds if "qospf.toml" in each)
    router = load_configuration(tmp_path / file).router
    assert {each.pattern: families_on(router, each) for each in router.interfaces} == {
        "lo": (IPV4, IPV6),
        "eth1": (IPV4, IPV6),
        "eth2": (IPV6,),
        "eth3": (IPV4,),
    }
    area = router.for_area(1)
    shown = [str(each) for each in (*area.ranges, *area.hidden_ranges)]
    assert shown == ["10.1.0.0/16", "2001:db8:1::/48", "fd00::/8"]
