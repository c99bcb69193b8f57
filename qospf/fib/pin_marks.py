"""The nftables maps that give a pinned flow's packets their mark and their queue.

A lookup in a map costs the same for one flow as for thousands, which a rule for each would not.
Maps and chains are scripts, into which only numbers go. Elements are packed by hand, because
libnftables would add most of a millisecond at every hop of every set-up.
"""

import socket
from collections.abc import Collection, Iterable, Sequence
from struct import Struct
from typing import NamedTuple

from qospf.fib.netlink import CREATE, U32, Change, Netlink, attribute
from qospf.fib.queue_tree import ROOT_HANDLE
from qospf.fib.state import MARK_SHIFT
from qospf.protocol.output import Match
from qospf.wire.address import WORD

TABLE = "qospf_flows"
REMOVE_TABLE = f"add table ip {TABLE}\ndelete table ip {TABLE}\n"

_FIELDS = {
    "entry": ("iface_index", "meta iif"),
    "destination": ("ipv4_addr", "ip daddr"),
    "port": ("inet_service", "th dport"),
    "source": ("ipv4_addr", "ip saddr"),
    "source_port": ("inet_service", "th sport"),
}
# After the classes' marks, which these replace. Forwarding overwrites the priority, so it is set
# last.
_CHAINS = {
    "forwarded": "filter hook prerouting",
    "sent": "route hook output",
    "queued": "filter hook postrouting",
}

_BATCH_BEGIN, _BATCH_END, _NFTABLES = 16, 17, 10
_NEW_ELEMENT, _DELETE_ELEMENT = _NFTABLES << 8 | 12, _NFTABLES << 8 | 14
_HEADER = Struct("!BxH")
_PORT = Struct("!H2x")
_NESTED = 0x8000
_ACCEPT, _GOTO = 1, 0xFFFFFFFC
_CHANGES_PER_BATCH = 120  # less than `Netlink` sends at once


class Shape(NamedTuple):
    """Which fields a flow is known by. The protocol is not one, as nftables joins at most five."""

    passing: bool  # A flow that is passing through is looked up before one that enters here.
    exactness: int
    protocol: int
    fields: tuple[str, ...]

    def map_name(self, kind: str) -> str:
        return f"{kind}_{self.protocol}_{'transit' if self.passing else 'entry'}{self.exactness}"

    def key(self, column: int) -> str:
        return " . ".join(_FIELDS[field][column] for field in self.fields)


class Target(NamedTuple):
    slot: int | None  # None leaves the route as it is
    minor: int


def _values(match: Match) -> dict[str, bytes]:
    flow = match.flow
    values = {
        "entry": None if match.entry is None else U32.pack(match.entry),
        "destination": WORD.pack(flow.destination),
        "port": _PORT.pack(flow.port),
        "source": None if flow.source is None else WORD.pack(flow.source),
        "source_port": None if flow.source_port is None else _PORT.pack(flow.source_port),
    }
    return {field: value for field, value in values.items() if value is not None}


def shape_of(match: Match) -> Shape:
    fields = tuple(_values(match))
    return Shape(match.entry is not None, len(fields), match.flow.protocol, fields)


def layout_script(shapes: Collection[Shape], slots: Iterable[int]) -> str:
    """Adds what is missing and rewrites the rules, leaving the maps' elements as they are."""
    lines = [f"add table ip {TABLE}"]
    chains = {name: f"{{ type {hook} priority mangle + 11; }}" for name, hook in _CHAINS.items()}
    rules = []
    for slot in slots:
        chains[f"hop{slot}"] = ""
        rules.append(
            f"hop{slot} meta mark set meta mark & {(1 << MARK_SHIFT) - 1:#x} | "
            f"{slot << MARK_SHIFT:#x} accept"
        )
    for shape in sorted(shapes, reverse=True):
        hop, queue, only = (
            shape.map_name("hop"),
            shape.map_name("queue"),
            f"meta l4proto {shape.protocol}",
        )
        lines.append(f"add map ip {TABLE} {hop} {{ type {shape.key(0)} : verdict; }}")
        lines.append(f"add map ip {TABLE} {queue} {{ type {shape.key(0)} : classid; }}")
        rules += [f"{chain} {only} {shape.key(1)} vmap @{hop}" for chain in ("forwarded", "sent")]
        rules.append(f"queued {only} meta priority set {shape.key(1)} map @{queue} accept")
    for name, definition in chains.items():
        lines += [f"add chain ip {TABLE} {name} {definition}", f"flush chain ip {TABLE} {name}"]
    return "\n".join(lines + [f"add rule ip {TABLE} {rule}" for rule in rules]) + "\n"


def _nest(kind: int, *parts: bytes) -> bytes:
    return attribute(kind | _NESTED, b"".join(parts))


def _name(kind: int, text: str) -> bytes:
    return attribute(kind, text.encode() + b"\0")


def element_changes(match: Match, target: Target | None) -> list[Change]:
    """Adds the flow to its two maps or, with no target, deletes it
    (linux/netfilter/nf_tables.h)."""
    shape, key = shape_of(match), _nest(1, attribute(1, b"".join(_values(match).values())))
    data = {"hop": b"", "queue": b""}
    if target is not None:
        chain = b"" if target.slot is None else _name(2, f"hop{target.slot}")
        data["hop"] = _nest(
            2, _nest(2, attribute(1, WORD.pack(_GOTO if chain else _ACCEPT)), chain)
        )
        data["queue"] = _nest(2, attribute(1, U32.pack(ROOT_HANDLE | target.minor)))
    what = (_DELETE_ELEMENT, 0) if target is None else (_NEW_ELEMENT, CREATE)
    head = _HEADER.pack(socket.AF_INET, 0) + _name(1, TABLE)
    return [
        Change(*what, head + _name(2, shape.map_name(kind)) + _nest(3, _nest(1, key, value)))
        for kind, value in data.items()
    ]


def commit(netfilter: Netlink, changes: Sequence[Change]) -> None:
    begin, end = (
        Change(kind, 0, _HEADER.pack(socket.AF_UNSPEC, _NFTABLES))
        for kind in (_BATCH_BEGIN, _BATCH_END)
    )
    for start in range(0, len(changes), _CHANGES_PER_BATCH):
        netfilter.apply([begin, *changes[start : start + _CHANGES_PER_BATCH], end])
