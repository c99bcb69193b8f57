import os
import platform
import signal
import sys
from collections.abc import Callable

from benchmarks import (
    adaptive_lab,
    algorithms,
    backups,
    bgp_table,
    border_router,
    earlier_release,
    externals,
    host,
    ipv6,
    large_database,
    losses,
    matrices,
    queues,
    reservations,
    side_by_side,
    simulator,
    soak,
    startup,
)
from benchmarks.gauges import processor_ticks

BENCHMARKS: dict[str, Callable[[], None]] = {
    "startup": startup.run,
    "queues": queues.run,
    "offloads": queues.run_offloads,
    "reservations": reservations.run,
    "domains": reservations.run_domains,
    "failover": side_by_side.run,
    "losses": losses.run,
    "ipv6-failover": ipv6.run_failover,
    "ipv6-losses": ipv6.run_losses,
    "backups": backups.run,
    "flows": reservations.run_flows,
    "tcp": reservations.run_tcp,
    "churn": reservations.run_churn,
    "database": large_database.run,
    "border": border_router.run,
    "externals": externals.run,
    "repair": host.run_repair,
    "throughput": host.run_throughput,
    "measuring": host.run_measuring,
    "bgp": bgp_table.run,
    "release": earlier_release.run,
    "quality": algorithms.run_quality,
    "speed": algorithms.run_speed,
    "simulator": simulator.run,
}
LONG = {
    "adapting": adaptive_lab.run,
    "matrices": matrices.run_quality,
    "matrix-failures": matrices.run_failures,
    "search": matrices.run_search,
    "soak": soak.run,
    "many": startup.run_many,
    "release-many": earlier_release.run_many,
}  # These run only when named.


def main(names: list[str]) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that its labs are removed
    if unknown := set(names) - set(known := BENCHMARKS | LONG):
        sys.exit(f"no benchmark {min(unknown)!r}; there are {', '.join(known)}")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Linux {platform.release()}, Python "
        f"{platform.python_version()}"
    )
    for name in names or BENCHMARKS:
        print(f"\n{name}")
        before = processor_ticks()
        known[name]()
        used, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
        print(f"({stolen / (used + stolen):.0%} of the processor time that it wanted was stolen)")


main(sys.argv[1:])
