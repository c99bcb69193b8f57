"""Our routes in the main table, the class tables and the flows' tables, beside the host's own."""

import errno
import logging
from collections.abc import Collection, Iterable, Iterator

from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.routes.messages import THROW, KernelRoute, delete_route, put_route, read_routes
from qospf.fib.state import (
    FIRST_FLOW_TABLE,
    LOCAL_TABLE,
    MAIN_TABLE,
    ROUTE_PROTOCOL,
    class_table_number,
)
from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.output import NextHops, RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix

log = logging.getLogger(__name__)

Table = dict[Prefix, NextHops]
_Put = tuple[int, Prefix, NextHops]
# The link went away under us; the event that says so is on its way.
_RACES = (errno.ENETDOWN, errno.ENETUNREACH, errno.ENODEV, errno.EHOSTUNREACH)

# By the kernel's route protocol. `ip route add` gives "boot".
_SOURCES = {2: ExternalSource.CONNECTED, 3: ExternalSource.STATIC, 4: ExternalSource.STATIC}


def _throws_for(routes: Table, prefixes: Collection[Prefix]) -> Table:
    """A class table is looked up first, so it must hand back what the main table knows better."""
    lengths = sorted({prefix.length for prefix in routes}) if prefixes else []
    return {
        prefix: THROW
        for prefix in prefixes
        if any(Prefix.holding(prefix.address, n) in routes for n in lengths if n <= prefix.length)
    }


