"""The tables by which an adaptive class's flows take one next hop each.

Lane k has the k-th next hop of each route that is split. `fib.adaptive.splits` chooses the lane.
"""

from qospf.paths.adaptive.order import MAX_NEXT_HOPS
from qospf.protocol.output import ClassTable, Counted, NextHops
from qospf.wire.address import Prefix


def split_routes(table: ClassTable) -> dict[Prefix, tuple[Counted, NextHops]]:
    """The kernel splits any others itself, by their addresses."""
    return {
        prefix: (counted, hops)
        for prefix, counted in (table.counting.counters.items() if table.counting else ())
        if counted and 1 < len(hops := table.routes.get(prefix, ())) <= MAX_NEXT_HOPS
    }


def lane_tables(table: ClassTable) -> list[dict[Prefix, NextHops]]:
    if not (split := {prefix: hops for prefix, (_, hops) in split_routes(table).items()}):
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
