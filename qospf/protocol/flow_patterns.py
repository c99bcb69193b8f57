"""Turns a flow into hash-table keys, so that the cost per packet does not grow with the flows.

Flows of one shape share a table. A range of ports becomes aligned blocks of 1, 16, 256 or 4,096, so
all ranges together need only four shapes. If one flow contains another, then for each of their
packets the inner one's shape is at least as exact in every field. So the kernel tries the shapes
from the most exact, and the more specific flow wins.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from qospf.wire.address import IPV4, IPV6, Family
from qospf.wire.flow import Flow, Ports

_ANY_DSCP = -1


class Shape(NamedTuple):
    """How many leading bits of each field count, and the values that all its flows have."""

    destination_bits: int
    source_bits: int
    port_bits: int
    source_port_bits: int
    protocol: int
    dscp: int
    address_bits: int = IPV4.bits

    @property
    def family(self) -> Family:
        return IPV6 if self.address_bits == IPV6.bits else IPV4

    @property
    def has_dscp(self) -> bool:
        return self.dscp != _ANY_DSCP

    @property
    def exactness(self) -> int:
        return sum(self[:4]) + bool(self.protocol) + self.has_dscp


class Pattern(NamedTuple):
    shape: Shape
    values: tuple[int, int, int, int]  # of the shape's first four fields


def _blocks(ports: Ports) -> Iterator[tuple[int, int]]:
    """Splits a port range into aligned blocks: each block's first port and prefix length."""
    low, high = ports
    while low <= high:
        aligned = (low & -low or 1 << 16).bit_length() - 1
        free = min(aligned, (high - low + 1).bit_length() - 1) // 4 * 4
        yield low, 16 - free
        low += 1 << free


@lru_cache(maxsize=64)  # It is called for the probe, for the answer and for the kernel.
def patterns_of(flow: Flow) -> Sequence[Pattern]:
    destination, source, protocol, ports, source_ports, dscp = flow.selector
    same = protocol, _ANY_DSCP if dscp is None else dscp, flow.family.bits
    source_blocks = list(_blocks(source_ports))
    return [
        Pattern(
            Shape(destination.length, source.length, port_bits, source_port_bits, *same),
            (destination.address, source.address, port, source_port),
        )
        for port, port_bits in _blocks(ports)
        for source_port, source_port_bits in source_blocks
    ]
