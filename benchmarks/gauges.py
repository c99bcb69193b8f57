"""Measures a lab's daemons and routes from the kernel and the logs, without querying a daemon."""

import re
import select
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median

from pyroute2.netlink import rtnl

from qospf.fib.listener import Listener
from qospf.lab.namespaces import entered
from qospf.lab.record import NodeRecord
from qospf.lab.running import LOG_FILE, Lab
from qospf.topology.model import NodeKind
from qospf.wire.address import IPV4, Family

_LOOK_GAP_S = 0.001
_LONGEST_CONVERGENCE_S = 120


def pss_mb(node: NodeRecord, field: str = "Pss") -> float:
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in node.pids)
    return sum(int(re.findall(rf"{field}:\s+(\d+)", each)[0]) for each in rollups) * 1024 / 1e6


def cpu_s(node: NodeRecord) -> float:
    threads = (each for pid in node.pids for each in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((each / "schedstat").read_text().split()[0]) for each in threads) / 1e9


def processor_ticks() -> tuple[int, int]:
    """The CPU ticks that the whole machine has used, and those stolen by its hypervisor."""
    user, nice, system, _, _, hard, soft, stolen = map(
        int, Path("/proc/stat").read_text().split()[1:9]
    )
    return user + nice + system + hard + soft, stolen


def main_route_count(node: NodeRecord) -> int:
    """The size of the main table, perhaps with local routes. Cheap to poll at 100,000 routes."""
    statistics = Path(f"/proc/{node.pids[0]}/net/fib_triestat").read_text()
    return int(re.findall(r"Prefixes:\s+(\d+)", statistics.partition("Main:")[2])[0])


@contextmanager
def route_watchers(
    nodes: Iterable[NodeRecord], family: Family = IPV4
) -> Iterator[list[socket.socket]]:
    group = rtnl.RTNLGRP_IPV4_ROUTE if family is IPV4 else rtnl.RTNLGRP_IPV6_ROUTE
    with ExitStack() as stack:
        watchers = []
        for node in nodes:
            with entered(node.namespace):
                watchers.append(stack.enter_context(Listener([group]).socket))
        yield watchers


def route_changes(watchers: list[socket.socket], quiet_s: float) -> list[float]:
    """The times at which routes changed, collected until none has changed for `quiet_s`.

    It polls every millisecond, as waking for every route would slow what it measures.
    """
    times = [time.monotonic()]
    while time.monotonic() - times[-1] < quiet_s:
        if times[-1] - times[0] > _LONGEST_CONVERGENCE_S:
            raise TimeoutError(f"routes were still changing after {_LONGEST_CONVERGENCE_S} s")
        time.sleep(_LOOK_GAP_S)
        for watcher in select.select(watchers, [], [], 0)[0]:
            times.append(time.monotonic())
            with suppress(BlockingIOError):
                while watcher.recv(1, socket.MSG_DONTWAIT):
                    pass
    return times[1:]


def adjacencies_lost(lab: Lab) -> int:
    """How often a neighbour left state Full, according to the qospf routers' logs."""
    ours = (node.name for node in lab.record.nodes if node.kind == NodeKind.QOSPF)
    return sum((lab.folder(name) / LOG_FILE).read_text().count("Full ->") for name in ours)


def spread(times_s: list[float], unit: str) -> str:
    """The median and the extremes, in "s" or "ms"."""
    middle, least, most = (
        f"{each:.1f}" if unit == "s" else f"{each * 1000:.0f}"
        for each in (median(times_s), min(times_s), max(times_s))
    )
    return f"{middle} {unit} ({least} to {most})"


def wait_for(condition: Callable[[], object], within_s: float = 180, gap_s: float = 0.05) -> None:
    deadline = time.monotonic() + within_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"it did not happen within {within_s} s")
        time.sleep(gap_s)
