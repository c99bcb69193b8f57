"""Builds and inspects labs of real namespaces and daemons, for tests."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count

from qospf.lab.programs import CONTROL_SOCKET, QOSPF_COMMAND, Program
from qospf.lab.running import LOG_FILE
from qospf.lab.socket_options import add_extension_headers, family_of_text, set_dscp
from qospf.lab.starting import launch, start_lab
from qospf.lab.traceroute import trace_path
from qospf.lab.traffic import run_streams
from qospf.wire.address import IPV4, IPV6
from tests.support.commands import eventually
from tests.support.topologies import topology

EVERYTHING = """
    ip route show table all; ip rule; nft list ruleset
    tc qdisc show | sed -E 's/(refcnt|direct_packets_stat) [0-9]+//g'
    for dev in eth1 eth2; do tc class show dev $dev; tc filter show dev $dev; done; ip maddr
    cd /proc/sys/net/ipv4; grep -r . conf ip_forward
"""
_numbers = count()


def unique_name():
    return f"test-{os.getpid()}-{next(_numbers)}"


@contextmanager
def lab_of(description, **options):
    with start_lab(topology(description), name=unique_name(), **options) as lab:
        yield lab
        for node in lab.record.nodes:
            if node.kind == "qospf":
                assert " error: " not in log_of(lab, node.name)


def log_of(lab, node):
    return (lab.folder(node) / LOG_FILE).read_text()


def run(lab, node, *command):
    result = subprocess.run(lab.command(node, command), capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def shell(lab, node, script):
    return run(lab, node, "sh", "-ec", script)


def kernel_routes(lab, node, table="main", family=IPV4):
    """Maps each destination to its sorted gateways, or to the route's type if it has none. A
    link-local gateway has its interface, like fe80::1%eth1."""
    version = "-6" if family is IPV6 else "-4"
    return {
        route["dst"]: sorted(
            hop["gateway"] + f"%{hop['dev']}" * hop["gateway"].startswith("fe80:")
            for hop in route.get("nexthops", [route])
            if "gateway" in hop
        )
        or route.get("type", "connected")
        for route in reversed(
            json.loads(run(lab, node, "ip", version, "-j", "route", "show", "table", "all"))
        )
        if route.get("table", "main") == str(table)
    }


def neighbor_states(lab, node):
    return [row["state"] for row in lab.client(node).neighbors()]


def path(lab, source, destination, dscp, family=None, **options):
    is_node = any(node.name == destination for node in lab.record.nodes)
    address = lab.address(destination, family) if is_node else destination
    return trace_path(lab, source, address, dscp, **options)


def arrives(
    lab,
    source,
    destination,
    dscp=0,
    *,
    port=5001,
    address=None,
    count=3,
    family=None,
    size=5,
    extension_headers=False,
):
    """Whether all of a few datagrams reach a socket of that node."""
    address = address or lab.address(destination, family)
    family = family_of_text(address)
    with lab.udp_socket(destination, family) as receiver, lab.udp_socket(source, family) as sender:
        receiver.bind(("", port))
        receiver.settimeout(0.5)
        set_dscp(sender, dscp)
        if extension_headers:
            add_extension_headers(sender)
        with suppress(OSError):
            for _ in range(count):
                sender.sendto(b"qospf".ljust(size), (address, port))
                receiver.recv(64)
            return True
    return False


def diagnosis(lab, node, level=None):
    rows = lab.client(node).show("doctor")
    return "\n".join(f"{r['subject']}: {r['text']}" for r in rows if level in (None, r["level"]))


def wait_until_healthy(lab, *nodes):
    def check():
        found = {node: text for node in nodes if (text := diagnosis(lab, node))}
        assert not found, f"the doctor says {found}"

    eventually(check)


@contextmanager
def changed(lab, node, script, undo):
    shell(lab, node, script)
    try:
        yield
    finally:
        shell(lab, node, undo)


@contextmanager
def reserved(lab, node, destination, bandwidth="1mbit", port=5001, **options):
    row = eventually(lambda: lab.client(node).reserve(destination, bandwidth, port=port, **options))
    try:
        yield row
    finally:
        lab.client(node).release(row["id"])


def restart_with(lab, node, top="", bottom=""):
    """Restarts a daemon with `top` (keys) before its configuration and `bottom` (tables) after."""
    stop_daemon(lab, node)
    file = lab.folder(node) / "qospf.toml"
    file.write_text(f"{top}\n{file.read_text()}\n{bottom}\n")
    start_daemon(lab, node)


def stop_daemon(lab, node, number=signal.SIGTERM):
    (child,) = [child for child in lab.children if child.pid in lab.node(node).pids]
    child.send_signal(number)
    lab.node(node).pids.clear()
    return child.wait(30)


def start_daemon(lab, node, configuration=None):
    file = lab.folder(node) / "qospf.toml"
    if configuration is not None:
        head = f'router_id = "{lab.node(node).router_id}"\ncontrol_socket = "{CONTROL_SOCKET}"\n'
        head += 'state_dir = "state"\n'
        file.write_text(head + configuration)
    launch(lab, node, Program((*QOSPF_COMMAND, "run", "--config", str(file)), file))
    eventually(lab.client(node).status)


def add_veth(lab, first, second, name):
    namespace = lab.node(second).namespace
    run(
        lab,
        first,
        "ip",
        "link",
        "add",
        name,
        "type",
        "veth",
        "peer",
        "name",
        name,
        "netns",
        namespace,
    )
    for node in (first, second):
        run(lab, node, "ip", "link", "set", name, "up")


@contextmanager
def table_owned_by_another(lab, node, name):
    """Has another process own an nftables table, so that qospf cannot change the table."""
    script = (
        "import sys; from qospf.fib.nftables import Nftables; owner = Nftables(); "
        f"owner.run('delete table ip {name}; add table ip {name} {{ flags owner; }}'); "
        "print(flush=True); sys.stdin.read()"
    )
    command = lab.command(node, [sys.executable, "-c", script])
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as owner:
        assert owner.stdout.readline()
        yield


def losses_during(lab, action, streams):
    """The packets that each stream loses from 0.5 s before the action until 2 s after it."""
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(lambda: (time.sleep(0.5), action(), time.sleep(2)))
        deliveries = run_streams(lab, streams, 60, until=done.done)
        done.result()
    assert all(each.sent for each in deliveries)
    return [each.lost for each in deliveries]


@contextmanager
def streaming(lab, streams):
    """Runs the streams for as long as the block lasts. Yields the future of their deliveries."""
    with ThreadPoolExecutor(1) as pool:
        ended = []
        try:
            yield pool.submit(run_streams, lab, streams, 60, lambda: bool(ended))
        finally:
            ended.append(True)
