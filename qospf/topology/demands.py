"""Traffic matrices: REPETITA demands, and CSV as a list of pairs or as a square table."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from qospf.errors import InputError
from qospf.inputs.section import suggest
from qospf.inputs.text import read_text
from qospf.topology.model import Topology
from qospf.topology.repetita import read_block
from qospf.units import parse_any_rate

Matrix = dict[tuple[str, str], float]

_Row = tuple[int, str, str, str]  # line, source, destination, rate
_COLUMNS = (
    ("source", "src", "from", "origin"),
    ("destination", "dst", "dest", "to", "target"),
    ("rate", "bandwidth", "bw", "demand", "traffic", "bps", "rate_bps"),
)


def _repetita_rows(text: str, file: str, topology: Topology) -> Iterator[_Row]:
    names = {str(place): name for place, name in enumerate(topology.nodes)}
    for line, (_, source, target, rate) in read_block(text, file, "DEMANDS", "label src dest bw"):
        yield line, names.get(source, source), names.get(target, target), f"{rate}kbit"


def _cells(text: str, file: str) -> list[tuple[int, list[str]]]:
    def split(delimiter: str) -> list[tuple[int, list[str]]]:
        reader = csv.reader(
            text.split("\n"), delimiter=delimiter, skipinitialspace=delimiter != "\t"
        )
        rows = (
            (reader.line_num, [unicodedata.normalize("NFC", cell.strip()) for cell in row])
            for row in reader
        )
        # Titles, comments and Excel's "sep=;" fill fewer cells than any row of data.
        return [
            (line, row)
            for line, row in rows
            if sum(map(bool, row)) > 1 and not row[0].startswith("#")
        ]

    try:
        # Commas come last, as names and numbers may hold them.
        return max(map(split, "\t;|,"), key=lambda rows: sum(len(row) > 2 for _, row in rows))
    except csv.Error as error:
        raise InputError(f"{file}: not valid CSV: {error}") from None


def _csv_rows(text: str, file: str, topology: Topology) -> Iterator[_Row]:
    rows = _cells(text, file)
    filled = sorted({at for _, row in rows for at, cell in enumerate(row) if cell})
    rows = [(line, [row[at] if at < len(row) else "" for at in filled]) for line, row in rows]
    heading = rows[0][1] if rows else []
    found = [
        next((at for at, cell in enumerate(heading) if cell.lower() in names), None)
        for names in _COLUMNS
    ]
    columns = [at for at in found if at is not None]
    if (
        len(columns) < 3
        and heading
        and heading[0] not in topology.nodes
        and heading[1] in topology.nodes
        and len(heading) > 2
        and heading[2] in topology.nodes
    ):
        for line, (source, *rates) in rows[1:]:
            if any(rates[len(heading) - 1 :]):
                raise InputError(f"{file}: line {line}: it has more cells than the heading")
            yield from (
                (line, source, to, rate)
                for to, rate in zip(heading[1:], rates, strict=False)
                if rate not in ("", "-")
            )
        return
    has_heading = len(columns) == 3 or (
        len(heading) > 2 and not re.search(r"\d", heading[2]) and heading[0] not in topology.nodes
    )
    for line, row in rows[1:] if has_heading else rows:
        places = columns if len(columns) == 3 else [0, 1, 2]
        if len(row) <= max(places) or any(row[len(heading) if has_heading else 3 :]):
            raise InputError(
                f"{file}: line {line}: it needs a source, a destination and a rate, like a,b,5mbit"
            )
        yield line, row[places[0]], row[places[1]], row[places[2]]


def load_demands(path: Path, topology: Topology, unit_bps: int = 1) -> Matrix:
    """In bit/s. Rows for the same pair add up."""
    text, file = read_text(path), str(path)
    read = _repetita_rows if re.match(r"\s*DEMANDS\s+\d+\s*\n", text) else _csv_rows
    matrix: Matrix = {}
    for line, source, target, rate in read(text, file, topology):
        for name in (source, target):
            if name not in topology.nodes:
                raise InputError(
                    f"{file}: line {line}: there is no node {name!r}; "
                    f"{suggest(name, topology.nodes)}"
                )
        try:
            matrix[source, target] = matrix.get((source, target), 0) + float(
                parse_any_rate(rate, unit_bps)
            )
        except ValueError as error:
            raise InputError(f"{file}: line {line}: {error}") from None
    if not any(matrix.values()):
        raise InputError(f"{file}: there is no traffic in it; write rows like a,b,5mbit")
    return matrix
