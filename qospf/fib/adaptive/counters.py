"""Counting an adaptive class's traffic by destination, as it leaves for another router of the area.

That is after the firewall and the SLAs, so what they drop is not counted, and before the queues, so
what those drop is. Reserved flows are left out, as their bandwidth is advertised already. Only
numbers go into this script.
"""

from collections.abc import Iterable, Iterator, Sequence

from qospf.fib.adaptive.address_map import map_lines
from qospf.fib.adaptive.counting_table import CountingTable
from qospf.fib.nftables import Nftables
from qospf.fib.queue_tree import ROOT_HANDLE
from qospf.fib.steering.scripts import listed
from qospf.protocol.output import AreaLinks, ClassTable, Counted, CountedBytes

TABLE = "qospf_demands"

_KINDS = ("entering", "relayed")
# A reserved flow's packets and our own have their queue by now.
_HAS_A_QUEUE = f"meta priority & ffff:0 == {ROOT_HANDLE >> 16:x}:0 accept"


def _counter_chain(number: int, links: AreaLinks) -> Iterator[str]:
    yield f"counter entering{number} {{ }}"
    if links.relaying:
        yield f"counter relayed{number} {{ }}"
    yield f"chain count{number} {{"
    if links.relaying:
        yield f'iif {listed(sorted(links.relaying))} counter name "relayed{number}" accept'
    yield f'counter name "entering{number}" accept'
    yield "}"


def _lines(tables: Iterable[ClassTable], numbers: dict[Counted, int]) -> list[str] | None:
    """It fills `numbers`."""
    lines, lookups = list[str](), list[str]()
    for table in tables:
        counters, areas = table.counting or ({}, {})
        for area, links in sorted(areas.items()):
            own = {p: each if each and each.area == area else None for p, each in counters.items()}
            for counted in filter(None, own.values()):
                if counted not in numbers:
                    lines += _counter_chain(numbers.setdefault(counted, len(numbers)), links)
            if not (onward := links.inner | links.relaying):
                continue
            name = f"to{min(table.dscps)}_{area}"
            lines += map_lines(
                name, {p: each and f"count{numbers[each]}" for p, each in own.items()}
            )
            uncounted = [f"iif != {listed(sorted(links.inner))}"] * bool(links.inner)
            parts = f"ip dscp {listed(table.dscps)}", *uncounted, f"oif {listed(sorted(onward))}"
            lookups.append(" ".join([*parts, f"jump {name}"]))
            lines += [f"chain {name} {{", _HAS_A_QUEUE, f"ip daddr vmap @{name}", "}"]
    hook = "chain leaving { type filter hook postrouting priority mangle + 12;"
    return [*lines, hook, *lookups, "}"] if lookups else None


class DemandCounters:
    def __init__(self, nftables: Nftables) -> None:
        self.table = CountingTable[tuple[Counted, str]](nftables, TABLE)
        self._basis: object = None

    def set(self, tables: Sequence[ClassTable]) -> None:
        basis = [(each.dscps, each.counting) for each in tables if each.counting]
        if basis == self._basis:
            return
        self._basis, numbers = basis, dict[Counted, int]()
        lines = _lines(tables, numbers)
        keys = {f"{kind}{n}": (counted, kind) for counted, n in numbers.items() for kind in _KINDS}
        self.table.count(lines, keys)

    def take(self) -> CountedBytes:
        """Since the last time."""
        sizes = self.table.take()
        return {each: (sizes[each, "entering"], sizes[each, "relayed"]) for each, _ in sizes}
