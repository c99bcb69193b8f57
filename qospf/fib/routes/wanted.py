"""Works out the routes that our tables should have, from OSPF's routes and the host's own.

A class's table is looked up before the main table, so it must pass the lookup on wherever the
host's route should win. It has a `throw` route for each route of the host that one of its own
routes covers.

Under a default route that could mean a million throws, and the kernel takes seconds to grow or
shrink such a table. So when the main table is large, our rules try a class's default route only
after the main table's other routes, and it needs no throws.
"""

from collections.abc import Set

from qospf.fib.routes.kernel_table import KernelTable
from qospf.fib.routes.lanes import Lanes, lanes_of
from qospf.fib.routes.messages import DISCARD, THROW
from qospf.fib.state import (
    FIRST_FLOW_TABLE,
    MAIN_TABLE,
    TURN_TABLES,
    class_table_number,
    lane_table_number,
)
from qospf.protocol.output import NextHop, NextHops, RoutingTable
from qospf.wire.address import Family, Prefix

Table = dict[Prefix, NextHops]


class WantedRoutes:
    def __init__(self, host: KernelTable, family: Family) -> None:
        self._host, self._family = host, family
        self.tables: dict[int, Table] = {}  # as they would be on a host with no routes of its own
        self.lanes: dict[tuple[int, ...], Lanes] = {}  # of the adaptive classes, by their DSCPs
        self.exempt: set[Prefix] = set()
        self.default_comes_last = False  # Our rules try a class's default route last.
        self._lengths: dict[int, list[int]] = {}

    def set(self, table: RoutingTable) -> None:
        main = {p: route.next_hops for p, route in table.best_effort.items() if route.next_hops}
        main |= {prefix: (NextHop(index, 0),) for prefix, index in table.on_link.items()}
        for prefix in table.left_to_host:
            main.pop(prefix, None)
        others = {n: t for n, t in self.tables.items() if n >= FIRST_FLOW_TABLE or n in TURN_TABLES}
        self.tables = {MAIN_TABLE: main}
        self.tables |= {class_table_number(each.dscps): each.routes for each in table.classes}
        self.lanes = {each.dscps: lanes_of(each) for each in table.classes if each.counting}
        for dscps, lanes in self.lanes.items():
            self.tables |= {lane_table_number(dscps, n): own for n, own in enumerate(lanes.tables)}
        for number in self.tables if table.discards else ():
            self.tables[number] = self.tables[number] | dict.fromkeys(table.discards, DISCARD)
        self.tables |= others
        self.exempt = table.exempt_prefixes(self._family) | table.on_link.keys()
        self._lengths = {}

    def set_turns(self, tables: dict[int, Table]) -> None:
        self.tables = {n: each for n, each in self.tables.items() if n not in TURN_TABLES} | tables
        self._lengths = {}

    def contested(self, number: int, prefixes: Set[Prefix]) -> Set[Prefix]:
        """Those of the `prefixes` for which `at` may differ from `tables`."""
        if number >= FIRST_FLOW_TABLE:
            return frozenset()
        return self._host.prefixes.among(prefixes) | (self.exempt & prefixes)

    def at(self, number: int, prefix: Prefix) -> NextHops | None:
        next_hops = self.tables.get(number, {}).get(prefix)
        if number == MAIN_TABLE:
            return None if next_hops and self._host.displaces_ours(prefix) else next_hops
        if next_hops and number in TURN_TABLES:  # An exempt prefix has best effort's U-turn route.
            return THROW if self._has_hosts_route(prefix) else next_hops
        if (
            number < FIRST_FLOW_TABLE
            and self._is_covered(number, prefix)
            and self._is_hosts(prefix)
        ):
            return THROW
        return next_hops

    def in_effect(self, number: int, prefix: Prefix) -> NextHops | None:
        """Like `at`, for a class's table, but with the throws that our rules make unnecessary."""
        return THROW if self._is_hosts(prefix) else self.at(number, prefix)

    def _is_hosts(self, prefix: Prefix) -> bool:
        return prefix in self.exempt or self._has_hosts_route(prefix)

    def _has_hosts_route(self, prefix: Prefix) -> bool:
        theirs = self._host.get(prefix)
        return theirs is not None and not (theirs.floating and self.at(MAIN_TABLE, prefix))

    def _is_covered(self, number: int, prefix: Prefix) -> bool:
        routes = self.tables.get(number, {})
        if number not in self._lengths:
            self._lengths[number] = sorted({each.length for each in routes})
        address, length = prefix
        shortest = 1 if self.default_comes_last and length and prefix not in self.exempt else 0
        lengths = (n for n in self._lengths[number] if shortest <= n <= length)
        return any(Prefix.holding(address, n) in routes for n in lengths)
