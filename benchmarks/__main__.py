import os
import platform
import sys
from collections.abc import Callable

from benchmarks import algorithms, queues, reservations, startup

BENCHMARKS: dict[str, Callable[[], None]] = {
    "startup": startup.run,
    "queues": queues.run,
    "reservations": reservations.run,
    "domains": reservations.run_domains,
    "quality": algorithms.run_quality,
    "speed": algorithms.run_speed,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {min(unknown)!r}; there are {', '.join(BENCHMARKS)}")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Linux {platform.release()}, Python "
        f"{platform.python_version()}"
    )
    for name in names or BENCHMARKS:
        print(f"\n{name}")
        BENCHMARKS[name]()


main(sys.argv[1:])
