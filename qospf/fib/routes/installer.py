"""Installs the wanted routes in the main table, the class tables and the flows' tables.

A change looks only at the prefixes that it touches. Work that may take long becomes a job, and
`work` does one slice of it at a time.
"""

import errno
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import islice

from qospf.fib.netlink import Netlink, is_already_gone
from qospf.fib.routes.backups import BackupRoutes
from qospf.fib.routes.follower import Follower
from qospf.fib.routes.kernel_table import SLICE
from qospf.fib.routes.messages import (
    DISCARD,
    LINK_IS_GONE,
    THROW,
    Shape,
    delete_any_route,
    delete_route,
    list_routes,
    put_route,
    sift_route,
)
from qospf.fib.routes.own_table import UNSURE, OwnTable, over_links
from qospf.fib.routes.prefix_array import PrefixArray, key_of
from qospf.fib.routes.table_read import TableRead
from qospf.fib.routes.wanted import Table, WantedRoutes
from qospf.fib.state import FIRST_FLOW_TABLE, MAIN_TABLE, OUR_TABLES, ROUTE_PROTOCOL, TURN_TABLES
from qospf.protocol.output import NextHops, RoutingTable
from qospf.wire.address import IPV4, IPV6, Family, Prefix
from qospf.wire.exemptions import ANYWHERE

log = logging.getLogger(__name__)

_Change = tuple[int, Prefix, NextHops | None, bool]  # the flag: whether the kernel may have a route
_FEW_ROUTES = 5000  # Up to this many routes of the host can be read in one go.


def _is_class(number: int) -> bool:
    return MAIN_TABLE < number < FIRST_FLOW_TABLE


