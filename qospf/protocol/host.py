"""What the driver tells a router of the host that it runs on."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

from msgspec import Struct

from qospf.protocol.output import NextHops
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix
from qospf.wire.exemptions import Exemption
from qospf.wire.signalling import Flow


class HostRoute(NamedTuple):
    """A live route of the main table that is not ours."""

    source: ExternalSource
    next_hops: NextHops = ()  # none if it discards; the gateway is 0 on a connected network
    floating: bool = False  # By its metric, it gives way to an OSPF route for the same prefix.


class HostRoutes(dict[Prefix, HostRoute]):
    """It is never changed, once it has been handed to a router."""

    @cached_property
    def _lengths(self) -> list[int]:
        return sorted({prefix.length for prefix in self}, reverse=True)

    def longest_match(self, address: int) -> tuple[Prefix, HostRoute] | None:
        around = (Prefix.holding(address, length) for length in self._lengths)
        return next(((prefix, self[prefix]) for prefix in around if prefix in self), None)

    @cached_property
    def by_route(self) -> Mapping[HostRoute, list[Prefix]]:
        """A whole BGP table has only a few different ones."""
        found: dict[HostRoute, list[Prefix]] = {}
        for prefix, route in self.items():
            found.setdefault(route, []).append(prefix)
        return found


def _no_objection(_flow: Flow, _link: object) -> str | None:
    return None


class Host(Struct, frozen=True):
    steers: bool = True  # Its kernel follows our class routes and pins.
    forwards: bool = True
    checks_sources: bool = False  # It drops a packet to whose source it would not route.
    flow_next_hops: int = 191  # how many it can tell apart
    diverted: tuple[Exemption, ...] = ()  # packets in transit that its policy rules take
    without_a_way_back: tuple[Exemption, ...] = ()  # those whose reverse-path check a rule rejects
    # The rule that takes all of a flow that comes in on a link, or on any, from our routes.
    rule_against: Callable[[Flow, int | None], str | None] = _no_objection
    # The rule that may change the source of a flow that goes out on the link of that name.
    source_nat: Callable[[Flow, str], str | None] = _no_objection
