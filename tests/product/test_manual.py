"""The manual's commands, as they are typed."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import ROOT


def blocks(page, language="sh"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


def typed(script, folder):
    """With a /run of its own, so that its lab is the only one."""
    (folder / "examples").symlink_to(ROOT / "examples")
    prelude = [
        "mount -t tmpfs manual /run",
        'sudo() { "$@"; }',
        "trap 'qospf lab down --all' EXIT",
    ]
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    result = subprocess.run(
        ["unshare", "--mount", "bash", "-ec", "\n".join([*prelude, script])],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.needs("ping")
@pytest.mark.parametrize(
    ("page", "place", "expected"),
    [
        ("README.md", 2, "Use adaptive"),
        ("docs/lab.md", 0, "ttl=63"),
        ("docs/reservations.md", 0, "transit"),
        ("docs/areas.md", 0, "transit"),
        ("docs/planning.md", 0, "Worst link failure"),
    ],
)
def test_a_pages_commands_work(tmp_path, page, place, expected):
    assert expected in typed(blocks(page)[place], tmp_path)


@pytest.mark.needs()
def test_a_labs_router_is_killed_and_started_again(tmp_path):
    until_up = (
        "timeout 60 sh -c 'until qospf lab status --json | grep \"converged.: true\"; do :; done'"
    )
    printed = typed(blocks("docs/lab.md")[1] + until_up, tmp_path)
    assert re.search(r"^b .*stopped.*converged.: true", printed, re.M | re.S)


@pytest.mark.needs()
def test_the_python_example_works(tmp_path):
    (code,) = blocks("docs/python.md", "python")
    script = f"qospf lab up examples/triangle.yaml\npython -c {shlex.quote(code)}"
    assert "['198.19.0.1', '198.19.0.3']" in typed(script, tmp_path)
