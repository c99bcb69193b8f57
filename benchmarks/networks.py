"""The networks that the benchmarks run on."""

import os
from collections.abc import Mapping, Sequence
from itertools import pairwise
from random import Random

import topohub

from qospf.inputs.section import Section
from qospf.topology.model import Topology
from qospf.topology.native import read_native

Description = Mapping[str, object]

COMPARED_NETWORKS = ("geant", "germany50")
NO_REROUTE = "qospf, no reroute"
_FRR_TUNED = " timers throttle spf 0 0 0\n timers throttle lsa all 0\n timers lsa min-arrival 0"


def described(description: Description) -> Topology:
    return read_native(Section(description, "benchmark"), f"bench-{os.getpid()}")


def router(kind: str) -> dict[str, object]:
    special: dict[str, dict[str, object]] = {
        "frr tuned": {"kind": "frr", "config": _FRR_TUNED},
        NO_REROUTE: {"fast_reroute": False},
    }
    return special.get(kind, {"kind": kind})


def sndlib_description(
    name: str, kind: str = "qospf", bandwidth: str = "1gbit", seed: int | None = None
) -> Description:
    """An SNDlib network. A `seed` draws bandwidths from 100 to 1,000 Mbit/s, so costs differ."""
    data, random = topohub.get(f"sndlib/{name}", use_names=True), Random(seed)
    links = [
        {
            "endpoints": [edge["source"], edge["target"]],
            "bandwidth": bandwidth if seed is None else f"{random.randint(100, 1000)}mbit",
        }
        for edge in data["edges"]
    ]
    return {"nodes": {node["name"]: router(kind) for node in data["nodes"]}, "links": links}


def sndlib(name: str, kind: str = "qospf", seed: int | None = None, **more: object) -> Topology:
    return described({**sndlib_description(name, kind, seed=seed), **more})


def lab_name(topology: Topology, kind: str) -> str:
    return f"{topology.name}-{kind.replace(',', '').replace(' ', '-')}"


def chain(names: Sequence[str], bandwidth: str) -> Description:
    links = [{"endpoints": list(pair), "bandwidth": bandwidth} for pair in pairwise(names)]
    return {"nodes": {name: {} for name in names}, "links": links}


def ring_with_chords(kind: str = "qospf") -> Description:
    """A ring of 200 routers with 60 chords. More links would overflow many hosts' ARP tables."""
    names, random = [f"r{n}" for n in range(200)], Random(1)
    pairs = [[names[n - 1], name] for n, name in enumerate(names)]
    pairs += [random.sample(names, 2) for _ in range(60)]
    nodes = {name: router(kind) for name in names}
    return {"nodes": nodes, "links": [{"endpoints": pair} for pair in pairs]}


def beside_externals(kind: str, count: int) -> Description:
    """The router `r`, with a BIRD neighbour that advertises `count` external routes."""
    routes = "".join(
        f"route 10.{n >> 16}.{n >> 8 & 255}.{n & 255}/32 blackhole;\n" for n in range(count)
    )
    source = {"kind": "bird", "config": f"protocol static {{ ipv4; {routes} }}"}
    return {
        "nodes": {"source": source, "r": router(kind)},
        "links": [{"endpoints": ["source", "r"]}],
    }
