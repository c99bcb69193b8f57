"""Receiving link state updates (RFC 2328 section 13)."""

from enum import Enum, auto

from qospf.lsdb.database import Database, Entry
from qospf.protocol.ospf.acknowledgment import (
    acknowledge_later,
    send_acknowledgments,
    take_as_acknowledged,
)
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.flooding import flush, install_and_flood
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Neighbor
from qospf.protocol.ospf.neighbor_machine import NeighborEvent, neighbor_event
from qospf.protocol.ospf.restart_helper import receive_grace
from qospf.protocol.ospf.states import InterfaceState, NeighborState
from qospf.protocol.ospf.transmit import send_updates
from qospf.wire.bodies import Body, decode_body
from qospf.wire.lsa import (
    MAX_AGE,
    MAX_SEQUENCE,
    Lsa,
    LsaType,
    compare_instances,
)
from qospf.wire.lsa_kinds import LAST_OF_BASE, LAST_OF_TOPOLOGY, LsaKind, kind_of, type_name
from qospf.wire.malformed import Malformed
from qospf.wire.packets import Update

_SEND_BACK_GAP_S = 1
_BYTES_PER_LSA = 1024  # on average, at the limit
_RESERVED_SEQUENCE = -0x80000000
# Looking up an enum's member is slow, and these are needed for every LSA.
_NETWORK, _GRACE, _LINK = LsaType.NETWORK, LsaKind.GRACE, LsaKind.LINK
_EXCHANGE, _BACKUP = NeighborState.Exchange, InterfaceState.Backup


class _Reply(Enum):  # Table 19
    Nothing = auto()
    Delayed = auto()
    Direct = auto()


def _validate(area: Area, lsa: Lsa) -> Body | None:
    """Checks an LSA, and returns its decoded body. An extension is not decoded, as it is flooded
    whatever it holds."""
    header = lsa.header
    if not lsa.checksum_holds():  # (1)
        raise Malformed("an LSA has a wrong checksum")
    if not area.floods(header.type):  # (2)
        raise Malformed(f"LS type {type_name(header.type)} is not allowed in this area")
    if header.length % 4:  # Passing this on would restart our adjacencies with BIRD.
        raise Malformed(f"an LSA's length is {header.length}, not a multiple of 4")
    if header.sequence == _RESERVED_SEQUENCE:
        raise Malformed("an LSA has the reserved sequence number")
    return decode_body(lsa) if kind_of(header.key) <= LAST_OF_BASE else None


def receive_update(instance: Instance, neighbor: Neighbor, update: Update) -> None:
    interface, now = neighbor.interface, instance.now
    direct, delayed = [], []
    for lsa in update.lsas:
        if neighbor.state < _EXCHANGE:
            break
        key = lsa.header.key
        held = (database := interface.database_for(key)).get(key)
        try:
            # Most LSAs that arrive are copies of one that another neighbour has sent already.
            body = None if held and lsa.is_copy_of(held.lsa) else _validate(interface.area, lsa)
        except Malformed as error:
            instance.drop(interface, neighbor.address, "bad-lsa", str(error))
            if key in neighbor.requests and lsa.checksum_holds():
                neighbor.forget_request(key)  # Asking again would bring the same.
            continue
        reply = _receive_lsa(instance, neighbor, database, Entry(lsa, now, body), held)
        if reply is _Reply.Direct:
            direct.append(lsa.header)
        elif reply is _Reply.Delayed:
            delayed.append(lsa.header)
    if delayed:
        acknowledge_later(instance, neighbor, delayed)
    if direct:
        send_acknowledgments(instance, interface, instance.destination_of(neighbor), direct)


def _is_past_limit(instance: Instance, neighbor: Neighbor, entry: Entry) -> bool:
    """Drops a new LSA if the database is full. Router and network LSAs have twice the limit, so
    that a flood of other LSAs cannot hide the topology."""
    key, limit = entry.key, instance.settings.limits.lsas
    room = limit * (2 if entry.kind <= LAST_OF_TOPOLOGY else 1)
    interface, count, size_bytes = neighbor.interface, 0, 0
    is_links = interface.database_for(key) is interface.database
    for database in [interface.database] if is_links else instance.databases:
        count, size_bytes = count + len(database), size_bytes + database.size_bytes
    if (count < room and size_bytes < room * _BYTES_PER_LSA) or key.router == instance.router_id:
        return False
    instance.lsas_shed += 1
    instance.drop(
        neighbor.interface,
        neighbor.address,
        "limit",
        f"the database is full, at {limit} LSAs (limits.lsas)",
    )
    if key in neighbor.requests:
        neighbor.forget_request(key)
    return True


def _receive_lsa(
    instance: Instance, neighbor: Neighbor, database: Database, entry: Entry, held: Entry | None
) -> _Reply:
    interface, header, now = neighbor.interface, entry.lsa.header, entry.installed_at
    if held is None and _is_past_limit(instance, neighbor, entry):
        return _Reply.Direct
    if held is None and header.age >= MAX_AGE and not instance.exchanging():  # (4)
        # Kept for a moment, in case it has overtaken the instance that it flushes.
        database.install(entry)
        instance.sweep_withdrawn()
        return _Reply.Direct
    # On a unicast link, no neighbour overhears a flood that would be an implied acknowledgment.
    backup = interface.state is _BACKUP and not interface.is_unicast
    from_designated = neighbor.lan_id == interface.designated

    order = 1 if held is None else compare_instances(header, held.header(now))
    if held is None or order > 0:  # (5)
        too_soon = (
            held is not None and now - held.installed_at < instance.settings.min_lsa_arrival_s
        )
        if too_soon and header.router != instance.router_id:  # (5a)
            return _Reply.Nothing
        flooded_back = install_and_flood(instance, database, entry, neighbor)
        _disown_or_outbid(instance, database, entry)  # (5f)
        if entry.kind is _GRACE and database is interface.database:
            receive_grace(instance, neighbor, entry)
        silent = flooded_back or (backup and not from_designated)
        return _Reply.Nothing if silent else _Reply.Delayed

    if entry.key in neighbor.requests:  # (6)
        neighbor_event(instance, neighbor, NeighborEvent.BadRequest)
        return _Reply.Nothing

    if order == 0:  # (7)
        if not take_as_acknowledged(instance, neighbor, header):
            return _Reply.Direct
        if interface.is_point_to_point and entry.key in interface.to_flood:
            del interface.to_flood[entry.key]
            return _Reply.Delayed  # Our copy was still queued, and now need not be sent.
        answered = interface.is_unicast or (backup and from_designated)
        return _Reply.Delayed if answered else _Reply.Nothing

    wrapping = held.withdrawn and held.lsa.header.sequence == MAX_SEQUENCE  # (8)
    if not wrapping and now - held.sent_at >= _SEND_BACK_GAP_S:
        send_updates(instance, interface, instance.destination_of(neighbor), [held])
    return _Reply.Nothing


def _disown_or_outbid(instance: Instance, database: Database, entry: Entry) -> None:
    """13.4: supersedes or flushes a self-originated LSA newer than ours, as after a restart."""
    key = entry.key
    in_our_name = key.router == instance.router_id
    for_our_lan = key.type == _NETWORK and key.id in instance.own_addresses
    if in_our_name and (entry.kind is _LINK or database in instance.databases):
        instance.self_originated[database, key] = entry.lsa.header
        instance.origination_timer.soon()
    elif (in_our_name or for_our_lan) and not (entry.withdrawn or instance.restarting):
        flush(instance, database, entry)
