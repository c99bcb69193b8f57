"""The record of the routes that we have installed in one of the kernel's tables."""

from collections.abc import Iterator, Mapping, Set

from qospf.fib.routes.kernel_table import SLICE
from qospf.fib.routes.messages import THROW, UNKNOWN_HOP
from qospf.fib.routes.prefix_array import PrefixArray, key_of
from qospf.protocol.output import NextHops
from qospf.wire.address import Prefix
from qospf.wire.exemptions import ANYWHERE

# Stands for a route that may or may not be there, with any next hops. It equals no wanted route.
UNSURE: NextHops = (UNKNOWN_HOP,)


class OwnTable:
    def __init__(self) -> None:
        self.routes: dict[Prefix, NextHops] = {}
        self.throws = PrefixArray()  # Under a default route, one for each route of the host.
        # Routes that a crashed daemon left keep traffic moving until we have relearnt the network.
        self.adopted: set[Prefix] = set()

    def get(self, prefix: Prefix) -> NextHops | None:
        return self.routes.get(prefix) or (THROW if prefix in self.throws else None)

    def is_unsure(self, prefix: Prefix) -> bool:
        return self.routes.get(prefix) is UNSURE

    def put(self, prefix: Prefix, next_hops: NextHops | None) -> None:
        """Records a route or a throw or, with None, its removal."""
        if next_hops:
            self.routes[prefix] = next_hops
        else:
            self.routes.pop(prefix, None)
        if next_hops == THROW:
            self.throws.put(key_of(prefix))
        else:
            self.throws.discard(key_of(prefix))

    def differences(self, found: "OwnTable") -> Iterator[set[Prefix]]:
        """The prefixes on which the two tables differ, in slices. This one may change meanwhile."""
        yield {prefix for prefix, _ in self.routes.items() ^ found.routes.items()}
        for first, second in ((self.throws, found.throws), (found.throws, self.throws)):
            for prefixes in first.slices_within(ANYWHERE, SLICE):
                yield {prefix for prefix in prefixes if prefix not in second}


def over_links(routes: Mapping[Prefix, NextHops], links: Set[int]) -> list[Prefix]:
    crossing = {hops for hops in set(routes.values()) if any(hop[0] in links for hop in hops)}
    return [prefix for prefix, hops in routes.items() if hops in crossing]
