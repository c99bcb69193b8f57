"""Printing. Data goes to standard output; progress and errors go to standard error."""

import json
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from qospf.inputs.text import printable

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print JSON, with rates in bit/s and times in seconds.")
]


def say(text: str = "", *, bold: bool = False) -> None:
    typer.secho(printable(text), bold=bold or None)


def progress(text: str) -> None:
    typer.secho(printable(text), err=True, dim=True)


def warn(text: str) -> None:
    typer.echo(f"qospf: {printable(text)}", err=True)


def print_json(data: object) -> None:
    typer.echo(json.dumps(data, indent=2))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], indent: str = "") -> None:
    from rich.cells import cell_len

    lines = [
        list(columns),
        *([printable("-" if cell in (None, "") else str(cell)) for cell in row] for row in rows),
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)
        )
        say(indent + "  ".join(cells).rstrip(), bold=not number)


def share_text(share: float | None) -> str | None:
    """Rounded down, so that 100 % means all."""
    return None if share is None else f"{int(share * 100 + 1e-9)}%"
