"""The MCI backbone, with OC-3 trunks and T3 branches. The choice of trunks is illustrative."""

from dataclasses import replace
from itertools import pairwise

from qospf.paths.geography import FIBRE_KM_PER_S
from qospf.topology.model import End, Link, Topology
from qospf.topology.node_link import read_topohub

TRUNK_BPS, BRANCH_BPS = 155_000_000, 45_000_000

_TRUNK_ROUTES = (
    ("Los Angeles", "San Francisco", "Denver", "West Orange", "New York"),
    ("Dallas", "Willow Springs", "West Orange"),
    ("Denver", "Willow Springs", "Washington, DC", "West Orange"),
)


def mci_backbone() -> Topology:
    """OSPF costs are the links' lengths in kilometres, as is common on a backbone."""
    backbone = read_topohub("topozoo/Internetmci")
    trunks = {frozenset(pair) for route in _TRUNK_ROUTES for pair in pairwise(route)}
    links = []
    for link in backbone.links:
        settings = replace(
            link.ends[0].settings,
            bandwidth_bps=TRUNK_BPS if frozenset(link.nodes) in trunks else BRANCH_BPS,
            cost=round((link.ends[0].settings.delay_s or 0) * FIBRE_KM_PER_S),
        )
        links.append(Link(tuple(End(name, settings) for name in link.nodes)))
    return Topology("mci", backbone.nodes, tuple(links))
