"""Finds the flows that share packets with a new flow, where neither is the more specific.

Routers could not agree which of two such crossing flows a packet belongs to. Two narrow flows never
cross.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Generic, TypeVar

from qospf.wire.address import IPV6_BIT, Prefix
from qospf.wire.flow import Flow, Ports, Selector

Key = TypeVar("Key", bound=Hashable)

_Block = tuple[int, int]  # how many of a field's last bits are free, and what the others are
# Keyed by a block's two numbers; holds the next level, or at the end the selectors by key.
_Level = dict[int, dict[int, Any]]


def _around(ports: Ports) -> _Block:
    free = (ports[0] ^ ports[1]).bit_length()
    return free, ports[0] >> free


def _block_of(prefix: Prefix) -> _Block:
    free = prefix.host_bits if prefix.length else IPV6_BIT.bit_length()
    return free, prefix.address >> free


def _blocks(selector: Selector) -> list[_Block]:
    """For each field, the smallest aligned block that holds all its values."""
    destination, source, protocol, ports, source_ports, _ = selector
    prefixes = map(_block_of, (destination, source))
    return [(0, protocol) if protocol else (8, 0), *prefixes, _around(ports), _around(source_ports)]


def _overlapping(level: _Level, blocks: Sequence[_Block]) -> Iterator[Any]:
    if not blocks:
        yield level
        return
    own_free, own = blocks[0]
    for free, children in level.items():
        if (finer := own_free - free) <= 0:
            values: Sequence[int] = [own >> -finer]
        elif 1 << finer < len(children):
            values = range(own << finer, own + 1 << finer)
        else:
            values = [each for each in children if each >> finer == own]
        for value in filter(children.__contains__, values):
            yield from _overlapping(children[value], blocks[1:])


def _remove(level: Any, blocks: Sequence[_Block], key: Hashable) -> None:
    if not blocks:
        del level[key]
        return
    free, value = blocks[0]
    _remove(level[free][value], blocks[1:], key)
    if not level[free][value]:
        del level[free][value]
    if not level[free]:
        del level[free]


def explain_crossing(other: str, selector: Selector) -> str:
    return (
        f"reservation {other}, for {selector}, has some of the same packets, and neither is the "
        "more specific; narrow one of them"
    )


class FlowIndex(Generic[Key]):
    """A tree with a level for each field, as thousands of flows may differ in only one."""

    def __init__(self) -> None:
        self._root: _Level = {}
        self._wide = 0

    def add(self, key: Key, flow: Flow) -> None:
        level: Any = self._root
        for free, value in _blocks(selector := flow.selector):
            level = level.setdefault(free, {}).setdefault(value, {})
        level[key] = selector
        self._wide += flow.is_wide

    def remove(self, key: Key, flow: Flow) -> None:
        _remove(self._root, _blocks(flow.selector), key)
        self._wide -= flow.is_wide

    def crossing(self, flow: Flow) -> Iterator[tuple[Key, Selector]]:
        if self._wide or flow.is_wide:
            for near in _overlapping(self._root, _blocks(selector := flow.selector)):
                yield from (each for each in near.items() if selector.crosses(each[1]))
