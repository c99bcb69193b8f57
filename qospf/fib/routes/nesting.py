"""Finds nested prefixes. A table with only some of our prefixes would catch longer ones too."""

from collections.abc import Collection, Iterator

from qospf.wire.address import Prefix


def nested_in(scopes: Collection[Prefix], prefixes: Collection[Prefix]) -> Iterator[Prefix]:
    """The `prefixes` that lie inside a shorter prefix of `scopes`. Some may be repeated."""
    for length, host_bits in {(p.length, p.host_bits) for p in scopes if not p.is_host}:
        starts = {p.address >> host_bits for p in scopes if p.length == length}
        yield from [p for p in prefixes if p.address >> host_bits in starts and p.length > length]
