"""The validated settings of the DiffServ queues, and of SLAs at the edge of the domain."""

from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct

from qospf.wire.address import Family, Prefix
from qospf.wire.dscp import DSCP_BY_NAME

Shares = tuple[tuple[str, Fraction], ...]  # only those that were configured
PortRange = tuple[int, int]
COLOURS = ("green", "yellow", "red")


class SharedQueue(NamedTuple):
    percent: int
    dscps: tuple[int, ...]


def _queue(percent: int, names: str) -> SharedQueue:
    return SharedQueue(percent, tuple(DSCP_BY_NAME[name] for name in names.split()))


# RFC 4594's service classes; the shares are our choice. Best effort takes every other DSCP.
SHARED_QUEUES = {
    "network-control": _queue(3, "cs6 cs7"),
    "cs5": _queue(3, "cs5"),
    "af4": _queue(15, "af41 af42 af43"),
    "cs4": _queue(8, "cs4"),
    "af3": _queue(12, "af31 af32 af33"),
    "cs3": _queue(5, "cs3"),
    "af2": _queue(12, "af21 af22 af23"),
    "cs2": _queue(2, "cs2"),
    "af1": _queue(8, "af11 af12 af13"),
    "cs1": _queue(2, "cs1 le"),
    "best-effort": _queue(30, ""),
}
LEAST_SHARE = Fraction(1, 200)  # so that no queue starves


def all_shares(configured: Shares) -> dict[str, Fraction]:
    """Every queue's share. Those not configured divide the rest in their default proportions."""
    shares = dict(configured)
    others = {name: queue.percent for name, queue in SHARED_QUEUES.items() if name not in shares}
    left = 1 - sum(shares.values(), Fraction(0))
    shares |= {name: left * percent / sum(others.values()) for name, percent in others.items()}
    return {name: max(LEAST_SHARE, shares[name]) for name in SHARED_QUEUES}


class Bucket(NamedTuple):
    rate_bps: int
    burst_bytes: int


class Sla(Struct, frozen=True):
    """An SLA: which packets entering on an interface are metered and marked, and how. An empty
    field matches everything."""

    name: str
    interface: str
    marks: tuple[int | None, ...]  # the DSCP for each colour; None drops it
    committed: Bucket | None = None  # Traffic within it is green. With None, all traffic is.
    outer: Bucket | None = None  # Traffic beyond it is red. With None, there is no yellow.
    shape: bool = False
    sources: tuple[Prefix, ...] = ()
    destinations: tuple[Prefix, ...] = ()
    protocol: int | None = None
    source_ports: tuple[PortRange, ...] = ()
    ports: tuple[PortRange, ...] = ()
    dscps: tuple[int, ...] = ()

    def covers(self, family: Family) -> bool:
        """Whether it can match packets of the family. So `0.0.0.0/0` leaves out IPv6."""
        return all(
            not prefixes or any(each.family is family for each in prefixes)
            for prefixes in (self.sources, self.destinations)
        )
