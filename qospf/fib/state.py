"""The protocol and table numbers that qospf owns in the kernel, and an interface's wanted state."""

from collections.abc import Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from qospf.fib.queue_tree import QueueTree
from qospf.paths.adaptive.order import MAX_NEXT_HOPS

ROUTE_PROTOCOL = 89  # Not 188, "ospf": zebra sweeps those routes away when it starts.
MAIN_TABLE, LOCAL_TABLE = 254, 255
FIRST_LANE_TABLE = 8300  # An adaptive class has eight lanes: a table for each next hop.
LANE_TABLES = range(FIRST_LANE_TABLE, FIRST_LANE_TABLE + 64 * MAX_NEXT_HOPS)
TURN_TABLES = range(8820, 8884)  # U-turn routes, for packets that a neighbour has sent back
FIRST_TABLE = 8900
FIRST_FLOW_TABLE = FIRST_TABLE + 64  # From here on, a table for each next hop of reserved flows.
MAX_FLOW_SLOTS = 191
OUR_TABLES = range(FIRST_LANE_TABLE, FIRST_FLOW_TABLE + MAX_FLOW_SLOTS)
SHAPER_NAME = "qospf-shaper"


def class_table_number(dscps: tuple[int, ...]) -> int:
    """Classes share no DSCP, so the lowest one can number a class."""
    return FIRST_TABLE + min(dscps)


def table_number(dscps: tuple[int, ...]) -> int:
    """A class's table or, with no DSCPs, the main table."""
    return class_table_number(dscps) if dscps else MAIN_TABLE


def lane_table_number(dscps: tuple[int, ...], lane: int) -> int:
    return FIRST_LANE_TABLE + MAX_NEXT_HOPS * min(dscps) + lane


class WantedInterface(Struct, frozen=True):
    index: int
    name: str
    transit: bool  # Other routers send classes and flows over it: an OSPF or a peering link.
    unnumbered: bool
    queues: QueueTree | None
    trusted: bool | None = None
    point_to_point: bool = False


def of_any_family(families: Iterable[Sequence[WantedInterface]]) -> list[WantedInterface]:
    """Each interface once. It carries transit traffic if it does so in either family."""
    found: dict[int, WantedInterface] = {}
    for interfaces in families:
        for each in interfaces:
            first = found.setdefault(each.index, each)
            if each.transit and not first.transit:
                found[each.index] = replace(first, transit=True)
    return list(found.values())
