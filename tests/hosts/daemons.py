"""Starts and queries the routing daemons of one router, and gives them routes."""

import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path

from qospf.control.client import Client
from qospf.lab.namespaces import entered, uninterrupted
from qospf.lab.programs import QOSPF_COMMAND, find_program
from tests.hosts import configurations

_ANSWER_S = 20
# FRR keeps files in these folders whatever its options, and leaves them behind when killed.
_PRIVATE_STATE = 'for each in /run/frr /var/tmp; do mount --bind "$0" $each; done; exec "$@"'


def run_in(namespace, command, stdin=None):
    with entered(namespace):
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"in {namespace}, {stdin or command[-1]!r} failed: {done.stderr}")
    return done.stdout


def _converse(path, requests, is_complete):
    """Sends the requests over a Unix socket, and returns the answer to the last."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_ANSWER_S)
        connection.connect(str(path))
        for request in requests:
            connection.sendall(request.encode())
            answer = b""
            while not is_complete(answer):
                if not (more := connection.recv(1 << 16)):
                    raise ConnectionResetError(f"{path} closed")
                answer += more
    return answer.decode()


class Daemons:
    def __init__(self, network, router, namespace, folder):
        self.network, self.router = network, router
        self.namespace, self.folder = namespace, folder
        self.processes = []
        folder.mkdir(parents=True)

    def _write(self, name, lines):
        (self.folder / name).write_text("\n".join(lines) + "\n")
        (self.folder / name).chmod(0o644)
        return self.folder / name

    def _launch(self, *command, **environment):
        with (self.folder / "log").open("a") as log, entered(self.namespace):
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
            self.processes.append(process)

    def _own_routes(self):
        return [route for route in self.network.routes if route.router == self.router.name]

    def prepare(self):
        """Starts whatever must run before `start`. `is_prepared` says when that is ready."""

    def is_prepared(self):
        return True

    def restart(self):
        """Does nothing: a graceful restart changes no route, so the reference twin skips it."""

    def start_afresh(self):
        """Only ospf6d needs this."""

    def trouble(self):
        for process in self.processes:
            if process.poll() is not None:
                last = (self.folder / "log").read_text().splitlines()[-5:]
                return f"a daemon exited with {process.returncode}: {' / '.join(last)}"
        return None

    def kill(self):
        with uninterrupted():
            for process in self.processes:
                process.kill()
                process.wait()


class Qospf(Daemons):
    def __init__(self, network, router, namespace, folder, source):
        super().__init__(network, router, namespace, folder)
        self.source = source
        self.client = Client(folder / "control.sock", _ANSWER_S)
        self.of_family = {"family": "ipv6"} if network.is_ipv6 else {}  # An old daemon has none.

    def routes(self):
        return self.client.routes(**self.of_family)

    def prepare(self):
        for route in self._own_routes():
            self.set_route(route, present=True)

    def start(self):
        readers = Path(self.source, "qospf/config").glob("*.py")
        known = any("mark_mask" in reader.read_text() for reader in readers)
        lines = configurations.qospf_configuration(self.network, self.router, knows_mark_mask=known)
        path = self._write("qospf.toml", lines)
        self._launch(*QOSPF_COMMAND, "run", "--config", path, PYTHONPATH=str(self.source))

    def restart(self):
        self.client.restart()

    def full_neighbors(self):
        return sum(
            row["state"].lower() == "full" for row in self.client.neighbors(**self.of_family)
        )

    def set_route(self, route, *, present):
        command = (
            f"ip route {'add' if present else 'del'} {route.prefix} via {route.gateway} "
            f"dev {route.interface} metric {route.metric} protocol {route.protocol}"
        )
        run_in(self.namespace, self.network.spelt(command).split())

    def trouble(self):
        log = (self.folder / "log").read_text()
        error = re.search(r"^.*( error: |Traceback).*(\n\D.*)*", log, re.MULTILINE)
        return super().trouble() or (error and f"it logged:\n{error[0]}")


class Frr(Daemons):
    """FRR's daemons. The host's routes are given to staticd, as zebra forgets a kernel route whose
    link has lost carrier."""

    def _launch_daemon(self, name, lines):
        path = self._write(f"{name}.conf", ["log stdout warnings", *lines])
        self._launch(
            *("unshare", "--mount", "sh", "-c", _PRIVATE_STATE, self.folder, find_program(name)),
            *("-f", path, "-i", self.folder / f"{name}.pid", "-z", self.folder / "zserv"),
            *("--vty_socket", self.folder, "-P", 0),
        )

    def _ask(self, daemon, *commands):
        requests = [f"{command}\0" for command in ("enable", *commands)]
        answer = _converse(
            self.folder / f"{daemon}.vty", requests, lambda got: got[-4:-1] == bytes(3)
        )
        if answer[-1] != "\0":
            raise RuntimeError(f"{daemon} refused {commands[-1]!r}: {answer[:-4]}")
        return answer

    def prepare(self):
        shutil.chown(self.folder, "frr", "frr")
        # With kernel next-hop groups, FRR 8.4 leaves a link out of them after it has come back.
        self._launch_daemon("zebra", ["no zebra nexthop kernel enable"])

    def is_prepared(self):
        return (self.folder / "zebra.vty").exists()

    def start(self):
        if self.network.is_ipv6:
            self._launch_daemon(
                "ospf6d", configurations.ospf6d_configuration(self.network, self.router)
            )
        else:
            self._launch_daemon(
                "ospfd", configurations.ospfd_configuration(self.network, self.router)
            )
        routes = [configurations.staticd_route(self.network, each) for each in self._own_routes()]
        if routes or "static" in self.router.announces:
            self._launch_daemon("staticd", routes)

    def full_neighbors(self):
        if self.network.is_ipv6:
            return self._ask("ospf6d", "show ipv6 ospf6 neighbor").count("Full/")
        return self._ask("ospfd", "show ip ospf neighbor").count("Full/")

    def start_afresh(self):
        self._ask("ospf6d", "clear ipv6 ospf6 process")

    def set_route(self, route, *, present):
        command = "no " * (not present) + configurations.staticd_route(self.network, route)
        self._ask("staticd", "configure terminal", command)


class Bird(Daemons):
    def _configure(self):
        return self._write(
            "bird.conf", configurations.bird_configuration(self.network, self.router)
        )

    def start(self):
        self._launch(find_program("bird"), "-f", "-c", self._configure(), "-s", "bird.sock")

    def full_neighbors(self):
        def is_complete(answer):
            return re.search(rb"^\d{4} .*\n", answer, re.MULTILINE)

        requests = ["", "show ospf neighbors\n"]  # BIRD sends a banner first.
        return _converse(self.folder / "bird.sock", requests, is_complete).count("Full/")

    def set_route(self, route, *, present):
        self._configure()
        self.processes[0].send_signal(signal.SIGHUP)
