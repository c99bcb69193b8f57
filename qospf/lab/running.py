"""A running lab: finding it, running commands in it, cutting its links and taking it down."""

import os
import shutil
import signal
import socket
import subprocess
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from struct import Struct
from types import TracebackType
from typing import Self

from qospf.control.client import Client
from qospf.control.messages import SOCKET_VARIABLE, socket_address
from qospf.errors import InputError, QospfError
from qospf.fib.privileges import Capability, require_capabilities
from qospf.inputs.section import suggest
from qospf.lab.forking import ForkedRouter
from qospf.lab.namespaces import end_processes, entered, remove_namespace, uninterrupted
from qospf.lab.programs import CONTROL_SOCKET, aimed_at, find_program
from qospf.lab.record import (
    LABS_VARIABLE,
    LabRecord,
    NodeRecord,
    PortRecord,
    load_record,
    running_labs,
)
from qospf.lab.socket_options import SOCKET_OPTIONS
from qospf.wire.address import IPV4, Family

HOSTS_FILE = "etc.hosts"  # No node's folder has a dot in its name.
LOG_FILE = "log"

Child = subprocess.Popen[bytes] | ForkedRouter

_CREDENTIALS = Struct("=iII")  # struct ucred
# `ip netns exec` gives the command mounts of its own, so the host's file is not touched.
_WITH_HOSTS = 'mount --bind "$0" /etc/hosts 2>/dev/null; exec "$@"'


def require_lab_privileges() -> None:
    require_capabilities("a lab", *Capability)


class Lab:
    def __init__(self, record: LabRecord) -> None:
        self.record = record
        self.notes: list[str] = []  # where the lab differs from its topology
        self.children: list[Child] = []  # if this process started the lab

    @classmethod
    def find(cls, name: str | None) -> Self:
        require_lab_privileges()
        running = running_labs()
        if not running:
            others = (
                ", or use sudo for a lab that root started" if LABS_VARIABLE in os.environ else ""
            )
            raise QospfError(f"no lab is up; start one with 'qospf lab up TOPOLOGY'{others}")
        if name is None and len(running) > 1:
            raise InputError(f"several labs are up; name one of {', '.join(running)}")
        if name is not None and name not in running:
            raise QospfError(f"no lab called {name!r} is up; {suggest(name, running)}")
        return cls(load_record(name or running[0]))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.down()

    def down(self) -> None:
        with uninterrupted():
            end_processes(self.record.namespaces)
            for child in self.children:
                child.wait()
            for namespace in self.record.namespaces:
                remove_namespace(namespace)
            shutil.rmtree(self.record.directory, ignore_errors=True)

    def node(self, name: str) -> NodeRecord:
        nodes = self.record.nodes
        known = {node.hostname: node for node in nodes} | {node.name: node for node in nodes}
        name = unicodedata.normalize("NFC", name)
        if name not in known:
            raise InputError(f"lab {self.record.name} has no node {name!r}; {suggest(name, known)}")
        return known[name]

    def folder(self, name: str) -> Path:
        return self.record.directory / self.node(name).hostname

    def daemon_failure(self, name: str) -> QospfError:
        lines = (self.folder(name) / LOG_FILE).read_text(errors="replace").strip().splitlines()
        return QospfError(
            f"the daemon of {name} has failed: {lines[-1] if lines else 'its log is empty'}"
        )

    def client(self, name: str) -> Client:
        return Client(self.folder(name) / CONTROL_SOCKET)

    def listening_pid(self, name: str) -> int | None:
        """The PID of the daemon on that node's control socket, whoever started it."""
        with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
            connection.setblocking(False)
            with socket_address(self.folder(name) / CONTROL_SOCKET) as address:
                connection.connect(address)
            peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
            return int(_CREDENTIALS.unpack(peer)[0])
        return None

    def owners(self) -> dict[str, str]:
        """The node that has each address, other than the link-local ones."""
        ports = (port for ports in self.record.links for port in ports)
        own = [(node.name, (node.address, node.ipv6_address)) for node in self.record.nodes]
        own += [(p.node, (p.address, p.ipv6_address)) for p in ports if p.address != p.link_local]
        return {address: name for name, addresses in own for address in addresses if address}

    def neighbor_at(self, name: str, interface: str, address: str) -> str | None:
        """The node that has the address, which may be link-local, on that interface's link."""
        near = self.node(name).name, interface
        links = (e for e in self.record.links if any((p.node, p.interface) == near for p in e))
        ports = next(links, [])
        return next(
            (p.node for p in ports if address in (p.address, p.ipv6_address, p.link_local)), None
        )

    def address(self, name: str, family: Family | None = None) -> str:
        """A node's address in the family, which by default is IPv4 if it has both."""
        node = self.node(name)
        if address := node.address_in(family) if family else node.address:
            return address
        raise InputError(f"{name} has no {f'{family.label} ' if family else ''}address")

    def udp_socket(self, name: str, family: Family = IPV4) -> socket.socket:
        with entered(self.node(name).namespace):
            return socket.socket(SOCKET_OPTIONS[family].domain, socket.SOCK_DGRAM)

    def command(self, name: str, command: Sequence[str]) -> list[str]:
        """The command line that runs `command` on a node, with the lab's names in /etc/hosts."""
        folder = self.folder(name)
        return [
            *(find_program("ip"), "netns", "exec", self.node(name).namespace),
            *("env", f"{SOCKET_VARIABLE}={folder / CONTROL_SOCKET}"),
            *("sh", "-c", _WITH_HOSTS, str(self.record.directory / HOSTS_FILE)),
            *aimed_at(folder, list(command)),
        ]

    def links_between(self, first: str, second: str) -> list[int]:
        names = {self.node(first).name, self.node(second).name}
        places = [
            n for n, ports in enumerate(self.record.links) if names <= {port.node for port in ports}
        ]
        if len(names) < 2 or not places:
            raise InputError(f"no link joins {first!r} and {second!r}")
        return places

    def set_link(self, first: str, second: str, *, up: bool, number: int | None = None) -> None:
        """Sets a link up or down. On a LAN only `first` is affected. `number` picks one of several
        parallel links, counting from 1."""
        from qospf.fib.links import set_link  # here, as pyroute2 would slow down `lab exec`
        from qospf.fib.netlink import Netlink

        places = self.links_between(first, second)
        if number is None and len(places) == 1:
            number = 1
        if number is None or not 1 <= number <= len(places):
            raise InputError(
                f"{len(places)} link(s) join {first!r} and {second!r}; give --number, from 1 "
                f"to {len(places)}"
            )
        ports = self.record.links[places[number - 1]]
        for namespace, device in self._plugs(ports, self.node(first).name):
            try:
                with entered(namespace), closing(Netlink()) as netlink:
                    netlink.apply([set_link(device, up=up)])
            except OSError as error:
                raise QospfError(
                    f"cannot change {device} in {namespace}: {error.strerror}"
                ) from None

    def _plugs(self, ports: list[PortRecord], first: str) -> list[tuple[str, str]]:
        if self.record.switch and ports[0].switch_port:
            return [
                (self.record.switch, port.switch_port or "")
                for port in ports
                if port.node == first or len(ports) == 2
            ]
        # One end is enough. Prefer a router's, as a host would lose its default route.
        port = max(ports, key=lambda each: self.node(each.node).is_router)
        return [(self.node(port.node).namespace, port.interface)]


@contextmanager
def daemons_stopped(lab: Lab) -> Iterator[None]:
    """Pauses the lab's daemons for the block. The kernels keep forwarding with their routes."""
    pids = [pid for node in lab.record.nodes for pid in node.pids]
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGCONT)
