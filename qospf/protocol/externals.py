"""The external routes that we originate (RFC 2328 12.4.4 and appendix E, RFC 3101 2.3)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

from qospf.protocol.host import PrefixGroup
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.wire.address import ALL_ONES, NOT_UNICAST, Prefix

DEFAULT_ROUTE = Prefix(0, 0)

_NEVER = (*NOT_UNICAST, Prefix(0xA9FE0000, 16))  # and link-local addresses


class External(NamedTuple):
    metric: int
    metric_type: int = 2
    forwarding_address: int = 0
    tag: int = 0


def rule_for(
    rules: Iterable[ExternalRule], prefix: Prefix, source: ExternalSource
) -> ExternalRule | None:
    """The first that takes a route of the host."""
    for rule in rules:
        if not prefix.length:
            if rule.source is ExternalSource.DEFAULT:
                return rule
        elif rule.source is source and (
            not rule.prefixes or any(each.contains(prefix) for each in rule.prefixes)
        ):
            return None if any(each.contains(prefix) for each in _NEVER) else rule
    return None


def prefixes_taken(
    rules: Sequence[ExternalRule], source: ExternalSource, group: PrefixGroup
) -> Iterator[Prefix]:
    """Those of a group that some rule takes, perhaps twice. It looks only where the rules do."""
    for rule in rules:
        if rule.source is ExternalSource.DEFAULT:
            yield from (p for p in islice(group.starting_at(DEFAULT_ROUTE), 1) if not p.length)
        elif rule.source is source:
            for scope in rule.prefixes or [DEFAULT_ROUTE]:
                inside = takewhile(scope.contains, group.starting_at(scope))
                yield from (prefix for prefix in inside if rule_for(rules, prefix, source))


def link_state_ids(prefixes: Iterable[Prefix], before: Mapping[Prefix, int]) -> dict[Prefix, int]:
    """Prefixes with one address differ in host bits, and each keeps the ID that it had `before`.

    Only a host route, which has no choice, takes another's.
    """
    ordered = sorted(prefixes, key=lambda each: (each.length, each.address))
    ids = {prefix: prefix.address for prefix in ordered if prefix.length == 32}
    taken = set(ids.values())
    ids |= {p: before[p] for p in ordered if p in before and before[p] not in taken}
    taken.update(before.values())
    for prefix in ordered:
        if prefix not in ids:
            last = prefix.address | ALL_ONES ^ prefix.mask
            candidates = (prefix.address, *range(last, max(prefix.address, last - 32), -1))
            free = next((each for each in candidates if each not in taken), None)
            if free is None:  # Then one that another prefix has just given up will have to do.
                free = min(set(candidates) - set(ids.values()), default=None)
            if free is not None:
                ids[prefix] = free
                taken.add(free)
    return ids
