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
    inside: dict[Prefix, NextHops] = {}
    for length in {prefix.length for prefix in split} - {32}:
        mask, starts = Prefix(0, length).mask, {p.address for p in split if p.length == length}
        routes = table.routes.items()
        inside |= {p: own for p, own in routes if p.address & mask in starts and p.length > length}
    singly = {hops: [(hop._replace(weight=1),) for hop in hops] for hops in set(split.values())}
    return [
        inside | {prefix: singly[hops][lane % len(hops)] for prefix, hops in split.items()}
        for lane in range(max(map(len, singly)))
    ]
