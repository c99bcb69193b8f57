"""Finding the flows that share packets with a new one, where neither is the more specific.

Routers could not agree which of two such flows a packet belongs to. Narrow flows never cross.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Generic, TypeVar

from qospf.wire.address import Prefix
from qospf.wire.flow import Flow, Selector

Key = TypeVar("Key", bound=Hashable)

_BUCKET_BITS = 5
_SEVERAL_BUCKETS = -1


def _buckets(selector: Selector) -> range:
    low, high = selector.ports
    return range(low >> _BUCKET_BITS, (high >> _BUCKET_BITS) + 1)


def _bucket(selector: Selector) -> int:
    return buckets[0] if len(buckets := _buckets(selector)) <= 2 else _SEVERAL_BUCKETS


def explain_crossing(other: str, selector: Selector) -> str:
    return (
        f"reservation {other}, for {selector}, has some of the same packets, and neither is the "
        "more specific; narrow one of them"
    )


class FlowIndex(Generic[Key]):
    """By destination, and then by the ports there, as thousands of flows may go to one host."""

    def __init__(self) -> None:
        self._flows: dict[Prefix, dict[int, dict[Key, Selector]]] = {}
        self._lengths = Counter[int]()  # of the destinations
        self._wide = 0

    def add(self, key: Key, flow: Flow) -> None:
        selector = flow.selector
        buckets = self._flows.setdefault(selector.destination, {})
        buckets.setdefault(_bucket(selector), {})[key] = selector
        self._lengths[flow.destination_length] += 1
        self._wide += flow.is_wide

    def remove(self, key: Key, flow: Flow) -> None:
        selector = flow.selector
        buckets, bucket = self._flows[selector.destination], _bucket(selector)
        del buckets[bucket][key]
        if not buckets[bucket]:
            del buckets[bucket]
        if not buckets:
            del self._flows[selector.destination]
        self._lengths[flow.destination_length] -= 1
        self._wide -= flow.is_wide

    def crossing(self, flow: Flow) -> Iterator[tuple[Key, Selector]]:
        if not (self._wide or flow.is_wide):
            return
        selector = flow.selector
        reach = _buckets(selector)
        # A flow in the bucket before may reach into the first.
        near = _SEVERAL_BUCKETS, *range(max(0, reach[0] - 1), reach.stop)[:4]
        for destination in self._overlapping(selector.destination):
            buckets = self._flows.get(destination, {})
            for bucket in near if len(reach) <= 3 else list(buckets):
                for key, other in buckets.get(bucket, {}).items():
                    if selector.crosses(other):
                        yield key, other

    def _overlapping(self, prefix: Prefix) -> Iterator[Prefix]:
        lengths = [length for length, count in self._lengths.items() if count]
        yield from (Prefix.holding(prefix.address, n) for n in lengths if n <= prefix.length)
        if any(length > prefix.length for length in lengths):
            yield from (each for each in self._flows if each != prefix and prefix.contains(each))
