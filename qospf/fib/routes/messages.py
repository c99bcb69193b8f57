"""Builds and reads the netlink messages for routes.

A table may have a million routes, and most differ only in their prefix. So pyroute2 encodes or
decodes one route of each `Shape`, and for the others only the prefix is written or read.
"""

import errno
import socket
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import chain, product
from typing import NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, nlmsg, rtnl
from pyroute2.netlink.rtnl.rtmsg import RTNH_F_DEAD, RTNH_F_LINKDOWN, RTNH_F_ONLINK, rtmsg

from qospf.fib.addresses import SOCKET_FAMILIES, address_in
from qospf.fib.codec import Message, Stamp, attributes, decode, encode, nested, request
from qospf.fib.netlink import Netlink
from qospf.fib.routes.prefix_array import TAG_BITS, prefix_of
from qospf.fib.state import ROUTE_PROTOCOL
from qospf.protocol.output import NextHop, NextHops
from qospf.wire.address import (
    ALL_ONES,
    IPV4,
    IPV6,
    IPV6_BIT,
    IPV6_LINK_LOCAL,
    WORD,
    Family,
    Prefix,
    format_address,
    pack_address,
    unpack_address,
)
from qospf.wire.exemptions import ANYWHERE

THROW: NextHops = ()  # a route that hands the lookup on to the main table
DISCARD: NextHops = (NextHop(-1, 0),)  # a blackhole
UNKNOWN_HOP = NextHop(0, 0)
# Errors that mean that the link has just gone. The event that says so is on its way. EACCES
# says that IPv6 is switched off on the link.
LINK_IS_GONE = (errno.ENETDOWN, errno.ENETUNREACH, errno.ENODEV, errno.EHOSTUNREACH, errno.EACCES)
UNICAST: int = rtnl.rt_type["unicast"]

_THROW: int = rtnl.rt_type["throw"]
_BLACKHOLE: int = rtnl.rt_type["blackhole"]
_CLONED = 0x200
_FAMILY_AT, _LENGTH_AT, _DESTINATION_AT = 16, 17, 40  # as the kernel lays a route out
_AF_INET6 = int(socket.AF_INET6)
_ADDRESS_FORMATS = {IPV4: "!I", IPV6: "16s"}
_IPV6_MULTICAST = IPV6_BIT | 0xFF << 120
_BY_KERNEL, _BY_ADVERTISEMENT = rtnl.rt_proto["kernel"], rtnl.rt_proto["ra"]
_MOST_SIBLINGS = 64
_MOST_PREPARED_HOPS = 4
_MOST_SHAPES = 8192
_DISTINGUISHING = ("RTA_METRICS", "RTA_FLOW", "RTA_ENCAP", "RTA_VIA")


class _RouteMessage(nlmsg):
    """pyroute2's route message, plus RTA_NH_ID. Attributes that we only compare stay bytes."""

    fields, get_nh = rtmsg.fields, staticmethod(rtmsg.get_nh)
    nla_map = (
        *(
            (number, name, layout if name == "RTA_MULTIPATH" or hasattr(nlmsg, layout) else "cdata")
            for number, (name, layout) in enumerate(rtmsg.nla_map)
        ),
        (30, "RTA_NH_ID", "uint32"),
    )


class Shape(NamedTuple):
    """Everything about a route except its prefix. The kernel treats routes of one shape alike."""

    table: int
    protocol: int
    metric: int
    tos: int
    type: int
    next_hops: NextHops
    connected: bool = False
    own_address: int = 0  # its preferred source address
    next_hop_object: int = 0
    details: tuple[object, ...] = ()  # what else tells it from another route
    source: Prefix = ANYWHERE  # of a source-specific route, which only IPv6 has

    @property
    def is_selective(self) -> bool:
        """Whether only some of the packets to its prefix take it."""
        return bool(self.tos or self.source.length)

    @property
    def throws(self) -> bool:
        return self.type == _THROW

    @property
    def as_ours(self) -> NextHops | None:
        """The next hops as we would record them, or None if we never install such a route."""
        return {_THROW: THROW, _BLACKHOLE: DISCARD}.get(self.type, self.next_hops or None)


class RouteState(NamedTuple):
    shape: Shape
    dead_hops: frozenset[NextHop]  # dead, or without carrier


