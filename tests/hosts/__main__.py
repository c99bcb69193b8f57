"""`python -m tests.hosts [COUNT [FIRST]]` runs that many seeds. It needs root, FRR and BIRD."""

import argparse
import signal
import sys
import textwrap
import time
import traceback
from collections import Counter
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from qospf.errors import QospfError
from qospf.lab.programs import find_program
from qospf.lab.running import require_lab_privileges
from qospf.wire.address import Family
from tests.hosts.events import EVENT_KINDS
from tests.hosts.scenario import feature_names
from tests.hosts.trial import Trial

_PROGRAMS = ("ip", "tc", "nft", "unshare", "zebra", "ospfd", "ospf6d", "staticd", "bird")


def _checkout(text):
    if not Path(text, "qospf/__main__.py").exists():
        raise argparse.ArgumentTypeError(f"{text} is not a checkout of qospf")
    return Path(text).resolve()


def _left_out(text):
    names, known = text.split(","), feature_names() | EVENT_KINDS.keys()
    if unknown := set(names) - known:
        raise argparse.ArgumentTypeError(f"{min(unknown)} is none of {', '.join(sorted(known))}")
    return names


def _parse_options():
    parser = argparse.ArgumentParser(prog="python -m tests.hosts", description=__doc__)
    add = parser.add_argument
    add("count", type=int, nargs="?", default=20)
    add("first", type=int, nargs="?", default=0)
    add("--seeds", type=int, nargs="+", help="these seeds, in place of COUNT and FIRST")
    add("--family", type=Family, choices=list(Family), help="by default, odd seeds run ipv6")
    add("--jobs", type=int, default=5, help="seeds at once")
    add("--events", type=int, default=5, help="events in each seed")
    add(
        "--source",
        type=_checkout,
        default=Path(__file__).resolve().parents[2],
        help="the checkout whose daemon is tested",
    )
    add(
        "--without",
        type=_left_out,
        default=(),
        help="features and kinds of event to leave out, with commas between",
    )
    add("--control", action="store_true", help="FRR in both twins: a failure is then not qospf's")
    add("--verbose", action="store_true", help="print the network, and each step as it goes")
    add("--keep", action="store_true", help="leave a seed running at its end, until Ctrl-C")
    return parser.parse_args()


def _exit_on_signal(number, _frame):
    """Exits on the first signal and ignores later ones, which would interrupt the clean-up."""
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, lambda *_: None)
    sys.exit(128 + number)


def _prepare_worker():
    # The parent receives these signals too, and ends its workers with SIGTERM.
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGTERM, _exit_on_signal)


def _run_seed(options, seed):
    started = time.monotonic()
    try:
        trial = Trial(seed, options)
        trouble, counts = trial.run(), trial.counts
    except Exception:
        trouble, counts = traceback.format_exc(), Counter()
    return seed, trouble, counts, time.monotonic() - started


def main():
    options = _parse_options()
    seeds = options.seeds or range(options.first, options.first + options.count)
    try:
        require_lab_privileges()
        for program in _PROGRAMS:
            find_program(program)
    except QospfError as error:
        print(f"{error}\n0 passed, {len(seeds)} failed")
        return 1
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, _exit_on_signal)
    failed, totals = [], Counter()
    with Pool(options.jobs, _prepare_worker) as pool:
        for seed, trouble, counts, took_s in pool.imap_unordered(
            partial(_run_seed, options), seeds
        ):
            print(f"seed {seed}: {'FAILED' if trouble else 'ok'} in {took_s:.0f} s", flush=True)
            totals += counts
            if trouble:
                failed.append(seed)
                print(textwrap.indent(trouble, "  "), flush=True)
    print(
        "Checked:",
        ", ".join(f"{count} {what}" for what, count in sorted(totals.items())) or "nothing",
    )
    if failed:
        print("To replay: --verbose --seeds", *sorted(failed))
    print(f"{len(seeds) - len(failed)} passed, {len(failed)} failed")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
