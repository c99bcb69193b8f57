"""Routers of the first release beside current ones. That release is taken from git history."""

import io
import os
import subprocess
import tarfile
from functools import partial

import pytest

from qospf import QospfError
from qospf.lab.convergence import wait_until_converged
from qospf.lab.programs import QOSPF_COMMAND, Program
from qospf.lab.starting import launch
from qospf.topology.yaml_text import parse_yaml
from tests.support.commands import ROOT, eventually, qospf_json
from tests.support.detour import DETOUR, THIN, WIDE
from tests.support.detour import way as detour_way
from tests.support.hot_spot import assert_the_hot_spot_is_relieved, hot_spot
from tests.support.labs import arrives, lab_of, path, reserved, stop_daemon

pytestmark = pytest.mark.needs("git")

RELEASE = "6793a49"


@pytest.fixture
def source(tmp_path):
    command = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT, "archive", RELEASE, "qospf"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this clone lacks commit {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    return tmp_path


def downgrade(lab, name, source):
    stop_daemon(lab, name)
    file = lab.folder(name) / "qospf.toml"
    command = "env", f"PYTHONPATH={source}", *QOSPF_COMMAND, "run", "--config", str(file)
    launch(lab, name, Program(command, file))
    assert "areas" not in eventually(lab.client(name).status)


def test_half_old_and_half_new_route_a_class_and_reserve_both_ways(source):
    links = [
        {"endpoints": list(ends), "bandwidth": "1gbit", "cost": 1} for ends in ("ab", "bc", "cd")
    ]
    links.append({"endpoints": ["a", "d"], "bandwidth": "1mbit", "cost": 1})
    with lab_of({"nodes": {name: {} for name in "abcd"}, "links": links}) as lab:
        for name in "bd":
            downgrade(lab, name, source)
        for way in ("abcd", "dcba"):
            first, last = way[0], way[-1]
            eventually(
                lambda a=first, z=last, way=way: path(lab, a, z, 46, timeout_s=0.1) == list(way)
            )
            assert path(lab, first, last, 0) == [first, last]
            with reserved(lab, first, last, "20mbit") as row:
                assert row["path_names"] == list(way)
                assert arrives(lab, first, last)
                assert [each["packets"] for each in lab.client(way[2]).reservations()] == [3]


@pytest.mark.parametrize("more", [{"dscp": ["default", "ef"]}, {"min_bandwidth": "2mbit"}])
def test_an_old_router_is_a_plain_one_for_a_class_that_it_would_misread(source, more):
    """If a routed by the class it would send to b, whose plain OSPF route leads back to a."""
    definition = {"name": "premium", "dscp": ["ef"], "algorithm": "ebsp"} | more
    description = parse_yaml(DETOUR, "test")
    description["nodes"]["a"] = {"classes": [definition]}
    with lab_of(description) as lab:
        eventually(lambda: detour_way(lab) == WIDE)
        downgrade(lab, "b", source)
        wait_until_converged(lab, 60)
        assert detour_way(lab) == detour_way(lab, 0) == THIN
        assert path(lab, "b", "right", 46) == ["b", "a", "z", "right"]


@pytest.mark.slow
def test_adaptive_sends_a_share_through_an_old_router(source):
    with lab_of(hot_spot(2_000_000)) as lab:
        downgrade(lab, "north", source)
        wait_until_converged(lab, 60)
        assert_the_hot_spot_is_relieved(lab, 2_000_000)
        planned = qospf_json("plan", "--socket", lab.client("north").path, "-a", "ebsp")
        assert planned["demands"] == "even"


def test_an_old_router_carries_narrow_flows_and_wide_ones_go_round_or_pass_as_ef(source):
    links = [{"endpoints": list(ends)} for ends in ("ab", "bz", "ac", "cd", "dz", "zo", "oy")]
    with lab_of({"nodes": {name: {} for name in "abcdzoy"}, "links": links}) as lab:
        for name in "bo":
            downgrade(lab, name, source)
        wait_until_converged(lab, 60)
        client = lab.client("a")
        narrow = eventually(lambda: client.reserve("z", "1mbit", port=5001))
        assert client.modify(narrow["id"], bandwidth="2mbit")["path_names"] == list("abz")
        assert client.reserve("z", "1mbit", port="5000-5009")["path_names"] == list("acdz")
        assert [path(lab, "a", "z", 0, port=n) for n in (5001, 5002)] == [[*"abz"], [*"acdz"]]
        with pytest.raises(QospfError, match="older qospf"):
            client.reserve("y", "1mbit", protocol="esp")
        row = client.reserve("y", "1mbit", port="7000-7001", partial=True)
        assert row["path_names"] == list("acdzoy") == path(lab, "a", "y", 0, port=7000)
        with pytest.raises(QospfError, match="no command 'reserve-2'"):
            lab.client("b").reserve("z", "1mbit", port=1, dscp=0)
        old = lab.client("b")
        for ask in (
            old.neighbors,
            partial(old.clear_neighbors, None),
            partial(old.trace, (), None),
        ):
            with pytest.raises(QospfError, match="older qospf, which has no IPv6"):
                ask("ipv6")
        assert len(old.neighbors("all")) == 2
        for name in "bo":
            assert not any(each["dropped"] for each in lab.client(name).interfaces())
