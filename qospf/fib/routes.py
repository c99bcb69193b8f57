"""Our routes in the main table and in the class tables."""

import errno
import logging
from collections.abc import Iterable, Iterator

from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.route_messages import THROW, KernelRoute, delete_route, put_route, read_routes
from qospf.fib.state import (
    FIRST_TABLE,
    MAIN_TABLE,
    ROUTE_METRIC,
    ROUTE_PROTOCOL,
    class_table_number,
)
from qospf.protocol.output import NextHop, NextHops, RoutingTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import Prefix

log = logging.getLogger(__name__)

Table = dict[Prefix, NextHops]
# The link went away under us; the event that says so is on its way.
_RACES = (errno.ENETDOWN, errno.ENETUNREACH, errno.ENODEV, errno.EHOSTUNREACH)


# By the kernel's route protocol. `ip route add` gives "boot".
_SOURCES = {2: ExternalSource.CONNECTED, 3: ExternalSource.STATIC, 4: ExternalSource.STATIC}


def throws_for(routes: Table, others: dict[Prefix, int]) -> Table:
    """A class table is looked up first, so it must hand back what the main table knows better.

    `others` are the main table's connected, static and other routes, with their metrics.
    """
    lengths = sorted({prefix.length for prefix in routes}) if others else []
    return {
        prefix: THROW
        for prefix, metric in others.items()
        if (
            metric <= ROUTE_METRIC
            if prefix in routes
            else any(
                Prefix.holding(prefix.address, n) in routes for n in lengths if n < prefix.length
            )
        )
    }


class Routes:
    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._table = RoutingTable({}, ())
        self._installed: dict[int, Table] = {}
        self._others: dict[Prefix, int] = {}
        self.sources: dict[Prefix, ExternalSource] = {}  # of those others
        self._pin_routes: dict[int, NextHop] = {}
        self._read_kernel()
        # What a crashed daemon left keeps traffic moving until we have learnt the network again.
        self._adopted = {number: dict(table) for number, table in self._installed.items()}

    def set(self, table: RoutingTable) -> None:
        self._table = table
        self._reconcile()

    def set_pin_routes(self, by_slot: dict[int, NextHop]) -> None:
        self._pin_routes = by_slot
        self._reconcile()

    def drop_adopted(self) -> None:
        self._adopted = {}
        self._reconcile()

    def audit(self) -> None:
        """The kernel drops routes without a word when a link or an address goes."""
        self._read_kernel()
        self._reconcile()

    def differences(self) -> Iterator[str]:
        self._read_kernel()
        wanted = self._wanted()
        for number in sorted(wanted.keys() | self._installed.keys()):
            table, installed = wanted.get(number, {}), self._installed.get(number, {})
            adopted = self._adopted.get(number, {}).keys() - table.keys()
            wrong = [
                p
                for p in table.keys() | installed.keys() - adopted
                if table.get(p) != installed.get(p)
            ]
            if wrong:
                yield f"{len(wrong)} route(s) in table {number} differ, such as {min(wrong)}"

    def clear(self) -> None:
        self._table, self._adopted, self._pin_routes = RoutingTable({}, ()), {}, {}
        self.audit()

    def read_others(self) -> None:
        """Quicker than an audit, which also reads our own."""
        self._note_others(read_routes(self._netlink, ours=False))

    def _read_kernel(self) -> None:
        self._installed, others = {}, []
        for route in read_routes(self._netlink):
            if route.protocol == ROUTE_PROTOCOL and route.metric == ROUTE_METRIC:
                self._installed.setdefault(route.table, {})[route.prefix] = route.next_hops
            else:
                others.append(route)
        self._note_others(others)

    def _note_others(self, routes: Iterable[KernelRoute]) -> None:
        self._others, self.sources = {}, {}
        for route in routes:
            if route.table == MAIN_TABLE and not route.dead:
                source = _SOURCES.get(route.protocol, ExternalSource.KERNEL)
                self._others.setdefault(route.prefix, route.metric)  # The best comes first.
                self.sources.setdefault(route.prefix, source)

    def _wanted(self) -> dict[int, Table]:
        best_effort = self._table.best_effort
        wanted = {
            MAIN_TABLE: {
                prefix: route.next_hops for prefix, route in best_effort.items() if route.next_hops
            }
        }
        for each in self._table.classes:
            wanted[class_table_number(each.dscps)] = each.routes | throws_for(
                each.routes, self._others
            )
        return wanted | {
            FIRST_TABLE + slot: {Prefix(0, 0): (hop,)} for slot, hop in self._pin_routes.items()
        }

    def _reconcile(self) -> None:
        wanted = self._wanted()
        puts: list[tuple[int, Prefix, NextHops]] = []
        deletes: list[tuple[int, Prefix]] = []
        for number in wanted.keys() | self._installed.keys():
            table, installed = wanted.get(number, {}), self._installed.setdefault(number, {})
            if adopted := self._adopted.get(number):
                self._adopted[number] = adopted = {
                    p: hops for p, hops in adopted.items() if p not in table
                }
            for prefix in {prefix for prefix, _ in table.items() ^ installed.items()}:
                if prefix in table:
                    puts.append((number, prefix, table[prefix]))
                elif prefix not in (adopted or ()):
                    deletes.append((number, prefix))
        puts.sort(key=lambda put: put[2] != THROW)  # before the routes that cover them
        changes = [put_route(n, p, hops, replace=p in self._installed[n]) for n, p, hops in puts]
        failures = self._netlink.attempt(changes + [delete_route(*each) for each in deletes])
        for place, (number, prefix, next_hops) in enumerate(puts):
            if place not in failures:
                self._installed[number][prefix] = next_hops
        for number, prefix in deletes:
            del self._installed[number][prefix]
        for place, error in failures.items():
            if error.errno not in _RACES and not is_already_gone(error):
                number, prefix = (
                    puts[place][:2] if place < len(puts) else deletes[place - len(puts)]
                )
                log.warning(
                    "route %s in table %d: %s",
                    prefix,
                    number,
                    error.strerror,
                    extra={"topic": "route"},
                )
