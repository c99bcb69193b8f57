"""The nftables maps that give a pinned flow's packets their mark and their queue.

A map lookup costs the same for one flow as for thousands, unlike a rule for each flow. Only numbers
go into these scripts, never a user's text.

Only the first fragment of a datagram has its ports. So its next hop and queue are recorded under
the datagram's ID, for the later fragments to follow. Reassembly would lose any datagram whose
fragments pass through different routers.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from qospf.fib.codec import U32
from qospf.fib.nft_elements import Table, add_element, add_mapping, delete_element
from qospf.fib.nft_syntax import SYNTAX
from qospf.fib.queue_tree import ROOT_HANDLE
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.scripts import (
    FLOW_CAME_BACK,
    FLOW_PRIORITY,
    Guards,
    control_traffic,
    listed,
    matching,
    without,
)
from qospf.protocol.flow_patterns import Pattern, Shape
from qospf.wire.address import IPV4, IPV6, Family, Prefix, format_address, pack_address
from qospf.wire.exemptions import Exemption
from qospf.wire.flow import PROTOCOLS

TABLE = "qospf_flows"
TABLES = {family: Table(syntax.ip, TABLE) for family, syntax in SYNTAX.items()}
OF_FLOW = "of_flow"  # the chain that a packet goes to once it has its queue

MARK_EF = {family: f"{syntax.ip} dscp set ef" for family, syntax in SYNTAX.items()}

_CHAINS = {
    # These run after the classes' marks, which they replace, and so after destination NAT.
    "forwarded": f"filter hook prerouting priority {FLOW_PRIORITY}",
    "sent": f"route hook output priority {FLOW_PRIORITY}",
    # Here, since forwarding resets the priority, and before source NAT.
    "queued": "filter hook postrouting priority mangle + 11",
}
_PORT_BITS = 16
_FIELDS = {
    family: (
        (syntax.address_type, f"{syntax.ip} daddr", family.bits),
        (syntax.address_type, f"{syntax.ip} saddr", family.bits),
        ("inet_service", "th dport", _PORT_BITS),
        ("inet_service", "th sport", _PORT_BITS),
    )
    for family, syntax in SYNTAX.items()
}
_MARKED_EF = "marked_ef"  # the set of queues whose packets are marked EF
# The key under which a datagram's queue is noted, and a field of that key's type. nft 1.0.6 takes
# an extension header's field in `meta priority set` only inside a hash, and crashes when it lists a
# map whose type is given as a hash.
_QUEUE_NOTE = {
    IPV4: (SYNTAX[IPV4].datagram, SYNTAX[IPV4].datagram),
    IPV6: (f"jhash {SYNTAX[IPV6].datagram} mod 4294967295 seed 0x89", "frag id"),
}
_NOTE = "flags dynamic, timeout; timeout 2s;"

_PORT = Struct("!H2x")
_PACKERS: tuple[Callable[[int], bytes], ...] = pack_address, pack_address, _PORT.pack, _PORT.pack


class Lookup(NamedTuple):
    """A pair of maps, for next hop and queue, for the flows of one shape. The protocol and the DSCP
    are not part of the key, as nftables concatenates at most five fields."""

    shape: Shape
    is_passing: bool  # in transit; such a flow wins over an equal one that enters the network here

    @property
    def _parts(self) -> Iterable[tuple[tuple[str, str, int], int]]:
        """Each field's type, name and width, and how many of its bits count."""
        return zip(_FIELDS[self.shape.family], self.shape[:4], strict=True)

    def name(self, kind: str) -> str:
        shape = self.shape
        figures = "_".join(map(str, (*shape[:5], *[shape.dscp] * shape.has_dscp)))
        return f"{kind}_{'transit' if self.is_passing else 'entry'}_{figures}"

    @property
    def types(self) -> str:
        types = [kind for (kind, _, _), bits in self._parts if bits]
        return " . ".join(["iface_index"] * self.is_passing + types)

    @property
    def key(self) -> str:
        parts = [_masked(field, width, bits) for (_, field, width), bits in self._parts if bits]
        return " . ".join(["meta iif"] * self.is_passing + parts)

    @property
    def condition(self) -> str:
        shape, parts = self.shape, []
        if shape.protocol or shape.port_bits or shape.source_port_bits:
            parts.append(f"meta l4proto {shape.protocol or listed(PROTOCOLS.values())}")
        return " ".join(parts + [f"{SYNTAX[shape.family].ip} dscp {shape.dscp}"] * shape.has_dscp)

    @property
    def has_queue_chains(self) -> bool:
        """Whether the queue map leads to chains that set the priority. It must if the key is
        masked: nft lists such a key in `meta priority set` in a form that it cannot parse, which
        would spoil a saved ruleset."""
        return any(0 < bits < width for (_, _, width), bits in self._parts)

    @property
    def takes_any_source(self) -> bool:
        """Whether the flows match more than a single source address."""
        return self.shape.source_bits < self.shape.address_bits


