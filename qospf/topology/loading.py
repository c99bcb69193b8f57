"""Opening a topology, in whichever format it is."""

import json
import os
import re
from pathlib import Path
from typing import Any

from qospf.errors import InputError
from qospf.inputs.section import Section
from qospf.inputs.text import read_text
from qospf.topology.containerlab import read_containerlab
from qospf.topology.gml import read_gml
from qospf.topology.graphml import read_graphml
from qospf.topology.model import Topology
from qospf.topology.native import read_native
from qospf.topology.node_link import TOPOHUB_NAME, read_node_link, read_topohub
from qospf.topology.plain_graph import to_topology
from qospf.topology.repetita import read_repetita
from qospf.topology.yaml_text import parse_yaml
from qospf.units import parse_unit

# By a file's ending or, where that says nothing, by what it holds.
_GRAPH_FORMATS = (
    ((".graphml", ".xml"), r"\A\s*<", read_graphml),
    ((".gml",), r"^[ \t]*graph\s*\[", read_gml),
    ((".graph",), r"\A\s*NODES\s+\d", read_repetita),
)
_TABLE_ENDINGS = (".yaml", ".yml", ".json")


def _parse_json(text: str, file: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(
                    f"{file}: {key!r} appears twice in one table; remove or rename one"
                )
            table[key] = value
        return table

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except ValueError as error:
        raise InputError(f"{file}: not valid JSON: {error}") from None
    except RecursionError:
        raise InputError(f"{file}: not valid JSON: it is nested too deeply") from None


def _read_file(path: Path, unit_bps: int) -> Topology:
    text, file, ending = read_text(path), str(path), path.suffix.lower()
    name = path.stem.removesuffix(".clab")
    for endings, sign, read in _GRAPH_FORMATS:
        if ending in endings or (
            ending not in _TABLE_ENDINGS and re.search(sign, text, re.MULTILINE)
        ):
            return to_topology(read(text, file, name), unit_bps)
    data = _parse_json(text, file) if ending == ".json" else parse_yaml(text, file)
    root = Section(data, file)
    if "topology" in root:
        return read_containerlab(root, name)
    listed = root.raw("nodes")
    if isinstance(listed, list) and any(isinstance(node, dict) for node in listed):
        return read_node_link(data, file, name, unit_bps)
    return read_native(root, name)


def is_topohub_name(source: str) -> bool:
    return bool(TOPOHUB_NAME.fullmatch(source)) and not Path(source).exists()


def load_topology(source: str | os.PathLike[str], *, unit: str = "bit") -> Topology:
    """Read a topology file, or a network of topohub such as "sndlib/geant".

    `unit` is that of capacities that a graph file gives as bare numbers. Raises `InputError`, which
    names the file, the key and the fix.
    """
    unit_bps = parse_unit(unit)
    if is_topohub_name(text := os.fspath(source)):
        return read_topohub(text.split(":", 1)[-1])
    return _read_file(Path(source), unit_bps)
