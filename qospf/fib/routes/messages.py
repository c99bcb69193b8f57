"""Routes as netlink messages."""

import socket
from collections.abc import Iterator
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from qospf.fib.netlink import (
    CREATE,
    EXCLUSIVE,
    REPLACE,
    Change,
    Netlink,
    attribute,
    attributes,
    number,
    read_number,
)
from qospf.fib.state import FIRST_FLOW_TABLE, FIRST_TABLE, MAX_FLOW_SLOTS, ROUTE_PROTOCOL
from qospf.protocol.output import NextHop, NextHops
from qospf.wire.address import WORD, Prefix

THROW: NextHops = ()  # a route that hands the lookup on to the main table

_NEW, _DELETE, _GET = 24, 25, 26
_ROUTE = Struct("=BBBBBBBBI")
_MEMBER = Struct("=HBBi")
_DESTINATION, _OUTPUT, _GATEWAY, _PRIORITY, _OWN_ADDRESS, _MULTIPATH, _TABLE = 1, 4, 5, 6, 7, 9, 15
_UNICAST, _THROW = 1, 9
_ANY_SCOPE = 255
_FROM_KERNEL = 2
_ONLINK, _CLONED = 0x4, 0x200
_DEAD = 0x1 | 0x10  # or without carrier


class KernelRoute(NamedTuple):
    table: int
    prefix: Prefix
    protocol: int
    metric: int
    next_hops: NextHops
    live_hops: NextHops
    connected: bool
    throws: bool
    tos: int

    @property
    def dead(self) -> bool:
        return bool(self.next_hops) and not self.live_hops

    @property
    def in_our_range(self) -> bool:
        return FIRST_TABLE < self.table < FIRST_FLOW_TABLE + MAX_FLOW_SLOTS

    def deletion(self) -> Change:
        head = _ROUTE.pack(
            socket.AF_INET, self.prefix.length, 0, self.tos, 0, self.protocol, _ANY_SCOPE, 0, 0
        )
        fields = number(_TABLE, self.table) + number(_PRIORITY, self.metric)
        destination = attribute(_DESTINATION, WORD.pack(self.prefix.address))
        return Change(_DELETE, 0, head + fields + destination)


@lru_cache(maxsize=4096)
def _template(
    table: int, length: int, metric: int, scope: int, kind: int, next_hops: NextHops
) -> bytes:
    """All of a message but the destination's address, which comes last."""
    flags = _ONLINK if len(next_hops) == 1 and next_hops[0].onlink else 0
    return (
        _ROUTE.pack(socket.AF_INET, length, 0, 0, 0, ROUTE_PROTOCOL, scope, kind, flags)
        + number(_TABLE, table)
        + number(_PRIORITY, metric)
        + (_encode_next_hops(next_hops) if next_hops else b"")
        + attribute(_DESTINATION, bytes(WORD.size))[: -WORD.size]
    )


def _encode_next_hops(next_hops: NextHops) -> bytes:
    gateways = [attribute(_GATEWAY, WORD.pack(hop.gateway)) for hop in next_hops]
    if len(next_hops) == 1:
        return gateways[0] + number(_OUTPUT, next_hops[0].link_index)
    members = (
        _MEMBER.pack(_MEMBER.size + len(gateway), _ONLINK * hop.onlink, 0, hop.link_index) + gateway
        for hop, gateway in zip(next_hops, gateways, strict=True)
    )
    return attribute(_MULTIPATH, b"".join(members))


def put_route(
    table: int, prefix: Prefix, next_hops: NextHops, metric: int, *, replace: bool
) -> Change:
    # A replacement takes the place of any route with the same metric, even someone else's.
    how = CREATE | (REPLACE if replace else EXCLUSIVE)
    kind = _UNICAST if next_hops else _THROW
    template = _template(table, prefix.length, metric, 0, kind, next_hops)
    return Change(_NEW, how, template + WORD.pack(prefix.address))


def delete_route(table: int, prefix: Prefix, metric: int) -> Change:
    template = _template(table, prefix.length, metric, _ANY_SCOPE, 0, ())
    return Change(_DELETE, 0, template + WORD.pack(prefix.address))


def _next_hop(index: int, values: dict[int, bytes], flags: int) -> NextHop:
    return NextHop(index, int.from_bytes(values.get(_GATEWAY, b"")), bool(flags & _ONLINK))


def _members(data: bytes) -> Iterator[tuple[NextHop, int]]:
    offset = 0
    while offset < len(data):
        length, flags, _, index = _MEMBER.unpack_from(data, offset)
        yield (
            _next_hop(index, attributes(data[offset + _MEMBER.size : offset + length]), flags),
            flags,
        )
        offset += length


def decode_route(payload: bytes) -> KernelRoute:
    _, length, _, tos, table, protocol, _, kind, flags = _ROUTE.unpack_from(payload)
    values = attributes(payload, _ROUTE.size)
    members = sorted(_members(values[_MULTIPATH])) if _MULTIPATH in values else []
    if _OUTPUT in values:
        members.append((_next_hop(read_number(values, _OUTPUT), values, flags), flags))
    elif kind == _UNICAST and not members:  # The kernel may keep a next-hop object's to itself.
        members.append((NextHop(0, 0), 0))
    prefix = Prefix(int.from_bytes(values.get(_DESTINATION, b"")), length)
    # Some DHCP clients add the route for their subnet themselves.
    own_subnet = _OWN_ADDRESS in values and prefix.holds(int.from_bytes(values[_OWN_ADDRESS]))
    direct = bool(length) and _OUTPUT in values and _GATEWAY not in values
    return KernelRoute(
        read_number(values, _TABLE, table),
        prefix,
        protocol,
        read_number(values, _PRIORITY),
        tuple(hop for hop, _ in members),
        tuple(hop for hop, each in members if not each & _DEAD),
        connected=direct and (protocol == _FROM_KERNEL or own_subnet),
        throws=kind == _THROW,
        tos=tos,
    )


def read_routes(netlink: Netlink, *, ours: bool = True) -> Iterator[KernelRoute]:
    for payload in netlink.dump(_GET, _ROUTE.pack(socket.AF_INET, *[0] * 8)):
        *_, protocol, _, _, flags = _ROUTE.unpack_from(payload)
        if not flags & _CLONED and (ours or protocol != ROUTE_PROTOCOL):
            yield decode_route(payload)
