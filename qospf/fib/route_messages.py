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
from qospf.fib.state import ROUTE_METRIC, ROUTE_PROTOCOL
from qospf.protocol.output import NextHop, NextHops
from qospf.wire.address import WORD, Prefix

THROW: NextHops = ()  # a route that hands the lookup on to the main table

_NEW, _DELETE, _GET = 24, 25, 26
_ROUTE = Struct("=BBBBBBBBI")
_MEMBER = Struct("=HBBi")
_DESTINATION, _OUTPUT, _GATEWAY, _PRIORITY, _MULTIPATH, _TABLE = 1, 4, 5, 6, 9, 15
_UNICAST, _THROW = 1, 9
_ANY_SCOPE = 255
_DEAD, _ONLINK, _CLONED = 0x1, 0x4, 0x200


class KernelRoute(NamedTuple):
    table: int
    prefix: Prefix
    protocol: int
    metric: int
    next_hops: NextHops
    dead: bool


@lru_cache(maxsize=4096)
def _template(table: int, length: int, scope: int, kind: int, next_hops: NextHops) -> bytes:
    """All of a message but the destination's address, which comes last."""
    flags = _ONLINK if len(next_hops) == 1 and next_hops[0].onlink else 0
    return (
        _ROUTE.pack(socket.AF_INET, length, 0, 0, 0, ROUTE_PROTOCOL, scope, kind, flags)
        + number(_TABLE, table)
        + number(_PRIORITY, ROUTE_METRIC)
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


def put_route(table: int, prefix: Prefix, next_hops: NextHops, *, replace: bool) -> Change:
    # A replacement takes the place of any route with the same metric, even someone else's.
    how = CREATE | (REPLACE if replace else EXCLUSIVE)
    template = _template(table, prefix.length, 0, _UNICAST if next_hops else _THROW, next_hops)
    return Change(_NEW, how, template + WORD.pack(prefix.address))


def delete_route(table: int, prefix: Prefix) -> Change:
    return Change(
        _DELETE, 0, _template(table, prefix.length, _ANY_SCOPE, 0, ()) + WORD.pack(prefix.address)
    )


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


def read_routes(netlink: Netlink, *, ours: bool = True) -> Iterator[KernelRoute]:
    for payload in netlink.dump(_GET, _ROUTE.pack(socket.AF_INET, *[0] * 8)):
        _, length, _, _, table, protocol, _, _, flags = _ROUTE.unpack_from(payload)
        if flags & _CLONED or (protocol == ROUTE_PROTOCOL and not ours):
            continue
        values = attributes(payload, _ROUTE.size)
        members = list(_members(values.get(_MULTIPATH, b"")))
        if _OUTPUT in values:
            members.append((_next_hop(read_number(values, _OUTPUT), values, flags), flags))
        yield KernelRoute(
            read_number(values, _TABLE, table),
            Prefix(int.from_bytes(values.get(_DESTINATION, b"")), length),
            protocol,
            read_number(values, _PRIORITY),
            tuple(sorted(hop for hop, _ in members)),
            dead=bool(members) and all(each & _DEAD for _, each in members),
        )
