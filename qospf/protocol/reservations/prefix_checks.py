"""Checks that all addresses of a flow's destination prefix are routed alike from this router."""

from bisect import bisect_left
from collections.abc import Callable, Hashable, Iterator
from itertools import islice, takewhile

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.routing.snapshot import Snapshot
from qospf.wire.address import Prefix

_MOST_PARTS = 1000


class PrefixParts:
    """The more specific routes inside a prefix. Valid for one snapshot of the routes."""

    def __init__(self, ospf: Instance, snapshot: Snapshot) -> None:
        self._ospf = ospf
        self._ours = sorted(snapshot.routes)

    def by_ospf(self, prefix: Prefix) -> list[Prefix]:
        start = bisect_left(self._ours, prefix)
        return list(takewhile(prefix.contains, self._ours[start : start + _MOST_PARTS + 1]))

    def _inside(self, prefix: Prefix) -> Iterator[Prefix]:
        yield from self.by_ospf(prefix)
        for _, group in self._ospf.runtime.host_routes.groups():
            yield from islice(
                takewhile(prefix.contains, group.starting_at(prefix)), _MOST_PARTS + 1
            )

    def division(self, prefix: Prefix, way: Callable[[Prefix], Hashable]) -> str | None:
        """Why one path cannot serve the whole prefix, or None. `way` tells where a prefix is
        routed, by its own route or else by the covering one."""
        parts = sorted(set(self._inside(prefix)) - {prefix})
        if len(parts) > _MOST_PARTS:
            return (
                f"{prefix} has more than {_MOST_PARTS} routes inside it; reserve a smaller prefix"
            )
        covered = end = 0
        for part in parts:
            size = 1 << part.host_bits
            covered, end = covered + size * (part.address >= end), max(end, part.address + size)
        if covered < 1 << prefix.host_bits and way(prefix) is not None:
            parts.insert(0, prefix)
        own = self._ospf.own_addresses  # The kernel delivers these locally, whatever the flow.
        parts = [each for each in parts if each.host_bits or each.address not in own]
        if not (other := next((each for each in parts if way(each) != way(parts[0])), None)):
            return None
        first = "the rest" if parts[0] == prefix else parts[0]
        return (
            f"{prefix} needs more than one path: {other} is routed differently from {first}; "
            "reserve for each part"
        )