class Routes:
    def __init__(self, netlink: Netlink, metric: int) -> None:
        self._netlink, self._metric = netlink, metric
        self._table = RoutingTable({}, ())
        self._installed: dict[int, Table] = {}
        self._flow_tables: dict[int, Table] = {}
        self.host_tables: dict[int, HostRoutes] = {MAIN_TABLE: HostRoutes()}
        self.without_carrier = HostRoutes()  # of the main table
        self._outranked: set[Prefix] = set()  # connected networks of a worse metric than ours
        self._strays: list[KernelRoute] = []  # marked as ours, with another metric
        self._intruders: list[KernelRoute] = []  # others' routes in tables that may be ours
        self._read_kernel()
        # What a crashed daemon left keeps traffic moving until we have learnt the network again.
        self._adopted: dict[int, Table] | None = {
            n: dict(table) for n, table in self._installed.items() if n < FIRST_FLOW_TABLE
        }

    @property
    def host_routes(self) -> HostRoutes:
        return self.host_tables[MAIN_TABLE]

    def set(self, table: RoutingTable) -> None:
        self._table = table
        self._reconcile()

    def put_flow_route(self, number: int, prefix: Prefix, next_hops: NextHops) -> None:
        self._flow_tables.setdefault(number, {})[prefix] = next_hops
        self._change([(number, prefix, next_hops)], [])

    def delete_flow_route(self, number: int, prefix: Prefix) -> None:
        wanted = self._flow_tables.get(number, {}).pop(prefix, None)
        if wanted and prefix in self._installed.get(number, ()):
            self._change([], [(number, prefix)])

    def drop_adopted(self) -> None:
        self._adopted = None
        self._netlink.attempt([route.deletion() for route in self._strays])
        self._reconcile()

    def audit(self) -> int:
        """The kernel drops routes without a word when a link or an address goes.

        Returns how many routes someone else had removed from our tables, or put there.
        """
        before = self._count()
        self._read_kernel()
        found, intruders = self._count(), self._intruders_now()
        unwanted = intruders + (self._strays if self._adopted is None else [])
        self._netlink.attempt([route.deletion() for route in unwanted])
        self._reconcile()
        return len(intruders) + max(0, min(before, self._count()) - found)

    def _count(self) -> int:
        return sum(map(len, self._installed.values()))

    def differences(self) -> Iterator[str]:
        self._read_kernel()
        wanted = self.wanted()
        for number in sorted(wanted.keys() | self._installed.keys()):
            table, installed = wanted.get(number, {}), self._installed.get(number, {})
            adopted = (self._adopted or {}).get(number, {}).keys() - table.keys()
            wrong = [
                p
                for p in table.keys() | installed.keys() - adopted
                if table.get(p) != installed.get(p)
            ]
            if wrong:
                yield f"{len(wrong)} route(s) in table {number} differ, such as {min(wrong)}"
        for route in self._intruders_now():
            yield f"the route {route.prefix} in our table {route.table} is not ours"

    def clear(self) -> None:
        self._table, self._flow_tables, self._adopted = RoutingTable({}, ()), {}, None
        self.audit()

    def read_others(self) -> None:
        """Quicker than an audit, which also reads our own."""
        self._note_others(read_routes(self._netlink, ours=False))

    def _intruders_now(self) -> list[KernelRoute]:
        in_use = {*self._flow_tables, *(class_table_number(c.dscps) for c in self._table.classes)}
        return [route for route in self._intruders if route.table in in_use]

    def _read_kernel(self) -> None:
        self._installed, self._strays, others = {}, [], []
        for route in read_routes(self._netlink):
            if route.protocol != ROUTE_PROTOCOL:
                others.append(route)
            elif route.metric == self._metric:
                self._installed.setdefault(route.table, {})[route.prefix] = route.next_hops
            else:
                self._strays.append(route)
        self._note_others(others)

    def _note_others(self, routes: Iterable[KernelRoute]) -> None:
        tables = {MAIN_TABLE: HostRoutes()}
        self.without_carrier, self._outranked, self._intruders = HostRoutes(), set(), []
        for route in routes:
            if route.in_our_range:
                self._intruders.append(route)
            if route.table == LOCAL_TABLE or route.throws or route.tos:
                continue
            source = _SOURCES.get(route.protocol, ExternalSource.KERNEL)
            main, worse = route.table == MAIN_TABLE, route.metric > self._metric
            if route.dead and main:
                self.without_carrier[route.prefix] = HostRoute(source, route.next_hops)
                continue
            if main and worse and route.connected:
                self._outranked.add(route.prefix)
            own = HostRoute(source, route.live_hops, floating=worse and not route.connected)
            tables.setdefault(route.table, HostRoutes()).setdefault(route.prefix, own)  # best first
        # One that is as it was stays the same object, with what it has worked out.
        old = self.host_tables
        self.host_tables = {n: old[n] if old.get(n) == new else new for n, new in tables.items()}

    def wanted(self) -> dict[int, Table]:
        table = self._table
        main = {p: route.next_hops for p, route in table.best_effort.items() if route.next_hops}
        for prefix in (*self._outranked, *table.left_to_host):
            main.pop(prefix, None)
        handed_back = [each.destination for each in table.exemptions if each.is_route]
        handed_back += [p for p, r in self.host_routes.items() if not (r.floating and p in main)]
        wanted = {MAIN_TABLE: main}
        for each in table.classes:
            throws = _throws_for(each.routes, handed_back)
            wanted[class_table_number(each.dscps)] = each.routes | throws
        return wanted | self._flow_tables

    def _reconcile(self) -> None:
        wanted = self.wanted()
        puts: list[_Put] = []
        deletes: list[tuple[int, Prefix]] = []
        for number in wanted.keys() | self._installed.keys():
            table, installed = wanted.get(number, {}), self._installed.setdefault(number, {})
            adopted: Table = {}
            if self._adopted and number in self._adopted:
                adopted = {p: hops for p, hops in self._adopted[number].items() if p not in table}
                self._adopted[number] = adopted
            for prefix in {prefix for prefix, _ in table.items() ^ installed.items()}:
                if prefix in table:
                    puts.append((number, prefix, table[prefix]))
                elif prefix not in adopted:
                    deletes.append((number, prefix))
        puts.sort(key=lambda put: put[2] != THROW)  # before the routes that cover them
        self._change(puts, deletes)

    def _change(self, puts: list[_Put], deletes: list[tuple[int, Prefix]]) -> None:
        installed, metric = self._installed, self._metric
        changes = [
            put_route(n, p, hops, metric, replace=p in installed.setdefault(n, {}))
            for n, p, hops in puts
        ]
        changes += [delete_route(number, prefix, metric) for number, prefix in deletes]
        failures = self._netlink.attempt(changes)
        for place, (number, prefix, next_hops) in enumerate(puts):
            if place not in failures:
                installed[number][prefix] = next_hops
        for number, prefix in deletes:
            del installed[number][prefix]
        for place, error in failures.items():
            if error.errno not in _RACES and not is_already_gone(error):
                number, prefix = (
                    puts[place][:2] if place < len(puts) else deletes[place - len(puts)]
                )
                text = "route %s in table %d: %s"
                log.warning(text, prefix, number, error.strerror, extra={"topic": "route"})
