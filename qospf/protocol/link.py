"""A network device, as the driver reports it."""

from dataclasses import dataclass
from typing import NamedTuple

from qospf.wire.address import Prefix

# For a device that reports no speed. Too low a guess would throttle it, since we shape to this.
ASSUMED_SPEED_BPS = 10_000_000_000


class LinkAddress(NamedTuple):
    local: int
    length: int
    peer: int | None = None

    @property
    def subnet(self) -> Prefix:
        return Prefix.holding(self.local if self.peer is None else self.peer, self.length)

    @property
    def unnumbered(self) -> bool:
        return self.length == 32 and self.peer is None


@dataclass(frozen=True, slots=True)
class Link:
    index: int
    name: str
    addresses: tuple[LinkAddress, ...]  # OSPF runs on the first; the rest are only advertised
    running: bool = True
    mtu: int = 1500
    speed_bps: int | None = None
    loopback: bool = False
    point_to_point: bool = False
