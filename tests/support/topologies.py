"""Topologies from text, and random ones from a seed."""

from random import Random

from qospf.inputs.section import Section
from qospf.topology.demands import load_series, peaks_of
from qospf.topology.native import read_native
from qospf.topology.yaml_text import parse_yaml
from tests.support.families import twin_topology

RATES_MBIT = (10, 20, 45, 100, 155, 622, 1000)


def topology(description):
    data = parse_yaml(description, "test") if isinstance(description, str) else description
    return twin_topology(read_native(Section(data, "test"), "test"))


def load_demands(*arguments):
    return peaks_of(load_series(*arguments))


def random_description(seed, size, kinds=({},), *, lans=2, costs=(1, 2, 3)):
    """A connected network with LANs, parallel links, and ends that differ in cost and bandwidth."""
    random = Random(seed)
    names = [f"r{n}" for n in range(size)]
    groups = [[names[n], random.choice(names[:n])] for n in range(1, size)]
    groups += [random.sample(names, 2) for _ in range(size * 2 // 3)]
    groups += [random.choice(groups)]
    groups += [random.sample(names, random.randint(3, min(5, size))) for _ in range(lans)]
    links = [
        {"endpoints": ends, "bandwidth": [f"{random.choice(RATES_MBIT)}mbit" for _ in ends]}
        | ({"order": random.randint(0, 9)} if random.random() < 0.3 else {})
        | ({"cost": [random.choice(costs) for _ in ends]} if costs else {})
        for ends in groups
    ]
    return {"nodes": {name: dict(random.choice(kinds)) for name in names}, "links": links}


def random_topology(*arguments, **options):
    return topology(random_description(*arguments, **options))
