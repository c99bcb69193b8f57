"""Paths where only some routers do DiffServ (Lin, 2004). An edge is capable if its source is.

`cost-first` takes the least cost, then the most capable edges. `capable-first` takes the fewest
incapable edges, then the least cost; the thesis's "most capable nodes" would be a longest path.
`order` takes the least sum of order numbers, then the fewest hops.

Each packs its two sums into one positive weight, so no path loops.
"""

from typing import NamedTuple

from qospf.paths.additive import Additive
from qospf.paths.graph import Edge

_FIRST = 1 << 48  # more than the second sum of any path


class OrderWeights(NamedTuple):
    """The order number of an edge that has none of its own."""

    capable: int = 1
    incapable: int = 5


COST_FIRST = Additive(lambda edge: edge.cost * _FIRST - edge.capable)
CAPABLE_FIRST = Additive(lambda edge: (not edge.capable) * _FIRST + edge.cost)


def by_order(weights: OrderWeights) -> Additive:
    def weigh(edge: Edge) -> int:
        default = weights.capable if edge.capable else weights.incapable
        return (default if edge.order is None else edge.order) * _FIRST + 1

    return Additive(weigh)
