"""Link state requests (RFC 2328 10.7 and 10.9)."""

from itertools import islice

from qospf.protocol.adjacency import NeighborEvent, signal
from qospf.protocol.area import Area
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.transmit import send_updates
from qospf.wire.packets import REQUEST_ENTRY, Request


def send_requests(area: Area, neighbor: Neighbor) -> None:
    if not neighbor.requests:
        signal(area, neighbor, NeighborEvent.LoadingDone)
        return
    keys = tuple(islice(neighbor.requests, neighbor.interface.room // REQUEST_ENTRY.size))
    neighbor.requested = set(keys)
    area.send_to(neighbor, Request(keys))
    neighbor.request_timer.start(neighbor.interface.retry_delay_s(0))


def receive_request(area: Area, neighbor: Neighbor, request: Request) -> None:
    if neighbor.state < NeighborState.Exchange:
        return
    interface = neighbor.interface
    entries = []
    for key in request.keys:
        entry = area.database_for(key, interface).get(key)
        if entry is None:
            signal(area, neighbor, NeighborEvent.BadRequest)
            return
        entries.append(entry)
    send_updates(area, interface, interface.destination_of(neighbor), entries)
