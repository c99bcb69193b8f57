"""The checks on every packet, and its hand-over by type (RFC 2328 8.2)."""

from qospf.protocol.acknowledgment import receive_acknowledgment
from qospf.protocol.area import Area
from qospf.protocol.authentication import check_packet
from qospf.protocol.description import receive_description
from qospf.protocol.hello import receive_hello
from qospf.protocol.interface import Interface
from qospf.protocol.links import follow_hello
from qospf.protocol.output import Datagram
from qospf.protocol.request import receive_request
from qospf.protocol.update import receive_update
from qospf.wire.address import format_address
from qospf.wire.authentication import stamp_of
from qospf.wire.bfd import BFD_TTL, BfdPacket
from qospf.wire.ip import ALL_D_ROUTERS, ALL_SPF_ROUTERS
from qospf.wire.malformed import Malformed
from qospf.wire.packets import (
    AUTH_CRYPTOGRAPHIC,
    Acknowledgment,
    Description,
    Hello,
    Packet,
    Request,
    Update,
    decode_packet,
)


def _objection(
    area: Area, interface: Interface, source: int, packet: Packet, payload: bytes
) -> tuple[str, str] | None:
    if not packet.checksum_holds:
        return "checksum", "its checksum is wrong"
    if packet.area != area.settings.area:
        areas = format_address(packet.area), format_address(area.settings.area)
        return "area", "it is in area {}, and we are in {}".format(*areas)
    sender = interface.neighbors.get(packet.router_id)
    if objection := check_packet(interface, payload, packet.auth_type, sender, area.wall_time_s):
        return objection
    if isinstance(packet.message, Hello) and len(interface.link.addresses) > 1:
        follow_hello(area, interface, source)
    if not interface.is_point_to_point and not interface.address.subnet.holds(source):
        return "subnet", f"it is outside our subnet, {interface.address.subnet}"
    if packet.router_id == area.router_id:
        return "router-id", f"it has our router ID, {format_address(area.router_id)}"
    if not packet.router_id:
        return "router-id", "its router ID is 0.0.0.0"
    return None


def _is_neighbors_hello(interface: Interface, source: int, payload: bytes) -> bool:
    sender = interface.neighbors.get(int.from_bytes(payload[4:8]))
    return sender is not None and sender.address == source and payload[1] == Hello.TYPE


def admits(area: Area, interface: Interface, source: int) -> bool:
    if not (allowed := interface.throttle.allows(area.now)):
        area.drop(
            interface, source, "limit", f"over {area.settings.limits.packets} packets come a second"
        )
    return allowed


def receive_bfd(area: Area, interface: Interface, datagram: Datagram) -> None:
    neighbors = interface.neighbors.values()
    # RFC 5881 6: on a point-to-point link the source address must not matter.
    alone = interface.is_point_to_point and len(neighbors) == 1
    sessions = (n.bfd for n in neighbors if alone or n.address == datagram.source)
    if (session := next(sessions, None)) and datagram.ttl == BFD_TTL:
        try:
            session.receive(BfdPacket.decode(datagram.payload))
        except Malformed as error:
            area.drop(interface, datagram.source, "bfd", str(error))


def receive_packet(
    area: Area, interface: Interface, source: int, destination: int, payload: bytes
) -> None:
    addressed = destination in (ALL_SPF_ROUTERS, interface.address.local) or (
        destination == ALL_D_ROUTERS and interface.leads
    )
    if not addressed or source in area.own_addresses:
        return
    interface.received += 1
    if not _is_neighbors_hello(interface, source, payload) and not admits(area, interface, source):
        return
    try:
        packet = decode_packet(payload)
    except Malformed as error:
        area.drop(interface, source, "malformed", str(error))
        return
    if objection := _objection(area, interface, source, packet, payload):
        area.drop(interface, source, *objection)
        return

    message = packet.message
    if isinstance(message, Hello):
        receive_hello(area, interface, source, packet.router_id, message)
    neighbor = interface.neighbors.get(packet.router_id)
    if neighbor and packet.auth_type == AUTH_CRYPTOGRAPHIC:
        neighbor.auth_sequence = stamp_of(payload).sequence
    if isinstance(message, Hello):
        return
    if neighbor is None or (neighbor.address != source and not interface.is_point_to_point):
        interface.dropped["not-a-neighbor"] += 1  # Ordinary just after a start, so not logged.
        return
    for_us_alone = interface.is_point_to_point or destination == interface.address.local
    if for_us_alone and not neighbor.helped:
        # RFC 4222: under load its hellos may be far back in the queue.
        neighbor.dead_timer.start(interface.settings.intervals.dead_s)
    match message:
        case Update():
            receive_update(area, neighbor, message)
        case Acknowledgment():
            receive_acknowledgment(area, neighbor, message)
        case Description():
            receive_description(area, neighbor, message)
        case Request():
            receive_request(area, neighbor, message)
