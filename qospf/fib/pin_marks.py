"""The nftables maps that give a pinned flow's packets their mark and their queue.

A lookup in a map costs the same for one flow as for thousands, which a rule for each would not.
Only numbers go into these scripts.
"""

from collections.abc import Collection, Iterable
from struct import Struct
from typing import NamedTuple

from qospf.fib.netlink import U32, Change
from qospf.fib.nft_elements import element, goto, value
from qospf.fib.nftables import remove_table
from qospf.fib.queue_tree import ROOT_HANDLE
from qospf.fib.state import MARK_SHIFT, UNROUTED_SLOT
from qospf.protocol.output import Match
from qospf.wire.address import WORD

TABLE = "qospf_flows"
REMOVE_TABLE = remove_table(TABLE)

_FIELDS = {
    "entry": ("iface_index", "meta iif"),
    "destination": ("ipv4_addr", "ip daddr"),
    "port": ("inet_service", "th dport"),
    "source": ("ipv4_addr", "ip saddr"),
    "source_port": ("inet_service", "th sport"),
}
# After the classes' marks, which these replace. The priority is set last: forwarding resets it.
_CHAINS = {
    "forwarded": "filter hook prerouting",
    "sent": "route hook output",
    "queued": "filter hook postrouting",
}

_PORT = Struct("!H2x")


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
    slot: int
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
    return {field: data for field, data in values.items() if data is not None}


def shape_of(match: Match) -> Shape:
    fields = tuple(_values(match))
    return Shape(match.entry is not None, len(fields), match.flow.protocol, fields)


def layout_script(shapes: Collection[Shape], slots: Iterable[int]) -> str:
    """Adds what is missing and rewrites the rules, leaving the maps' elements as they are."""
    lines = [f"add table ip {TABLE}"]
    chains = {name: f"{{ type {hook} priority mangle + 11; }}" for name, hook in _CHAINS.items()}
    rules = []
    for slot in (*slots, UNROUTED_SLOT):
        chains[f"hop{slot}"] = ""
        rules.append(
            f"hop{slot} meta mark set meta mark & {(1 << MARK_SHIFT) - 1:#x} | "
            f"{slot << MARK_SHIFT:#x} accept"
        )
    for shape in sorted(shapes, reverse=True):
        hop = shape.map_name("hop")
        queue = shape.map_name("queue")
        only = f"meta l4proto {shape.protocol}"
        lines.append(f"add map ip {TABLE} {hop} {{ type {shape.key(0)} : verdict; }}")
        lines.append(f"add map ip {TABLE} {queue} {{ type {shape.key(0)} : classid; }}")
        rules += [f"{chain} {only} {shape.key(1)} vmap @{hop}" for chain in ("forwarded", "sent")]
        rules.append(f"queued {only} meta priority set {shape.key(1)} map @{queue} accept")
    for name, definition in chains.items():
        lines += [f"add chain ip {TABLE} {name} {definition}", f"flush chain ip {TABLE} {name}"]
    return "\n".join(lines + [f"add rule ip {TABLE} {rule}" for rule in rules]) + "\n"


def element_changes(match: Match, target: Target | None) -> list[Change]:
    """Adds the flow to its two maps or, with no target, deletes it."""
    shape, key = shape_of(match), b"".join(_values(match).values())
    return [
        element(TABLE, shape.map_name("hop"), key, target and goto(f"hop{target.slot}")),
        element(
            TABLE,
            shape.map_name("queue"),
            key,
            target and value(U32.pack(ROOT_HANDLE | target.minor)),
        ),
    ]