class Element(NamedTuple):
    pattern: Pattern
    entry: int | None

    @property
    def lookup(self) -> Lookup:
        return Lookup(self.pattern.shape, self.entry is not None)


class Target(NamedTuple):
    slot: int | None  # None on the last link, where the main table has the route
    minor: int


class Layout(NamedTuple):
    marks: Marks
    guards: Guards
    point_to_point: frozenset[int]  # links
    exemptions: tuple[Exemption, ...] = ()  # They apply to the flows that have no single source.


def _masked(field: str, width: int, bits: int) -> str:
    if bits == width:
        return field
    if width == _PORT_BITS:
        return f"{field} & {(1 << width) - (1 << width - bits)}"
    family = IPV6 if width == IPV6.bits else IPV4
    return f"{field} & {format_address(family.default_route._replace(length=bits).mask)}"


def _hop_chain(slot: int | None) -> str:
    return "last_link" if slot is None else f"hop{slot}"


def _downstream(length: int) -> str:
    return f"downstream{length}"


def _hop_chains(
    layout: Layout, links: Mapping[int, int], family: Family
) -> tuple[list[str], dict[str, list[str]]]:
    """The sets and the chains of the next hops, and the chain that finds a later fragment's."""
    marks, sets, syntax = layout.marks, [], SYNTAX[family]
    table, datagram = TABLES[family], syntax.datagram
    unmarked, rules = f"meta mark set {without(marks.mask)}", {"later_fragment": list[str]()}
    for slot in (*links, None):
        chain, notes = _hop_chain(slot), f"fragments_{_hop_chain(slot)}"
        sets.append(f"add set {table} {notes} {{ typeof {datagram}; {_NOTE} }}")
        rules["later_fragment"].append(f"{datagram} @{notes} goto {chain}")
        rules[chain] = [f"{syntax.is_first_fragment} update @{notes} {{ {datagram} }}"]
        if slot is None:
            rules[chain].append(f"{unmarked} accept")
            continue
        if links[slot] in layout.point_to_point:
            # A packet that came from the next hop would only bounce between the two routers.
            flag = f"meta priority set {FLOW_CAME_BACK} " * (family is IPV4)
            rules[chain].append(f"iif {links[slot]} {flag}accept")
        rules[chain].append(f"{unmarked} | {marks.of_flow(slot):#x} accept")
    return sets, rules


