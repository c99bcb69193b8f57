"""Checks every received packet, and dispatches it by type (RFC 2328 8.2)."""

from qospf.protocol.ospf.acknowledgment import receive_acknowledgment
from qospf.protocol.ospf.description import receive_description
from qospf.protocol.ospf.hello import receive_hello
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.interface_machine import follow_hello
from qospf.protocol.ospf.request import receive_request
from qospf.protocol.ospf.update import receive_update
from qospf.protocol.output import Datagram
from qospf.protocol.settings import BACKBONE
from qospf.wire.address import format_address
from qospf.wire.bfd import BFD_TTL, BfdPacket
from qospf.wire.malformed import Malformed
from qospf.wire.packets import (
    Acknowledgment,
    Description,
    Hello,
    Packet,
    Request,
    Update,
)


def _objection(
    instance: Instance, interface: Interface, source: int, packet: Packet, payload: bytes
) -> tuple[str, str] | None:
    if not packet.checksum_holds:
        return "checksum", "its checksum is wrong"
    if packet.area != interface.area.id:
        areas = format_address(packet.area), format_address(interface.area.id)
        return "area", "area mismatch: it is in area {}, and this interface is in {}".format(*areas)
    version = instance.version
    time_s = instance.runtime.wall_time_s
    if objection := version.authenticate(interface, packet, payload, source, time_s):
        return objection
    if isinstance(packet.message, Hello) and len(interface.link.addresses) > 1:
        follow_hello(instance, interface, source)
    if objection := version.check_source(interface, source):
        return objection
    if packet.router_id == instance.router_id:
        return (
            "router-id",
            f"duplicate router ID: it has our router ID, {format_address(instance.router_id)}",
        )
    if not packet.router_id:
        return "router-id", "its router ID is 0.0.0.0"
    return None


def _is_own_source(instance: Instance, source: int) -> bool:
    """Whether another of our interfaces speaks from it. That alone does not make a packet ours, as
    a neighbour may have the same link-local address."""
    return any(
        each.speaks and each.address.local == source for each in instance.interfaces.values()
    )


def _is_neighbors_hello(interface: Interface, source: int, payload: bytes) -> bool:
    sender = interface.neighbors.get(int.from_bytes(payload[4:8]))
    return sender is not None and sender.address == source and payload[1] == Hello.TYPE


def admits(instance: Instance, interface: Interface, source: int) -> bool:
    if not (allowed := interface.packet_limit.allows(instance.now)):
        instance.drop(
            interface,
            source,
            "limit",
            f"over {instance.settings.limits.packets} packets a second are arriving "
            "(limits.packets)",
        )
    return allowed


def receive_bfd(instance: Instance, interface: Interface, datagram: Datagram) -> None:
    neighbors = interface.neighbors.values()
    # RFC 5881 6: on a point-to-point link the source address must not matter.
    alone = interface.is_point_to_point and len(neighbors) == 1
    sessions = (n.bfd for n in neighbors if alone or n.address == datagram.source)
    if (session := next(sessions, None)) and datagram.ttl == BFD_TTL:
        try:
            session.receive(BfdPacket.decode(datagram.payload))
        except Malformed as error:
            instance.drop(interface, datagram.source, "bfd", str(error))


def receive_packet(
    instance: Instance, interface: Interface, source: int, destination: int, payload: bytes
) -> None:
    version = instance.version
    addressed = destination in (version.all_spf_routers, interface.address.local) or (
        destination == version.all_d_routers and interface.is_dr_or_backup
    )
    for_virtual_link = instance.virtual_links and destination in instance.own_addresses
    if not (addressed or for_virtual_link) or source in instance.own_addresses:
        return
    interface.received += 1
    if not _is_neighbors_hello(interface, source, payload) and not admits(
        instance, interface, source
    ):
        return
    try:
        packet = version.decode(payload, (source, destination))
    except Malformed as error:
        instance.drop(interface, source, "malformed", str(error))
        return
    if packet.instance_id:  # Other instances of OSPFv3 may share a link, so this is not logged.
        interface.dropped["other-instance"] += 1
        return
    if packet.router_id == instance.router_id and _is_own_source(instance, source):
        return
    virtual = instance.virtual_links.get((interface.area.id, packet.router_id))
    if packet.area == BACKBONE and virtual and virtual.is_up:
        interface = virtual
        interface.received += 1
    elif not addressed or (virtual and packet.area == BACKBONE):
        return
    if objection := _objection(instance, interface, source, packet, payload):
        instance.drop(interface, source, *objection)
        return

    message = packet.message
    if isinstance(message, Hello):
        receive_hello(instance, interface, (source, destination), packet.router_id, message)
    neighbor = interface.neighbors.get(packet.router_id)
    if neighbor:
        version.note_authentic(neighbor, packet, payload)
    if isinstance(message, Hello):
        return
    if neighbor is None or (neighbor.address != source and not interface.is_point_to_point):
        interface.dropped["not-a-neighbor"] += 1  # Ordinary just after a start, so not logged.
        return
    for_us_alone = interface.is_point_to_point or destination == interface.address.local
    if for_us_alone and not neighbor.helped:
        # RFC 4222: any packet shows that the neighbour is alive, as under load its hellos may be
        # far back in the queue.
        neighbor.dead_timer.start(interface.settings.intervals.dead_s)
    match message:
        case Update():
            receive_update(instance, neighbor, message)
        case Acknowledgment():
            receive_acknowledgment(instance, neighbor, message)
        case Description():
            receive_description(instance, neighbor, message)
        case Request():
            receive_request(instance, neighbor, message)
