"""Installs backup routes: a second route for a prefix, in the same table at the next metric.

The kernel uses the backup as soon as the primary route has no live next hop. Backups are not
urgent, so they are installed in slices after the primary routes. The exception is removal: a backup
is deleted before its primary route is.
"""

import errno
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from itertools import islice

from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.routes.kernel_table import SLICE
from qospf.fib.routes.messages import DISCARD, LINK_IS_GONE, delete_route, put_route
from qospf.fib.routes.own_table import UNSURE, over_links
from qospf.fib.routes.wanted import Table
from qospf.protocol.output import Backup, NextHops
from qospf.wire.address import Prefix

log = logging.getLogger(__name__)


def backup_route(backup: Backup) -> NextHops:
    """The next hops to install for a backup. Empty if it needs no route."""
    return backup.next_hops if backup.kind else DISCARD


class BackupRoutes:
    def __init__(
        self,
        netlink: Netlink,
        metric: int,
        has_place: Callable[[int, Prefix], bool],
        changed: Callable[[Iterable[int]], None],
    ) -> None:
        """`has_place` tells whether our primary route is installed, and `metric` is free.
        `changed` is told the tables that we have changed."""
        self._changed = changed
        self._netlink, self.metric, self._has_place = netlink, metric, has_place
        self._wanted: dict[int, Table] = {}
        self._own: defaultdict[int, Table] = defaultdict(dict)
        self._to_check: dict[int, set[Prefix]] = {}
        self._failed: dict[tuple[int, Prefix], int | None] = {}  # with the error's number
        self.version = 0

    def adopt(self, number: int, found: Table) -> None:
        """Keeps the backups that an earlier daemon left, until we have our own for that table."""
        self._own[number], self._wanted[number] = found, found.copy()

    def set(self, numbers: Callable[[int], bool], tables: Mapping[int, Table]) -> None:
        """Replaces the wanted backups of every table whose number passes the test `numbers`."""
        self._wanted = {n: each for n, each in self._wanted.items() if not numbers(n)} | {**tables}
        for number in filter(numbers, self._own.keys() | tables.keys()):
            wanted, own = tables.get(number, {}), self._own[number]
            self.check(number, (prefix for prefix, _ in wanted.items() ^ own.items()))

    def put(self, number: int, prefix: Prefix, next_hops: NextHops) -> None:
        """Installs one backup at once, or removes it if `next_hops` is empty."""
        if next_hops:
            self._wanted.setdefault(number, {})[prefix] = next_hops
        elif not self._wanted.get(number, {}).pop(prefix, None) and prefix not in self._own[number]:
            return
        self._settle(number, [prefix])

    def check(self, number: int, prefixes: Iterable[Prefix]) -> None:
        """Schedules a check of these prefixes' backups, as what they depend on may have changed."""
        wanted, own = self._wanted.get(number, {}), self._own[number]
        if (wanted or own) and (known := {p for p in prefixes if p in wanted or p in own}):
            self._to_check.setdefault(number, set()).update(known)

    def remove_under(self, routes: Iterable[tuple[int, Prefix]]) -> None:
        """Deletes the backups of routes that are about to be removed."""
        if doomed := [(n, prefix) for n, prefix in routes if self._own[n].pop(prefix, None)]:
            self._netlink.attempt([delete_route(*each, self.metric) for each in doomed])

    def doubt(self, number: int, prefixes: Iterable[Prefix]) -> None:
        unsure = dict.fromkeys(prefixes, UNSURE)
        self._own[number] |= unsure
        self.version += bool(unsure)
        self.check(number, unsure)

    def compare(self, number: int, found: Table) -> None:
        self.doubt(number, {prefix for prefix, _ in self._own[number].items() ^ found.items()})

    def doubt_links(self, links: Set[int]) -> None:
        """Rechecks the backups over these links, as the kernel has dropped their routes."""
        for number, own in self._own.items():
            self.doubt(number, over_links(own, links))

    def has(self, number: int, prefix: Prefix) -> bool:
        return self._own[number].get(prefix, UNSURE) is not UNSURE

    @property
    def has_work(self) -> bool:
        return bool(self._to_check)

    def work(self) -> None:
        for number, prefixes in list(islice(self._to_check.items(), 1)):
            some = [prefixes.pop() for _ in range(min(SLICE, len(prefixes)))]
            if not prefixes:
                del self._to_check[number]
            self._settle(number, some)

    def retry(self) -> None:
        for number, prefix in islice(self._failed, SLICE):
            self._to_check.setdefault(number, set()).add(prefix)

    def differences(self) -> Iterator[str]:
        for number in sorted(self._wanted.keys() | self._own.keys()):
            wanted, own = self._wanted.get(number, {}), self._own[number]
            touched = {prefix for prefix, _ in wanted.items() ^ own.items()}
            # A backup over a link that has gone is soon replaced.
            touched -= {
                p for (n, p), why in self._failed.items() if n == number and why in LINK_IS_GONE
            }
            touched -= self._to_check.get(number, set())
            if wrong := [p for p in touched if self._due(number, p) != own.get(p)]:
                yield (
                    f"{len(wrong)} backup route(s) in table {number} differ from what qospf "
                    f"computed, such as {min(wrong)}"
                )

    def _due(self, number: int, prefix: Prefix) -> NextHops | None:
        next_hops = self._wanted.get(number, {}).get(prefix)
        return next_hops if next_hops and self._has_place(number, prefix) else None

    def _settle(self, number: int, prefixes: list[Prefix]) -> None:
        own, messages = self._own[number], list[bytes]()
        changes: list[tuple[Prefix, NextHops | None]] = []
        for prefix in prefixes:
            new, old = self._due(number, prefix), own.get(prefix)
            # If unsure, delete and add: a replacement could overwrite a route of the host's.
            if old and (new is None or old is UNSURE):
                messages.append(
                    delete_route(number, prefix, self.metric, may_be_shared=old is UNSURE)
                )
                changes.append((prefix, None))
            if new and new != old:
                replace = bool(old) and old is not UNSURE
                messages.append(put_route(number, prefix, new, self.metric, replace=replace))
                changes.append((prefix, new))
        failed_before = {
            p for p in prefixes if self._failed and self._failed.pop((number, p), None)
        }
        self.version += bool(messages)
        errors = self._netlink.attempt(messages)
        self._changed([number] if messages else ())
        for place, (prefix, next_hops) in enumerate(changes):
            error = errors.get(place)
            if error and (next_hops or not is_already_gone(error)):
                own[prefix] = UNSURE
                self._failed[number, prefix] = error.errno
                is_expected = error.errno in (*LINK_IS_GONE, errno.EEXIST)
                if not (is_expected or prefix in failed_before):
                    text, why = "cannot change backup route %s in table %d: %s", error.strerror
                    log.warning(text, prefix, number, why, extra={"topic": "route"})
            elif next_hops:
                own[prefix] = next_hops
            else:
                del own[prefix]
