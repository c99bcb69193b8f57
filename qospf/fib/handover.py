"""The kernel state that a daemon hands to its successor in a graceful restart, to lose no packet.

These records are stored in a file, so any new field needs a default.
"""

from msgspec import Struct

from qospf.protocol.output import Match, Pin
from qospf.wire.address import IPV4, Family

FoundSysctls = list[tuple[tuple[int | str, str], str]]


class InstalledTree(Struct, frozen=True):
    description: str  # The successor keeps the tree only if it wants one of this description.
    disciplines: dict[int, str]
    has_tbf: bool
    hook_is_ours: bool
    flows: dict[int, tuple[int, int]]


class InstalledPin(Struct, frozen=True):
    match: Match
    pin: Pin
    slot: int | None
    minor: int


class FamilyHandover(Struct, frozen=True):
    found_sysctls: FoundSysctls = []
    pins: list[InstalledPin] = []


class KernelHandover(Struct, frozen=True):
    # The host's settings as the first daemon found them, for the last daemon to restore.
    found_sysctls: FoundSysctls
    found_qdiscs: list[tuple[int, int, int, bytes]]
    trees: dict[int, InstalledTree] = {}
    pins: list[InstalledPin] = []
    ipv6: FamilyHandover | None = None  # The sysctls and pins above are IPv4's.

    def of(self, family: Family) -> FamilyHandover | None:
        return FamilyHandover(self.found_sysctls, self.pins) if family is IPV4 else self.ipv6

    def only_found(self) -> "KernelHandover":
        """Just the host's own settings, for a start that comes too late to be graceful."""
        ipv6 = self.ipv6 and FamilyHandover(self.ipv6.found_sysctls)
        return KernelHandover(self.found_sysctls, self.found_qdiscs, ipv6=ipv6)
