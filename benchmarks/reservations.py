"""Reservations: set-up time and rate, their cost, and their delay beside its bound."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from statistics import median

from benchmarks.gauges import cpu_s
from benchmarks.networks import chain, described
from qospf.cli.output import print_table
from qospf.control.client import Client
from qospf.demo.domains import THREE_DOMAINS
from qospf.demo.reserved_flow import demo_topology
from qospf.lab.running import Lab
from qospf.lab.starting import start_lab
from qospf.lab.traffic import Stream, run_streams
from qospf.paths.loose import STRATEGIES
from qospf.units import format_duration
from qospf.wire.dscp import BEST_EFFORT, EF

NAMES = [f"r{n}" for n in range(6)]
FLOWS = 1000
PACKETS = 20_000


def _chain(bandwidth: str) -> Lab:
    return start_lab(described(chain(NAMES, bandwidth)))


def _packet_cost_us(lab: Lab, port: int) -> float:
    """Over veths, one `send` carries its packet through every router before it returns."""
    with lab.udp_socket(NAMES[0]) as sender, lab.udp_socket(NAMES[-1]) as sink:
        sink.bind((lab.node(NAMES[-1]).address, port))
        sender.connect(sink.getsockname())
        batches = []
        for _ in range(10):
            started = time.perf_counter()
            for _ in range(PACKETS // 10):
                sender.send(b"x")
            batches.append(time.perf_counter() - started)
    return min(batches) / (PACKETS // 10) / (len(NAMES) - 1) * 1e6


def set_up_times_s(client: Client, destination: str, count: int, algorithm: str) -> list[float]:
    times_s = []
    for _ in range(count):
        started = time.perf_counter()
        row = client.reserve(destination, "1mbit", port=1, algorithm=algorithm)
        times_s.append(time.perf_counter() - started)
        client.release(row["id"])
        time.sleep(0.02)
    return times_s


def _set_ups() -> None:
    with _chain("10gbit") as lab:
        client = lab.client(NAMES[0])
        times_s = set_up_times_s(client, NAMES[-1], 200, "pp")
        print(
            f"set-up over five hops, as a client sees it: median {format_duration(median(times_s))}"
        )
        client.reserve(NAMES[-1], "1gbit", port=1)
        one_us = _packet_cost_us(lab, 1)
        started = time.perf_counter()
        with ThreadPoolExecutor(16) as pool:
            list(
                pool.map(
                    lambda port: client.reserve(NAMES[-1], "1mbit", port=port), range(2, FLOWS + 1)
                )
            )
        print(
            f"set-ups a second, 16 at a time, up to {FLOWS}: "
            f"{(FLOWS - 1) / (time.perf_counter() - started):.0f}"
        )
        time.sleep(20)  # past a refresh
        many_us = _packet_cost_us(lab, 1)
        held = sum(row["state"] == "up" for row in client.reservations())
        print(
            f"cost per packet and hop: {one_us:.2f} us with 1 flow, {many_us:.2f} us with "
            f"{held}; ratio {many_us / one_us:.2f}"
        )


def _delay() -> None:
    rows = []
    with _chain("10mbit") as lab:
        row = lab.client(NAMES[0]).reserve(NAMES[-1], "5mbit", port=5001)
        floods = [
            Stream(source, to, dscp, 12_000_000)
            for source, to in pairwise(NAMES)
            for dscp in (BEST_EFFORT, EF)
        ]
        for name, others in (("idle", []), ("every link flooded", floods)):
            flow, *_ = run_streams(
                lab, [Stream(NAMES[0], NAMES[-1], BEST_EFFORT, 4_500_000, port=5001), *others], 10
            )
            delays = [
                flow.delay_s(50),
                flow.delay_s(99),
                flow.delay_s(100),
                row["delay_bound_s"] or 0,
            ]
            rows.append([name, f"{flow.lost} of {flow.sent}", *map(format_duration, delays)])
    print_table(["5mbit reserved, 4.5 sent", "Lost", "Median", "p99", "Worst", "Bound"], rows)


def run_churn() -> None:
    """200 set-ups a second for 10 s. Each flow is released a second later."""

    def instances(lab: Lab) -> int:
        return sum(lsa["sequence"] for lsa in lab.client(NAMES[2]).database())

    def computations(lab: Lab) -> int:
        return sum(lab.client(name).status()["computations"] for name in NAMES)

    with _chain("1gbit") as lab, ThreadPoolExecutor(400) as pool:
        client = lab.client(NAMES[0])
        time.sleep(5)  # until the links' delays have been measured

        def flow(number: int) -> None:
            row = client.reserve(NAMES[-1], "2mbit", port=number)
            time.sleep(1)
            client.release(row["id"])

        lsas, runs, cpus_s = instances(lab), computations(lab), list(map(cpu_s, lab.record.nodes))
        started, flows = time.monotonic(), []
        for number in range(1, 2001):
            time.sleep(max(0, started + number / 200 - time.monotonic()))
            flows.append(pool.submit(flow, number))
        for each in flows:
            each.result()
        took_s = time.monotonic() - started - 1
        shares = [
            (cpu_s(node) - before) / took_s
            for node, before in zip(lab.record.nodes, cpus_s, strict=True)
        ]
        print(
            f"{2000 / took_s:.0f} set-ups a second: {(instances(lab) - lsas) / took_s:.1f} "
            "LSAs a second"
        )
        print(f"route computations: {computations(lab) - runs}")
        print(f"share of a core: ingress {shares[0]:.0%}, transit {median(shares[1:-1]):.0%}")


def run_domains() -> None:
    rows = []
    with start_lab(demo_topology(THREE_DOMAINS)) as lab:
        client, address = lab.client("portland"), lab.node("receiver").address or ""
        for algorithm in STRATEGIES:
            times_s = set_up_times_s(client, address, 100, algorithm)
            rows.append([algorithm, *map(format_duration, (median(times_s), max(times_s)))])
    print_table(["Set-up across three domains, 8 routers", "Median", "Worst"], rows)


def run() -> None:
    _set_ups()
    _delay()
