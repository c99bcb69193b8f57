"""The routing daemons of each kind of node: their files and their command lines."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from qospf.config.frr.dialects import swaps_protocol_id
from qospf.config.reader import Configuration
from qospf.config.writer import format_configuration
from qospf.errors import QospfError
from qospf.lab.bird_config import bird_configuration
from qospf.lab.frr_configs import frr_configurations
from qospf.protocol.settings import RouterSettings
from qospf.topology.addressing import Addressing
from qospf.topology.model import Node, NodeKind, Topology

QOSPF_COMMAND = (sys.executable, "-m", "qospf")
CONTROL_SOCKET = "control.sock"
FRR_FOLDER = "frr"

_PACKAGES = {
    "ip": "iproute2",
    "zebra": "frr",
    "ospfd": "frr",
    "ospf6d": "frr",
    "bfdd": "frr",
    "tc": "iproute2",
    "nft": "nftables",
    "bird": "bird2",
}
_NEEDS = {NodeKind.FRR: ("zebra", "ospfd"), NodeKind.BIRD: ("bird",)}
# FRR keeps some state in /run/frr whatever it is told, and the host may run an FRR of its own.
_PRIVATE_RUN = (
    "unshare",
    "--mount",
    "sh",
    "-c",
    'mount --bind "$0" /run/frr 2>/dev/null; exec "$@"',
)
_ALSO_SEARCHED = ("/usr/sbin", "/sbin", "/usr/lib/frr", "/usr/libexec/frr")


@dataclass(frozen=True, slots=True)
class Program:
    command: tuple[str, ...]
    ready_file: Path  # appears once the node's next program may start

    @property
    def is_qospf(self) -> bool:
        return self.command[: len(QOSPF_COMMAND)] == QOSPF_COMMAND


def find_program(name: str) -> str:
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), *_ALSO_SEARCHED]))
    if found is None:
        package = f"; install the package {_PACKAGES[name]}" if name in _PACKAGES else ""
        raise QospfError(f"the program {name} is missing{package}")
    return found


def check_installed(kinds: set[NodeKind]) -> None:
    for name in ("ip", *(name for kind in sorted(kinds) for name in _NEEDS.get(kind, ()))):
        find_program(name)


def has_old_ospf6d(topology: Topology) -> bool:
    """Whether the lab has keys for an ospf6d that needs `swapped_protocol_id`."""
    if not (topology.ipv6 and topology.keys and NodeKind.FRR in {n.kind for n in topology.routers}):
        return False
    command = [find_program("ospf6d"), "--version"]
    said = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return swaps_protocol_id(said)


def _qospf(settings: RouterSettings, folder: Path) -> list[Program]:
    path = folder / "qospf.toml"
    path.write_text(
        format_configuration(Configuration(settings, Path(CONTROL_SOCKET), Path("state")))
    )
    return [Program((*QOSPF_COMMAND, "run", "--config", str(path)), folder / CONTROL_SOCKET)]


def _frr(node: Node, settings: RouterSettings, folder: Path) -> list[Program]:
    own = folder / FRR_FOLDER
    own.mkdir()
    programs = []
    for name, text in frr_configurations(node, settings).items():
        ready = "zserv" if name == "zebra" else f"{name}.vty"
        path = folder / f"{name}.conf"
        path.write_text(text)
        path.chmod(0o644)
        command = (
            *_PRIVATE_RUN,
            own,
            find_program(name),
            "-f",
            path,
            "-i",
            own / f"{name}.pid",
            "-z",
            own / "zserv",
        )
        programs.append(
            Program(tuple(map(str, (*command, "--vty_socket", own, "-P", 0))), own / ready)
        )
    shutil.chown(own, "frr", "frr")
    return programs


def _bird(configuration: str, folder: Path) -> list[Program]:
    path, socket = folder / "bird.conf", folder / CONTROL_SOCKET
    path.write_text(configuration)
    return [Program((find_program("bird"), "-f", "-c", str(path), "-s", str(socket)), socket)]


def prepare_programs(node: Node, addressing: Addressing, folder: Path) -> list[Program]:
    settings = addressing.router_settings(node)
    if node.kind is NodeKind.BIRD:
        return _bird(bird_configuration(node, settings, addressing.ineligible(node.name)), folder)
    return _qospf(settings, folder) if node.kind is NodeKind.QOSPF else _frr(node, settings, folder)


def aimed_at(folder: Path, command: list[str]) -> list[str]:
    """Makes qospf, vtysh and birdc talk to the daemon of the node that they run on."""
    program, *arguments = command
    if program == "qospf":
        return [*QOSPF_COMMAND, *arguments]
    if program == "vtysh":
        return [find_program(program), "--vty_socket", str(folder / FRR_FOLDER), *arguments]
    if program == "birdc":
        return [find_program(program), "-s", str(folder / CONTROL_SOCKET), *arguments]
    return command
