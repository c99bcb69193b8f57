"""The nftables table that assigns each flow of an adaptive class to one of its route's next hops.

The kernel could split by a multipath route's weights itself. But it hashes ports only under a
setting that affects all of the host's traffic, and never for the router's own packets. Before Linux
6.11 it also hashes alike in every namespace, so a second router cannot split what the first has
sent it.

So nftables hashes the flow, with the router ID as the seed, and marks it for a lane: a routing
table with a single next hop for each prefix. Each next hop has a range of hash values, so a change
of weights moves only the flows at the ends of the ranges (RFC 2992). Only numbers go into the
script, never a user's text.
"""

from collections.abc import Iterable, Iterator, Mapping, Set

from qospf.fib.adaptive.address_map import map_lines
from qospf.fib.adaptive.counting_table import CountingTable
from qospf.fib.nft_syntax import SYNTAX
from qospf.fib.nftables import Nftables
from qospf.fib.routes.lanes import Lanes
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.scripts import SPLIT_PRIORITY, listed, without
from qospf.paths.adaptive.order import MAX_NEXT_HOPS
from qospf.protocol.output import Counted, NextHop, NextHops, SplitBytes
from qospf.wire.address import IPV4, IPV6, Family, Prefix

TABLE = "qospf_splits"

# TCP, UDP, DCCP, SCTP and UDP-Lite begin with their ports, and ESP with its SPI. Only a datagram's
# first fragment has them, so no fragment is hashed by them.
_WITH_PORTS = "{ 6, 17, 33, 50, 132, 136 }"
# A later IPv6 fragment does not tell its protocol if an extension header comes first.
_ENDS = {IPV4: "ip saddr . ip daddr . ip protocol", IPV6: "ip6 saddr . ip6 daddr"}

_Split = tuple[Counted, NextHops]


def _lane_name(split: int, lane: int) -> str:
    """The name of a lane's chain, and of its counter."""
    return f"lane{split}_{lane}"


def _split_chains(
    number: int, hops: NextHops, marks: Iterable[str], seed: int, family: Family, opening: list[str]
) -> Iterator[str]:
    ranges, end, syntax, ends = [], 0, SYNTAX[family], _ENDS[family]
    for lane, (hop, mark) in enumerate(zip(hops, marks, strict=False)):
        name, start, end = _lane_name(number, lane), end, end + hop.weight
        yield f"counter {name} {{ }}"
        yield from (f"chain {name} {{", f'counter name "{name}" meta mark set {mark}', "}")
        ranges.append(f"{start}{f'-{end - 1}' * (hop.weight > 1)} : goto {name}")
    choose = f"mod {end} seed {seed:#x} vmap {listed(ranges)}"
    yield from (f"chain split{number} {{", *opening)
    has_ports = f"{syntax.is_whole} {syntax.protocol} {_WITH_PORTS}"
    yield f"{has_ports} jhash {ends} . th sport . th dport {choose}"
    yield f"jhash {ends} {choose}"
    yield "}"


def _returned_rules(
    dscps: tuple[int, ...], hops: NextHops, marks: Marks, point_to_point: Set[int]
) -> list[str]:
    """Treats a packet that has come from any of the next hops as sent back, as `scripts` does."""
    links = sorted({hop.link_index for hop in hops} & point_to_point)
    mark = marks.of_returned(dscps) if marks.turn_slots else 0
    rule = f"iif {listed(links)} meta mark set {without(marks.mask)} | {mark:#x} accept"
    return [rule] if links else []


def _lines(
    classes: Mapping[tuple[int, ...], Mapping[Prefix, _Split]],
    marks: Marks,
    seed: int,
    numbers: dict[_Split, int],
    family: Family,
    point_to_point: Set[int],
) -> list[str] | None:
    """The table's body, or None if no route is split. Adds each split's number to `numbers`."""
    lines, lookups, ip = list[str](), list[str](), SYNTAX[family].ip
    for dscps, routes in classes.items():
        if not routes:
            continue
        lanes = (marks.of_lane(dscps, lane) for lane in range(MAX_NEXT_HOPS))
        lane_marks = [f"{without(marks.mask)} | {each:#x}" for each in lanes]
        chains, name = {}, f"to{min(dscps)}"
        for prefix, split in routes.items():
            if split not in numbers:
                number = numbers[split] = len(numbers)
                returned = _returned_rules(dscps, split[1], marks, point_to_point)
                lines += _split_chains(number, split[1], lane_marks, seed, family, returned)
            chains[prefix] = f"goto split{numbers[split]}"
        lines += map_lines(name, "verdict", chains, family)
        lookups.append(
            f"meta mark & {marks.mask:#x} == {marks.of_class(dscps):#x} "
            f"{ip} dscp {listed(dscps)} {ip} daddr vmap @{name}"
        )
    for name, hook in (("forwarded", "filter hook prerouting"), ("sent", "route hook output")):
        lines += [f"chain {name} {{ type {hook} priority {SPLIT_PRIORITY};", *lookups, "}"]
    return lines if lookups else None


class Splits:
    def __init__(self, nftables: Nftables, seed: int, family: Family = IPV4) -> None:
        self.table = CountingTable[tuple[Counted, NextHop]](nftables, TABLE, family)
        self._seed, self._family = seed, family
        self._basis: object = None

    def set(
        self,
        lanes: Mapping[tuple[int, ...], Lanes],
        marks: Marks,
        point_to_point: Set[int] = frozenset(),
    ) -> None:
        # `GOES_BACK` has caught such packets already, except in IPv6 on older kernels.
        checked = point_to_point if self._family is IPV6 else frozenset()
        split = {dscps: own.split for dscps, own in lanes.items() if dscps in marks.with_lanes}
        if (split, marks, checked) == self._basis:
            return
        self._basis, numbers = (split, marks, checked), dict[_Split, int]()
        lines = _lines(split, marks, self._seed, numbers, self._family, checked)
        keys = {
            _lane_name(number, lane): (counted, hop._replace(weight=1))
            for (counted, hops), number in numbers.items()
            for lane, hop in enumerate(hops)
        }
        self.table.count(lines, keys)

    def take(self) -> SplitBytes:
        """The bytes given to each next hop since the last call."""
        sizes: dict[Counted, dict[NextHop, int]] = {}
        for (counted, hop), size in self.table.take().items():
            sizes.setdefault(counted, {})[hop] = size
        return sizes
