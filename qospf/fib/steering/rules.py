"""Policy rules as netlink messages (linux/fib_rules.h)."""

import socket
from struct import Struct
from typing import NamedTuple

from qospf.fib.netlink import (
    CREATE,
    Change,
    Netlink,
    attribute,
    attributes,
    number,
    read_number,
    read_string,
)
from qospf.fib.state import LOCAL_TABLE, MAIN_TABLE, ROUTE_PROTOCOL
from qospf.wire.address import ALL_ONES, Prefix
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE

LOOK_UP, GO_TO, DO_NOTHING = 1, 2, 3

_NEW, _DELETE, _GET = 32, 33, 34
_RULE = Struct("=BBBBBxxBI")
_PORTS, _USERS = Struct("=HH"), Struct("=II")
_DESTINATION, _SOURCE, _INPUT, _TARGET, _PRIORITY, _MARK, _TUNNEL = 1, 2, 3, 4, 6, 10, 12
_SUPPRESS_LENGTH, _TABLE, _MASK, _OUTPUT, _VRF, _USER_RANGE, _ORIGIN = 14, 15, 16, 17, 19, 20, 21
_PROTOCOL, _SOURCE_PORTS, _DESTINATION_PORTS, _DSCP = 22, 23, 24, 25
_INVERTED = 0x2
_REJECTIONS = {6: "blackhole", 7: "unreachable", 8: "prohibit"}
_TABLE_NAMES = {MAIN_TABLE: "main", LOCAL_TABLE: "local", 253: "default"}


class Rule(NamedTuple):
    priority: int
    table: int
    mark: int = 0
    mask: int = 0
    ours: bool = True
    action: int = LOOK_UP
    target: int = 0  # of a goto
    inverted: bool = False
    source: Prefix = ANYWHERE
    destination: Prefix = ANYWHERE
    input: str | None = None
    output: str | None = None
    protocol: int = 0
    source_ports: tuple[int, int] = ALL_PORTS
    ports: tuple[int, int] = ALL_PORTS
    users: tuple[int, int] | None = None
    tos: int = 0
    least_length: int = 0  # of a route that counts
    vrf: bool = False
    by_tunnel_id: bool = False

    def __str__(self) -> str:
        """As `ip rule` prints it."""
        mark = f"{self.mark:#x}" + f"/{self.mask:#x}" * (self.mask != ALL_ONES)
        lookup = f"lookup {_TABLE_NAMES.get(self.table, self.table)}"
        words = [
            f"{self.priority}:",
            self.inverted and "not",
            f"from {_prefix_text(self.source)}",
            self.destination.length and f"to {_prefix_text(self.destination)}",
            self.tos and f"tos {self.tos:#x}",
            self.mask and f"fwmark {mark}",
            self.input and f"iif {self.input}",
            self.output and f"oif {self.output}",
            self.users and "uidrange {}-{}".format(*self.users),
            self.protocol and f"ipproto {self.protocol}",
            self.source_ports != ALL_PORTS and f"sport {range_text(self.source_ports)}",
            self.ports != ALL_PORTS and f"dport {range_text(self.ports)}",
            {LOOK_UP: lookup, GO_TO: f"goto {self.target}"}.get(self.action),
            _REJECTIONS.get(self.action),
            self.least_length and f"suppress_prefixlength {self.least_length - 1}",
        ]
        return " ".join(str(word) for word in words if word)


def _prefix_text(prefix: Prefix) -> str:
    return str(prefix).removesuffix("/32") if prefix.length else "all"


def range_text(ends: tuple[int, int]) -> str:
    return "{}-{}".format(*ends) if ends[0] < ends[1] else str(ends[0])


def _decode(payload: bytes) -> Rule:
    _, to_length, source_length, tos, table, action, flags = _RULE.unpack_from(payload)
    found = attributes(payload, _RULE.size)

    def prefix(kind: int, length: int) -> Prefix:
        return Prefix.holding(int.from_bytes(found.get(kind, b"")), length)

    def name(kind: int) -> str | None:
        return read_string(found[kind]) if kind in found else None

    def ports(kind: int) -> tuple[int, int]:
        return _PORTS.unpack(found[kind]) if kind in found else ALL_PORTS

    return Rule(
        priority=read_number(found, _PRIORITY),
        table=read_number(found, _TABLE, table),
        mark=read_number(found, _MARK) & read_number(found, _MASK),
        mask=read_number(found, _MASK),
        ours=found.get(_ORIGIN) == bytes([ROUTE_PROTOCOL]),
        action=action,
        target=read_number(found, _TARGET),
        inverted=bool(flags & _INVERTED),
        source=prefix(_SOURCE, source_length),
        destination=prefix(_DESTINATION, to_length),
        input=name(_INPUT),
        output=name(_OUTPUT),
        protocol=int.from_bytes(found.get(_PROTOCOL, b"")),
        source_ports=ports(_SOURCE_PORTS),
        ports=ports(_DESTINATION_PORTS),
        users=_USERS.unpack(found[_USER_RANGE]) if _USER_RANGE in found else None,
        tos=tos or int.from_bytes(found.get(_DSCP, b"")) << 2,
        least_length=read_number(found, _SUPPRESS_LENGTH, ALL_ONES) + 1 & ALL_ONES,
        vrf=_VRF in found,
        by_tunnel_id=_TUNNEL in found,
    )


def read_rules(netlink: Netlink) -> list[Rule]:
    """In the order in which the kernel tries them."""
    return list(map(_decode, netlink.dump(_GET, _RULE.pack(socket.AF_INET, *[0] * 6))))


def _encode(rule: Rule) -> bytes:
    return (
        _RULE.pack(socket.AF_INET, 0, 0, 0, 0, rule.action, 0)
        + number(_PRIORITY, rule.priority)
        + (number(_MARK, rule.mark) + number(_MASK, rule.mask) if rule.mask else b"")
        + number(_TABLE, rule.table)
        + attribute(_ORIGIN, bytes([ROUTE_PROTOCOL]))
    )


def add_rule(rule: Rule) -> Change:
    """After all others of its priority, even if it is there already."""
    return Change(_NEW, CREATE, _encode(rule))


def delete_rule(rule: Rule) -> Change:
    """The first of ours that is like it."""
    return Change(_DELETE, 0, _encode(rule))
