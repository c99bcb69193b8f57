"""The MCI backbone, with a host on each coast."""

import warnings

import topohub

from qospf.protocol.settings import InterfaceSettings
from qospf.topology.model import End, Link, Node, NodeKind, Topology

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
_FIBRE_KM_PER_S = 200_000


def _link(first: str, second: str, settings: InterfaceSettings) -> Link:
    return Link((End(first, settings), End(second, settings)))


def mci_backbone() -> Topology:
    """OSPF costs are the links' lengths in kilometres, as is common on a backbone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # topohub leaves its file open
        data = topohub.get("topozoo/Internetmci", use_names=True)
    trunks = {
        frozenset(route[at : at + 2]) for route in _TRUNK_ROUTES for at in range(len(route) - 1)
    }
    nodes = {
        node["name"]: Node(node["name"], position=tuple(node["pos"])) for node in data["nodes"]
    }
    nodes |= {name: Node(name, NodeKind.HOST) for name in (SENDER, RECEIVER)}
    links = []
    for edge in data["edges"]:
        ends, length_km = (edge["source"], edge["target"]), edge["dist"]
        bandwidth_bps = TRUNK_BPS if frozenset(ends) in trunks else BRANCH_BPS
        delay_s = length_km / _FIBRE_KM_PER_S
        links.append(
            _link(
                *ends,
                InterfaceSettings(
                    "", bandwidth_bps=bandwidth_bps, cost=round(length_km), delay_s=delay_s
                ),
            )
        )
    links.append(_link(SENDER, WEST, InterfaceSettings("", bandwidth_bps=TRUNK_BPS)))
    links.append(_link(RECEIVER, EAST, InterfaceSettings("", bandwidth_bps=ACCESS_BPS)))
    return Topology("mci", nodes, tuple(links))
