"""A network device, as the driver reports it."""

from typing import NamedTuple

from msgspec import Struct

from qospf.wire.address import Prefix, family_of
from qospf.wire.exemptions import Exemption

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
        return self.peer is None and self.length == family_of(self.local).bits


class Link(Struct, frozen=True):
    index: int
    name: str
    # Of one family, and none that is tentative. OSPF runs on one; the rest are only advertised.
    addresses: tuple[LinkAddress, ...]
    running: bool = True
    mtu: int = 1500
    speed_bps: int | None = None
    loopback: bool = False
    point_to_point: bool = False
    is_tunnel: bool = False
    tunnel: Exemption | None = None  # a tunnel's outer packets, if they may have a DSCP
    plain_tunnel: Exemption | None = None  # or else, if they always have DSCP 0


class Sent(NamedTuple):
    """A link's cumulative transmit counters."""

    bytes: int
    packets: int
    drops: int  # by its queues

    def since(self, before: "Sent", span_s: float) -> "Utilisation":
        """The load and loss since an earlier reading. A counter that was reset counts as zero."""
        size, packets, drops = (max(0, new - old) for new, old in zip(self, before, strict=True))
        return Utilisation(round(8 * size / span_s), drops / (packets + drops or 1))


class Utilisation(NamedTuple):
    load_bps: int = 0
    loss: float = 0  # the share of packets that are dropped
