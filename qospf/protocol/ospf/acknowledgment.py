"""Link state acknowledgments (RFC 2328 13.5 and 13.7)."""

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.wire.lsa import LSA_HEADER, LsaHeader, compare_instances
from qospf.wire.packets import Acknowledgment

_DELAY_S = 0.25  # By then the routes have converged, so acknowledgments do not slow them.


def send_acknowledgments(
    instance: Instance, interface: Interface, destination: int, headers: list[LsaHeader]
) -> None:
    capacity = instance.version.room(interface) // LSA_HEADER.size
    for start in range(0, len(headers), capacity):
        instance.send(
            interface, destination, Acknowledgment(tuple(headers[start : start + capacity]))
        )


def acknowledge_later(interface: Interface, header: LsaHeader) -> None:
    interface.to_acknowledge.append(header)
    interface.acknowledgment_timer.soon(_DELAY_S)


def send_delayed_acknowledgments(instance: Instance, interface: Interface) -> None:
    headers, interface.to_acknowledge = interface.to_acknowledge, []
    send_acknowledgments(instance, interface, instance.flood_destination(interface), headers)


def take_as_acknowledged(instance: Instance, neighbor: Neighbor, header: LsaHeader) -> bool:
    """False if we were not waiting to hear of this instance."""
    key = header.key
    waiting = neighbor.unacknowledged.get(key)
    if waiting is None or compare_instances(header, waiting.entry.header(instance.now)):
        return False
    del neighbor.unacknowledged[key]
    if not neighbor.unacknowledged:
        neighbor.retransmit_timer.stop()
    if waiting.entry.withdrawn:
        instance.sweep_withdrawn()
    return True


def receive_acknowledgment(
    instance: Instance, neighbor: Neighbor, acknowledgment: Acknowledgment
) -> None:
    for header in acknowledgment.headers:
        take_as_acknowledged(instance, neighbor, header)
