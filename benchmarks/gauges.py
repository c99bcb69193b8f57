"""What the kernel says of a lab's daemons and their routes. Nothing here asks a daemon."""

import re
import time
from collections.abc import Callable
from pathlib import Path

from qospf.lab.record import NodeRecord


def pss_mb(node: NodeRecord, field: str = "Pss") -> float:
    rollups = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in node.pids)
    return sum(int(re.findall(rf"{field}:\s+(\d+)", each)[0]) for each in rollups) * 1024 / 1e6


def cpu_s(node: NodeRecord) -> float:
    threads = (each for pid in node.pids for each in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((each / "schedstat").read_text().split()[0]) for each in threads) / 1e9


def main_route_count(node: NodeRecord) -> int:
    """Cheap enough to poll with 100,000 routes. It may count local routes too."""
    statistics = Path(f"/proc/{node.pids[0]}/net/fib_triestat").read_text()
    return int(re.findall(r"Prefixes:\s+(\d+)", statistics.partition("Main:")[2])[0])


def wait_for(condition: Callable[[], object], within_s: float = 180, gap_s: float = 0.05) -> None:
    deadline = time.monotonic() + within_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"it did not happen within {within_s} s")
        time.sleep(gap_s)
