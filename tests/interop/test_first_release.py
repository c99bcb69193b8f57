"""Routers of the first release beside today's. It takes that release from the project's history."""

import io
import os
import subprocess
import tarfile

import pytest

from qospf.lab.programs import QOSPF_COMMAND, Program
from qospf.lab.starting import launch
from tests.support.commands import ROOT, eventually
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


def test_half_old_and_half_new_route_a_class_and_reserve_both_ways(source):
    links = [
        {"endpoints": list(ends), "bandwidth": "1gbit", "cost": 1} for ends in ("ab", "bc", "cd")
    ]
    links.append({"endpoints": ["a", "d"], "bandwidth": "1mbit", "cost": 1})
    with lab_of({"nodes": {name: {} for name in "abcd"}, "links": links}) as lab:
        for name in "bd":
            stop_daemon(lab, name)
            file = lab.folder(name) / "qospf.toml"
            command = "env", f"PYTHONPATH={source}", *QOSPF_COMMAND, "run", "--config", str(file)
            launch(lab, name, Program(command, file))
            assert "areas" not in eventually(lab.client(name).status)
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
