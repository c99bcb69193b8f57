"""The exchange of database descriptions (RFC 2328 10.6 and 10.8)."""

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Neighbor
from qospf.protocol.ospf.neighbor_machine import NeighborEvent, neighbor_event
from qospf.protocol.ospf.states import NeighborState
from qospf.wire.lsa import (
    LSA_HEADER,
    LsaHeader,
    compare_instances,
)
from qospf.wire.lsa_kinds import type_name
from qospf.wire.packets import DESCRIPTION_HEADER, FLAG_INIT, FLAG_MASTER, FLAG_MORE, Description

_OPENING = FLAG_INIT | FLAG_MORE | FLAG_MASTER
# If our initial packet is older than this, it did not just cross the neighbour's on the wire.
_CROSSING_S = 0.05


def _own_mtu(neighbor: Neighbor) -> int:
    return 0 if neighbor.interface.virtual_neighbor else neighbor.interface.mtu  # A.3.3


def _send(instance: Instance, neighbor: Neighbor, description: Description) -> None:
    neighbor.last_sent, neighbor.last_sent_at = description, instance.now
    instance.send_to(neighbor, description)
    if neighbor.we_are_master:
        neighbor.description_timer.start(neighbor.interface.retry_delay_s(neighbor.repeats))
    else:
        neighbor.description_timer.stop()


def repeat_description(instance: Instance, neighbor: Neighbor) -> None:
    description = neighbor.last_sent
    if description is None or neighbor.state is NeighborState.ExStart:
        description = Description(
            _own_mtu(neighbor),
            instance.version.description_options(neighbor.interface),
            _OPENING,
            neighbor.sequence,
        )
    _send(instance, neighbor, description)
    neighbor.repeats += 1


def _send_next(instance: Instance, neighbor: Neighbor) -> None:
    interface = neighbor.interface
    capacity = (instance.version.room(interface) - DESCRIPTION_HEADER.size) // LSA_HEADER.size
    headers: list[LsaHeader] = []
    while neighbor.summary and len(headers) < capacity:
        key = neighbor.summary.popleft()
        if entry := interface.database_for(key).get(key):
            headers.append(entry.header(instance.now))
    flags = FLAG_MORE * bool(neighbor.summary) | FLAG_MASTER * neighbor.we_are_master
    neighbor.repeats = 0
    _send(
        instance,
        neighbor,
        Description(
            _own_mtu(neighbor),
            instance.version.description_options(neighbor.interface),
            flags,
            neighbor.sequence,
            tuple(headers),
        ),
    )


def _mtu_fits(instance: Instance, neighbor: Neighbor, theirs: int) -> bool:
    neighbor.mtu = theirs
    if neighbor.interface.settings.mtu_ignore:
        neighbor.problem = None
        return True
    ours = neighbor.interface.mtu
    # Only the end with the smaller MTU must refuse, but both should be able to say what is wrong.
    neighbor.problem = (
        None if theirs in (0, ours) else f"MTU mismatch: its MTU is {theirs}, ours {ours}"
    )
    if neighbor.problem and theirs > ours:
        instance.drop(neighbor.interface, neighbor.address, "mtu", neighbor.problem)
    elif neighbor.problem:
        name = neighbor.interface.link.name
        instance.runtime.report(
            f"mtu {name}",
            f"{name}: {neighbor.problem}; the neighbour may refuse the adjacency",
            warning=True,
        )
    return theirs <= ours


def _negotiate(instance: Instance, neighbor: Neighbor, description: Description) -> bool:
    opening = description.flags & _OPENING == _OPENING and not description.headers
    answer = not description.flags & (FLAG_INIT | FLAG_MASTER)
    if neighbor.router_id > instance.router_id:
        if not opening:
            return False
        neighbor.we_are_master = False
    elif not answer or description.sequence != neighbor.sequence:
        if opening and instance.now - neighbor.last_sent_at > _CROSSING_S:
            neighbor.description_timer.soon()  # It missed our initial packet, so send that again.
        return False
    neighbor.options = description.options
    neighbor_event(instance, neighbor, NeighborEvent.NegotiationDone)
    return True


def _is_next(neighbor: Neighbor, description: Description) -> bool:
    expected = neighbor.sequence if neighbor.we_are_master else (neighbor.sequence + 1) & 0xFFFFFFFF
    return (
        neighbor.state is NeighborState.Exchange
        and bool(description.flags & FLAG_MASTER) != neighbor.we_are_master
        and not description.flags & FLAG_INIT
        and description.options == neighbor.options
        and description.sequence == expected
    )


def receive_description(instance: Instance, neighbor: Neighbor, description: Description) -> None:
    if not _mtu_fits(instance, neighbor, description.mtu):
        return
    neighbor_event(instance, neighbor, NeighborEvent.TwoWayReceived)
    identity = (description.flags, description.options, description.sequence)
    if neighbor.state < NeighborState.ExStart:
        return
    if neighbor.state is NeighborState.ExStart:
        if not _negotiate(instance, neighbor, description):
            return
    elif identity == neighbor.last_received:
        if not neighbor.we_are_master:
            repeat_description(instance, neighbor)
        return
    elif not _is_next(neighbor, description):
        neighbor_event(instance, neighbor, NeighborEvent.SequenceMismatch)
        return
    neighbor.last_received = identity
    _accept(instance, neighbor, description)


def _accept(instance: Instance, neighbor: Neighbor, description: Description) -> None:
    for header in description.headers:
        if not neighbor.interface.area.floods(header.type):
            instance.drop(
                neighbor.interface,
                neighbor.address,
                "lsa-type",
                f"its database description lists LS type {type_name(header.type)}, which this area "
                "does not allow",
            )
            neighbor_event(instance, neighbor, NeighborEvent.SequenceMismatch)
            return
        key = header.key
        entry = neighbor.interface.database_for(key).get(key)
        if entry is None and len(neighbor.requests) >= 2 * instance.settings.limits.lsas:
            continue
        if entry is None or compare_instances(header, entry.header(instance.now)) > 0:
            neighbor.requests[key] = header
    if neighbor.requests and not neighbor.requested:
        neighbor.request_timer.soon()

    def both_are_done() -> bool:
        ours = neighbor.last_sent
        return ours is not None and not (ours.flags | description.flags) & FLAG_MORE

    if neighbor.we_are_master:
        neighbor.sequence = (neighbor.sequence + 1) & 0xFFFFFFFF
        if not both_are_done():
            _send_next(instance, neighbor)
            return
    else:
        neighbor.sequence = description.sequence
        _send_next(instance, neighbor)
    if both_are_done():
        neighbor_event(instance, neighbor, NeighborEvent.ExchangeDone)
