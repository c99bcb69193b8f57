"""Link state acknowledgments (RFC 2328 13.5 and 13.7)."""

from qospf.protocol.area import Area
from qospf.protocol.interface import Interface
from qospf.protocol.neighbor import Neighbor
from qospf.wire.lsa import LSA_HEADER, LsaHeader, compare_instances
from qospf.wire.packets import Acknowledgment

_DELAY_S = 0.25  # By then the routes have converged, so acknowledgments do not slow them.


def send_acknowledgments(
    area: Area, interface: Interface, destination: int, headers: list[LsaHeader]
) -> None:
    capacity = interface.room // LSA_HEADER.size
    for start in range(0, len(headers), capacity):
        area.send(interface, destination, Acknowledgment(tuple(headers[start : start + capacity])))


def acknowledge_later(interface: Interface, header: LsaHeader) -> None:
    interface.to_acknowledge.append(header)
    interface.acknowledgment_timer.soon(_DELAY_S)


def send_delayed_acknowledgments(area: Area, interface: Interface) -> None:
    headers, interface.to_acknowledge = interface.to_acknowledge, []
    send_acknowledgments(area, interface, interface.flood_destination, headers)


def take_as_acknowledged(area: Area, neighbor: Neighbor, header: LsaHeader) -> bool:
    """False if we were not waiting to hear of this instance."""
    key = header.key
    waiting = neighbor.unacknowledged.get(key)
    if waiting is None or compare_instances(header, waiting.entry.header(area.now)):
        return False
    del neighbor.unacknowledged[key]
    if not neighbor.unacknowledged:
        neighbor.retransmit_timer.stop()
    if waiting.entry.withdrawn:
        area.sweep_withdrawn()
    return True


def receive_acknowledgment(area: Area, neighbor: Neighbor, acknowledgment: Acknowledgment) -> None:
    for header in acknowledgment.headers:
        take_as_acknowledged(area, neighbor, header)
