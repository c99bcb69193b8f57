"""Link state requests (RFC 2328 10.7 and 10.9)."""

from itertools import islice

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Neighbor
from qospf.protocol.ospf.neighbor_machine import NeighborEvent, neighbor_event
from qospf.protocol.ospf.states import NeighborState
from qospf.protocol.ospf.transmit import send_updates
from qospf.wire.packets import REQUEST_ENTRY, Request


def send_requests(instance: Instance, neighbor: Neighbor) -> None:
    if not neighbor.requests:
        neighbor_event(instance, neighbor, NeighborEvent.LoadingDone)
        return
    keys = tuple(
        islice(neighbor.requests, instance.version.room(neighbor.interface) // REQUEST_ENTRY.size)
    )
    neighbor.requested = set(keys)
    instance.send_to(neighbor, Request(keys))
    neighbor.request_timer.start(neighbor.interface.retry_delay_s(0))


def receive_request(instance: Instance, neighbor: Neighbor, request: Request) -> None:
    if neighbor.state < NeighborState.Exchange:
        return
    interface = neighbor.interface
    entries = []
    for key in request.keys:
        entry = interface.database_for(key).get(key)
        if entry is None:
            neighbor_event(instance, neighbor, NeighborEvent.BadRequest)
            return
        entries.append(entry)
    send_updates(instance, interface, instance.destination_of(neighbor), entries)
