"""The nftables table that gives each flow of an adaptive class one of its route's next hops.

The kernel could split by a route's weights itself. But it hashes ports only by a setting that holds
for all of the host's traffic, never those of the router's own packets, and before Linux 6.11 it
hashes alike in every namespace, so that a second router cannot split what the first has sent it.

So nftables hashes the flow, with the router's ID as the seed, and marks it for a lane. Each next
hop has a range of hash values, so a change of weights moves only the flows at the borders (RFC
2992). Only numbers go into this script.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate

from qospf.fib.adaptive.address_map import map_lines
from qospf.fib.routes.lanes import split_routes
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.scripts import SPLIT_PRIORITY, listed, without
from qospf.protocol.output import ClassTable

TABLE = "qospf_splits"

# TCP, UDP, DCCP, SCTP and UDP-Lite begin with their ports, and ESP with its SPI. Only a datagram's
# first fragment has them, so no fragment is hashed by them.
_HAS_PORTS = "ip frag-off & 0x3fff == 0 meta l4proto { 6, 17, 33, 50, 132, 136 }"
_ENDS = "ip saddr . ip daddr . meta l4proto"


def _chain_name(first_dscp: int, weights: Iterable[int]) -> str:
    return f"split{first_dscp}_{'_'.join(map(str, weights))}"


def _split_chain(first_dscp: int, weights: tuple[int, ...], seed: int) -> Iterator[str]:
    ends = list(accumulate(weights))
    lanes = listed(
        f"{end - weight}{f'-{end - 1}' * (weight > 1)} : goto lane{first_dscp}_{lane}"
        for lane, (end, weight) in enumerate(zip(ends, weights, strict=True))
    )
    choose = f"mod {ends[-1]} seed {seed:#x} vmap {lanes}"
    yield f"chain {_chain_name(first_dscp, weights)} {{"
    yield f"{_HAS_PORTS} jhash {_ENDS} . th sport . th dport {choose}"
    yield f"jhash {_ENDS} {choose}"
    yield "}"


def split_lines(tables: Iterable[ClassTable], marks: Marks, seed: int) -> list[str] | None:
    lines, lookups = [], []
    for table in tables:
        weights = {p: tuple(hop.weight for hop in hops) for p, hops in split_routes(table).items()}
        if not weights or table.dscps not in marks.with_lanes:
            continue
        first = min(table.dscps)
        for lane in range(max(map(len, weights.values()))):
            mark = f"{without(marks.mask)} | {marks.of_lane(table.dscps, lane):#x}"
            lines += [f"chain lane{first}_{lane} {{", f"meta mark set {mark}", "}"]
        for each in sorted(set(weights.values())):
            lines += _split_chain(first, each, seed)
        lines += map_lines(f"to{first}", {p: _chain_name(first, w) for p, w in weights.items()})
        lookups.append(
            f"meta mark & {marks.mask:#x} == {marks.of_class(table.dscps):#x} "
            f"ip dscp {listed(table.dscps)} ip daddr vmap @to{first}"
        )
    for name, hook in (("forwarded", "filter hook prerouting"), ("sent", "route hook output")):
        lines += [f"chain {name} {{ type {hook} priority {SPLIT_PRIORITY};", *lookups, "}"]
    return lines if lookups else None
