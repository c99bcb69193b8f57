"""A class's table: its own next hop where it has a live one, and best effort's elsewhere."""

from qospf.paths.choosers import Chooser
from qospf.protocol.output import NextHops
from qospf.protocol.routing.snapshot import Snapshot
from qospf.wire.address import Prefix


class ClassRoutes:
    def __init__(self) -> None:
        self._routes: dict[Prefix, NextHops] = {}
        self._snapshot: Snapshot | None = None
        self._chooser: Chooser | None = None

    def update(self, snapshot: Snapshot, chooser: Chooser | None) -> dict[Prefix, NextHops]:
        """It must be given every snapshot in turn. What it has returned, it never changes."""
        stale = self._stale(snapshot, chooser)
        routes = {} if stale is None else self._routes.copy()
        plain, destinations = snapshot.routes, snapshot.destinations.by_prefix
        hops: NextHops = ()
        previous = None
        for prefix in plain if stale is None else stale:
            route = plain.get(prefix)
            if route is None or not route.next_hops:
                routes.pop(prefix, None)
                continue
            if (destination := destinations[prefix]) is not previous:
                goal, own = snapshot.goal_of(destination), snapshot.router_id
                edge = chooser and own not in goal.waypoints and chooser.choice(goal)
                hop = snapshot.own_hops.get((edge.target, edge.port)) if edge else None
                hops, previous = (hop,) if hop else (), destination
            routes[prefix] = hops or route.next_hops
        self._routes, self._snapshot, self._chooser = routes, snapshot, chooser
        return routes

    def _stale(self, snapshot: Snapshot, chooser: Chooser | None) -> set[Prefix] | None:
        """None stands for all."""
        moved = chooser.moved_since(self._chooser) if chooser else None
        stale = set[Prefix]() if snapshot is self._snapshot else snapshot.stale
        if moved is None or stale is None:
            return None
        return stale | snapshot.destinations.leaving_at(moved)
