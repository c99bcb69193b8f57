"""`python -m tests.storms [COUNT [FIRST]]` runs that many seeds in both families, on every core."""

import sys
from multiprocessing import Pool

from qospf.wire.address import Family
from tests.storms.area_storm import AreaStorm
from tests.storms.storm import Storm
from tests.storms.traffic_storm import TrafficStorm
from tests.support.families import chosen


def trouble(seed):
    for family in Family:
        try:
            with chosen(family):
                Storm(seed).run()
                if seed % 4 == 3:  # These storms take several times as long.
                    AreaStorm(seed).run()
                if seed % 4 == 2:
                    TrafficStorm(seed).run()
        except Exception as error:
            return f"seed {seed}, {family.label}: {error!r}"
    return None


def main(count=10_000, first=0):
    failed = []
    with Pool() as pool:
        for done, text in enumerate(pool.imap(trouble, range(first, first + count), 10), 1):
            failed += [first + done - 1] if text else []
            if text or done % 500 == 0 or done == count:
                print(text or f"{done} of {count} seeds; failed: {failed or 'none'}", flush=True)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
