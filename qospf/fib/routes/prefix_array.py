"""A sorted array of prefixes, at eight bytes each in IPv4, for tables of a million routes.

A dict would take 20 times the memory, and stall the event loop whenever it grew or the garbage
collector walked it. Nor could a dict list the prefixes inside another. IPv6's keys do not fit
an array, so they are held in lists.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterator, MutableSequence, Set
from itertools import islice, takewhile

from qospf.wire.address import IPV6_BIT, Prefix

TAG_BITS = 24
_TAGS = (1 << TAG_BITS) - 1
END = IPV6_BIT << 33  # beyond every key
_LARGEST_CHUNK = 2048
_FEW = 200


def key_of(prefix: Prefix) -> int:
    """Keys sort as prefixes do."""
    return prefix[0] << 32 | prefix[1] << TAG_BITS


def prefix_of(key: int) -> Prefix:
    return Prefix(key >> 32, key >> TAG_BITS & 255)


def end_of(prefix: Prefix) -> int:
    """The first address after the prefix."""
    return prefix.address + (1 << prefix.host_bits)


class PrefixArray:
    """A sorted set of one family's prefix keys, each with a small tag. It must not change while
    iterated."""

    __slots__ = ("_chunks", "_count", "_few", "_lasts")

    def __init__(self) -> None:
        self._chunks: list[MutableSequence[int]] = []
        self._lasts: list[int] = []  # the last key of each chunk
        self._count = 0
        self._few: set[Prefix] | None = None  # a cached copy for `among`, while the array is small

    def __len__(self) -> int:
        return self._count

    def __contains__(self, prefix: Prefix) -> bool:
        return self.tag_of(key_of(prefix)) is not None

    def tag_of(self, key: int) -> int | None:
        if (number := bisect_left(self._lasts, key)) == len(self._lasts):
            return None
        chunk = self._chunks[number]
        tag = chunk[bisect_left(chunk, key)] - key
        return tag if tag <= _TAGS else None

    def put(self, key: int, tag: int = 0) -> None:
        chunks, lasts = self._chunks, self._lasts
        if not lasts or key > lasts[-1]:  # as in a dump, which is sorted
            if not lasts or len(chunks[-1]) >= _LARGEST_CHUNK:
                chunks.append([] if key >> 64 else array("Q"))
                lasts.append(key)
            chunks[-1].append(key | tag)
            lasts[-1] = key
        else:
            chunk = chunks[number := bisect_left(lasts, key)]
            if chunk[place := bisect_left(chunk, key)] - key <= _TAGS:
                chunk[place] = key | tag
                return
            chunk.insert(place, key | tag)
            if len(chunk) > _LARGEST_CHUNK:
                chunks[number : number + 1] = chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]
                lasts.insert(number, chunks[number][-1] & ~_TAGS)
        self._count, self._few = self._count + 1, None

    def discard(self, key: int) -> None:
        if self.tag_of(key) is None:
            return
        chunk = self._chunks[number := bisect_left(self._lasts, key)]
        del chunk[bisect_left(chunk, key)]
        self._count, self._few = self._count - 1, None
        if chunk:
            self._lasts[number] = chunk[-1] & ~_TAGS
        else:
            del self._chunks[number], self._lasts[number]

    def keys_from(self, key: int) -> Iterator[int]:
        for number in range(bisect_left(self._lasts, key), len(self._lasts)):
            chunk = self._chunks[number]
            for place in range(bisect_left(chunk, key), len(chunk)):
                yield chunk[place] & ~_TAGS

    def starting_at(self, prefix: Prefix) -> Iterator[Prefix]:
        return map(prefix_of, self.keys_from(key_of(prefix)))

    def __iter__(self) -> Iterator[Prefix]:
        return map(prefix_of, self.keys_from(0))

    def slices_within(self, scope: Prefix, size: int) -> Iterator[list[Prefix]]:
        """The prefixes inside `scope`, in slices. The array may change between slices."""
        start, end = key_of(scope), end_of(scope) << 32 if scope.length else END
        while keys := list(islice(takewhile(end.__gt__, self.keys_from(start)), size)):
            yield list(map(prefix_of, keys))
            start = keys[-1] + _TAGS + 1

    def among(self, prefixes: Set[Prefix]) -> set[Prefix]:
        """The intersection with `prefixes`, found by going through the smaller of the two."""
        if self._count <= _FEW:
            self._few = set(self) if self._few is None else self._few
            return self._few & prefixes
        if self._count < len(prefixes):
            return {prefix for prefix in self if prefix in prefixes}
        return {prefix for prefix in prefixes if prefix in self}
