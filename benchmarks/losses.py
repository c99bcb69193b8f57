"""Packets lost when a link on their path fails, with qospf and with tuned FRR."""

from contextlib import ExitStack
from itertools import pairwise, product
from random import Random
from statistics import median

from benchmarks.networks import COMPARED_NETWORKS, lab_name, sndlib
from qospf.cli.output import print_table
from qospf.demo.deliveries import across_change
from qospf.lab.running import Lab
from qospf.lab.starting import start_lab
from qospf.lab.traceroute import trace_path
from qospf.lab.traffic import Stream
from qospf.wire.dscp import BEST_EFFORT, EF

FAILURES = 10
STREAMS = {"best effort": (BEST_EFFORT, 5001), "EF": (EF, 5002), "reserved": (BEST_EFFORT, 5003)}

LOSS_COLUMNS = [
    *("Router", "1,000 packets a second", "Carrier lost: no loss", "Median", "Worst"),
    *("Set down: no loss", "Median", "Worst", "Worst in a repair"),
]
_FRAME_BYTES = 200
_RATE_BPS = 1000 * 8 * _FRAME_BYTES
_LEAST_HOPS = 3


def _shared_links(
    lab: Lab, source: str, target: str, names: list[str], cleanup: ExitStack
) -> set[tuple[str, str]]:
    """The links that all the streams cross, or none if their path is too short."""
    address = lab.address(target)
    if "reserved" in names:
        client = lab.client(source)
        made = client.reserve(address, 2 * _RATE_BPS, port=STREAMS["reserved"][1])
        cleanup.callback(client.release, made["id"])
    paths = [trace_path(lab, source, address, STREAMS[n][0], port=STREAMS[n][1]) for n in names]
    links = set.intersection(*(set(pairwise(path)) for path in paths))
    return links if len(paths[0]) > _LEAST_HOPS else set()


def fail_and_repair(lab: Lab, random: Random, names: list[str]) -> tuple[list[int], list[int]]:
    """The packets that each stream between two random routers loses when a random link that all of
    them cross fails, and when the link comes back. The streams of the reverse direction are listed
    second, and leave by the interface that is set down."""
    while True:
        first, last = random.sample([node.name for node in lab.record.nodes], 2)
        ways = (first, last), (last, first)
        with ExitStack() as cleanup:
            there, back = (_shared_links(lab, *way, names, cleanup) for way in ways)
            if not (shared := sorted(link for link in back if link[::-1] in there)):
                continue
            streams = [
                Stream(*way, dscp, _RATE_BPS, _FRAME_BYTES, port=port, catch_up_s=0.002)
                for way in ways
                for dscp, port in map(STREAMS.__getitem__, names)
            ]
            link = random.choice(shared)
            failing, repairing = (
                [each.lost for each in across_change(lab, streams, link, up=up)]
                for up in (False, True)
            )
            return failing, repairing


def _figures(losses: list[int]) -> list[object]:
    return [f"{losses.count(0)} of {len(losses)}", median(losses), max(losses)]


def loss_rows(name: str, seed: int | None, **more: object) -> list[list[object]]:
    kinds = {"qospf": list(STREAMS), "frr tuned": ["best effort"]}
    with ExitStack() as stack:
        topologies = {kind: sndlib(name, kind, seed, **more) for kind in kinds}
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
            places = place, place + len(names)
            carrier, set_down = ([run[kind][0][n] for run in runs] for n in places)
            repair = max(run[kind][1][n] for run in runs for n in places)
            rows.append([kind, stream, *_figures(carrier), *_figures(set_down), repair])
    return rows


def run() -> None:
    for name, seed in product(COMPARED_NETWORKS, (None, 1)):
        print(f"{name}, with {'equal' if seed is None else 'unequal'} costs")
        print_table(LOSS_COLUMNS, loss_rows(name, seed))
