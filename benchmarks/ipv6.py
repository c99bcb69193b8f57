"""IPv6's failover with qospf and with tuned ospf6d, alone and beside IPv4."""

import time
from contextlib import ExitStack
from itertools import product
from statistics import median

from benchmarks.gauges import pss_mb, spread
from benchmarks.losses import LOSS_COLUMNS, loss_rows
from benchmarks.networks import COMPARED_NETWORKS, NO_REROUTE, lab_name, sndlib
from benchmarks.side_by_side import QUIET_S, busiest_link, failover_s
from qospf.cli.output import print_table
from qospf.lab.starting import start_lab
from qospf.wire.address import IPV6

_STACKS = {"IPv6 only": {"ipv6": True, "ipv4": False}, "both": {"ipv6": True}}
_KINDS = (NO_REROUTE, "frr tuned")
_FAILURES = 11


def _rows(name: str, stack: str) -> list[list[object]]:
    link, times_s = busiest_link(sndlib(name)), {kind: list[float]() for kind in _KINDS}
    with ExitStack() as cleanup:
        topologies = {kind: sndlib(name, kind, None, **_STACKS[stack]) for kind in _KINDS}
        labs = {
            kind: cleanup.enter_context(start_lab(each, name=lab_name(each, kind), wait_s=120))
            for kind, each in topologies.items()
        }
        time.sleep(10)  # until the links' delays have been measured and flooded
        for _, kind in product(range(_FAILURES), _KINDS):
            times_s[kind].append(failover_s(labs[kind], link, QUIET_S[kind], IPV6))
        sizes_mb = {kind: max(map(pss_mb, lab.record.nodes)) for kind, lab in labs.items()}
    ratios = {kind: median(own) / median(times_s["frr tuned"]) for kind, own in times_s.items()}
    return [
        [name, stack, kind, spread(own, "ms"), f"{ratios[kind]:.2f}", f"{sizes_mb[kind]:.1f} MB"]
        for kind, own in times_s.items()
    ]


def run_failover() -> None:
    rows = [row for case in product(COMPARED_NETWORKS, _STACKS) for row in _rows(*case)]
    print_table(["Network", "Families", "Router", "Failover", "Of tuned FRR's", "PSS"], rows)


def run_losses() -> None:
    for name in COMPARED_NETWORKS:
        print(f"{name}, with equal costs and only IPv6")
        print_table(LOSS_COLUMNS, loss_rows(name, None, **_STACKS["IPv6 only"]))