class Routes:
    def __init__(self, netlink: Netlink, metric: int, family: Family = IPV4) -> None:
        self._netlink, self._metric, self._default = netlink, metric, family.default_route
        self.follower = Follower(netlink.port, metric, family)
        self.host_routes = self.follower.main
        self.wanted = WantedRoutes(self.host_routes, family)
        self._own: defaultdict[int, OwnTable] = defaultdict(OwnTable)
        self.backups = BackupRoutes(
            netlink, metric + 1, self._has_place_for_backup, self.follower.note_own_changes
        )
        self._links_used: set[int] = set()
        self._jobs: dict[object, Iterator[object]] = {}
        # Class routes that are held back until the many throws under them are installed.
        self._held: defaultdict[int, set[Prefix]] = defaultdict(set)
        self._is_adopting = True
        self._strays: set[tuple[Prefix, Shape]] = set()  # marked as ours, but not made by us
        self._damaged: defaultdict[int, set[Prefix]] = defaultdict(set)
        self._reset_links: set[int] = set()
        self._failed: set[tuple[int, Prefix]] = set()
        self.version = 0  # rises with each change that we send to the kernel

    def start(self) -> Iterator[None]:
        """Reads the routing tables in slices, and adopts leftover routes. Raises if it cannot."""
        follower = self.follower
        for messages, _ in self._netlink.dump_in_slices(
            list_routes(follower.family, ROUTE_PROTOCOL)
        ):
            for _, state in map(sift_route, messages):
                if (
                    state
                    and state.shape.protocol == ROUTE_PROTOCOL
                    and state.shape.table in OUR_TABLES
                ):
                    follower.follow(state.shape.table)
            yield
        unread = set(follower.tables)
        while unread:
            follower.hear()
            follower.read_on(rested=False)
            if follower.failure:
                raise OSError(errno.EIO, follower.failure)
            for number, read in follower.finished:
                unread.discard(number)
                self._adopt(number, read)
            follower.finished.clear()
            yield
        self.host_routes.changed = set()

    def _adopt(self, number: int, read: TableRead) -> None:
        self._own[number] = own = read.own
        own.adopted = set(own.routes) if number < FIRST_FLOW_TABLE else set()
        self.backups.adopt(number, read.backups)
        self.backups.check(number, read.backups)
        self._strays.update(read.strays)
        self._links_used.update(hop[0] for hops in set(own.routes.values()) for hop in hops)

    def set(self, table: RoutingTable) -> None:
        wanted, before, exempt_before = self.wanted, self.wanted.tables, self.wanted.exempt
        wanted.set(table)
        touched: dict[int, Set[Prefix]] = {}
        for number in wanted.tables.keys() | self._own.keys():
            touched[number] = set() if number in TURN_TABLES else self._differing(number)
        # A floating route of the host's counts only while we have none for its prefix.
        for_all = (
            self.host_routes.prefixes.among(touched[MAIN_TABLE]) | exempt_before | wanted.exempt
        )
        for number in filter(_is_class, touched):
            touched[number] |= for_all | self._uncovered_or_covered(number, before.get(number, {}))
        self._settle(touched)

    def set_turns(self, tables: dict[int, Table]) -> None:
        before, touched = self.wanted.tables, {}
        self.wanted.set_turns(tables)
        for number in filter(TURN_TABLES.__contains__, tables.keys() | self._own.keys()):
            old, self._own[number].adopted = before.get(number, {}), set()
            touched[number] = self._differing(number) | old.keys() | self.wanted.exempt
            touched[number] |= self._uncovered_or_covered(number, old)
        self._settle(touched)

    def _differing(self, number: int) -> Set[Prefix]:
        routes, own = self.wanted.tables.get(number, {}), self._own[number]
        self.follower.follow(number)
        if own.adopted:
            own.adopted -= routes.keys()
        return {prefix for prefix, _ in routes.items() ^ own.routes.items()}

    def has(self, number: int, prefix: Prefix) -> bool:
        """Whether we have installed a route for the prefix, other than a blackhole or a throw."""
        return number in self._own and self._own[number].routes.get(prefix, DISCARD) != DISCARD

    def _has_place_for_backup(self, number: int, prefix: Prefix) -> bool:
        if not self.has(number, prefix):
            return False
        return number != MAIN_TABLE or not self.host_routes.has_metric(prefix, self.backups.metric)

    def _uncovered_or_covered(self, number: int, before: Table) -> Set[Prefix]:
        """The prefixes whose throws may need to change: the host's prefixes under a new class
        route, and the throws under a removed one. Where they are many, a job handles them instead.
        """
        routes, held = self.wanted.tables.get(number, {}), self._held[number]
        if routes.keys() == before.keys():
            return frozenset()
        came, went = routes.keys() - before.keys(), before.keys() - routes.keys()
        held -= went
        came -= {self._default} if self.wanted.default_comes_last else set()
        found: set[Prefix] = set()
        for scopes, under in ((came, self.host_routes.prefixes), (went, self._own[number].throws)):
            if len(under) <= len(scopes):
                found.update(under)
                continue
            for scope in scopes:
                inside = next(under.slices_within(scope, SLICE), [])
                if len(inside) < SLICE:
                    found.update(inside)
                    continue
                self._jobs[number, scope] = self._sweep(number, under, scope)
                around = (each for each in scope.covering() if each in before and each in routes)
                if scope in came and held.issuperset(around):
                    held.add(scope)
        return found

    def _sweep(self, number: int, prefixes: PrefixArray, scope: Prefix) -> Iterator[None]:
        for each in prefixes.slices_within(scope, SLICE):
            self._settle({number: set(each)})
            yield
        if prefixes is self.host_routes.prefixes:
            released = set(filter(scope.contains, self._held[number]))
            self._held[number] -= released
            self._settle({number: released})

    @property
    def are_many(self) -> bool:
        """Whether the host has too many routes to read in one go, as with a BGP table."""
        return len(self.host_routes) > _FEW_ROUTES

    def note_default_comes_last(self) -> None:
        """Our rules now try a class's default route last, so the throws under it can go."""
        self.wanted.default_comes_last = True
        for number in filter(_is_class, self.wanted.tables):
            self._held[number].discard(self._default)
            self._settle({number: {self._default}})
            throws = self._own[number].throws
            self._jobs[number, self._default] = self._sweep(number, throws, ANYWHERE)

    def put_flow_route(self, number: int, prefix: Prefix, next_hops: NextHops) -> None:
        self.follower.follow(number)
        self.wanted.tables.setdefault(number, {})[prefix] = next_hops
        if (old := self._own[number].routes.get(prefix)) != next_hops:
            self._change([(number, prefix, next_hops, old is not None)])

    def delete_flow_route(self, number: int, prefix: Prefix) -> None:
        self.wanted.tables.get(number, {}).pop(prefix, None)
        self._settle({number: {prefix}})

    def drop_adopted(self) -> None:
        self._is_adopting = False
        self._delete_strays()
        for number, own in list(self._own.items()):
            adopted, own.adopted = own.adopted, set()
            self._settle({number: adopted})
            self._begin(("adopted", number), self._sweep(number, own.throws, ANYWHERE))

    def work(self) -> Set[Prefix]:
        """Does one slice of each pending task. Returns the prefixes for which the host's own routes
        have changed."""
        follower = self.follower
        follower.hear()
        if not self.host_routes.has_changes:
            follower.read_on()
        self._take_news()
        for table in follower.tables.values():
            if table.has_changes and table is not self.host_routes:
                table.take_changes()
        if changed := self.host_routes.take_changes():
            self._settle({n: changed for n in self.wanted.tables if n < FIRST_FLOW_TABLE})
            self.backups.check(MAIN_TABLE, changed)
        self.backups.work()
        for name, job in list(islice(self._jobs.items(), 1)):
            del self._jobs[name]  # It goes to the back of the queue.
            if next(job, self) is not self:
                self._jobs.setdefault(name, job)
        return changed

    def _begin(self, name: object, job: Iterator[None]) -> None:
        """Starts a job. The first slice, which is the whole of a small job, is done at once."""
        next(job, None)
        self._jobs[name] = job

    def next_work_at(self) -> float | None:
        follower = self.follower
        behind = self._jobs or follower.finished or not follower.listener.is_drained
        if (
            behind
            or self.backups.has_work
            or any(table.has_changes for table in follower.tables.values())
        ):
            return 0
        return follower.next_read_at()

    def _take_news(self) -> None:
        follower = self.follower
        for prefix, shape, added in follower.tampered:
            own, is_backup = self._own[shape.table], shape.metric == self.backups.metric
            if shape.protocol == ROUTE_PROTOCOL:
                (self._strays.add if added else self._strays.discard)((prefix, shape))
            elif own.get(prefix) is None or (
                is_backup and not self.backups.has(shape.table, prefix)
            ):
                continue
            else:  # Our own change may since have replaced their route.
                follower.read_again([shape.table])
            if shape.metric == self._metric:
                self._doubt(shape.table, [prefix])
            elif is_backup and not (added and shape.protocol == ROUTE_PROTOCOL):
                self.backups.doubt(shape.table, [prefix])
        if follower.reset_links:
            self.backups.doubt_links(follower.reset_links)
        self._reset_links |= follower.reset_links & self._links_used
        for number, read in follower.finished:
            self._strays.update(read.strays)
            self.backups.compare(number, read.backups)
            if number in self._own or read.own.routes or read.own.throws:
                self._begin(("compare", number), self._compare(number, read.own))
        for news in (follower.tampered, follower.reset_links, follower.finished):
            news.clear()

    def _compare(self, number: int, found: OwnTable) -> Iterator[None]:
        for prefixes in self._own[number].differences(found):
            self._doubt(number, prefixes)
            yield

    def _doubt(self, number: int, prefixes: Iterable[Prefix]) -> None:
        own = self._own[number]
        for prefix in prefixes:
            if own.routes.get(prefix) is not UNSURE:
                own.put(prefix, UNSURE)
                self._damaged[number].add(prefix)

    def _intruders(self) -> Iterator[tuple[Prefix, Shape]]:
        """Other programs' routes in the tables that we use, apart from the main table."""
        for number in self.wanted.tables.keys() - {MAIN_TABLE}:
            table = self.follower.follow(number)
            for prefix in table.prefixes:
                yield from ((prefix, shape) for shape in table.shapes_at(key_of(prefix)))

    @property
    def needs_repair(self) -> bool:
        strays = self._strays and not self._is_adopting
        return bool(self._damaged or self._reset_links or strays or any(self._intruders()))

    def repair(self) -> int:
        """Undoes others' changes. Returns how many routes they had removed, changed or added."""
        intruders = list(self._intruders())
        self._netlink.attempt([delete_any_route(*each) for each in intruders])
        self.follower.read_again({shape.table for _, shape in intruders})
        for prefix, shape in intruders:
            self.follower.tables[shape.table].put(key_of(prefix), ())
        self._delete_strays()
        damaged, self._damaged = self._damaged, defaultdict(set)
        links, self._reset_links = self._reset_links, set()
        count = len(intruders) + sum(map(len, damaged.values()))
        for number, own in self._own.items() if links else ():
            lost = over_links(own.routes, links)
            own.routes |= dict.fromkeys(lost, UNSURE)
            damaged[number].update(lost)
        for number, prefixes in damaged.items():
            self._begin(object(), self._settle_in_slices(number, list(prefixes)))
        return count

    def _delete_strays(self) -> None:
        if self._is_adopting:
            return
        strays, self._strays = self._strays, set()
        self._netlink.attempt([delete_any_route(*each) for each in strays])
        if self.follower.family is IPV6:  # A stray may have hidden a route that was merged with it.
            self.follower.read_again({shape.table for _, shape in strays})
        for prefix, shape in strays:
            if shape.metric == self._metric:  # The deletion may have hit our real route instead.
                self._own[shape.table].put(prefix, UNSURE)
                self._settle({shape.table: {prefix}})
            elif shape.metric == self.backups.metric:
                self.backups.doubt(shape.table, [prefix])

    def _settle_in_slices(self, number: int, prefixes: list[Prefix]) -> Iterator[None]:
        for start in range(0, len(prefixes), SLICE):
            self._settle({number: set(prefixes[start : start + SLICE])})
            yield

    def retry(self) -> None:
        """Retries one slice of the route changes that the kernel refused."""
        tried = list(islice(self._failed, SLICE))
        touched: defaultdict[int, set[Prefix]] = defaultdict(set)
        for number, prefix in tried:
            touched[number].add(prefix)
        self._failed -= set(tried) - self._settle(touched)
        self.backups.retry()

    def differences(self) -> Iterator[str]:
        """How the routes differ from those wanted. Small tables are read afresh, and large ones are
        judged by the cached kernel state."""
        follower = self.follower
        if sum(map(len, follower.tables.values())) <= _FEW_ROUTES:
            follower.read_again(follower.tables)
            for _ in range(_FEW_ROUTES):
                if follower.is_reading and not follower.failure:
                    follower.read_on(rested=False)
            self._take_news()
        if follower.failure:
            yield f"routing {follower.failure}"
        for number, own in sorted(self._own.items()):
            routes = self.wanted.tables.get(number, {})
            touched = {prefix for prefix, _ in routes.items() ^ own.routes.items()}
            touched.update(prefix for each, prefix in self._failed if each == number)
            wrong = [prefix for _, prefix, _, _ in self._changes(number, touched)]
            if number == MAIN_TABLE:
                wrong += filter(self.host_routes.has_our_metric, touched & routes.keys())
            if wrong := wrong + list(self._held[number]):
                yield (
                    f"{len(wrong)} route(s) in table {number} differ from what qospf computed, "
                    f"such as {min(wrong)}"
                )
        yield from self.backups.differences()
        for prefix, shape in self._intruders():
            yield f"something else has added the route {prefix} to qospf's table {shape.table}"

    def clear(self) -> None:
        self.follower.hear()
        self._take_news()
        self._is_adopting, self._jobs = False, {}
        self.wanted.tables, self.wanted.exempt = {}, set()
        self._held.clear()
        self._delete_strays()
        self.backups.set(bool, {})
        while self.backups.has_work:
            self.backups.work()
        for number, own in self._own.items():
            own.adopted = set()
            self._settle({number: set(own.routes)})
            for prefixes in own.throws.slices_within(ANYWHERE, SLICE):
                self._settle({number: set(prefixes)})

    def _changes(self, number: int, prefixes: Set[Prefix]) -> Iterator[_Change]:
        own, routes, held = (
            self._own[number],
            self.wanted.tables.get(number, {}),
            self._held[number],
        )
        contested, thrown = self.wanted.contested(number, prefixes), own.throws.among(prefixes)
        for prefix in prefixes:
            new = self.wanted.at(number, prefix) if prefix in contested else routes.get(prefix)
            old = THROW if prefix in thrown else own.routes.get(prefix)
            if new == old or (new and prefix in held):
                continue
            # An adopted route still needs the throws under it.
            if new is None and own.adopted and (old == THROW or prefix in own.adopted):
                continue
            yield number, prefix, new, old is not None

    def _settle(self, touched: Mapping[int, Set[Prefix]]) -> Set[tuple[int, Prefix]]:
        changes = [each for n, prefixes in touched.items() for each in self._changes(n, prefixes)]
        # A throw is added before the routes that cover it, and deleted after them.
        own = self._own
        first = [each for each in changes if each[2] == THROW]
        last = [each for each in changes if each[2] is None]
        last.sort(key=lambda each: each[1] not in own[each[0]].routes)
        return self._change([*first, *(each for each in changes if each[2]), *last])

    def _change(self, changes: list[_Change]) -> Set[tuple[int, Prefix]]:
        """Sends the changes to the kernel. Returns the table and prefix of each that failed."""
        metric, own = self._metric, self._own
        self.backups.remove_under(each[:2] for each in changes if not each[2] or each[2] == DISCARD)
        messages = [
            delete_route(number, prefix, metric, may_be_shared=own[number].is_unsure(prefix))
            if next_hops is None
            else put_route(number, prefix, next_hops, metric, replace=replace)
            for number, prefix, next_hops, replace in changes
        ]
        errors, failed = self._netlink.attempt(messages), set()
        self.version += bool(messages)
        self.follower.note_own_changes(each[0] for each in changes)
        if self.follower.family is IPV6:  # What is left of a route that was merged with ours?
            gone = (each[1] for each in changes if each[0] == MAIN_TABLE and each[2] is None)
            self.follower.read_again([MAIN_TABLE] * any(map(self.host_routes.has_our_metric, gone)))
        added: defaultdict[int, list[Prefix]] = defaultdict(list)
        self._links_used.update(h[0] for hops in {each[2] for each in changes} for h in hops or ())
        for place, (number, prefix, next_hops, replace) in enumerate(changes):
            error = errors.get(place)
            if error and not (next_hops is None and is_already_gone(error)):
                failed.add((number, prefix))
                self._note_failure(number, prefix, error)
            elif next_hops and (not replace or prefix not in own[number].routes):
                if replace:  # It has replaced a throw.
                    own[number].throws.discard(key_of(prefix))
                own[number].routes[prefix] = next_hops
                added[number].append(prefix)
            else:
                own[number].put(prefix, next_hops)
        for number, prefixes in added.items():
            self.backups.check(number, prefixes)
        return failed

    def _note_failure(self, number: int, prefix: Prefix, error: OSError) -> None:
        if error.errno == errno.ENOBUFS:
            self._own[number].put(prefix, UNSURE)
        if (number, prefix) in self._failed:
            return
        self._failed.add((number, prefix))
        if error.errno == errno.EEXIST:  # The table has a route that our cache lacks.
            self.follower.read_again([number])
        if error.errno not in LINK_IS_GONE:
            text = "cannot change route %s in table %d: %s"
            log.warning(text, prefix, number, error.strerror, extra={"topic": "route"})
