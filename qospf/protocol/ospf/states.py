"""The states of an interface and of a neighbour (RFC 2328 9.1 and 10.1)."""

from enum import IntEnum, StrEnum


class InterfaceState(StrEnum):
    Down = "Down"
    Loopback = "Loopback"
    Passive = "Passive"
    Waiting = "Waiting"
    PointToPoint = "Point-to-point"
    DROther = "DROther"
    Backup = "Backup"
    DR = "DR"


class NeighborState(IntEnum):
    Down = 0
    Init = 1
    TwoWay = 2
    ExStart = 3
    Exchange = 4
    Loading = 5
    Full = 6

    @property
    def label(self) -> str:
        return "2-Way" if self is NeighborState.TwoWay else self.name
