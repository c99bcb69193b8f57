"""`qospf lab` and `qospf show`, as a user runs them."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from qospf.cli.show_tables import Topic
from qospf.lab.namespaces import NAMESPACE_DIRECTORY
from qospf.lab.programs import QOSPF_COMMAND
from qospf.lab.record import LABS_DIRECTORY
from tests.support.commands import eventually, qospf, qospf_json
from tests.support.labs import unique_name

pytestmark = pytest.mark.needs("nft")

HOST_NETWORK = (
    "ip -br link; ip -br address; ip route show table all; ip rule; tc qdisc; nft list ruleset; "
    "cat /etc/hosts; grep -r . /proc/sys/net/ipv4/conf"
)
ODD_NAMES = """
nodes: {a: {slas: [{name: x, interface: eth1, mark: ef}]},
        "Zürich $(x)": , "no": {diffserv: false}, h: {kind: host}}
links:
  - {endpoints: [a, "Zürich $(x)"], bandwidth: 10mbit}
  - {endpoints: [a, "Zürich $(x)"], bandwidth: 10mbit}
  - {endpoints: ["Zürich $(x)", "no", h]}
"""


def host_network():
    return subprocess.check_output(["sh", "-c", HOST_NETWORK], text=True)


def traces_of(name):
    def runs_there(process):
        try:
            return f"-labs/{name}/".encode() in (process / "cmdline").read_bytes()
        except OSError:
            return False

    namespaces = [
        *NAMESPACE_DIRECTORY.glob(f"qospf.{name}"),
        *NAMESPACE_DIRECTORY.glob(f"qospf.{name}.*"),
    ]
    return [
        *namespaces,
        *LABS_DIRECTORY.glob(name),
        *filter(runs_there, Path("/proc").glob("[0-9]*")),
    ]


@pytest.fixture
def name():
    name = unique_name()
    yield name
    if (LABS_DIRECTORY / name).exists():
        qospf("lab", "down", name)


def test_a_labs_life(tmp_path, name):
    file = tmp_path / "lab.yaml"
    file.write_text(f"name: {name}{ODD_NAMES}")
    before = host_network()
    status = qospf_json("lab", "up", file)
    assert status["converged"]
    assert host_network() == before
    assert "already up" in qospf("lab", "up", file, status=1).stderr
    assert "Zürich $(x)" in qospf("lab", "status", file).stdout

    def on(node, *command, **options):
        return qospf("lab", "exec", "--lab", name, node, *command, **options).stdout

    assert on("h", "getent", "hosts", "a").split() == ["198.19.0.1", "a"]
    assert (
        on("no", "--", "sh", "-c", 'echo "$1"; exit 7', "-", "$HOME; x", status=7) == "$HOME; x\n"
    )
    assert on("a", "qospf", "show", "neighbors").count("Zurich-x") == 2
    socket = status["nodes"][0]["socket"]
    assert qospf_json(
        "reserve", "Zurich-x", "--bandwidth", "1mbit", "--port", 1, "--socket", socket
    )["id"]
    for topic in Topic:
        has_rows = topic not in ("peers", "domains", "demands", "utilisation")  # not in this lab
        assert (len(qospf("show", topic, "--socket", socket).stdout.splitlines()) > 1) == has_rows
        assert bool(qospf_json("show", topic, "--socket", socket)[topic]) == has_rows

    link = ("lab", "link", "--lab", name)
    assert "--number" in qospf(*link, "a", "Zurich-x", "down", status=2).stderr
    assert "no link joins" in qospf(*link, "a", "h", "down", status=2).stderr
    assert "no node 'b'" in qospf(*link, "a", "b", "down", status=2).stderr
    qospf(*link, "a", "Zürich $(x)", "down", "--number", 2)
    qospf(*link, "no", "h", "down")
    eventually(
        lambda: (
            [each["state"] for each in qospf_json("lab", "status", name)["links"]]
            == ["up", "down", "partly up"]
        )
    )
    eventually(lambda: qospf_json("lab", "status", name)["converged"])

    os.kill(status["nodes"][0]["pids"][0], signal.SIGKILL)
    eventually(lambda: qospf_json("lab", "status", name)["nodes"][0]["state"] == "stopped")
    assert traces_of(name)
    qospf("lab", "down", name)
    assert not traces_of(name)
    assert host_network() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moment", ["namespace", "daemon"])
def test_an_interrupted_start_cleans_up(tmp_path, name, number, moment):
    file = tmp_path / "slow.yaml"  # An election that takes minutes, so it cannot finish first.
    file.write_text(
        "{timers: {hello: 60}, nodes: {a: , b: , c: }, links: [{endpoints: [a, b, c]}]}"
    )
    sign = (
        NAMESPACE_DIRECTORY / f"qospf.{name}.a"
        if moment == "namespace"
        else LABS_DIRECTORY / name / "a/control.sock"
    )
    command = ["env", "--default-signal=INT", *QOSPF_COMMAND, "lab", "up", file, "--name", name]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as starting:
        eventually(sign.exists)
        os.killpg(starting.pid, number)
        assert "Traceback" not in starting.communicate()[1]
    assert starting.returncode == 130
    assert not traces_of(name)


@pytest.mark.needs("bird")
def test_a_failed_start_says_why_and_cleans_up(tmp_path, name):
    file = tmp_path / "bad.yaml"
    file.write_text(
        "{nodes: {a: , b: {kind: bird, config: nonsense}}, links: [{endpoints: [a, b]}]}"
    )
    complaint = qospf("lab", "up", file, "--name", name, status=1).stderr.splitlines()[-1]
    assert "daemon of b has failed" in complaint
    assert "syntax error" in complaint
    assert not traces_of(name)


@pytest.mark.needs("setpriv")
@pytest.mark.parametrize(
    "command",
    [
        ("demo",),
        ("lab", "up", "examples/triangle.yaml"),
        ("run", "--config", "examples/router.toml"),
    ],
)
def test_missing_privileges_get_one_sentence(command):
    # In a namespace of its own, so that the host is safe even if the check were broken.
    powerless = ["unshare", "--net", "setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    result = subprocess.run(
        [*powerless, *QOSPF_COMMAND, *command], capture_output=True, text=True, check=False
    )
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert "CAP_NET_ADMIN" in line
    assert "sudo" in line
