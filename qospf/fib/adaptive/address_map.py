"""An nftables map from prefixes to chains. Its ranges may not overlap, so they are cut to fit."""

from collections.abc import Iterator, Mapping

from qospf.wire.address import ALL_ONES, Prefix, format_address

_MULTICAST_AND_ABOVE = Prefix(0xE0000000, 3)


def flat_ranges(chains: Mapping[Prefix, str | None]) -> list[tuple[int, int, str]]:
    """The first and the last address of each. The longest prefix wins, and None leaves a gap."""
    ranges: list[tuple[int, int, str]] = []
    around: list[tuple[int, str | None]] = []  # the last address and chain of each open prefix
    position = 0

    def advance(end: int) -> None:
        nonlocal position
        while around and position < end:
            last, chain = around[-1]
            if position <= (stop := min(last, end - 1)):
                if chain and ranges and ranges[-1][1:] == (position - 1, chain):
                    ranges[-1] = ranges[-1][0], stop, chain
                elif chain:
                    ranges.append((position, stop, chain))
                position = stop + 1
            if position > last:
                around.pop()
        position = end

    for prefix, chain in sorted(chains.items()):
        advance(prefix.address)
        around.append((prefix.address | ALL_ONES ^ prefix.mask, chain))
    advance(ALL_ONES + 1)
    return ranges


def map_lines(name: str, chains: Mapping[Prefix, str | None]) -> Iterator[str]:
    """They must come after those of the chains."""
    elements = ", ".join(
        f"{format_address(first)}{f'-{format_address(last)}' * (last > first)} : goto {chain}"
        for first, last, chain in flat_ranges({**chains, _MULTICAST_AND_ABOVE: None})
    )
    yield f"map {name} {{ type ipv4_addr : verdict; flags interval;"
    if elements:
        yield f"elements = {{ {elements} }}"
    yield "}"
