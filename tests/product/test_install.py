"""The package as users get it, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.commands import ROOT


def check_output(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    result = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(source, folder):
    check_output(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    pip = (sys.executable, "-m", "pip", "--python", folder / "venv/bin/python")
    check_output(
        *pip, "install", "--quiet", "--constraint", ROOT / "constraints.txt", source, cwd=folder
    )
    return folder / "venv/bin/qospf"


@pytest.mark.needs()
def test_the_demo_runs_from_a_wheel(tmp_path):
    check_output(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    report = json.loads(check_output(install(wheel, tmp_path), "demo", "--json", cwd=tmp_path))
    assert [claim["holds"] for claim in report["claims"]] == [True] * 9
    assert report["paths"]["ef"] != report["paths"]["best_effort"]
    assert "illustrative" in report["credit"]


def test_it_installs_from_a_git_url(tmp_path):
    repository = tmp_path / "repository"
    shutil.copytree(ROOT / "qospf", repository / "qospf")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    git = (
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "-c",
        "commit.gpgsign=false",
    )
    for arguments in (("init",), ("add", "."), ("commit", "-m", "Snapshot")):
        check_output(*git, *arguments, cwd=repository)
    command = install(f"git+{repository.as_uri()}", tmp_path)
    assert "3 routers" in check_output(
        command, "check", ROOT / "examples/triangle.yaml", cwd=tmp_path
    )
