"""Installing a new instance of an LSA and passing it on (RFC 2328 13.2 and 13.3)."""

from qospf.lsdb.database import Change, Database, Entry
from qospf.protocol.ospf.events import LsaChanged
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import FIRST_RETRY_S, Neighbor
from qospf.protocol.ospf.states import InterfaceState, NeighborState
from qospf.wire.address import format_address
from qospf.wire.describe import describe_lsa
from qospf.wire.lsa import MAX_AGE, compare_instances
from qospf.wire.lsa_kinds import (
    LAST_OF_BASE,
    LAST_OF_ROUTES,
    LAST_OF_TOPOLOGY,
    LsaKind,
    Scope,
    scope_of,
)

_LEAST_RETRY_S = 0.2
# Looking up an enum's member is slow, and these are needed for every LSA.
_LINK, _AREA, _EXCHANGE = LsaKind.LINK, Scope.AREA, NeighborState.Exchange


def _first_retry_at(now: float, replaced: Entry | None) -> float:
    # FRR and BIRD silently drop an instance that arrives within a second of the previous one. So
    # retransmit as soon as that second is over.
    if replaced is not None and replaced.sent_at + FIRST_RETRY_S > now:
        return max(replaced.sent_at + FIRST_RETRY_S, now + _LEAST_RETRY_S)
    return now + FIRST_RETRY_S


def _needs(neighbor: Neighbor, entry: Entry) -> bool:
    if neighbor.state < _EXCHANGE:  # (1a)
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
    from_leader = sender.lan_id in (interface.designated, interface.backup)
    return from_leader or interface.state is InterfaceState.Backup


def _note_change(instance: Instance, entry: Entry, replaced: Entry | None, change: Change) -> None:
    if change is Change.NONE:
        return
    entry.changes_topology = entry.kind <= LAST_OF_ROUTES
    if entry.kind is _LINK and entry.key.router != instance.router_id:
        # It gives a next hop's address, and prefixes for a designated router to advertise.
        instance.links_changed(grew=entry.only_adds_to(replaced))
    for neighbor in instance.helped:
        if entry.changes_topology and neighbor.router_id != entry.key.router:
            instance.helper_timer.soon()
    instance.notify(LsaChanged(entry, replaced, change))


def _trace(instance: Instance, entry: Entry, sender: Neighbor | None) -> None:
    lsa = describe_lsa(entry.lsa)
    how = "flushed" if entry.withdrawn else f"{lsa['sequence']:#010x}"
    origin = f" from {format_address(sender.router_id)}" if sender else ""
    instance.runtime.trace(
        "lsa", f"{lsa['kind']} {lsa['id']} by {lsa['advertising_router']}: {how}{origin}", lsa=lsa
    )


def install_and_flood(
    instance: Instance, database: Database, entry: Entry, sender: Neighbor | None = None
) -> bool:
    """Installs an LSA and floods it on every interface in the database's scope. True if it was
    flooded back out of the receiving interface."""
    key, now = entry.key, instance.now
    replaced = database.get(key)
    change = database.install(entry)
    if entry.withdrawn:
        instance.sweep_withdrawn()
    else:
        instance.expiry_timer.no_later_than(entry.expires_at)
    _note_change(instance, entry, replaced, change)
    if instance.runtime.tracing:
        _trace(instance, entry, sender)

    retry_at = _first_retry_at(now, replaced)
    pace = instance.topology_pace if entry.kind <= LAST_OF_TOPOLOGY else instance.flood_pace
    is_extension = entry.kind > LAST_OF_BASE and scope_of(key.type) is _AREA
    can_wait = is_extension and (replaced is None or change in (Change.DELAY, Change.UTILISATION))
    gather_s = instance.runtime.overload.flood_gap_s(now) if can_wait else 0
    flooded_back = False
    for interface in instance.all_interfaces():
        if not interface.neighbors or interface.database_for(key) is not database:
            continue
        if interface.virtual_neighbor and database is instance.as_database:
            continue  # It comes through the transit area anyway.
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
            interface.flood_timer.no_later_than(pace.next_at(now) + gather_s)
            flooded_back |= came_in_here and not interface.is_unicast
    return flooded_back


def flush(instance: Instance, database: Database, entry: Entry) -> None:
    """Withdraw an LSA everywhere (14.1). It keeps its body, since BIRD refuses a bare header."""
    install_and_flood(instance, database, Entry(entry.lsa.aged(MAX_AGE), instance.now))
