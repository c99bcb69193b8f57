"""The HTB tree that an interface should have, as plain data."""

from dataclasses import dataclass

from qospf.wire.dscp import CS6, CS7, EF

ROOT_HANDLE = 0x89 << 16
CONTROL_MINOR = 0x10
FIRST_FLOW_MINOR = 0x100

_LINK_HEADER_BYTES = 18
_LARGEST_OFFLOAD_BYTES = 70_000  # A FIFO shorter than one GSO packet would never pass it.
_LONGEST_FIFO_BYTES = 32 << 20


@dataclass(frozen=True, slots=True)
class Leaf:
    name: str
    minor: int
    priority: int  # for what it borrows; 0 goes first
    rate_bps: int
    ceil_bps: int
    limit_bytes: int
    dscps: tuple[int, ...] = ()
    reservable: bool = False  # It lies under the class that EF and the reserved flows share.


@dataclass(frozen=True, slots=True)
class QueueTree:
    rate_bps: int
    frame_bytes: int
    leaves: tuple[Leaf, ...]  # What no filter claims goes to the last.

    @property
    def ef(self) -> Leaf | None:
        return next((leaf for leaf in self.leaves if leaf.reservable), None)

    def flow(self, minor: int, rate_bps: int, backlog_bytes: int) -> Leaf:
        """It never borrows, so it can hurt nobody. The FIFO has some room for a sender's jitter."""
        limit_bytes = backlog_bytes + _fifo_bytes(rate_bps, 0.02, 8 * self.frame_bytes)
        return Leaf("flow", minor, 1, rate_bps, rate_bps, limit_bytes, reservable=True)


def _fifo_bytes(rate_bps: int, delay_s: float, least_bytes: int) -> int:
    return max(least_bytes, min(_LONGEST_FIFO_BYTES, int(rate_bps / 8 * delay_s)))


def _best_effort(rate_bps: int, link_bps: int) -> Leaf:
    return Leaf(
        "best-effort",
        0x40,
        7,
        rate_bps,
        link_bps,
        _fifo_bytes(link_bps, 0.05, _LARGEST_OFFLOAD_BYTES),
    )


def single_fifo(link_bps: int, mtu: int) -> QueueTree:
    return QueueTree(link_bps, mtu + _LINK_HEADER_BYTES, (_best_effort(link_bps, link_bps),))


def diffserv_tree(link_bps: int, reservable_bps: int, mtu: int) -> QueueTree:
    """No DSCP leads into the control queue, so no sender can crowd out our hellos."""
    frame_bytes = mtu + _LINK_HEADER_BYTES
    share_bps = link_bps // 50
    control_bytes = _fifo_bytes(link_bps, 0.25, _LARGEST_OFFLOAD_BYTES)
    rest = _best_effort(max(share_bps, link_bps - reservable_bps - 2 * share_bps), link_bps)
    ef_bytes = _fifo_bytes(reservable_bps, 0.02, 16 * frame_bytes)
    leaves = (
        Leaf("control", CONTROL_MINOR, 0, share_bps, link_bps, control_bytes),
        Leaf("ef", 0x20, 2, reservable_bps, reservable_bps, ef_bytes, (EF,), reservable=True),
        Leaf(
            "network-control",
            0x30,
            rest.priority,
            share_bps,
            link_bps,
            rest.limit_bytes,
            (CS6, CS7),
        ),
        rest,
    )
    return QueueTree(link_bps, frame_bytes, leaves)


def control_priority(*, diffserv: bool) -> int:
    """The SO_PRIORITY of our own sockets. HTB reads it as a class, or its own handle as "send at
    once", which keeps adjacencies up while a lone FIFO overflows."""
    return ROOT_HANDLE | CONTROL_MINOR if diffserv else ROOT_HANDLE
