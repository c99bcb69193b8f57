"""Printing. Data goes to standard output; progress and errors go to standard error."""

import json
from collections.abc import Iterable, Sequence
from typing import Annotated

import typer

from qospf.errors import InputError
from qospf.inputs.text import printable

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print JSON, with rates in bit/s and times in seconds.")
]
Ipv4Flag = Annotated[bool, typer.Option("--ipv4", "-4", help="Choose IPv4.")]
Ipv6Flag = Annotated[bool, typer.Option("--ipv6", "-6", help="Choose IPv6.")]


def chosen_family(ipv4: bool, ipv6: bool) -> str | None:
    if ipv4 and ipv6:
        raise InputError("both IPv4 and IPv6 were chosen; choose one of them, or neither")
    return "ipv6" if ipv6 else "ipv4" if ipv4 else None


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
