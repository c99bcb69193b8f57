"""EF beside a best-effort flood of twice a 20 Mbit/s link's rate, with and without DiffServ."""

from benchmarks.networks import described
from qospf.cli.output import print_table
from qospf.lab.starting import start_lab
from qospf.lab.traffic import Stream, run_streams
from qospf.units import format_duration, format_rate
from qospf.wire.dscp import BEST_EFFORT, EF

DURATION_S = 10
STREAMS = [
    Stream("sender", "b", EF, 1_000_000, 250),
    Stream("sender", "b", BEST_EFFORT, 40_000_000),
]


def run() -> None:
    rows = []
    for name, diffserv in (("DiffServ", True), ("one FIFO", False)):
        nodes = {"sender": {"kind": "host"}, "a": {"diffserv": diffserv}, "b": {}}
        links = [{"endpoints": ["sender", "a"]}, {"endpoints": ["a", "b"], "bandwidth": "20mbit"}]
        with start_lab(described({"nodes": nodes, "links": links})) as lab:
            voice, flood = run_streams(lab, STREAMS, DURATION_S)
        delays = [format_duration(each.delay_s(99)) for each in (voice, flood)]
        ratio = f"{voice.delay_s(99) / flood.delay_s(99):.4f}"
        rows.append(
            [name, f"{voice.lost} of {voice.sent}", *delays, ratio, format_rate(flood.rate_bps)]
        )
    print_table(
        ["Queues", "EF lost", "EF p99", "Best effort p99", "Ratio", "Best effort got"], rows
    )
