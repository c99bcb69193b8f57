"""Packets lost when a link fails under them, beside tuned FRR."""

from contextlib import ExitStack
from itertools import pairwise
from random import Random
from statistics import median

from benchmarks.networks import COMPARED_NETWORKS, lab_name, sndlib
from qospf.cli.output import print_table
from qospf.demo.deliveries import across_change
from qospf.lab.running import Lab
from qospf.lab.starting import start_lab
from qospf.lab.traceroute import trace_path
from qospf.lab.traffic import Stream, real_time
from qospf.wire.dscp import BEST_EFFORT, EF

FAILURES = 10
STREAMS = {"best effort": (BEST_EFFORT, 5001), "EF": (EF, 5002), "reserved": (BEST_EFFORT, 5003)}

_FRAME_BYTES = 200
_RATE_BPS = 1000 * 8 * _FRAME_BYTES
_LEAST_HOPS = 3


def _lost_across(lab: Lab, streams: list[Stream], ends: tuple[str, str], *, up: bool) -> list[int]:
    with real_time():  # The process that changes the link inherits this, and so keeps its time.
        return [each.lost for each in across_change(lab, streams, ends, up=up)]


def _paths(lab: Lab, source: str, target: str, names: list[str]) -> list[list[str]]:
    address = lab.node(target).address or ""
    return [trace_path(lab, source, address, STREAMS[n][0], port=STREAMS[n][1]) for n in names]


def fail_and_repair(lab: Lab, random: Random, names: list[str]) -> tuple[list[int], list[int]]:
    """The losses of each stream between two random routers, as a random link that all of them cross
    fails, and as it comes back. Either end may be the one that is set down."""
    while True:
        source, target = random.sample([node.name for node in lab.record.nodes], 2)
        with ExitStack() as cleanup:
            if "reserved" in names:
                client, address = lab.client(source), lab.node(target).address or ""
                made = client.reserve(address, 2 * _RATE_BPS, port=STREAMS["reserved"][1])
                cleanup.callback(client.release, made["id"])
            paths = _paths(lab, source, target, names)
            shared = sorted(set.intersection(*(set(pairwise(path)) for path in paths)))
            if not shared or len(paths[0]) <= _LEAST_HOPS:
                continue
            first, second = random.sample(random.choice(shared), 2)
            streams = [
                Stream(source, target, dscp, _RATE_BPS, _FRAME_BYTES, port=port, catch_up_s=0.002)
                for dscp, port in map(STREAMS.__getitem__, names)
            ]
            failing = _lost_across(lab, streams, (first, second), up=False)
            return failing, _lost_across(lab, streams, (first, second), up=True)


def _rows(name: str, seed: int | None) -> list[list[object]]:
    kinds = {"qospf": list(STREAMS), "frr tuned": ["best effort"]}
    with ExitStack() as stack:
        topologies = {kind: sndlib(name, kind, seed) for kind in kinds}
        labs = {
            kind: stack.enter_context(start_lab(each, name=lab_name(each, kind), wait_s=120))
            for kind, each in topologies.items()
        }
        randoms = {kind: Random(1) for kind in kinds}
        runs = [
            {kind: fail_and_repair(labs[kind], randoms[kind], own) for kind, own in kinds.items()}
            for _ in range(FAILURES)
        ]
    rows: list[list[object]] = []
    for kind, names in kinds.items():
        for place, stream in enumerate(names):
            failing, repairing = ([run[kind][n][place] for run in runs] for n in (0, 1))
            figures = f"{failing.count(0)} of {FAILURES}", median(failing), max(failing)
            costs = "equal" if seed is None else "unequal"
            rows.append([name, costs, kind, stream, *figures, max(repairing)])
    return rows


def run() -> None:
    rows = [row for name in COMPARED_NETWORKS for seed in (None, 1) for row in _rows(name, seed)]
    figures = ["Failures with no loss", "Median", "Worst", "Worst in a repair"]
    print_table(["Network", "Costs", "Router", "1,000 packets a second", *figures], rows)
