"""The networks that the benchmarks run on."""

import os

import topohub

from qospf.inputs.section import Section
from qospf.topology.model import Topology
from qospf.topology.native import read_native


def described(description: dict[str, object]) -> Topology:
    return read_native(Section(description, "benchmark"), f"bench-{os.getpid()}")


def sndlib(name: str, kind: str = "qospf") -> Topology:
    data = topohub.get(f"sndlib/{name}", use_names=True)
    links = [
        {"endpoints": [edge["source"], edge["target"]], "bandwidth": "1gbit"}
        for edge in data["edges"]
    ]
    return described(
        {"nodes": {node["name"]: {"kind": kind} for node in data["nodes"]}, "links": links}
    )
