"""The networks that the benchmarks run on."""

import os
from collections.abc import Mapping

import topohub

from qospf.inputs.section import Section
from qospf.topology.model import Topology
from qospf.topology.native import read_native

COMPARED_NETWORKS = ("geant", "germany50")
_FRR_TUNED = " timers throttle spf 0 0 0\n timers throttle lsa all 0\n timers lsa min-arrival 0"


def described(description: Mapping[str, object]) -> Topology:
    return read_native(Section(description, "benchmark"), f"bench-{os.getpid()}")


def router(kind: str) -> dict[str, object]:
    return {"kind": "frr", "config": _FRR_TUNED} if kind == "frr tuned" else {"kind": kind}


def sndlib(name: str, kind: str = "qospf") -> Topology:
    data = topohub.get(f"sndlib/{name}", use_names=True)
    links = [
        {"endpoints": [edge["source"], edge["target"]], "bandwidth": "1gbit"}
        for edge in data["edges"]
    ]
    return described(
        {"nodes": {node["name"]: router(kind) for node in data["nodes"]}, "links": links}
    )
