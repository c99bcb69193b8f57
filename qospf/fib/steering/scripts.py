"""Writes the nftables chains that mark a packet by its DSCP. Only numbers go into these scripts.

Our mark is on a packet only for its route lookup: it is set after every other chain of that hook,
and removed before any later chain. So no firewall, NAT rule, tunnel or tc filter ever sees it.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from qospf.fib.nft_syntax import NEIGHBOUR_DISCOVERY, SYNTAX
from qospf.fib.steering.classifying import IPV6_ON_LINK, SESSION_PORTS
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.policy import LOCALLY_SENT, Policy
from qospf.fib.steering.rules import LOOK_UP, Rule, range_text
from qospf.wire.address import ALL_ONES, IPV4, IPV6, IPV6_LINK_LOCAL, Family
from qospf.wire.bfd import BFD_PORT
from qospf.wire.dscp import BEST_EFFORT
from qospf.wire.exemptions import ALL_PORTS, Exemption
from qospf.wire.flow import PROTOCOLS
from qospf.wire.ip import OSPF_PROTOCOL
from qospf.wire.signalling import SIGNALLING_PORT, SIGNALLING_TTL

TABLE = "qospf"
FOREIGN_MARKS = "foreign_marks"  # marks that something else has set in our bits
BYPASSING_MARKS = "bypassing_marks"  # of class packets that a rule has sent to the main table
CLASS_PRIORITY = 2_000_000_000
FLOW_PRIORITY = CLASS_PRIORITY + 1
SPLIT_PRIORITY = FLOW_PRIORITY + 1
TURN_PRIORITY = SPLIT_PRIORITY + 1
# Matches if the packet's route has a next hop on its incoming link. The lookup ignores carrier.
# In IPv6, older kernels such as 6.1 consider only the next hop that the packet is hashed to.
GOES_BACK = "fib daddr . mark . iif oif != 0"
# In IPv6, newer kernels end that lookup at a throw route (type 9), and so never see the way back.
_IS_THROWN = "fib daddr . mark type 9"
FLOW_CAME_BACK = "fffe:89"  # flags a flow's packet from its next hop; IPv4 forwarding resets it
# The kernel keeps a length in the mark of its own IGMPv3 and MLDv2 reports.
_IS_NO_REPORT = {IPV4: "ip protocol != igmp", IPV6: "ip6 daddr != ff02::16"}

_MOST_PREFIXES = 256
_BYPASS_MEMORY_S = 60


class Guards(NamedTuple):
    """nftables rules that end a chain early, for the packets that must not be marked."""

    forwarded: tuple[str, ...]
    sent: tuple[str, ...]


def listed(values: Iterable[object]) -> str:
    return f"{{ {', '.join(map(str, values))} }}"


def without(mask: int) -> str:
    return f"meta mark & {ALL_ONES ^ mask:#x}"


def control_traffic(family: Family) -> tuple[str, ...]:
    """Rules that accept the packets which are never steered or pinned."""
    syntax = SYNTAX[family]
    matches = [
        f"{syntax.protocol} {OSPF_PROTOCOL}",
        f"udp dport {{ {BFD_PORT}, {SIGNALLING_PORT} }} {syntax.hop_limit} {SIGNALLING_TTL}",
    ]
    if family is IPV6:
        matches += [f"ip6 daddr {each}" for each in IPV6_ON_LINK]
        matches += [f"ip6 saddr {IPV6_LINK_LOCAL}", f"ip6 hoplimit 255 {NEIGHBOUR_DISCOVERY}"]
    return tuple(f"{each} accept" for each in matches)


def _unmarked_control_traffic(family: Family) -> list[str]:
    """Other protocols' sessions, which some routers send unmarked: BGP, LDP, and any BFD."""
    matches = [
        f"{name} {end} {listed(SESSION_PORTS[PROTOCOLS[name]])}"
        for name, end in (("tcp", "dport"), ("tcp", "sport"), ("udp", "dport"))
    ]
    matches += ["ip daddr 224.0.0.0/3"] * (family is IPV4)
    return [f"{SYNTAX[family].ip} dscp 0 {each} accept" for each in matches]


