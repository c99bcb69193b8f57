"""The tables by which an adaptive class's flows take one next hop each.

Lane k has the k-th next hop of each route that is split. `fib.adaptive.splits` chooses the lane.
"""

from qospf.paths.adaptive.order import MAX_NEXT_HOPS
from qospf.protocol.output import ClassTable, NextHops
from qospf.wire.address import Prefix


def split_routes(table: ClassTable) -> dict[Prefix, NextHops]:
    """The kernel splits any others itself, by their addresses."""
    counted = (p for p, each in table.counting.counters.items() if each) if table.counting else ()
    routes = ((prefix, table.routes.get(prefix, ())) for prefix in counted)
    return {prefix: hops for prefix, hops in routes if 1 < len(hops) <= MAX_NEXT_HOPS}


def lane_tables(table: ClassTable) -> list[dict[Prefix, NextHops]]:
    if not (split := split_routes(table)):
        return []
    # A packet for a longer prefix inside a split one may be given a lane too.
    lengths = sorted({prefix.length for prefix in split})
    inside = {
        prefix: hops
        for prefix, hops in table.routes.items()
        if any(Prefix.holding(prefix.address, n) in split for n in lengths if n < prefix.length)
    }
    return [
        inside | {p: (hops[lane % len(hops)]._replace(weight=1),) for p, hops in split.items()}
        for lane in range(max(map(len, split.values())))
    ]
