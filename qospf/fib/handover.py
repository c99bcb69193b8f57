"""What the next daemon must know of the kernel, to take it over and lose no packet.

These are stored, so add to them only with defaults.
"""

from msgspec import Struct

from qospf.protocol.output import Match, Pin


class InstalledTree(Struct, frozen=True):
    description: str  # Only a tree that is described alike is kept.
    disciplines: dict[int, str]
    has_tbf: bool
    hook_is_ours: bool
    flows: dict[int, tuple[int, int]]


class InstalledPin(Struct, frozen=True):
    match: Match
    pin: Pin
    slot: int | None
    minor: int


class KernelHandover(Struct, frozen=True):
    # What the first daemon found, and the last is to put back.
    found_sysctls: list[tuple[tuple[int | str, str], str]]
    found_qdiscs: list[tuple[int, int, int, bytes]]
    trees: dict[int, InstalledTree] = {}
    pins: list[InstalledPin] = []
