"""Electing the designated router and its backup (RFC 2328 9.4)."""

from typing import NamedTuple

from qospf.protocol.adjacency import NeighborEvent, signal
from qospf.protocol.area import Area
from qospf.protocol.interface import Interface, InterfaceState
from qospf.protocol.neighbor import NeighborState
from qospf.wire.address import format_address


class _Candidate(NamedTuple):
    priority: int
    router_id: int
    address: int
    designated: int
    backup: int


def _choose(voters: list[_Candidate]) -> tuple[int, int]:
    eligible = [each for each in voters if each.priority]
    claiming = [each for each in eligible if each.designated == each.address]
    others = [each for each in eligible if each.designated != each.address]
    backups = [each for each in others if each.backup == each.address] or others
    backup = max(backups).address if backups else 0  # (2)
    return max(claiming).address if claiming else backup, backup  # (3)


def elect(area: Area, interface: Interface) -> None:
    own = interface.address.local
    neighbors = [n for n in interface.neighbors.values() if n.state >= NeighborState.TwoWay]
    others = [
        _Candidate(n.priority, n.router_id, n.address, n.designated, n.backup) for n in neighbors
    ]

    def vote(declared: tuple[int, int]) -> tuple[int, int]:
        return _choose(
            [*others, _Candidate(interface.settings.priority, area.router_id, own, *declared)]
        )

    before = (interface.designated, interface.backup)
    chosen = vote(before)
    if [own == address for address in chosen] != [own == address for address in before]:  # (4)
        chosen = vote(chosen)

    interface.designated, interface.backup = chosen
    roles = {interface.backup: InterfaceState.Backup, interface.designated: InterfaceState.DR}
    interface.state = roles.get(own, InterfaceState.DROther)  # (5)
    if chosen != before:
        area.report(
            "interface",
            f"{interface.link.name}: {interface.state}; the designated router is "
            f"{format_address(chosen[0])} and its backup {format_address(chosen[1])}",
        )
        interface.hello_timer.soon()
        area.links_changed()
        for neighbor in neighbors:  # (7)
            signal(area, neighbor, NeighborEvent.AdjacencyOk)
