"""Helping a neighbour through its graceful restart (RFC 3623 section 3).

While it is helped it counts as adjacent, whatever its state, and so traffic keeps going through it.
"""

from math import inf

from qospf.lsdb.database import Entry
from qospf.protocol.adjacency import NeighborEvent, signal
from qospf.protocol.area import Area
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.wire.address import format_address
from qospf.wire.grace import GraceLsa

_LONGEST_GRACE_S = 1800


def _say(area: Area, neighbor: Neighbor, text: str) -> None:
    who = f"{neighbor.interface.link.name}: neighbour {format_address(neighbor.router_id)}"
    area.report("neighbor", f"{who} restarts gracefully; {text}")


def hear_grace(area: Area, sender: Neighbor, entry: Entry) -> None:
    neighbor = sender.interface.neighbors.get(entry.key.router)
    if neighbor is None:
        return
    if entry.withdrawn or not isinstance(grace := entry.body, GraceLsa):
        stop_helping(area, neighbor, "it has finished")
        return
    left_s = min(grace.period_s, _LONGEST_GRACE_S) - entry.age(area.now)
    if not neighbor.helped:  # 3.1
        news = any(each.entry.changes_topology for each in neighbor.unacknowledged.values())
        if (
            not area.settings.helper
            or neighbor.state is not NeighborState.Full
            or left_s <= 0
            or news
        ):
            _say(area, neighbor, "we do not help")
            return
        _say(area, neighbor, f"we help for up to {left_s} s")
    neighbor.helped = True
    area.helped.add(neighbor)
    neighbor.grace_timer.start(left_s)


def stop_helping(area: Area, neighbor: Neighbor, why: str) -> None:
    if not neighbor.helped:
        return
    area.end_help(neighbor)
    _say(area, neighbor, f"we stop helping, as {why}")
    if neighbor.dead_timer.due == inf:
        signal(area, neighbor, NeighborEvent.Inactivity)


def topology_changed(area: Area) -> None:  # 3.2 (3)
    for neighbor in sorted(
        area.helped, key=lambda each: (each.interface.link.index, each.router_id)
    ):
        stop_helping(area, neighbor, "the topology has changed")
