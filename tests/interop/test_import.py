"""Replaces a real FRR with a qospf that has imported FRR's running configuration."""

import os
import signal

import pytest

from qospf.lab.programs import CONTROL_SOCKET, QOSPF_COMMAND
from qospf.wire.address import IPV6
from tests.support.commands import eventually
from tests.support.labs import kernel_routes, lab_of, run, shell, start_daemon

pytestmark = pytest.mark.needs("ospfd", "ospf6d", "vtysh")

NETWORK = """
ipv6: true
keys: [{algorithm: md5, key: open-sesame}, {id: 2, algorithm: hmac-sha-256, key: open-wider}]
timers: {hello: 1, dead: 3}
areas: [{id: 1, type: stub, default_cost: 7, ranges: [198.18.0.4/30]}]
nodes: {x: {kind: frr}, seat: {kind: frr}, y: {kind: frr}}
links:
  - {endpoints: [x, seat], cost: 12}
  - {endpoints: [seat, y], cost: 34, area: 1, network: broadcast, ipv6: false}
"""


def vtysh(lab, node, command):
    return run(lab, node, "vtysh", "-c", command)


def test_the_neighbours_see_the_same_router(tmp_path):
    with lab_of(NETWORK) as lab:
        before = [vtysh(lab, name, "show ip ospf route json") for name in "xy"]
        (tmp_path / "frr.conf").write_text(vtysh(lab, "seat", "show running-config"))
        text = run(lab, "seat", *QOSPF_COMMAND, "import", str(tmp_path / "frr.conf"), "--this-host")
        routes = kernel_routes(lab, "seat")
        ipv6_routes = {name: kernel_routes(lab, name, family=IPV6) for name in ("x", "seat")}
        for pid in lab.node("seat").pids:
            os.kill(pid, signal.SIGTERM)
        eventually(lambda: not shell(lab, "seat", "ip route show proto ospf"))
        eventually(lambda: vtysh(lab, "x", "show ip ospf route json") != before[0])
        eventually(lambda: kernel_routes(lab, "x", family=IPV6) != ipv6_routes["x"])
        head = f'control_socket = "{CONTROL_SOCKET}"\nstate_dir = "state"\n'
        (lab.folder("seat") / "qospf.toml").write_text(head + text)
        start_daemon(lab, "seat")
        eventually(lambda: [vtysh(lab, name, "show ip ospf route json") for name in "xy"] == before)
        eventually(lambda: routes.items() <= kernel_routes(lab, "seat").items())
        eventually(
            lambda: all(kernel_routes(lab, n, family=IPV6) == ipv6_routes[n] for n in ipv6_routes)
        )
