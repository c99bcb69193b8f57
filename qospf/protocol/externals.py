"""The external routes that we originate, as LSAs (RFC 2328 12.4.4 and appendix E, RFC 3101 2.3)."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.wire.address import ALL_ONES, NOT_UNICAST, Prefix

DEFAULT_ROUTE = Prefix(0, 0)

_NEVER = (*NOT_UNICAST, Prefix(0xA9FE0000, 16))  # and link-local addresses


class External(NamedTuple):
    metric: int
    metric_type: int = 2
    forwarding_address: int = 0
    tag: int = 0


def chosen_externals(
    rules: Iterable[ExternalRule],
    kernel_routes: Mapping[Prefix, ExternalSource],
    inside: set[Prefix],
) -> dict[Prefix, External]:
    """The first rule that takes a prefix decides. `inside` are the subnets that OSPF runs on."""
    chosen: dict[Prefix, External] = {}
    for rule in rules:
        if rule.source is ExternalSource.DEFAULT:
            taken = [DEFAULT_ROUTE] if rule.always or DEFAULT_ROUTE in kernel_routes else []
        else:
            taken = [
                prefix
                for prefix, source in kernel_routes.items()
                if source is rule.source and prefix.length and prefix not in inside
                if not rule.prefixes or any(each.contains(prefix) for each in rule.prefixes)
                if not any(each.contains(prefix) for each in _NEVER)
            ]
        for prefix in taken:
            chosen.setdefault(prefix, External(rule.metric, rule.metric_type, 0, rule.tag))
    return chosen


def link_state_ids(prefixes: Iterable[Prefix]) -> dict[Prefix, int]:
    """Prefixes with one address differ in host bits. A host route has none, so it chooses first."""
    ids: dict[Prefix, int] = {}
    taken: set[int] = set()
    for prefix in sorted(prefixes, key=lambda each: (each.length != 32, each.length, each.address)):
        last = prefix.address | ALL_ONES ^ prefix.mask
        candidates = (prefix.address, *range(last, max(prefix.address, last - 32), -1))
        if (free := next((each for each in candidates if each not in taken), None)) is not None:
            ids[prefix] = free
            taken.add(free)
    return ids
