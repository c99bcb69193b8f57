"""How long 50 routers take from nothing to converged, and what each holds in memory."""

import re
import time
from pathlib import Path
from statistics import median

from benchmarks.networks import described, sndlib
from qospf.cli.output import print_table
from qospf.lab.running import Lab
from qospf.lab.starting import start_lab

RUNS = 3


def largest_pss_mb(lab: Lab) -> float:
    def pss_mb(pid: int) -> float:
        return (
            int(re.findall(r"Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[0])
            * 1024
            / 1e6
        )

    return max(sum(map(pss_mb, node.pids)) for node in lab.record.nodes)


def run() -> None:
    rows = []
    for name, topology in (
        ("one router", described({"nodes": {"a": {}}})),
        ("germany50", sndlib("germany50")),
    ):
        times_s, sizes_mb = [], []
        for _ in range(RUNS):
            started = time.monotonic()
            with start_lab(topology) as lab:
                times_s.append(time.monotonic() - started)
                sizes_mb.append(largest_pss_mb(lab))
        rows.append(
            [name, f"{median(times_s):.1f} s", f"{max(times_s):.1f} s", f"{max(sizes_mb):.1f} MB"]
        )
    print_table(["Network", "Built and converged, median", "Worst", "Largest PSS"], rows)
