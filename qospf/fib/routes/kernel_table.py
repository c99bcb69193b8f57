"""The cached copy of everyone else's routes in one of the kernel's tables.

Routes that differ only in their prefix have the same `Shape`, and form a group. A link event
affects whole groups, in the kernel and here, so it takes effect at once however many routes they
have.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice

from pyroute2.netlink import NLM_F_APPEND, NLM_F_REPLACE, rtnl

from qospf.fib.routes.messages import Shape
from qospf.fib.routes.prefix_array import PrefixArray, key_of, prefix_of
from qospf.fib.state import MAIN_TABLE
from qospf.protocol.host import HostRoute, HostTable, PrefixGroup
from qospf.protocol.output import NextHop
from qospf.protocol.routing.external_rules import prefixes_taken
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.wire.address import IPV4, IPV6, Family, Prefix
from qospf.wire.exemptions import ANYWHERE, MAX_EXEMPTIONS

SLICE = 500  # routes in one slice of work, which takes a few milliseconds

# By the kernel's route protocol. `ip route add` gives "boot".
_SOURCES = {
    rtnl.rt_proto["kernel"]: ExternalSource.CONNECTED,
    rtnl.rt_proto["boot"]: ExternalSource.STATIC,
    rtnl.rt_proto["static"]: ExternalSource.STATIC,
}

Need = tuple[str, int]  # what a route depends on: a "link", an "address" or a next-hop "object"
_BY_SOURCE: Need = "source", 1  # and a source-specific route, on the packet's source
_IPV6_DEFAULT_METRIC = 1024
_AUTOCONFIGURED = (rtnl.rt_proto["ra"], rtnl.rt_proto["dhcp"])


def _rank(shape: Shape) -> tuple[int, ...]:
    return -shape.tos, -shape.source.length, shape.source.address, shape.metric


def is_ambiguous(shapes: Sequence[Shape], shape: Shape, how: int | None) -> bool:
    """Whether `after_event` may be wrong for an IPv6 event.

    IPv6 merges routes of one metric into a multipath route if they have gateways. It describes the
    whole by its first next hop, but an event by the next hop that came or went. So only a new read
    tells what becomes of a route that has a rival of its own metric.
    """
    rivals = [each for each in shapes if _rank(each) == _rank(shape)]
    if not rivals or shape in rivals:
        return False
    return len(rivals) > 1 or not (how and how & NLM_F_REPLACE)


def after_event(shapes: Sequence[Shape], shape: Shape, how: int | None) -> list[Shape]:
    """A prefix's routes, best first, after `shape` was added with the netlink flags `how`, or was
    deleted if `how` is None.

    An event that the routes already reflect changes nothing, so events may be replayed over a dump.
    """

    def is_it(other: Shape) -> bool:
        if shape.next_hop_object:  # Its next hops may have changed meanwhile.
            return other._replace(next_hops=(), details=()) == shape._replace(
                next_hops=(), details=()
            )
        return other == shape

    if how is None:
        return [each for each in shapes if not is_it(each)]
    if any(map(is_it, shapes)):
        return [shape if is_it(each) else each for each in shapes]
    rank = _rank(shape)
    before = [each for each in shapes if _rank(each) < rank]
    equal = [each for each in shapes if _rank(each) == rank]
    after = [each for each in shapes if _rank(each) > rank]
    if how & NLM_F_REPLACE:
        return [*before, shape, *equal[1:], *after]
    return [*before, *([*equal, shape] if how & NLM_F_APPEND else [shape, *equal]), *after]


class Group:
    __slots__ = ("dead_hops", "flushed", "members", "number", "route", "shape")

    def __init__(self, shape: Shape, number: int) -> None:
        self.shape, self.number = shape, number
        self.members = PrefixArray()
        self.dead_hops: frozenset[NextHop] = frozenset()
        self.flushed = False
        self.route: HostRoute | None = None  # None if no ordinary packet takes it

    @property
    def source(self) -> ExternalSource:
        return _SOURCES.get(self.shape.protocol, ExternalSource.KERNEL)

    def needs(self) -> set[Need]:
        shape = self.shape
        needs = {("address", shape.own_address), ("object", shape.next_hop_object)}
        needs |= {_BY_SOURCE} if shape.source.length else set()
        return {need for need in needs if need[1]} | {("link", hop[0]) for hop in shape.next_hops}


class _Winners:
    """The prefixes for which a group has the best route."""

    def __init__(self, table: "KernelTable", group: Group) -> None:
        self._table, self._group = table, group

    def __len__(self) -> int:
        return len(self._group.members)

    def starting_at(self, prefix: Prefix) -> Iterator[Prefix]:
        members = self._group.members.starting_at(prefix)
        return (each for each in members if self._table.best(each) is self._group)


class KernelTable(HostTable):
    def __init__(self, our_metric: int, family: Family = IPV4) -> None:
        self._our_metric, self._family = our_metric, family
        self.prefixes = PrefixArray()  # tagged with the group of the first route
        self._further: dict[int, Sequence[Group]] = {}  # of prefixes that have several
        self._groups: dict[Shape, Group] = {}
        self._numbered: dict[int, Group] = {}
        self._free_numbers: list[int] = []
        self._fresh_numbers = count()
        self._needing: dict[Need, set[Group]] = {}
        self.version = 0
        self.changed: set[int] | None = None  # prefixes' keys; None until changes are tracked
        self._changed_groups: deque[tuple[Group, Iterator[list[Prefix]]]] = deque()

    def __len__(self) -> int:
        return len(self.prefixes)

    def __iter__(self) -> Iterator[Prefix]:
        return filter(self.best, self.prefixes)

    def best(self, prefix: Prefix) -> Group | None:
        return next((each for each in self._all_at(key_of(prefix)) if each.route), None)

    def get(self, prefix: Prefix, /) -> HostRoute | None:
        return group.route if (group := self.best(prefix)) else None

    def groups(self) -> Iterator[tuple[HostRoute, PrefixGroup]]:
        return ((each.route, _Winners(self, each)) for each in self._groups.values() if each.route)

    def displaces_ours(self, prefix: Prefix) -> bool:
        """Whether the host's route for the prefix keeps ours out: it has our metric, or ours would
        hide a route that wins whatever its metric."""
        return self.has_our_metric(prefix) or any(
            each.route and each.shape.metric > self._our_metric and self._always_wins(each)
            for each in self._all_at(key_of(prefix))
        )

    def _always_wins(self, group: Group) -> bool:
        """True of a connected network, and of a route that was given no metric. That one has the
        best metric in IPv4, but nearly the worst in IPv6. Autoconfigured routes are meant to yield.
        """
        shape = group.shape
        has_none = self._family is IPV6 and shape.metric == _IPV6_DEFAULT_METRIC
        return shape.connected or (has_none and shape.protocol not in _AUTOCONFIGURED)

    def by_source(self) -> tuple[tuple[Prefix, Prefix], ...]:
        """The destination and source of each source-specific route, up to one more than can be
        advertised."""
        groups = self._needing.get(_BY_SOURCE, ())
        found = {
            (p, group.shape.source)
            for group in groups
            for p in islice(group.members, MAX_EXEMPTIONS + 1)
        }
        return tuple(sorted(found)[: MAX_EXEMPTIONS + 1])

    def has_our_metric(self, prefix: Prefix) -> bool:
        return self.has_metric(prefix, self._our_metric)

    def has_metric(self, prefix: Prefix, metric: int) -> bool:
        shapes = self.shapes_at(key_of(prefix))
        return any(each.metric == metric and not each.is_selective for each in shapes)

    def links_taken_by(self, rules: Sequence[ExternalRule]) -> Iterator[int]:
        """The links of the routes that `rules` redistribute, or would if the links had carrier."""
        for group in self._groups.values() if rules else ():
            shape = group.shape
            if not (shape.is_selective or shape.throws) and any(
                prefixes_taken(rules, group.source, group.members)
            ):
                yield from (hop.link_index for hop in shape.next_hops)

    def shapes_at(self, key: int) -> list[Shape]:
        return [each.shape for each in self._all_at(key) if not each.flushed]

    def _all_at(self, key: int) -> Sequence[Group]:
        if (number := self.prefixes.tag_of(key)) is None:
            return ()
        return self._further.get(key) or (self._numbered[number],)

    def put(self, key: int, shapes: Iterable[Shape]) -> None:
        """Replaces all of a prefix's routes. `shapes` has the best first."""
        old = self._all_at(key)
        new = tuple([self._groups.get(shape) or self._add_group(shape) for shape in shapes])
        if new == old:
            return
        for group in new:
            group.members.put(key)
        for group in old:
            if group not in new:
                self._leave(group, key)
        if len(new) > 1:
            self._further[key] = new
        elif len(old) > 1:
            del self._further[key]
        if new:
            self.prefixes.put(key, new[0].number)
        else:
            self.prefixes.discard(key)
        self.version += 1
        if self.changed is not None:
            self.changed.add(key)

    def _add_group(self, shape: Shape) -> Group:
        number = self._free_numbers.pop() if self._free_numbers else next(self._fresh_numbers)
        group = self._groups[shape] = self._numbered[number] = Group(shape, number)
        group.route = self._meaning(group)
        for need in group.needs():
            self._needing.setdefault(need, set()).add(group)
        return group

    def _leave(self, group: Group, key: int) -> None:
        group.members.discard(key)
        if not group.members and self._numbered.get(group.number) is group:
            if not group.flushed:
                self._retire(group)
            del self._numbered[group.number]
            self._free_numbers.append(group.number)

    def _retire(self, group: Group) -> None:
        del self._groups[group.shape]
        for need in group.needs():
            self._needing[need].discard(group)
            if not self._needing[need]:
                del self._needing[need]

    def _meaning(self, group: Group) -> HostRoute | None:
        shape = group.shape
        live = tuple(hop for hop in shape.next_hops if hop not in group.dead_hops)
        is_dead = shape.next_hops and not live and shape.table == MAIN_TABLE
        if group.flushed or shape.throws or shape.is_selective or is_dead:
            return None
        floating = shape.metric > self._our_metric and not self._always_wins(group)
        return HostRoute(group.source, live, floating)

    def needing(self, need: Need) -> list[Group]:
        return list(self._needing.get(need, ()))

    def set_dead_hops(self, shape: Shape, dead_hops: frozenset[NextHop]) -> None:
        if (group := self._groups.get(shape)) and group.dead_hops != dead_hops:
            group.dead_hops = dead_hops
            self._regroup(group)

    def flush(self, group: Group) -> None:
        """Notes that the kernel has dropped all of the group's routes, without an event."""
        self._retire(group)
        group.flushed = True
        self._regroup(group)

    def _regroup(self, group: Group) -> None:
        group.route = self._meaning(group)
        self.version += 1
        if group.flushed or self.changed is not None:
            self._changed_groups.append((group, group.members.slices_within(ANYWHERE, SLICE)))

    @property
    def has_changes(self) -> bool:
        return bool(self.changed or self._changed_groups)

    def take_changes(self) -> set[Prefix]:
        """A slice of the prefixes whose routes have changed."""
        changed, room = set() if self.changed is None else self.changed, SLICE
        while self._changed_groups and len(changed) < SLICE and room > 0:
            group, slices = self._changed_groups[0]
            if not (prefixes := next(slices, [])):
                self._changed_groups.popleft()
            room -= len(prefixes)
            for key in map(key_of, prefixes):
                changed.add(key)
                if group.flushed:
                    self.put(key, self.shapes_at(key))
        return {prefix_of(changed.pop()) for _ in islice(range(len(changed)), 2 * SLICE)}