class KernelRoute(NamedTuple):
    table: int
    prefix: Prefix
    protocol: int
    metric: int
    next_hops: NextHops
    dead: bool


_Field = int | bytes  # A stamp takes an IPv6 address as bytes, as `struct` has no such number.


def _field(address: int) -> _Field:
    return pack_address(address) if address > ALL_ONES else address


def _text(address: _Field) -> str:
    return format_address(unpack_address(address) if isinstance(address, bytes) else address)


def _route(
    kind: int, how: int, length: int, address: _Field, *attrs: tuple[str, object], **fields: object
) -> Message:
    family = socket.AF_INET6 if isinstance(address, bytes) else socket.AF_INET
    last = "RTA_DST", _text(address)
    return request(rtmsg, kind, how, [*attrs, last], family=family, dst_len=length, **fields)


def _how(replace: bool) -> int:
    # A replacement takes the place of any route with the same metric, even someone else's.
    return int(NLM_F_CREATE | (NLM_F_REPLACE if replace else NLM_F_EXCL))


@cache
def put_stamp(
    onlink: tuple[bool, ...],
    *,
    replace: bool,
    discards: bool = False,
    weighted: bool = False,
    family: Family = IPV4,
) -> Stamp:
    """The template that adds or replaces a route. It takes the prefix length, table, metric,
    address, and each next hop's link and gateway; then, if `weighted`, each weight minus 1."""

    def shape(length: int, table: int, metric: int, address: _Field, *rest: _Field) -> Message:
        ends, weights = rest[: 2 * len(onlink)], rest[2 * len(onlink) :] or [0] * len(onlink)
        hops = [
            (index, ("RTA_GATEWAY", _text(gateway)), RTNH_F_ONLINK * flagged)
            for index, gateway, flagged in zip(ends[::2], ends[1::2], onlink, strict=True)
        ]
        attrs: list[tuple[str, object]] = [("RTA_TABLE", table), ("RTA_PRIORITY", metric)]
        fields = {
            "proto": ROUTE_PROTOCOL,
            "type": UNICAST if hops else _BLACKHOLE if discards else _THROW,
        }
        if len(hops) == 1:
            ((index, gateway, fields["flags"]),) = hops
            attrs += [gateway, ("RTA_OIF", index)]
        elif hops:
            members = [
                nested(gateway, oif=index, flags=flags, hops=weight)
                for (index, gateway, flags), weight in zip(hops, weights, strict=True)
            ]
            attrs.append(("RTA_MULTIPATH", members))
        return _route(rtnl.RTM_NEWROUTE, _how(replace), length, address, *attrs, **fields)

    each_hop = ["I" if len(onlink) == 1 else "i", _ADDRESS_FORMATS[family]] * len(onlink)
    return Stamp(shape, *"BII", _ADDRESS_FORMATS[family], *each_hop, *"B" * len(onlink) * weighted)


def _on_link(table: int, length: int, metric: int, index: int, replace: bool) -> bytes:
    """A route to an IPv6 prefix that is on a link. These are too few to need a stamp."""
    attrs = ("RTA_TABLE", table), ("RTA_PRIORITY", metric), ("RTA_OIF", index)
    fields = {"proto": ROUTE_PROTOCOL, "type": UNICAST}
    return encode(_route(rtnl.RTM_NEWROUTE, _how(replace), length, bytes(16), *attrs, **fields))


def prepare_route_stamps(family: Family = IPV4) -> None:
    """Encodes in advance the templates that a link failure is likely to need, as each takes a
    millisecond."""
    prefix = family.default_route
    for hops, replace in product(range(1, _MOST_PREPARED_HOPS + 1), (False, True)):
        put_route(0, prefix, (NextHop(0, prefix.address),) * hops, 0, replace=replace)
    delete_route(0, prefix, 0)


def _deletion(
    length: int,
    table: int,
    metric: int,
    address: _Field,
    *more: tuple[str, object],
    **fields: int,
) -> Message:
    attrs = ("RTA_TABLE", table), ("RTA_PRIORITY", metric), *more
    fields = {"proto": ROUTE_PROTOCOL, "scope": rtnl.rt_scope["nowhere"], **fields}  # any scope
    return _route(rtnl.RTM_DELROUTE, 0, length, address, *attrs, **fields)


