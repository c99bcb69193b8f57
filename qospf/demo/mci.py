"""The MCI backbone, with a host on each coast."""

from dataclasses import replace

from qospf.paths.geography import FIBRE_KM_PER_S
from qospf.protocol.settings import InterfaceSettings
from qospf.topology.model import End, Link, Node, NodeKind, Topology
from qospf.topology.node_link import read_topohub

CREDIT = (
    "Topology: Internetmci, from the Internet Topology Zoo (Knight et al., 2011) by way of TopoHub "
    "(Jurkiewicz, 2023). The capacities are illustrative, not MCI's."
)
SENDER, WEST, EAST, RECEIVER = "sender", "Los Angeles", "New York", "receiver"
TRUNK_BPS, BRANCH_BPS, ACCESS_BPS = 155_000_000, 45_000_000, 20_000_000

_TRUNK_ROUTES = (
    ("Los Angeles", "San Francisco", "Denver", "West Orange", "New York"),
    ("Dallas", "Willow Springs", "West Orange"),
    ("Denver", "Willow Springs", "Washington, DC", "West Orange"),
)


def _link(first: str, second: str, settings: InterfaceSettings) -> Link:
    return Link((End(first, settings), End(second, settings)))


def mci_backbone() -> Topology:
    """OSPF costs are the links' lengths in kilometres, as is common on a backbone. The links get no
    delay, so that what is measured is time in queues."""
    backbone = read_topohub("topozoo/Internetmci")
    trunks = {
        frozenset(route[at : at + 2]) for route in _TRUNK_ROUTES for at in range(len(route) - 1)
    }
    nodes = backbone.nodes | {name: Node(name, NodeKind.HOST) for name in (SENDER, RECEIVER)}
    links = []
    for link in backbone.links:
        settings = link.ends[0].settings
        bandwidth_bps = TRUNK_BPS if frozenset(link.nodes) in trunks else BRANCH_BPS
        length_km = round((settings.delay_s or 0) * FIBRE_KM_PER_S)
        links.append(
            _link(
                link.nodes[0],
                link.nodes[1],
                replace(settings, bandwidth_bps=bandwidth_bps, cost=length_km, delay_s=None),
            )
        )
    links.append(_link(SENDER, WEST, InterfaceSettings("", bandwidth_bps=TRUNK_BPS)))
    links.append(_link(RECEIVER, EAST, InterfaceSettings("", bandwidth_bps=ACCESS_BPS)))
    return Topology("mci", nodes, tuple(links))
