"""What is in deploy/, and labs without root. `tests/deploy` has real containers and systemd."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import jsonschema
import pytest
import yaml

from qospf import Client, compute_routes, load_topology
from qospf.lab.export import containerlab_files
from qospf.lab.programs import QOSPF_COMMAND, find_program
from qospf.lab.traceroute import trace_path
from qospf.topology.areas import only_area
from qospf.wire.dscp import EF
from tests.support.commands import ROOT, eventually, qospf, qospf_json
from tests.support.labs import lab_of, path, run, shell, stop_daemon
from tests.support.topologies import random_topology
from tests.support.unprivileged import NOBODY, as_nobody

UNIT = (ROOT / "deploy/qospf.service").read_text()


@pytest.mark.parametrize("name", ["triangle", "mixed"])
def test_the_shipped_labs_are_exports_of_the_examples(name):
    folder = ROOT / "deploy/containerlab" / name
    shipped = {
        str(path.relative_to(folder)): path.read_text()
        for path in folder.rglob("*")
        if path.is_file()
    }
    assert shipped == containerlab_files(load_topology(ROOT / f"examples/{name}.yaml"))


def routes_by_area(topology):
    return {area: compute_routes(only_area(topology, area)) for area in topology.area_ids}


def test_exports_fit_containerlabs_schema_and_read_back(samples, tmp_path):
    validator = jsonschema.Draft7Validator(json.loads((samples / "clab.schema.json").read_text()))
    sources = [load_topology(path) for path in (ROOT / "examples").glob("*.yaml")] + [
        load_topology("topozoo/Internetmci")
    ]
    for original in [*sources, random_topology(1, 12, ({}, {"diffserv": False}, {"kind": "bird"}))]:
        text = next(iter(containerlab_files(original).values()))
        validator.validate(yaml.safe_load(text))
        (tmp_path / "x.clab.yml").write_text(text)
        if original.name != "topozoo/Internetmci":  # whose names have spaces
            assert routes_by_area(load_topology(tmp_path / "x.clab.yml")) == routes_by_area(
                original
            )
    with pytest.raises(jsonschema.ValidationError):
        validator.validate(yaml.safe_load(text.replace("binds", "bind")))


def test_export_overwrites_nothing_unasked(tmp_path):
    command = (
        "lab",
        "export",
        ROOT / "examples/triangle.yaml",
        "--containerlab",
        "--output",
        tmp_path,
    )
    assert len(qospf_json(*command)["files"]) == 4
    (tmp_path / "a/qospf.toml").write_text("mine")
    assert "--force" in qospf(*command, status=2).stderr
    assert (tmp_path / "a/qospf.toml").read_text() == "mine"
    qospf(*command, "--force")


def start_container(lab, name, node, folder):
    """Its command, with its binds and a /run of its own. FRR's image starts the daemons in
    /etc/frr/daemons."""
    script = [
        "mount -t tmpfs run /run",
        "mount -t tmpfs lib /var/lib",
        "mkdir /run/etc /run/work /run/bird",
    ]
    script.append("mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work etc /etc")
    for outside, inside in (bind.split(":") for bind in node.get("binds", ())):
        script.append(f"install -D -m 644 {shlex.quote(str(folder / outside))} {inside}")
    script += [
        f"echo {value} > /proc/sys/{key.replace('.', '/')}"
        for key, value in node.get("sysctls", {}).items()
    ]
    daemons = "".join(f"{find_program(each)} -d -P 0; " for each in ("zebra", "ospfd"))
    frr = (
        f"install -d -o frr /run/frr; {daemons}vtysh -b; touch /run/configured; exec sleep infinity"
    )
    script.append(f"exec {node['cmd']}" if "cmd" in node else frr)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:/usr/sbin:{os.environ['PATH']}"
    }
    command = [
        find_program("ip"),
        "netns",
        "exec",
        lab.node(name).namespace,
        "sh",
        "-ec",
        "\n".join(script),
    ]
    lab.children.append(subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL))
    return Path(f"/proc/{lab.children[-1].pid}/root/run")


@pytest.mark.needs("ospfd", "bird")
def test_an_export_comes_up_in_containerlabs_order():
    folder = ROOT / "deploy/containerlab/mixed"
    described = yaml.safe_load((folder / "mixed.clab.yml").read_text())["topology"]
    nodes, original = described["nodes"], load_topology(ROOT / "examples/mixed.yaml")
    # Bare namespaces: hosts with no links, and one router because a lab must have one.
    with lab_of({"nodes": {name: {"kind": "host"} for name in nodes} | {"unused": {}}}) as lab:
        runs = {name: start_container(lab, name, node, folder) for name, node in nodes.items()}
        for name, sign in (
            ("a", "qospf/qospf.sock"),
            ("b", "qospf/qospf.sock"),
            ("e", "qospf/qospf.sock"),
            ("c", "configured"),
            ("d", "bird/bird.ctl"),
        ):
            eventually((runs[name] / sign).exists)
        for number, link in enumerate(described["links"]):
            near, far = (end["node"] for end in link["endpoints"])
            pair = f"clab-{number} mtu {link['mtu']}"
            shell(
                lab,
                near,
                f"ip link add {pair} type veth peer name {pair} netns {lab.node(far).namespace}",
            )
            for end in link["endpoints"]:
                name = end["interface"]
                shell(
                    lab,
                    end["node"],
                    f"ip link set clab-{number} name {name}; ip link set {name} up",
                )
        for name, node in nodes.items():
            for command in node["exec"]:
                run(lab, name, *shlex.split(command))

        owners = {
            found: name
            for name, node in nodes.items()
            for found in re.findall(r"add ([\d.]+)/\d+ dev", " ".join(node["exec"]))
        }
        right = next(address for address, name in owners.items() if name == "right")

        def packets_take_the_planned_paths():
            for dscp, algorithm in ((EF, "ebsp"), (0, "ospf")):
                taken = [
                    owners.get(hop, hop)
                    for hop in trace_path(lab, "left", right, dscp, timeout_s=0.1)
                ]
                assert (taken[:2], taken[-2:]) == (["left", "a"], ["e", "right"])
                planned = compute_routes(original, algorithm)["e"]
                assert all(b in planned[a] for a, b in pairwise(taken[1:-1])), (taken, planned)

        eventually(packets_take_the_planned_paths)
        lsas = Client(runs["a"] / "qospf/qospf.sock").database
        eventually(
            lambda: any(
                link.get("bandwidth_bps") == 50_000_000
                for lsa in lsas()
                if lsa["advertising_router"] == "198.19.0.3"
                for link in lsa["links"]
            )
        )


@pytest.mark.needs("systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "qospf.service"
    unit.write_text(UNIT.replace("/opt/qospf/bin", str(Path(sys.executable).parent)))
    result = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", unit], capture_output=True, text=True, check=False
    )
    assert (
        result.returncode,
        [line for line in result.stderr.splitlines() if "qospf" in line],
    ) == (0, [])


@pytest.mark.needs("setpriv")
def test_a_daemon_runs_as_a_plain_user_with_the_units_capabilities(tmp_path):
    capabilities = re.search(r"^AmbientCapabilities=(.*)", UNIT, re.M)[1].split()
    text = (
        (ROOT / "deploy/qospf.toml")
        .read_text()
        .replace('control_group = "qospf"', 'control_socket = "s"')
        .replace('read_group = "qospf-read"', 'state_dir = "state"')
    )
    (tmp_path / "qospf.toml").write_text(
        text.replace("hello = 10\ndead = 40", "hello = 1").replace("eth[12]", "eth1")
    )
    os.chown(tmp_path, NOBODY, NOBODY)
    description = (
        "{nodes: {a: , b: , x: {kind: host}, h: {kind: host}}, links: [{endpoints: [a, b]}, "
        "{endpoints: [a, x]}, {endpoints: [a, h]}]}"
    )
    with lab_of(description) as lab, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        stop_daemon(lab, "a")
        shell(lab, "a", "echo 0 > /proc/sys/net/ipv4/ip_forward")
        systemd.bind(str(tmp_path / "notify"))
        (tmp_path / "notify").chmod(0o666)
        command = as_nobody(
            [*QOSPF_COMMAND, "run", "--config", tmp_path / "qospf.toml"],
            tmp_path,
            capabilities=capabilities,
        )
        environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify")}
        daemon = subprocess.Popen(
            lab.command("a", command), env=environment, stderr=subprocess.PIPE, text=True
        )
        lab.children.append(daemon)
        systemd.settimeout(60)
        assert systemd.recv(99) == b"READY=1"
        assert re.search(
            rf"Uid:\s+{NOBODY}.*CapEff:\s+0+3000\n",
            Path(f"/proc/{daemon.pid}/status").read_text(),
            re.S,
        )
        eventually(lambda: path(lab, "h", "b", EF) == ["h", "a", "b"])
        assert Client(tmp_path / "s").reserve("b", "1mbit", port=1)["state"] == "up"
        daemon.terminate()
        assert (systemd.recv(99), daemon.wait()) == (b"STOPPING=1", 0)
        assert not re.search("warning|error", daemon.stderr.read())


@pytest.mark.needs("setpriv", "nsenter", "bird")
def test_a_lab_without_root(tmp_path):
    os.chown(tmp_path, NOBODY, NOBODY)
    edge = (ROOT / "examples/edge.yaml").read_text().replace("core: {}", "core: {kind: bird}")
    (tmp_path / "edge.yaml").write_text(edge)

    def nobody(*arguments, status=0):
        command = as_nobody(["env", f"TMPDIR={tmp_path}", *QOSPF_COMMAND, *arguments], tmp_path)
        result = subprocess.run(command, cwd="/", capture_output=True, text=True, check=False)
        assert result.returncode == status, result.stderr
        return result

    try:
        started = nobody("lab", "up", tmp_path / "edge.yaml", "--json")
        holder = Path("/proc", (tmp_path / f"qospf-labs-{NOBODY}/holder").read_text().split()[0])
        assert "SLAs and untrusted interfaces are left out on edge" in started.stderr
        (node,) = [each for each in json.loads(started.stdout)["nodes"] if each["kind"] == "qospf"]
        assert Path(f"/proc/{node['pids'][0]}").stat().st_uid == NOBODY
        assert "Full" in nobody("show", "neighbors", "--socket", node["socket"]).stdout
        nobody(
            "lab",
            "exec",
            "edge",
            "sh",
            "-c",
            "ip route show table 8946 | grep -q 198.19.0.2 && exit 7",
            status=7,
        )
        nobody("lab", "link", "edge", "core", "down")
        assert (
            "kind: bird for c" in nobody("lab", "up", ROOT / "examples/mixed.yaml", status=1).stderr
        )
        report = json.loads(nobody("demo", "reserve", "--json").stdout)
        assert report["ok"]
    finally:
        nobody("lab", "down", "--all")
    eventually(lambda: not (holder / "ns/net").exists())
