"""How long 50 routers take from nothing to converged, and what each holds in memory."""

import time
from statistics import median

from benchmarks.gauges import pss_mb
from benchmarks.networks import described, sndlib
from qospf.cli.output import print_table
from qospf.lab.starting import start_lab

RUNS = 3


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
                sizes_mb.append(max(pss_mb(node) for node in lab.record.nodes))
        rows.append(
            [name, f"{median(times_s):.1f} s", f"{max(times_s):.1f} s", f"{max(sizes_mb):.1f} MB"]
        )
    print_table(["Network", "Built and converged, median", "Worst", "Largest PSS"], rows)