def _each_hop_alone() -> tuple[str, object]:
    """IPv6 merges routes of one metric into one multipath route, whoever added them, and a plain
    deletion takes it whole. Each of these wildcards takes one next hop of the given protocol."""
    return "RTA_MULTIPATH", [nested() for _ in range(_MOST_SIBLINGS)]


DELETE_ROUTE = Stamp(_deletion, *"BII", "!I")


@cache
def ipv6_deletion_stamp(*, hop_by_hop: bool) -> Stamp:
    def shape(length: int, table: int, metric: int, address: bytes) -> Message:
        return _deletion(length, table, metric, address, *[_each_hop_alone()] * hop_by_hop)

    return Stamp(shape, *"BII", _ADDRESS_FORMATS[IPV6])


@lru_cache(maxsize=4096)
def _putting(
    table: int, length: int, metric: int, next_hops: NextHops, replace: bool, family: Family
) -> bytes:
    """The message that adds a route, without the destination address, which comes last."""
    head, size = (length, table, metric, _field(family.default_route.address)), family.bits // 8
    if next_hops == DISCARD:
        return put_stamp((), replace=replace, discards=True, family=family)(*head)[:-size]
    if family is IPV6 and len(next_hops) == 1 and not next_hops[0].gateway:
        return _on_link(table, length, metric, next_hops[0].link_index, replace)[:-size]
    weighted = len(next_hops) > 1 and any(hop.weight > 1 for hop in next_hops)
    onlink = tuple(hop.onlink for hop in next_hops)
    stamp = put_stamp(onlink, replace=replace, weighted=weighted, family=family)
    ends = chain.from_iterable((hop.link_index, _field(hop.gateway)) for hop in next_hops)
    weights = [hop.weight - 1 for hop in next_hops if weighted]
    return stamp(*head, *ends, *weights)[:-size]


def put_route(
    table: int, prefix: Prefix, next_hops: NextHops, metric: int, *, replace: bool
) -> bytes:
    address, length = prefix
    if address > ALL_ONES:
        return _putting(table, length, metric, next_hops, replace, IPV6) + pack_address(address)
    return _putting(table, length, metric, next_hops, replace, IPV4) + WORD.pack(address)


def delete_route(table: int, prefix: Prefix, metric: int, *, may_be_shared: bool = False) -> bytes:
    """With `may_be_shared`, another program may have added next hops, and those must stay."""
    address, length = prefix
    if address <= ALL_ONES:
        return DELETE_ROUTE(length, table, metric, address)
    stamp = ipv6_deletion_stamp(hop_by_hop=may_be_shared)
    return stamp(length, table, metric, pack_address(address))


def delete_any_route(prefix: Prefix, shape: Shape) -> bytes:
    identity = prefix.length, shape.table, shape.metric, _field(prefix.address)
    more = [_each_hop_alone()] if prefix.family is IPV6 and not shape.next_hop_object else []
    more += [("RTA_SRC", format_address(shape.source.address))] if shape.source.length else []
    fields = {"proto": shape.protocol, "tos": shape.tos, "src_len": shape.source.length}
    return encode(_deletion(*identity, *more, **fields))


def _listing(family: int, table: int = 0, protocol: int = 0) -> Message:
    attrs = [("RTA_TABLE", table)] if table else []
    return request(rtmsg, rtnl.RTM_GETROUTE, NLM_F_DUMP, attrs, family=family, proto=protocol)


LIST_TABLE = Stamp(_listing, "B", "I")


@cache
def list_routes(family: Family, protocol: int = 0) -> bytes:
    return encode(_listing(SOCKET_FAMILIES[family], protocol=protocol))


def _hop(index: int, gateway: str | None, flags: int, weight: int = 1) -> tuple[NextHop, bool]:
    hop = NextHop(index, address_in(gateway), bool(flags & RTNH_F_ONLINK), weight)
    return hop, bool(flags & (RTNH_F_DEAD | RTNH_F_LINKDOWN))


class _Decoded(NamedTuple):
    state: RouteState | None  # None for an entry of the route cache
    if_own_subnet: RouteState | None = None


