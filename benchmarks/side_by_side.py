"""qospf, FRR and BIRD on the same networks, each judged only by what reaches the kernel."""

import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from statistics import median

from benchmarks.gauges import cpu_s, pss_mb, route_changes, route_watchers, spread
from benchmarks.networks import COMPARED_NETWORKS, NO_REROUTE, lab_name, sndlib
from qospf.cli.output import print_table
from qospf.fib.links import set_link
from qospf.fib.netlink import Netlink
from qospf.lab.namespaces import entered
from qospf.lab.running import Lab
from qospf.lab.starting import start_lab
from qospf.lab.traffic import real_time
from qospf.plan.network import PlanNetwork
from qospf.topology.model import Topology
from qospf.wire.address import IPV4, Family

# How long each router may pause before it has converged. FRR by default delays an LSA by 5 s.
QUIET_S = {"qospf": 1.3, NO_REROUTE: 1.3, "frr tuned": 1.3, "frr": 6, "bird": 2.5}
FAILURES = 5
_IDLE_S = 3


def busiest_link(topology: Topology) -> int:
    loads: Counter[int] = Counter()
    for (_, place), share in PlanNetwork(topology).load("ospf").utilisation.items():
        loads[place] += share  # type: ignore[assignment]
    return loads.most_common(1)[0][0]


def failover_s(lab: Lab, link: int, quiet_s: float, family: Family = IPV4) -> float:
    """The time from carrier loss to the last route change on any router. Afterwards the link is
    restored, and the lab is stable again."""
    port = lab.record.links[link][0]
    with entered(lab.node(port.node).namespace):
        netlink = Netlink()
    with closing(netlink), route_watchers(lab.record.nodes, family) as watchers:
        with real_time():
            started = time.monotonic()
            netlink.apply([set_link(port.interface, up=False)])
            took_s = route_changes(watchers, quiet_s)[-1] - started
        netlink.apply([set_link(port.interface, up=True)])
        time.sleep(1.5)  # for hellos to cross
        route_changes(watchers, quiet_s)
    return took_s


@dataclass(slots=True)
class _Figures:
    idle: float  # share of a core, for each router
    size_mb: float
    failovers_s: list[float] = field(default_factory=list)


def _start(topology: Topology, kind: str, labs: ExitStack) -> tuple[Lab, _Figures]:
    lab = labs.enter_context(start_lab(topology, name=lab_name(topology, kind)))
    nodes = lab.record.nodes
    time.sleep(QUIET_S[kind] + 6)
    before_s = sum(map(cpu_s, nodes))
    time.sleep(_IDLE_S)
    idle = (sum(map(cpu_s, nodes)) - before_s) / _IDLE_S / len(nodes)
    return lab, _Figures(idle, max(map(pss_mb, nodes)))


def _measure(name: str, kinds: tuple[str, ...], failures: int) -> dict[str, _Figures]:
    link = busiest_link(sndlib(name))
    with ExitStack() as labs:
        started = {kind: _start(sndlib(name, kind), kind, labs) for kind in kinds}
        for _ in range(failures):
            for kind, (lab, figures) in started.items():
                figures.failovers_s.append(failover_s(lab, link, QUIET_S[kind]))
    return {kind: figures for kind, (_, figures) in started.items()}


def run() -> None:
    rows = []
    for name in COMPARED_NETWORKS:
        # The two closest rivals are measured alternately, so that machine noise affects both alike.
        found = _measure(name, (NO_REROUTE, "frr tuned"), 3 * FAILURES)
        for kind in ("qospf", "frr", "bird"):
            found |= _measure(name, (kind,), FAILURES)
        for kind, each in found.items():
            ratio = median(each.failovers_s) / median(found["frr tuned"].failovers_s)
            failover = spread(each.failovers_s, "ms"), f"{ratio:.2f}"
            rows.append([name, kind, *failover, f"{each.idle:.2%}", f"{each.size_mb:.1f} MB"])
    columns = ["Failover", "Of tuned FRR's", "Idle CPU", "PSS"]
    print_table(["Network", "Router", *columns], rows)