def matching(packets: Exemption, family: Family) -> list[str]:
    (destination, source, protocol, ports, _), ip = packets, SYNTAX[family].ip
    parts = [f"{ip} saddr {source}"] * bool(source.length)
    parts += [f"{ip} daddr {destination}"] * bool(destination.length)
    parts += [f"meta l4proto {protocol}"] * bool(protocol)
    return parts + [f"th dport {range_text(ports)}"] * (ports != ALL_PORTS)


def _taken_by(rule: Rule, policy: Policy, family: Family) -> str | None:
    """An nftables match for the rule's packets, or somewhat more. None if the rule takes none."""
    parts = [f"meta mark & {rule.mask:#x} == {rule.mark:#x}"] * bool(rule.mask)
    parts += [f"meta skuid {range_text(rule.users)}"] if rule.users else []
    parts += matching(Exemption(rule.destination, rule.source, rule.protocol, rule.ports), family)
    # For an inverted rule these are the packets that it skips, and must go on skipping.
    if rule.action == LOOK_UP and not (rule.inverted or policy.skips_ours(rule)):
        if len(table := policy.tables.get(rule.table, ())) > 2 * _MOST_PREFIXES:
            return " ".join(parts)
        prefixes = [prefix for prefix in table if prefix.length >= rule.least_length]
        if not prefixes:
            return None
        if len(prefixes) <= _MOST_PREFIXES:  # nftables merges those that overlap.
            parts.append(f"{SYNTAX[family].ip} daddr {listed(sorted(prefixes))}")
    return " ".join(parts)


def guards_for(policy: Policy, mask: int, family: Family = IPV4) -> Guards:
    forwarded, sent = list(control_traffic(family)), list(control_traffic(family))
    # A packet that the host has routed to a link that is not ours, such as a VPN's, stays there.
    links = [each.index for each in policy.interfaces]
    sent.append(f"oif != {listed(links)} accept" if links else "accept")
    for rule in policy.ahead:
        # The rule tests our bits, as any fwmark without a mask does, so our mark would affect it.
        reads_ours = rule.mask & mask
        # A marked packet is routed a second time, with its source but without its user.
        answers_anew = (rule.users or rule.source.length) and not rule.inverted
        if (reads_ours or answers_anew) and (match := _taken_by(rule, policy, family)):
            if rule.input in (None, LOCALLY_SENT) or rule.inverted:
                sent.append(f"{match} accept")
            if reads_ours and not rule.users and rule.input != LOCALLY_SENT:
                forwarded.append(f"{match} accept")
    return Guards(tuple(forwarded), tuple(sent))


def _bypass_watch(policy: Policy, marks: Marks, family: Family) -> Iterator[str]:
    """Rules that record class traffic which an fwmark rule sends past our rules. Such a rule may be
    meant for local sockets alone, and only real traffic can show otherwise."""
    dscps = [dscp for each in marks.classes for dscp in each]
    links = [each.index for each in policy.interfaces if each.transit]
    for rule in policy.ahead if dscps and links else ():
        if rule.mark and not (rule.inverted or rule.users) and policy.skips_ours(rule):
            yield (
                f"{_taken_by(rule, policy, family)} {SYNTAX[family].ip} dscp {listed(dscps)} "
                f"iif {listed(links)} update @{BYPASSING_MARKS} {{ meta mark & {rule.mask:#x} }}"
            )


def _own_source_rules(marks: Marks, opened: Collection[int]) -> list[str]:
    """Rules that drop packets from our own addresses, as the kernel would without `accept_local`,
    except those that fast reroute brings back."""
    own = f"iif {listed(sorted(opened))} meta pkttype host fib saddr type local"
    turns = listed(map(marks.of_turn, range(marks.turn_slots)))
    return [
        f"{own} meta mark & {marks.mask:#x} != {turns} meta priority != {FLOW_CAME_BACK} drop",
        f"meta mark & {marks.mask:#x} == {turns} {own} {GOES_BACK} drop",
    ]


