"""Opening a topology."""

import os
from pathlib import Path

from qospf.inputs.section import Section
from qospf.inputs.text import read_text
from qospf.topology.model import Topology
from qospf.topology.native import read_native
from qospf.topology.yaml_text import parse_yaml


def load_topology(source: str | os.PathLike[str]) -> Topology:
    """Read a topology file. Raises `InputError`, which names the file, the key and the fix."""
    path = Path(source)
    return read_native(Section(parse_yaml(read_text(path), str(path)), str(path)), path.stem)
