"""What differs from one Python to the next. `make test-pythons` runs it on two."""

import signal
import socket
import subprocess

import pytest

from qospf.control.client import Client
from qospf.control.messages import socket_address
from qospf.lab.namespaces import entered
from qospf.lab.programs import QOSPF_COMMAND
from tests.support.commands import eventually
from tests.support.labs import lab_of, stop_daemon

pytestmark = pytest.mark.needs("nft")


@pytest.mark.parametrize("folder", ["short", "deep/" * 25])
def test_a_daemon_serves_and_leaves_without_a_warning_while_clients_wait(tmp_path, folder):
    path = tmp_path / folder / "control.sock"
    file = tmp_path / "qospf.toml"
    file.write_text(f"""
        router_id = "198.19.0.1"
        control_socket = "{path}"
        state_dir = "{tmp_path}"
        metrics = {{}}
        timers = {{hello = 1, dead = 4}}
        interface = [{{name = "eth1", network = "point-to-point"}}]
    """)
    python, *module = QOSPF_COMMAND
    command = [python, "-W", "error::DeprecationWarning", *module, "run", "--config", str(file)]
    with lab_of("{nodes: {a: , b: }, links: [{endpoints: [a, b]}]}") as lab:
        stop_daemon(lab, "a")
        daemon = subprocess.Popen(lab.command("a", command), stderr=subprocess.PIPE, text=True)
        try:
            client = Client(path)
            eventually(lambda: daemon.poll() is not None or client.reserve("b", "1mbit", port=1))
            assert daemon.poll() is None, daemon.stderr.read()
            with entered(lab.node("a").namespace):
                scraper = socket.create_connection(("127.0.0.1", 9789))
            with scraper, socket.socket(socket.AF_UNIX) as idle, socket_address(path) as address:
                idle.connect(address)
                assert [row["state"] for row in client.reservations()] == ["up"]
                daemon.send_signal(signal.SIGTERM)
                _, log = daemon.communicate(timeout=30)
        finally:
            daemon.kill()
            daemon.wait()
    assert daemon.returncode == 0, log
    assert log.endswith("withdrawn\n")
    assert "Warning" not in log
    assert not path.exists()
