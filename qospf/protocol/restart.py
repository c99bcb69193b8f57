"""Graceful restart: the state handed to the next daemon, and when it is over (RFC 3623 2.2)."""

from msgspec import Struct

from qospf.protocol.ospf.events import LsaChanged
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.restarting import Adjacencies, missing_neighbors
from qospf.protocol.reservations.handover import Flows
from qospf.protocol.routing.computation import Routing
from qospf.wire.lsa_kinds import LsaKind

_MARGIN_S = 2


class Handover(Struct, frozen=True, omit_defaults=True):
    """What the next daemon inherits. This is stored, so new fields need defaults."""

    until_s: float  # since 1970: the end of the grace period
    adjacencies: list[Adjacencies]
    flows: Flows
    trailer_count: int = 0


class Restart:
    def __init__(self, ospf: Instance, routing: Routing, handover: Handover) -> None:
        self._ospf, self._routing, self.handover = ospf, routing, handover
        # A neighbour that has not answered by then is gone. Two dead intervals, because a virtual
        # link comes up only after the other links.
        longest_s = 2 * max(each.intervals.dead_s for each in ospf.settings.interfaces) + _MARGIN_S
        self.deadline = ospf.now + min(longest_s, handover.until_s - ospf.runtime.wall_time_s)
        self._topology_changed = False

    def hear(self, event: LsaChanged) -> None:
        self._topology_changed |= bool(event.replaced) and event.entry.kind <= LsaKind.NETWORK

    def _has_dropped_us(self, interface: Interface | None, router: int) -> bool:
        if interface is None or not interface.is_up:
            return interface is None or not interface.virtual_neighbor
        area = self._routing.snapshot.areas[interface.area.id].map
        own_hops = area.hops_from.get(self._ospf.router_id)
        is_whole = not self._ospf.exchanging() and own_hops is not None and router in area.routers
        return (
            is_whole
            and not interface.has_designated_router
            and all(hop.target != router for hop in own_hops or ())
        )

    def why_over(self) -> str | None:
        if self._ospf.now >= self.deadline:
            return "its time is up"
        if not self._routing.settled:
            return None
        if not (missing := missing_neighbors(self._ospf, self.handover.adjacencies)):
            return "all its adjacencies are back"
        if self._topology_changed or any(self._has_dropped_us(*each) for each in missing):
            return "the topology has changed"
        return None
