"""Link State IDs in OSPFv3, where they only tell a router's LSAs of one type apart."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from itertools import count
from typing import Generic, TypeVar
from zlib import crc32

from qospf.wire.address import ALL_ONES, Prefix, pack_address

Name = TypeVar("Name", bound=Hashable)
Item = TypeVar("Item")


def preferred_id(prefix: Prefix) -> int:
    """A hash, so that a prefix has the same ID after a restart (RFC 5187 3.1) with none stored."""
    return crc32(pack_address(prefix.address), prefix.length)


def link_state_ids(prefixes: Iterable[Prefix], before: Mapping[Prefix, int]) -> dict[Prefix, int]:
    ids, taken = {}, set(before.values())
    for prefix in sorted(prefixes):
        if (link_id := before.get(prefix)) is None:
            link_id = preferred_id(prefix)
            while link_id in taken:
                link_id = (link_id + 1) & ALL_ONES
        ids[prefix] = link_id
        taken.add(link_id)
    return ids


class Parts(Generic[Name]):
    """Spreads a list over LSAs that each fit a packet, as FRR cannot read a larger one.

    An item stays in its LSA. If it moved, other routers could see it in neither for a moment.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._places: dict[Name, int] = {}

    def split(self, items: Mapping[Name, Item]) -> dict[int, list[Item]]:
        """The items, by the number of their part. Part 0 is always there, even if empty."""
        places = self._places = {n: self._places[n] for n in items if n in self._places}
        sizes = Counter(places.values())
        parts: dict[int, list[Item]] = {0: []}
        for name, item in items.items():
            if name not in places:
                places[name] = next(n for n in count() if sizes[n] < self._size)
                sizes[places[name]] += 1
            parts.setdefault(places[name], []).append(item)
        return parts
