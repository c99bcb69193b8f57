"""Inter-area destinations, from the summary LSAs of an area's border routers (RFC 2328 16.2)."""

from collections.abc import Iterable, Set

from qospf.lsdb.database import Database
from qospf.lsdb.destination import Destination, RouteKind, destination_at
from qospf.wire.address import Prefix
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.lsa import LsaKey


def _through(metrics: Iterable[tuple[LsaKey, int]], borders: Set[int]) -> Destination | None:
    costs: dict[int, int] = {}
    for (_, _, router), metric in metrics:
        if router in borders and metric < costs.get(router, LS_INFINITY):  # (1), (4)
            costs[router] = metric
    return destination_at(RouteKind.INTER_AREA, costs) if costs else None


def summarised_routers(database: Database, borders: Set[int]) -> dict[int, Destination]:
    """The AS boundary routers of other areas."""
    metrics: dict[int, list[tuple[LsaKey, int]]] = {}
    for router, key, metric in database.boundary_summaries():
        metrics.setdefault(router, []).append((key, metric))
    return {router: way for router, each in metrics.items() if (way := _through(each, borders))}


class Summaries:
    """The inter-area prefixes. An update re-reads only the prefixes whose LSAs have changed."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._borders: Set[int] = frozenset()
        self.by_prefix: dict[Prefix, Destination] = {}
        self.by_exit: dict[int, set[Prefix]] = {}

    def update(self, borders: Set[int]) -> set[Prefix]:
        """Reads the summary LSAs of `borders`, and no others. Returns the prefixes that changed."""
        database = self._database
        stale, database.changed_summaries = database.changed_summaries, set()
        for router in self._borders - borders:
            stale |= self.by_exit.get(router, set())
        if come := borders - self._borders:
            listed = database.summaries.items()
            stale.update(p for p, metrics in listed if any(key.router in come for key in metrics))
        self._borders = borders
        return (
            {prefix for prefix in stale if self._read(prefix)}
            if borders or self.by_prefix
            else set()
        )

    def _read(self, prefix: Prefix) -> bool:
        new = _through(self._database.summaries.get(prefix, {}).items(), self._borders)
        if new == (old := self.by_prefix.get(prefix)):
            return False
        for router, _ in old.exits if old else ():
            self.by_exit[router].discard(prefix)
        if new is None:
            del self.by_prefix[prefix]
            return True
        self.by_prefix[prefix] = new
        for router, _ in new.exits:
            self.by_exit.setdefault(router, set()).add(prefix)
        return True
