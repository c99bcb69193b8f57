"""What the driver tells a router about the host that it runs on."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

from msgspec import Struct

from qospf.protocol.output import NextHops
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix
from qospf.wire.exemptions import Exemption
from qospf.wire.signalling import Flow


class HostRoute(NamedTuple):
    """An active route in the kernel's main table that qospf did not install."""

    source: ExternalSource
    next_hops: NextHops = ()  # none if it discards; the gateway is 0 on a connected network
    floating: bool = False  # By its metric, it gives way to an OSPF route for the same prefix.


class PrefixGroup(Protocol):
    def __len__(self) -> int: ...

    def starting_at(self, prefix: Prefix) -> Iterator[Prefix]:
        """The prefixes in order, starting at `prefix` or the next one after it."""


class HostTable(ABC):
    """The host's routes. There may be a million, so no frequent operation may scan them all."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __iter__(self) -> Iterator[Prefix]: ...

    @abstractmethod
    def get(self, prefix: Prefix, /) -> HostRoute | None: ...

    @abstractmethod
    def groups(self) -> Iterable[tuple[HostRoute, PrefixGroup]]:
        """Prefixes that have the same route. A whole BGP table has only a few such groups."""

    def longest_match(self, address: int) -> tuple[Prefix, HostRoute] | None:
        around = Prefix.host(address).covering()
        return next(((prefix, route) for prefix in around if (route := self.get(prefix))), None)


class _SortedPrefixes(list[Prefix]):
    def starting_at(self, prefix: Prefix) -> Iterator[Prefix]:
        return islice(self, bisect_left(self, prefix), None)


class HostRoutes(dict[Prefix, HostRoute], HostTable):
    """An in-memory table, with no kernel behind it."""

    def groups(self) -> Iterable[tuple[HostRoute, PrefixGroup]]:
        found: dict[HostRoute, _SortedPrefixes] = {}
        for prefix in sorted(self):
            found.setdefault(self[prefix], _SortedPrefixes()).append(prefix)
        return found.items()


def _no_objection(_flow: Flow, _link: object) -> str | None:
    return None


def _is_able() -> bool:
    return True


class Host(Struct, frozen=True):
    steers: bool = True  # The kernel forwards by our class routes and pins.
    adapts: bool = True  # It counts the adaptive classes' traffic, and splits it by flow.
    turns: bool = True  # It can detect a U-turn, and send the packet by a U-turn route.
    forwards: bool = True
    checks_sources: bool = False  # It drops packets that fail the reverse-path check.
    # How many next hops of reserved flows its packet marks can tell apart.
    flow_next_hops: int = 191
    diverted: tuple[Exemption, ...] = ()  # packets in transit that its policy rules take
    # Packets whose reverse-path check a rule rejects.
    without_a_way_back: tuple[Exemption, ...] = ()
    # Names the policy rule, if any, that takes a flow away from our routes. The flow comes in on
    # the given link, or on any for None.
    rule_against: Callable[[Flow, int | None], str | None] = _no_objection
    # Names the NAT rule, if any, that may change the source of a flow leaving by the named link.
    source_nat: Callable[[Flow, str], str | None] = _no_objection
    can_mark: Callable[[], bool] = _is_able  # It may change a packet's DSCP.
