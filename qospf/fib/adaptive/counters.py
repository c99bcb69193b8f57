"""Counts an adaptive class's traffic by destination, as it leaves for another router of the area.

Counting happens after the firewall and the SLAs but before the queues, so a packet that a queue
drops is still counted. Reserved flows are left out, as their bandwidth is advertised already. Only
numbers go into the nftables script, never a user's text.
"""

from collections.abc import Iterable, Iterator, Sequence

from qospf.fib.adaptive.address_map import map_lines
from qospf.fib.adaptive.counting_table import CountingTable
from qospf.fib.nft_syntax import SYNTAX
from qospf.fib.nftables import Nftables
from qospf.fib.queue_tree import ROOT_HANDLE
from qospf.fib.steering.scripts import listed
from qospf.protocol.output import AreaLinks, ClassTable, Counted, CountedBytes
from qospf.wire.address import IPV4, Family, Prefix

TABLE = "qospf_demands"

# Leaves out reserved flows and our own control packets, which have been given a queue by now.
_HAS_NO_QUEUE = f"meta priority & ffff:0 != {ROOT_HANDLE >> 16:x}:0"
_ENTERING, _RELAYED = "entering", "relayed"

_Key = tuple[Counted, str]


def _arrivals(links: AreaLinks) -> Iterator[tuple[str, str]]:
    """Each kind of count, with the nftables match for the links that its packets take."""
    if every := sorted(links.inner | links.relaying):
        yield _ENTERING, f"iif != {listed(every)} oif {listed(every)}"
    if links.relaying:
        yield _RELAYED, f"iif {listed(sorted(links.relaying))} oif {listed(every)}"


def _lines(
    tables: Iterable[ClassTable], names: dict[_Key, str], family: Family
) -> list[str] | None:
    """The table's body, or None if nothing is counted. Adds each counter's name to `names`.

    A single rule looks the counter up and counts, as jumping to chains would cost twice as much.
    """
    maps, rules, ip = list[str](), list[str](), SYNTAX[family].ip
    for table in tables:
        counters, areas = table.counting or ({}, {})
        for area, links in sorted(areas.items()):
            for kind, by_links in _arrivals(links):
                values: dict[Prefix, str | None] = dict.fromkeys(counters)
                for prefix, counted in counters.items():
                    if counted and counted.area == area:
                        values[prefix] = names.setdefault((counted, kind), f"{kind}{len(names)}")
                name = f"{kind}_{min(table.dscps)}_{area}"
                maps += map_lines(name, "counter", values, family)
                count = f"counter name {ip} daddr map @{name}"
                rules.append(f"{ip} dscp {listed(table.dscps)} {by_links} {_HAS_NO_QUEUE} {count}")
    declared = (f"counter {name} {{ }}" for name in names.values())
    hook = "chain leaving { type filter hook postrouting priority mangle + 12;"
    return [*declared, *maps, hook, *rules, "}"] if rules else None


class DemandCounters:
    def __init__(self, nftables: Nftables, family: Family = IPV4) -> None:
        self.table, self._family = CountingTable[_Key](nftables, TABLE, family), family
        self._basis: object = None

    def set(self, tables: Sequence[ClassTable]) -> None:
        basis = [(each.dscps, each.counting) for each in tables if each.counting]
        if basis == self._basis:
            return
        self._basis, names = basis, dict[_Key, str]()
        lines = _lines(tables, names, self._family)
        self.table.count(lines, {name: key for key, name in names.items()})

    def take(self) -> CountedBytes:
        """The entering and the relayed bytes for each destination, since the last call."""
        sizes = self.table.take()
        return {each: (sizes[each, _ENTERING], sizes[each, _RELAYED]) for each, _ in sizes}