def layout_script(
    layout: Layout,
    lookups: Collection[Lookup],
    links: Mapping[int, int],
    dropped: Collection[Lookup] = (),
    family: Family = IPV4,
    *,
    marks_ef: bool = False,
) -> str:
    """Adds what is missing and rewrites the rules, leaving the maps' elements as they are.

    `links` gives each slot's outgoing link. The `dropped` maps are deleted. Setting the DSCP needs
    more privilege than the rest, so that rule is added only with `marks_ef`.
    """
    marks, guards, _, exemptions = layout
    table, syntax, (noted, noted_type) = TABLES[family], SYNTAX[family], _QUEUE_NOTE[family]
    ip, address, is_later = syntax.ip, syntax.address_type, syntax.is_later_fragment
    ours = [0, *map(marks.of_class, marks.classes)] if marks.fit else [0]
    ours += map(marks.of_returned, marks.classes if marks.turn_slots else ())
    someone_elses = f"meta mark & {marks.mask:#x} != {listed(ours)} accept"
    lines, rules = _hop_chains(layout, links, family)
    lines += [
        f"add set {table} {_MARKED_EF} {{ type classid; }}",
        f"add map {table} fragment_queues {{ typeof {noted_type} : meta priority; {_NOTE} }}",
    ]
    rules |= {
        "forwarded": [someone_elses, *guards.forwarded, f"{is_later} jump later_fragment"],
        "sent": [someone_elses, *guards.sent],
        "queued": [
            *control_traffic(family),
            f"{is_later} meta priority set {noted} map @fragment_queues goto {OF_FLOW}",
        ],
        OF_FLOW: [
            f"{syntax.is_first_fragment} update @fragment_queues {{ {noted} : meta priority }}",
            *[f"meta priority @{_MARKED_EF} {MARK_EF[family]}"] * marks_ef,
        ],
    }
    for lookup in sorted(lookups, key=lambda e: (e.shape.exactness, e[1], e), reverse=True):
        hop, queue, key, only = (
            lookup.name("hop"),
            lookup.name("queue"),
            lookup.key,
            lookup.condition,
        )
        if lookup.takes_any_source and not lookup.is_passing:
            further_on = _downstream(length := lookup.shape.destination_bits)
            lines.append(f"add set {table} {further_on} {{ type {address} . {address}; }}")
            only += f" {ip} saddr . {_masked(f'{ip} daddr', family.bits, length)} != @{further_on}"
        lines.append(f"add map {table} {hop} {{ type {lookup.types} : verdict; }}")
        kind, queueing = "classid", f"meta priority set {key} map @{queue} goto {OF_FLOW}"
        if lookup.has_queue_chains:
            kind, queueing = "verdict", f"{key} vmap @{queue}"
        lines.append(f"add map {table} {queue} {{ type {lookup.types} : {kind}; }}")
        steering = f"{only} {key} vmap @{hop}"
        if exemptions and lookup.takes_any_source:
            rules[hop] = [" ".join([*matching(each, family), "return"]) for each in exemptions]
            rules[hop].append(steering)
            steering = f"{lookup.condition} jump {hop}"
        for chain in ("forwarded", "sent"):
            rules[chain].append(steering)
        rules["queued"].append(f"{only} {queueing}")
    for name in (*rules, *(each.name("hop") for each in dropped)):
        definition = f"{{ type {_CHAINS[name]}; }}" if name in _CHAINS else ""
        lines += [f"add chain {table} {name} {definition}", f"flush chain {table} {name}"]
    lines += [f"add rule {table} {name} {rule}" for name in rules for rule in rules[name]]
    for each in dropped:
        lines.append(f"delete chain {table} {each.name('hop')}")
        lines += [f"delete map {table} {each.name(kind)}" for kind in ("hop", "queue")]
    return "\n".join([f"add table {table}", *lines]) + "\n"


def queue_chains_script(minors: Iterable[int], family: Family) -> str:
    table = TABLES[family]
    return "".join(
        f"add chain {table} queue{minor}\nflush chain {table} queue{minor}\n"
        f"add rule {table} queue{minor} meta priority set {ROOT_HANDLE >> 16:x}:{minor:x} "
        f"goto {OF_FLOW}\n"
        for minor in minors
    )


def downstream_change(source: int, destination: Prefix, *, present: bool) -> bytes:
    """Adds or removes a downstream router's address, whose packets the ingress must not pin. That
    router would drop a packet that came back to it with its own address as the source."""
    key = pack_address(source) + pack_address(destination.address)
    change = add_element if present else delete_element
    return change(TABLES[destination.family], _downstream(destination.length), key)


def marking_change(minor: int, family: Family, *, present: bool) -> bytes:
    key = U32.pack(ROOT_HANDLE | minor)
    return (add_element if present else delete_element)(TABLES[family], _MARKED_EF, key)


@lru_cache(maxsize=256)
def _maps_of(lookup: Lookup) -> tuple[Table, str, str, bool]:
    return (
        TABLES[lookup.shape.family],
        lookup.name("hop"),
        lookup.name("queue"),
        lookup.has_queue_chains,
    )


def element_changes(element: Element, target: Target | None) -> list[bytes]:
    """The messages that add the element to its two maps or, with no target, delete it."""
    (shape, values), entry = element
    fields = zip(_PACKERS, values, shape, strict=False)
    key = b"".join(pack(value) for pack, value, bits in fields if bits)
    key = key if entry is None else U32.pack(entry) + key
    table, hops, queues, has_queue_chains = _maps_of(element.lookup)
    if target is None:
        return [delete_element(table, hops, key), delete_element(table, queues, key)]
    steering = add_element(table, hops, key, goto=_hop_chain(target.slot))
    if has_queue_chains:
        return [steering, add_element(table, queues, key, goto=f"queue{target.minor}")]
    return [steering, add_mapping(table, queues, key, U32.pack(ROOT_HANDLE | target.minor))]
