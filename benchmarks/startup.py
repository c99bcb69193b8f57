"""How long many routers take from nothing to converged, and what each holds in memory."""

import time
from random import Random
from statistics import median

from benchmarks.gauges import adjacencies_lost, pss_mb
from benchmarks.networks import described, sndlib
from benchmarks.side_by_side import FAILURES, failover_s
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


def run_many() -> None:
    """A ring with 60 chords: more links would overflow the host's ARP table."""
    names, random = [f"r{n}" for n in range(200)], Random(1)
    pairs = [[names[n - 1], name] for n, name in enumerate(names)]
    pairs += [random.sample(names, 2) for _ in range(60)]
    network = {
        "nodes": {name: {} for name in names},
        "links": [{"endpoints": ends} for ends in pairs],
    }
    started = time.monotonic()
    with start_lab(described(network), wait_s=300) as lab:
        print(f"200 daemons: built and converged in {time.monotonic() - started:.0f} s")
        print(f"adjacencies lost on the way: {adjacencies_lost(lab)}")
        print(f"PSS: {sum(map(pss_mb, lab.record.nodes)):.0f} MB in all")
        time.sleep(10)  # until the links' delays have been measured and flooded
        times_s = [failover_s(lab, len(pairs) - 1, 3) for _ in range(FAILURES)]
        print(
            f"failover: median {median(times_s) * 1000:.0f} ms, worst {max(times_s) * 1000:.0f} ms"
        )
