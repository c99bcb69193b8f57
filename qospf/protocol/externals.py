"""The external routes that we originate, as LSAs (RFC 2328 12.4.4 and appendix E)."""

from typing import NamedTuple

from qospf.wire.address import ALL_ONES, Prefix


class External(NamedTuple):
    metric: int
    metric_type: int = 2
    forwarding_address: int = 0


def link_state_ids(prefixes: list[Prefix]) -> dict[Prefix, int]:
    """Prefixes with one address differ in host bits. A host route has none, so it chooses first."""
    ids: dict[Prefix, int] = {}
    taken: set[int] = set()
    for prefix in sorted(prefixes, key=lambda each: (each.length != 32, each.length)):
        last = prefix.address | ALL_ONES ^ prefix.mask
        candidates = (prefix.address, *range(last, max(prefix.address, last - 32), -1))
        if (free := next((each for each in candidates if each not in taken), None)) is not None:
            ids[prefix] = free
            taken.add(free)
    return ids
