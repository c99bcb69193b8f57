"""Installing a new instance of an LSA and passing it on (RFC 2328 13.2 and 13.3)."""

from qospf.lsdb.database import Change, Entry
from qospf.protocol.area import Area
from qospf.protocol.interface import FIRST_RETRY_S, Interface, InterfaceState
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.wire.address import format_address
from qospf.wire.describe import describe_lsa
from qospf.wire.lsa import MAX_AGE, OPAQUE_TYPES, LsaType, OpaqueType, compare_instances

_LEAST_RETRY_S = 0.2


def _first_retry_at(now: float, replaced: Entry | None) -> float:
    # FRR and BIRD silently drop an instance that follows the last within a second.
    # So offer it again as soon as that second is over.
    if replaced is not None and replaced.sent_at + FIRST_RETRY_S > now:
        return max(replaced.sent_at + FIRST_RETRY_S, now + _LEAST_RETRY_S)
    return now + FIRST_RETRY_S


def _needs(neighbor: Neighbor, entry: Entry) -> bool:
    if neighbor.state < NeighborState.Exchange:  # (1a)
        return False
    if (theirs := neighbor.requests.get(entry.key)) is not None:  # (1b)
        order = compare_instances(entry.lsa.header, theirs)
        if order >= 0:
            neighbor.forget_request(entry.key)
        if order <= 0:
            return False
    return neighbor.understands(entry.key)


def _others_will_flood(sender: Neighbor) -> bool:  # (3), (4)
    interface = sender.interface
    from_leader = sender.address in (interface.designated, interface.backup)
    return from_leader or interface.state is InterfaceState.Backup


def _note_change(area: Area, entry: Entry, replaced: Entry | None, change: Change) -> None:
    if change is Change.NONE:
        return
    entry.changes_topology = entry.key.type not in OPAQUE_TYPES
    if entry.changes_topology and any(each.router_id != entry.key.router for each in area.helped):
        area.helping_timer.soon()
    if entry.key.type in (LsaType.EXTERNAL, LsaType.NSSA):
        area.details_stale = True
    elif entry.key.type == LsaType.OPAQUE_AREA and entry.key.id >> 24 == OpaqueType.DOMAIN:
        area.domain_changes += 1
        area.peering_timer.soon()
        area.domains_timer.soon()
    elif change is not Change.OTHER:
        area.load_changes += 1
        area.delay_changes += change is Change.DELAY
        area.details_stale |= area.routes_follow_load
    else:
        area.topology_changed(grew=entry.only_adds_to(replaced))


def _trace(area: Area, entry: Entry, sender: Neighbor | None) -> None:
    lsa = describe_lsa(entry.lsa)
    how = "flushed" if entry.withdrawn else f"{lsa['sequence']:#010x}"
    origin = f" from {format_address(sender.router_id)}" if sender else ""
    area.trace(
        "lsa", f"{lsa['kind']} {lsa['id']} by {lsa['advertising_router']}: {how}{origin}", lsa=lsa
    )


def install_and_flood(
    area: Area, entry: Entry, sender: Neighbor | None = None, link: Interface | None = None
) -> bool:
    """Whether it went back out where it came in. A link-scope LSA needs its `link`."""
    key = entry.key
    scope = link if key.type == LsaType.OPAQUE_LINK else None
    database = scope.database if scope else area.database
    replaced = database.get(key)
    change = database.install(entry)
    if entry.withdrawn:
        area.sweep_withdrawn()
    else:
        area.expiry_timer.no_later_than(entry.expires_at)
    _note_change(area, entry, replaced, change)
    if area.tracing:
        _trace(area, entry, sender)

    retry_at = _first_retry_at(area.now, replaced)
    pace = area.topology_pace if key.type <= LsaType.NETWORK else area.flood_pace
    can_wait = key.type == LsaType.OPAQUE_AREA and (replaced is None or change is Change.DELAY)
    gather_s = area.overload.flood_gap_s(area.now) if can_wait else 0
    flooded_back = False
    for interface in (scope,) if scope else area.interfaces.values():
        needed = False
        for neighbor in interface.neighbors.values():
            if replaced is not None:
                neighbor.unacknowledged.pop(key, None)  # 13 (5c)
            if _needs(neighbor, entry) and neighbor is not sender:  # (1c)
                neighbor.await_acknowledgment(entry, retry_at)  # (1d)
                needed = True
        interface.to_flood.pop(key, None)
        came_in_here = sender is not None and sender.interface is interface
        if needed and not (came_in_here and sender and _others_will_flood(sender)):
            interface.to_flood[key] = entry  # (5)
            interface.flood_timer.no_later_than(pace.next_at(area.now) + gather_s)
            flooded_back |= came_in_here
    return flooded_back


def flush(area: Area, entry: Entry, link: Interface | None = None) -> None:
    """Withdraw an LSA everywhere (14.1). It keeps its body, since BIRD refuses a bare header."""
    install_and_flood(area, Entry(entry.lsa.aged(MAX_AGE), area.now), link=link)
