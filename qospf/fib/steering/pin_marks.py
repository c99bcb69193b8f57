"""The nftables maps that give a pinned flow's packets their mark and their queue.

A lookup in a map costs the same for one flow as for thousands, which a rule for each would not.
Only numbers go into these scripts.
"""

from collections.abc import Collection, Mapping
from struct import Struct
from typing import NamedTuple

from qospf.fib.codec import U32
from qospf.fib.nft_elements import add_element, add_mapping, delete_element
from qospf.fib.nftables import remove_table
from qospf.fib.queue_tree import ROOT_HANDLE
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.scripts import (
    CONTROL_TRAFFIC,
    FLOW_CAME_BACK,
    FLOW_PRIORITY,
    Guards,
    listed,
    matching,
    without,
)
from qospf.protocol.output import Match
from qospf.wire.address import WORD
from qospf.wire.exemptions import Exemption

TABLE = "qospf_flows"
REMOVE_TABLE = remove_table(TABLE)

_FIELDS = {
    "entry": ("iface_index", "meta iif"),
    "destination": ("ipv4_addr", "ip daddr"),
    "port": ("inet_service", "th dport"),
    "source": ("ipv4_addr", "ip saddr"),
    "source_port": ("inet_service", "th sport"),
}
_CHAINS = {
    # After the classes' marks, which these replace, and so after any change of destination.
    "forwarded": f"filter hook prerouting priority {FLOW_PRIORITY}",
    "sent": f"route hook output priority {FLOW_PRIORITY}",
    # Forwarding resets the priority, and source NAT is yet to come.
    "queued": "filter hook postrouting priority mangle + 11",
}
_DOWNSTREAM = "downstream"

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
    slot: int | None  # None on the last link, where the main table has the route
    minor: int


class Layout(NamedTuple):
    marks: Marks
    guards: Guards
    point_to_point: frozenset[int]  # links
    exemptions: tuple[Exemption, ...] = ()  # They hold for the flows that name no source.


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


def _hop_chain(slot: int | None) -> str:
    return "last_link" if slot is None else f"hop{slot}"


def layout_script(layout: Layout, shapes: Collection[Shape], links: Mapping[int, int]) -> str:
    """Adds what is missing and rewrites the rules, leaving the maps' elements as they are.

    `links` are those of the next hops, by slot.
    """
    marks, guards, point_to_point, exemptions = layout
    unmarked = f"meta mark set {without(marks.mask)}"
    ours = [0, *map(marks.of_class, marks.classes)] if marks.fit else [0]
    ours += map(marks.of_returned, marks.classes if marks.turn_slots else ())
    someone_elses = f"meta mark & {marks.mask:#x} != {listed(ours)} accept"
    rules = {
        "forwarded": [someone_elses, *guards.forwarded],
        "sent": [someone_elses, *guards.sent],
        "queued": [*CONTROL_TRAFFIC],
        _hop_chain(None): [f"{unmarked} accept"],
    }
    for slot, link in links.items():
        # A packet that has come from the next hop would only be passed to and fro.
        came_back = f"iif {link} meta priority set {FLOW_CAME_BACK} accept"
        rules[_hop_chain(slot)] = [came_back] * (link in point_to_point)
        rules[_hop_chain(slot)].append(f"{unmarked} | {marks.of_flow(slot):#x} accept")
    lines = [
        f"add table ip {TABLE}",
        f"add set ip {TABLE} {_DOWNSTREAM} {{ type ipv4_addr . ipv4_addr; }}",
    ]
    for shape in sorted(shapes, reverse=True):
        hop, queue, key = shape.map_name("hop"), shape.map_name("queue"), shape.key(1)
        only = f"meta l4proto {shape.protocol}"
        if not shape.passing and "source" not in shape.fields:
            only += f" ip saddr . ip daddr != @{_DOWNSTREAM}"
        lines.append(f"add map ip {TABLE} {hop} {{ type {shape.key(0)} : verdict; }}")
        lines.append(f"add map ip {TABLE} {queue} {{ type {shape.key(0)} : classid; }}")
        lookup = f"{only} {key} vmap @{hop}"
        if exemptions and "source" not in shape.fields:
            rules[hop] = [*(" ".join([*matching(each), "return"]) for each in exemptions), lookup]
            lookup = f"meta l4proto {shape.protocol} jump {hop}"
        for chain in ("forwarded", "sent"):
            rules[chain].append(lookup)
        rules["queued"].append(f"{only} meta priority set {key} map @{queue} accept")
    for name in rules:
        definition = f"{{ type {_CHAINS[name]}; }}" if name in _CHAINS else ""
        lines += [f"add chain ip {TABLE} {name} {definition}", f"flush chain ip {TABLE} {name}"]
    lines += [f"add rule ip {TABLE} {name} {rule}" for name in rules for rule in rules[name]]
    return "\n".join(lines) + "\n"


def downstream_change(source: int, destination: int, *, present: bool) -> bytes:
    """A router drops a packet that comes back to it with its own address as the source."""
    key = WORD.pack(source) + WORD.pack(destination)
    return (add_element if present else delete_element)(TABLE, _DOWNSTREAM, key)


def element_changes(match: Match, target: Target | None) -> list[bytes]:
    """Adds the flow to its two maps or, with no target, deletes it."""
    shape, key = shape_of(match), b"".join(_values(match).values())
    hops, queues = shape.map_name("hop"), shape.map_name("queue")
    if target is None:
        return [delete_element(TABLE, hops, key), delete_element(TABLE, queues, key)]
    return [
        add_element(TABLE, hops, key, goto=_hop_chain(target.slot)),
        add_mapping(TABLE, queues, key, U32.pack(ROOT_HANDLE | target.minor)),
    ]
