"""Builds an nftables map from prefixes. Its ranges may not overlap, so nested ones are cut up."""

from collections.abc import Iterator, Mapping

from qospf.fib.nft_syntax import SYNTAX
from qospf.fib.steering.classifying import IPV6_ON_LINK
from qospf.wire.address import IPV4, IPV6, IPV6_BIT, Family, Prefix, format_address

_MULTICAST_AND_ABOVE = Prefix(0xE0000000, 3)
_NEVER_ROUTED = {IPV4: (_MULTICAST_AND_ABOVE,), IPV6: IPV6_ON_LINK}
_BEYOND_ALL_ADDRESSES = 2 * IPV6_BIT


def flat_ranges(values: Mapping[Prefix, str | None]) -> list[tuple[int, int, str]]:
    """Disjoint ranges as (first address, last address, value). The longest prefix wins, and a value
    of None leaves a gap."""
    ranges: list[tuple[int, int, str]] = []
    around: list[tuple[int, str | None]] = []  # the last address and value of each open prefix
    position = 0

    def advance(end: int) -> None:
        nonlocal position
        while around and position < end:
            last, value = around[-1]
            if position <= (stop := min(last, end - 1)):
                if value and ranges and ranges[-1][1:] == (position - 1, value):
                    ranges[-1] = ranges[-1][0], stop, value
                elif value:
                    ranges.append((position, stop, value))
                position = stop + 1
            if position > last:
                around.pop()
        position = end

    for prefix, value in sorted(values.items()):
        advance(prefix.address)
        around.append((prefix.address | (1 << prefix.host_bits) - 1, value))
    advance(_BEYOND_ALL_ADDRESSES)
    return ranges


def map_lines(
    name: str, kind: str, values: Mapping[Prefix, str | None], family: Family
) -> Iterator[str]:
    """The lines that declare the map. They must follow the chains or counters that it names."""
    elements = ", ".join(
        f"{format_address(first)}{f'-{format_address(last)}' * (last > first)} : {value}"
        for first, last, value in flat_ranges({**values, **dict.fromkeys(_NEVER_ROUTED[family])})
    )
    yield f"map {name} {{ type {SYNTAX[family].address_type} : {kind}; flags interval;"
    if elements:
        yield f"elements = {{ {elements} }}"
    yield "}"
