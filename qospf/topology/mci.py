"""The MCI backbone, with OC-3 trunks and T3 branches. The choice of trunks is illustrative."""

from itertools import pairwise

from qospf.paths.geography import FIBRE_KM_PER_S
from qospf.topology.model import Topology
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
    links = tuple(
        link.changed(
            bandwidth_bps=TRUNK_BPS if frozenset(link.nodes) in trunks else BRANCH_BPS,
            cost=round((link.ends[0].settings.delay_s or 0) * FIBRE_KM_PER_S),
        )
        for link in backbone.links
    )
    return Topology("mci", backbone.nodes, links)
