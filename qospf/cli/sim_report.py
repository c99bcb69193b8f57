"""What every experiment of `qospf sim` shares: its options, and how its rows come out."""

import os
import signal
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from qospf.cli.output import print_json, print_table, say
from qospf.cli.progress import progress_bar
from qospf.errors import InputError, QospfError
from qospf.inputs.section import suggest
from qospf.units import format_duration, format_rate

if TYPE_CHECKING:
    from qospf.sim.output import Chart
    from qospf.sim.sweep import Sweep

P = TypeVar("P", bound=Hashable)
T = TypeVar("T")
Row = dict[str, Any]

Workers = Annotated[int | None, typer.Option(min=1, help="Processes. Default: one for each core.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write the rows there.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw them, as PNG, SVG or PDF.")]
Runs = Annotated[int, typer.Option(min=1, help="Independent runs of each point.")]
Sessions = Annotated[int, typer.Option(min=1, help="Counted in each run, after its warm-up.")]
Retries = Annotated[
    int, typer.Option(min=0, max=8, help="Within a domain. The papers have none, and the daemon 3.")
]


def several(help_text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar="A,B", help=f"{help_text} Takes a list, and may be repeated."
    )


def parse_list(
    flag: str, given: Sequence[str] | None, parse: Callable[[str], T], default: Sequence[T]
) -> list[T]:
    try:
        values = [parse(part.strip()) for text in given or () for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    return list(dict.fromkeys(values or default))


def parse_range(parse: Callable[[str], Any]) -> Callable[[str], tuple[Any, Any]]:
    def parse_both(text: str) -> tuple[Any, Any]:
        low, _, high = text.partition(":")
        if not 0 < (ends := (parse(low), parse(high or low)))[0] <= ends[1]:
            raise ValueError(f"{text!r} is not a range above 0; write the lower end first")
        return ends

    return parse_both


def positive(most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if isfinite(value := float(text)) and most / 10_000 <= value <= most:
                return value
        except ValueError:
            pass
        raise ValueError(f"{text!r} will not do; give a number from {most / 10_000:g} to {most:g}")

    return parse


def named(choices: Sequence[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"there is no algorithm {text!r} here; {suggest(text, choices)}")
        return text

    return parse


def _cell(row: Row, key: str) -> object:
    def text(value: Any) -> object:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if key.endswith("_bps"):
            return format_rate(value)
        return (
            format_duration(value)
            if key.endswith("_s")
            else f"{value:.3g}"
            if isinstance(value, float)
            else value
        )

    if row[key] is None:
        return None
    half = row.get(f"{key}_ci")
    return text(row[key]) if half is None else f"{text(row[key])} ± {text(half)}"


def print_rows(rows: list[Row], parameters: Sequence[str]) -> None:
    """Parameters that never change are said once."""
    if not rows:
        return
    fixed = [key for key in parameters if all(row[key] == rows[0][key] for row in rows)]
    keys = [key for key in rows[0] if key not in fixed and not key.endswith("_ci")]
    names = {key: key.removesuffix("_bps").removesuffix("_s").replace("_", " ") for key in rows[0]}
    say(
        "; ".join(
            f"{names[key]} {_cell(rows[0], key)}" for key in fixed if rows[0][key] is not None
        )
    )
    print_table(
        [names[key].capitalize() for key in keys],
        ([_cell(row, key) for key in keys] for row in rows),
    )


@dataclass(frozen=True, slots=True)
class Output:
    as_json: bool
    csv: Path | None
    plot: Path | None
    workers: int | None

    def __post_init__(self) -> None:
        from qospf.plan.plot import check_plot_target

        if self.plot:
            check_plot_target(self.plot)
        if self.csv and (self.csv.is_dir() or not self.csv.absolute().parent.is_dir()):
            raise InputError(f"{self.csv}: give a file in a folder that exists")

    def sweep(self, work: Callable[[P, int], T], points: Sequence[P], runs: int) -> "Sweep[P, T]":
        from qospf.sim.sweep import run_sweep

        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with progress_bar() as progress:
            return run_sweep(
                work, points, runs, self.workers or len(os.sched_getaffinity(0)), progress
            )

    def report(
        self, title: str, report: Row, parameters: Sequence[str], charts: "Sequence[Chart]"
    ) -> None:
        from qospf.sim.output import write_csv, write_plot

        rows = report["points"]
        if self.as_json:
            print_json(report)
        else:
            say(title, bold=True)
            print_rows(rows, parameters)
            if any(row["load"] for row in report.get("thresholds", ())):
                say()
                say("The load carried at a rejection rate of 0.001", bold=True)
                print_rows(report["thresholds"], parameters[:-1])
        if self.csv:
            write_csv(self.csv, rows)
        if self.plot and rows:
            write_plot(self.plot, title, rows, charts)
        if not report["complete"]:
            raise QospfError(f"interrupted; the {len(rows)} rows that were finished are kept")
