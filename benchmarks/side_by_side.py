"""qospf, FRR and BIRD on the same networks, each judged only by what reaches the kernel."""

import time
from collections import Counter
from contextlib import closing
from statistics import median

from benchmarks.gauges import cpu_s, pss_mb, route_changes, route_watchers, wait_for
from benchmarks.networks import sndlib
from qospf.cli.output import print_table
from qospf.demo.deliveries import across_failure
from qospf.fib.links import set_link
from qospf.fib.netlink import Netlink
from qospf.fib.state import MAIN_TABLE
from qospf.lab.convergence import wait_until_converged
from qospf.lab.kernel_state import routes_in
from qospf.lab.namespaces import entered
from qospf.lab.record import NodeRecord
from qospf.lab.running import Lab
from qospf.lab.starting import start_lab
from qospf.lab.traceroute import trace_path
from qospf.lab.traffic import Stream, real_time
from qospf.plan.network import PlanNetwork
from qospf.topology.model import Topology
from qospf.wire.dscp import BEST_EFFORT, EF

# How long each may be silent and yet not be done. FRR by default holds an LSA back for 5 s.
QUIET_S = {"qospf": 1.3, "frr tuned": 1.3, "frr": 6, "bird": 2.5}
FAILURES = 5


def _busiest_link(topology: Topology) -> int:
    loads: Counter[int] = Counter()
    for (_, place), share in PlanNetwork(topology).load("ospf").utilisation.items():
        loads[place] += share  # type: ignore[assignment]
    return loads.most_common(1)[0][0]


def failover_s(lab: Lab, link: int, quiet_s: float, failures: int = FAILURES) -> float:
    """From carrier loss to the last change of a route on any router: the median."""
    port, times_s = lab.record.links[link][0], []
    with entered(lab.node(port.node).namespace):
        netlink = Netlink()
    with closing(netlink), route_watchers(lab.record.nodes) as watchers:
        for _ in range(failures):
            route_changes(watchers, quiet_s)
            with real_time():
                started = time.monotonic()
                netlink.apply([set_link(port.interface, up=False)])
                times_s.append(route_changes(watchers, quiet_s)[-1] - started)
            netlink.apply([set_link(port.interface, up=True)])
            time.sleep(1.5)  # for hellos to cross
    return median(times_s)


def _learnt_loopbacks(node: NodeRecord) -> int:
    learnt = (
        r
        for r in routes_in(node.namespace)
        if r.table == MAIN_TABLE and r.next_hops and r.next_hops[0].gateway
    )
    return len({route.prefix for route in learnt if route.prefix.length == 32})


def _measure(name: str, kind: str) -> tuple[float, float, float, float]:
    topology, moments = sndlib(name, kind), []
    with start_lab(
        topology, wait_s=None, progress=lambda _: moments.append(time.monotonic())
    ) as lab:
        nodes = lab.record.nodes
        waiting = list(nodes)

        def all_routed() -> bool:
            while waiting and _learnt_loopbacks(waiting[-1]) == len(nodes) - 1:
                waiting.pop()
            return not waiting

        wait_for(all_routed, 60)
        start_s = time.monotonic() - moments[-1]
        time.sleep(QUIET_S[kind] + 4)
        before_s = sum(map(cpu_s, nodes))
        time.sleep(3)
        idle = (sum(map(cpu_s, nodes)) - before_s) / 3 / len(nodes)
        failed_s = failover_s(lab, _busiest_link(topology), QUIET_S[kind])
        return failed_s, start_s, idle, max(map(pss_mb, nodes))


def run() -> None:
    rows = []
    for name in ("geant", "germany50"):
        figures = {kind: _measure(name, kind) for kind in QUIET_S}
        for kind, (failed_s, start_s, idle, size_mb) in figures.items():
            failover = f"{failed_s * 1000:.0f} ms", f"{failed_s / figures['frr tuned'][0]:.2f}"
            start = f"{start_s:.1f} s", f"{start_s / figures['bird'][1]:.2f}"
            rows.append([name, kind, *failover, *start, f"{idle:.2%}", f"{size_mb:.1f} MB"])
    columns = ["Failover", "Of tuned FRR's", "Cold start", "Of BIRD's", "Idle CPU", "PSS"]
    print_table(["Network", "Router", *columns], rows)


def run_losses() -> None:
    """Each stream crosses geant, and the link in the middle of its path fails."""
    rows, source, target = [], "pt1.pt", "gr1.gr"
    with start_lab(sndlib("geant")) as lab:
        address = lab.node(target).address or ""
        lab.client(source).reserve(address, "12mbit", port=5003)
        for name, dscp, port in (
            ("best effort", BEST_EFFORT, 5001),
            ("EF", EF, 5002),
            ("reserved", 0, 5003),
        ):
            losses = []
            for _ in range(FAILURES):
                way = trace_path(lab, source, address, dscp, port=port)
                first, second = way[len(way) // 2 - 1 :][:2]
                stream = Stream(source, target, dscp, 11_200_000, port=port, catch_up_s=0.002)
                losses.append(across_failure(lab, stream, first, second).lost)
                lab.set_link(first, second, up=True)
                wait_until_converged(lab, 30)
            rows.append([name, median(losses), max(losses)])
    print_table(["Stream of 1,000 packets a second", "Lost, median", "Worst"], rows)
