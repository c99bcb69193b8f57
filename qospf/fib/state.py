"""The numbers that qospf owns in the kernel, and the state that it wants there."""

from msgspec import Struct

from qospf.fib.queue_tree import QueueTree

ROUTE_PROTOCOL = 89  # Not 188, "ospf": zebra sweeps those routes away when it starts.
ROUTE_METRIC = 110
MAIN_TABLE = 254
FIRST_TABLE = 8900
FIRST_RULE_PRIORITY = 28900
MARK_SHIFT = 24
MARK_MASK = 0xFF << MARK_SHIFT
# A slot is a mark, a rule and a table. Those below 64 are for classes, and the rest for flows.
PIN_SLOTS = range(64, 255)
UNROUTED_SLOT = 255  # for a flow on its last link: it has no rule
PINNED_MASK = 0xC0 << MARK_SHIFT


def class_slot(dscps: tuple[int, ...]) -> int:
    """Classes share no DSCP, so the lowest one numbers a class's mark, rule and table."""
    return min(dscps)


def class_table_number(dscps: tuple[int, ...]) -> int:
    return FIRST_TABLE + class_slot(dscps)


class WantedInterface(Struct, frozen=True):
    index: int
    name: str
    transit: bool
    unnumbered: bool
    queues: QueueTree | None
    trusted: bool | None = None