def _redirect_rules(policy: Policy, family: Family) -> list[str]:
    """IPv6 has no `send_redirects`. A redirect would move all of a host's classes to the next hop
    of one."""
    links = [each.index for each in policy.interfaces] if family is IPV6 else []
    return [f"icmpv6 type nd-redirect oif {listed(links)} drop"] if links else []


def marking_lines(
    marks: Marks,
    policy: Policy,
    guards: Guards,
    exemptions: Collection[Exemption],
    point_to_point: Collection[int],
    opened: Collection[int] = (),
    family: Family = IPV4,
) -> list[str]:
    """The body of the table that marks packets by class.

    A class never sends a packet back over the `point_to_point` link that it came by. If its route
    leads there, either the neighbour did not route the packet by its class, and would not next
    time, or the neighbour has made a U-turn. So the packet takes the class's U-turn route if there
    is one, and otherwise best effort.

    The `opened` links have `accept_local` set, so that our own packets can come back in a U-turn or
    on a flow's backup. IPv6 has no such check.
    """
    ours, ip = f"meta mark & {marks.mask:#x}", SYNTAX[family].ip
    dscps = [dscp for each in marks.classes for dscp in each]
    opening = [
        f"{ours} != 0 {_IS_NO_REPORT[family]} add @{FOREIGN_MARKS} {{ {ours} }} accept",
        f"{ip} dscp != {listed(dscps)} accept" if dscps else "accept",
    ]
    closing = _unmarked_control_traffic(family) if BEST_EFFORT in dscps else []
    closing += [
        " ".join([*matching(each, family), "accept"]) for each in exemptions if not each.is_route
    ]
    closing += [
        f"{ip} dscp {listed(each)} meta mark set meta mark | {marks.of_class(each):#x}"
        for each in marks.classes
    ]
    # A VRF's packet comes through prerouting a second time, with our mark on it.
    second_pass = ['meta iifkind "vrf" accept'] * any(rule.vrf for rule in policy.rules)
    unmark = [f"{ours} != 0 {ours} != @{FOREIGN_MARKS} meta mark set {without(marks.mask)}"]
    is_checked = f"iif {listed(sorted(point_to_point))} {ours} != 0"
    back = [f"{is_checked} {GOES_BACK} goto back"]
    if family is IPV6 and any(each.is_route for each in exemptions):
        back.append(f"{is_checked} {_IS_THROWN} meta mark set {without(marks.mask)}")
    closing_forwarded = closing + back * bool(point_to_point)
    chains = {
        "forwarded": (
            f"filter hook prerouting priority {CLASS_PRIORITY}",
            [
                *second_pass,
                *opening,
                *_bypass_watch(policy, marks, family),
                *guards.forwarded,
                *closing_forwarded,
            ],
        ),
        "sent": (
            f"route hook output priority {CLASS_PRIORITY}",
            [*_redirect_rules(policy, family), *opening, *guards.sent, *closing],
        ),
        "unmark_forwarded": (f"filter hook forward priority {-CLASS_PRIORITY}", unmark),
        "unmark_received": (f"filter hook input priority {-CLASS_PRIORITY}", unmark),
        "unmark_sent": (f"filter hook output priority {SPLIT_PRIORITY + 1}", unmark),
    }
    if opened:
        chains["own_source"] = (
            f"filter hook prerouting priority {TURN_PRIORITY + 1}",
            _own_source_rules(marks, opened),
        )
    lines = [
        f"set {FOREIGN_MARKS} {{ type mark; flags dynamic; size 4096; }}",
        f"set {BYPASSING_MARKS} {{ type mark; flags dynamic; timeout {_BYPASS_MEMORY_S}s; }}",
    ]
    returned = [
        f"{ip} dscp {listed(each)} meta mark set meta mark | {marks.of_returned(each):#x}"
        for each in (marks.classes if marks.turn_slots else ())
    ]
    lines += ["chain back {", f"meta mark set {without(marks.mask)}", *returned, "}"]
    for name, (hook, rules) in chains.items():
        lines += [f"chain {name} {{ type {hook};", *rules, "}"]
    return lines
