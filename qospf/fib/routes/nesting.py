"""A table that has only some of our prefixes would catch the packets for longer ones too."""

from collections.abc import Collection, Iterator

from qospf.wire.address import Prefix


def nested_in(scopes: Collection[Prefix], prefixes: Collection[Prefix]) -> Iterator[Prefix]:
    """Those of the `prefixes` that lie inside a shorter one of the `scopes`, perhaps twice."""
    for length in {prefix.length for prefix in scopes} - {32}:
        mask, starts = Prefix(0, length).mask, {p.address for p in scopes if p.length == length}
        yield from [p for p in prefixes if p.address & mask in starts and p.length > length]
