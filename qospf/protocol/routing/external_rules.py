"""Which of the host's routes the `[[external]]` entries redistribute."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile

from qospf.protocol.host import PrefixGroup
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.wire.address import IPV6_LINK_LOCAL, NOT_UNICAST, Prefix
from qospf.wire.exemptions import ANYWHERE

_NEVER = (*NOT_UNICAST, Prefix(0xA9FE0000, 16), IPV6_LINK_LOCAL)  # and link-local addresses


def rule_for(
    rules: Iterable[ExternalRule], prefix: Prefix, source: ExternalSource
) -> ExternalRule | None:
    """The first rule that redistributes this host route, if any."""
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
    """The group's prefixes that some rule redistributes, perhaps with repeats. Only the ranges that
    the rules name are scanned."""
    for rule in rules:
        if rule.source is ExternalSource.DEFAULT:
            yield from (p for p in islice(group.starting_at(ANYWHERE), 1) if not p.length)
        elif rule.source is source:
            for scope in rule.prefixes or [ANYWHERE]:
                inside = takewhile(scope.contains, group.starting_at(scope))
                yield from (prefix for prefix in inside if rule_for(rules, prefix, source))
