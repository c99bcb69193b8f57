"""An experiment's rows as CSV, and as a plot with confidence intervals."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qospf.errors import QospfError
from qospf.inputs.text import printable
from qospf.plan.plot_files import save_figure
from qospf.wire.describe import Plain


class Chart(NamedTuple):
    x: str
    y: str
    x_label: str
    y_label: str
    series: Sequence[str]  # the keys that tell its lines apart
    logarithmic: bool = False


def write_csv(path: Path, rows: list[Plain]) -> None:
    """Its only text is our own names of algorithms, so no cell can be taken for a formula."""
    try:
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]) if rows else [])
            writer.writeheader()
            writer.writerows(rows)
    except OSError as error:
        raise QospfError(f"{path}: cannot write it: {error.strerror}") from None


def varying(rows: list[Plain], keys: Sequence[str]) -> list[str]:
    return [key for key in keys if len({row[key] for row in rows}) > 1]


def _label(row: Plain, keys: Sequence[str]) -> str:
    parts = (
        key if row[key] is True else f"{key} {row[key]:g}" for key in keys if row[key] is not False
    )
    return ", ".join((row["algorithm"], *parts))


def write_plot(path: Path, title: str, rows: list[Plain], charts: Sequence[Chart]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5 * len(charts), 5.5), layout="constrained")
    for place, chart in enumerate(charts, 1):
        axes, keys = figure.add_subplot(1, len(charts), place), varying(rows, chart.series)
        lines: dict[str, list[Plain]] = {}
        for row in rows:
            if row[chart.y] or not chart.logarithmic:  # A logarithmic scale has no place for 0.
                lines.setdefault(_label(row, keys), []).append(row)
        for number, (label, line) in enumerate(lines.items()):
            xs, ys, halves = (
                [row[key] or 0 for row in line] for key in (chart.x, chart.y, f"{chart.y}_ci")
            )
            style = ("o-", "s--", "^:")[number // 10 % 3]
            axes.errorbar(xs, ys, halves, fmt=style, capsize=3, markersize=4, label=label)
        if lines:
            axes.legend(fontsize="small")
            axes.set_yscale("log" if chart.logarithmic else "linear")
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
        axes.grid(alpha=0.3)
    figure.suptitle(f"{printable(title)}, with 95 % confidence intervals", parse_math=False)
    save_figure(figure, path)