def _decode(data: bytes) -> tuple[int, bool, _Decoded]:
    """The destination address, whether it is at the usual offset, and the rest of the route."""
    found = attributes(message := decode(_RouteMessage, data))

    def value(name: str, default: object = None) -> Message:
        return found[name].value if name in found else default

    members = value("RTA_MULTIPATH", ())
    hops = sorted(
        _hop(m["oif"], m.get_attr("RTA_GATEWAY"), m["flags"], m["hops"] + 1) for m in members
    )
    is_ipv6 = message["family"] == _AF_INET6
    # IPv6 gives a route that rejects or throws the loopback as its link.
    has_link = "RTA_OIF" in found and not (is_ipv6 and message["type"] >= _BLACKHOLE)
    if has_link:
        hops.append(_hop(value("RTA_OIF"), value("RTA_GATEWAY"), message["flags"]))
    elif message["type"] == UNICAST and not hops:
        hops.append((UNKNOWN_HOP, False))  # The kernel may not list a next-hop object's hops.
    direct = bool(message["dst_len"]) and has_link and "RTA_GATEWAY" not in found
    shape = Shape(
        value("RTA_TABLE", message["table"]),
        protocol := message["proto"],
        value("RTA_PRIORITY", 0),
        message["tos"],
        message["type"],
        tuple(hop for hop, _ in hops),
        direct and (protocol == _BY_KERNEL or (is_ipv6 and protocol == _BY_ADVERTISEMENT)),
        address_in(value("RTA_PREFSRC")),
        value("RTA_NH_ID", 0),
        (message["scope"], *map(value, _DISTINGUISHING)),
        Prefix(address_in(value("RTA_SRC")), message["src_len"])
        if message["src_len"]
        else ANYWHERE,
    )
    state = RouteState(shape, frozenset(hop for hop, dead in hops if dead))
    # Some DHCP clients add the route for their subnet themselves.
    own = state._replace(shape=shape._replace(connected=True))
    decoded = _Decoded(state, own if direct and shape.own_address else None)
    usual = "RTA_DST" in found and found["RTA_DST"].nla.offset + WORD.size == _DESTINATION_AT
    cached = message["flags"] & _CLONED and message["header"]["flags"]  # An answer has no flags.
    address = address_in(value("RTA_DST")) or IPV6_BIT * is_ipv6
    return address, usual, _Decoded(None) if cached else decoded


_shapes: dict[bytes, _Decoded] = {}


def sift_route(data: bytes) -> tuple[int, RouteState | None]:
    """A route message's prefix, as a key, and its state. Each shape is decoded only once.

    Link-local and multicast IPv6 routes get no state: every link has them, and OSPF never does.
    """
    length, is_ipv6 = data[_LENGTH_AT], data[_FAMILY_AT] == _AF_INET6
    after = _DESTINATION_AT + 16 if is_ipv6 else _DESTINATION_AT + 4
    rest = data[_LENGTH_AT + 1 : _DESTINATION_AT] + data[after:]
    if length and (decoded := _shapes.get(rest)):
        if is_ipv6:
            address = IPV6_BIT | int.from_bytes(data[_DESTINATION_AT:after])
        else:
            (address,) = WORD.unpack_from(data, _DESTINATION_AT)
    else:
        address, usual, decoded = _decode(data)
        if usual and length and decoded.state:
            if len(_shapes) >= _MOST_SHAPES:
                _shapes.clear()
            _shapes[rest] = decoded
    state, if_own_subnet = decoded
    if if_own_subnet and Prefix(address, length).holds(if_own_subnet.shape.own_address):
        state = if_own_subnet
    if is_ipv6 and (address >= _IPV6_MULTICAST or IPV6_LINK_LOCAL.holds(address)):
        state = None
    return address << 32 | length << TAG_BITS, state


def _record(key: int, state: RouteState) -> KernelRoute:
    shape, hops = state.shape, state.shape.next_hops
    dead = bool(hops) and state.dead_hops.issuperset(hops)
    return KernelRoute(shape.table, prefix_of(key), shape.protocol, shape.metric, hops, dead)


def decode_route(data: bytes) -> KernelRoute:
    """Decodes the kernel's answer to a route lookup for one packet."""
    address, _, (state, _) = _decode(data)
    assert state is not None
    return _record(address << 32 | data[_LENGTH_AT] << TAG_BITS, state)


def read_routes(netlink: Netlink, family: Family = IPV4) -> Iterator[KernelRoute]:
    for key, state in map(sift_route, netlink.dump(list_routes(family))):
        if state:
            yield _record(key, state)
