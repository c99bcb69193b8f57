"""Bringing a lab up, and leaving nothing behind if that fails or is interrupted."""

import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from qospf.errors import QospfError
from qospf.lab.convergence import wait_until_converged
from qospf.lab.forking import RouterLaunch, fork_routers
from qospf.lab.namespaces import NAMESPACE_DIRECTORY, entered, uninterrupted
from qospf.lab.plumbing import Plumber, kernel_has_netem
from qospf.lab.programs import Program, check_installed, has_old_ospf6d, prepare_programs
from qospf.lab.record import LABS_DIRECTORY, LabRecord, lab_name, plan_record
from qospf.lab.rootless import in_user_namespace, without_real_root
from qospf.lab.running import HOSTS_FILE, LOG_FILE, Child, Lab, require_lab_privileges
from qospf.topology.addressing import Addressing
from qospf.topology.model import Topology
from qospf.wire.address import IPV6

CONVERGENCE_TIMEOUT_S = 120
_START_TIMEOUT_S = 120


def _make_folder(path: Path, *, exist_ok: bool = False) -> None:
    path.mkdir(exist_ok=exist_ok)
    path.chmod(0o755)  # whatever the umask: FRR drops root and must still get in


def _claim_name(record: LabRecord) -> None:
    already = f"lab {record.name} is already up; end it with 'qospf lab down {record.name}'"
    if not record.directory.exists():
        for namespace in record.namespaces:
            if (NAMESPACE_DIRECTORY / namespace).exists():
                raise QospfError(
                    f"a namespace {namespace} exists already; remove it, or give the lab "
                    "another name"
                )
    try:
        if not LABS_DIRECTORY.exists():
            _make_folder(LABS_DIRECTORY, exist_ok=True)
        _make_folder(record.directory)
    except FileExistsError:
        raise QospfError(already) from None
    except OSError as error:
        raise QospfError(f"cannot make {record.directory}: {error.strerror}") from None


def _host_lines(lab: Lab) -> Iterator[str]:
    nodes, ports = lab.record.nodes, [port for ports in lab.record.links for port in ports]
    named = [("127.0.0.1", "::1" if IPV6 in lab.record.families else None, "localhost")]
    named += [(node.address, node.ipv6_address, node.hostname) for node in nodes if node.address]
    named += [
        (port.address, port.ipv6_address, f"{port.interface}.{lab.node(port.node).hostname}")
        for port in ports
        if port.address != port.link_local
    ]
    for first, second, name in named:
        yield from (f"{each} {name}\n" for each in dict.fromkeys((first, second)) if each)


def _write_files(lab: Lab, addressing: Addressing) -> dict[str, list[Program]]:
    record = lab.record
    record.save()
    (record.directory / HOSTS_FILE).write_text("".join(_host_lines(lab)))
    programs = {}
    for node in addressing.topology.routers:
        _make_folder(lab.folder(node.name))
        programs[node.name] = prepare_programs(node, addressing, lab.folder(node.name))
    return programs


def launch(lab: Lab, name: str, program: Program) -> subprocess.Popen[bytes]:
    folder = lab.folder(name)
    with entered(lab.node(name).namespace), (folder / LOG_FILE).open("ab") as log:
        child = subprocess.Popen(
            program.command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    lab.children.append(child)
    lab.node(name).pids.append(child.pid)
    return child


def _fork(lab: Lab, programs: dict[str, Program]) -> dict[str, Child]:
    launches = [
        RouterLaunch(
            each.command, lab.node(name).namespace, lab.folder(name), lab.folder(name) / LOG_FILE
        )
        for name, each in programs.items()
    ]
    children: dict[str, Child] = {}
    with uninterrupted():  # No router may appear after the lab has been taken down.
        for child, name in zip(fork_routers(launches), programs, strict=True):
            lab.children.append(children.setdefault(name, child))
            lab.node(name).pids.append(child.pid)
    return children


def _await_start(lab: Lab, name: str, program: Program, child: Child) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while not program.ready_file.exists():
        if child.poll() is not None or time.monotonic() > deadline:
            raise lab.daemon_failure(name)
        time.sleep(0.01)


def _launch_all(lab: Lab, programs: dict[str, list[Program]]) -> None:
    for stage in range(max(map(len, programs.values()))):
        batch = {name: own[stage] for name, own in programs.items() if stage < len(own)}
        ours = {name: program for name, program in batch.items() if program.is_qospf}
        children = _fork(lab, ours) if ours else {}
        children |= {name: launch(lab, name, batch[name]) for name in batch if name not in ours}
        lab.record.save()
        for name, program in batch.items():
            _await_start(lab, name, program, children[name])


def start_lab(
    topology: Topology,
    *,
    name: str | None = None,
    wait_s: float | None = CONVERGENCE_TIMEOUT_S,
    progress: Callable[[str], None] = lambda _text: None,
) -> Lab:
    require_lab_privileges()
    if in_user_namespace():
        topology = without_real_root(topology)
    addressing = Addressing(topology, old_frr=has_old_ospf6d(topology))
    has_delay = any(link.has_delay for link in topology.links)
    delays = has_delay and kernel_has_netem()
    check_installed({node.kind for node in topology.routers})
    lab = Lab(plan_record(addressing, lab_name(name or topology.name), delays=delays))
    lab.notes += topology.notes
    if has_delay and not delays:
        lab.notes.append(
            "this kernel has no netem, so link delays are only advertised, "
            "and packets are not delayed"
        )
    with ExitStack() as on_failure:
        with uninterrupted():
            _claim_name(lab.record)
            on_failure.callback(lab.down)
        programs = _write_files(lab, addressing)
        progress(f"making {len(topology.nodes)} nodes and {len(topology.links)} links")
        Plumber(addressing, lab.record, delays=delays).build()
        progress(f"starting {len(programs)} routers")
        _launch_all(lab, programs)
        if wait_s is not None:
            wait_until_converged(lab, wait_s)
        on_failure.pop_all()
    return lab
