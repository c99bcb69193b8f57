"""`qospf explain`: the steps that one packet would take through this router.

The route is not predicted: the kernel itself is asked for it.
"""

import socket
from collections.abc import Callable
from contextlib import suppress

from qospf.config.names import parse_dscp, parse_protocol
from qospf.control.rows import ExplanationRow
from qospf.fib.addresses import SOCKET_FAMILIES
from qospf.fib.kernel import Kernel
from qospf.fib.state import FIRST_FLOW_TABLE, LOCAL_TABLE, MAIN_TABLE, OUR_TABLES
from qospf.fib.steering import classifying
from qospf.fib.steering.policy import LOCALLY_SENT, Packet, matches
from qospf.fib.steering.route_query import Verdict, where_to
from qospf.inputs.section import Section, suggest, whole_number
from qospf.protocol.output import ClassTable, Pin
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.router import Router
from qospf.protocol.settings import BEST_EFFORT_CLASS
from qospf.units import format_rate
from qospf.wire.address import (
    ALL_ONES,
    IPV6,
    NOT_UNICAST,
    family_of,
    format_address,
    is_ipv6_link_local,
    parse_any_address,
)
from qospf.wire.dscp import EF, dscp_name
from qospf.wire.flow import PROTOCOLS

_DISCARD_PORT = 9


def _interface(text: str) -> str:
    if text not in (names := [name for _, name in socket.if_nameindex()]):
        raise ValueError(f"there is no interface {text!r}; {suggest(text, names)}")
    return text


def _mark(text: str) -> int:
    with suppress(ValueError):
        if 0 <= (mark := int(text, 0)) <= ALL_ONES:
            return mark
    raise ValueError(f"{text!r} is not a mark; write it like 0x10")


def _own_source(destination: int) -> int | None:
    """The source address that the kernel would choose. Connecting a UDP socket sends nothing."""
    domain = SOCKET_FAMILIES[family_of(destination)]
    with suppress(OSError), socket.socket(domain, socket.SOCK_DGRAM) as asking:
        asking.connect((format_address(destination), _DISCARD_PORT))
        return parse_any_address(asking.getsockname()[0])
    return None


def read_packet(request: Section, resolve: Callable[[str], int], kernel: Kernel) -> Packet:
    port = whole_number(1, 0xFFFF)
    packet = Packet(
        request.require("destination", resolve, "198.19.0.9"),
        request.optional("source", resolve),
        request.optional("interface", _interface),
        request.get("protocol", parse_protocol, PROTOCOLS["udp"]),
        request.get("port", port, 0),
        request.optional("source_port", port),
        request.get("mark", _mark, 0),
        request.get("dscp", parse_dscp, 0) << 2,
    )
    for key, address in (("destination", packet.destination), ("source", packet.source or 0)):
        if is_ipv6_link_local(address):
            request.fail(key, "a packet with a link-local address is not routed; give a global one")
        if family_of(address) is IPV6 and any(each.holds(address) for each in NOT_UNICAST):
            request.fail(
                key, f"{format_address(address)} is not a unicast address that can be routed"
            )
    if packet.source is None:
        if packet.input not in (None, LOCALLY_SENT):
            request.fail("source", "a packet that arrives by an interface needs one")
        return packet._replace(input=LOCALLY_SENT)
    if packet.input is None:  # Assume that it arrives by the interface that leads to its source.
        back = where_to(kernel.netlink, Packet(packet.source))
        if back.next_hop and _own_source(packet.source) != packet.source:
            return packet._replace(input=socket.if_indextoname(back.next_hop.link_index))
        if back.refusal:
            request.fail(
                "interface",
                "no route leads to that source, so name the interface that the packet arrives by",
            )
        return packet._replace(input=LOCALLY_SENT)
    return packet


class Explanation:
    def __init__(self, router: Router, kernel: Kernel, packet: Packet) -> None:
        self._router, self._kernel = router, kernel
        self._forwarding = kernel.forwarding[router.family]
        self._marks = self._forwarding.host_state.marks
        # `_asked` has no source address if the kernel is to choose one.
        self._asked = self._packet = packet
        if packet.source is None:
            self._packet = packet._replace(source=_own_source(packet.destination))
        arrives_by = None if packet.input == LOCALLY_SENT else packet.input
        self._entry = socket.if_nametoindex(arrives_by) if arrives_by else None
        self._row: ExplanationRow = {
            "packet": str(classifying.selector_of(self._packet)),
            "arrives_by": arrives_by,
            "outcome": "dropped",
            "sla": None,
            "dscp": dscp_name(packet.tos >> 2),
            "class": BEST_EFFORT_CLASS,
            "reservation": None,
            "rule": None,
            "table": None,
            "next_hop": None,
            "interface": None,
            "queue": None,
            "reasons": [],
        }
        self._say = self._row["reasons"].append
        self._pin: Pin | None = None
        self._class: ClassTable | None = None

    def row(self) -> ExplanationRow:
        if self._pass_edge():
            self._route(self._choose_mark())
        return self._row

    def _set_dscp(self, dscp: int) -> None:
        self._asked, self._packet = (p._replace(tos=dscp << 2) for p in (self._asked, self._packet))
        self._row["dscp"] = dscp_name(dscp)

    def _pass_edge(self) -> bool:
        slas, trusted = self._kernel.edge.treatment(self._entry or 0, self._router.family)
        if sla := next((s for s in slas if classifying.sla_matches(s, self._packet)), None):
            self._row["sla"] = sla.name
            green, *_, red = (
                "drops it" if m is None else f"marks it {dscp_name(m)}" for m in sla.marks
            )
            if sla.committed:
                green += (
                    f" up to {format_rate(sla.committed.rate_bps)}; "
                    f"above that rate the SLA at worst {red}"
                )
            self._say(f"The SLA {sla.name} is the first that matches the packet, and {green}.")
            if sla.marks[0] is None:
                return False
            self._set_dscp(sla.marks[0])
        elif not trusted and self._packet.tos:
            self._say(
                f"The packet matches no SLA, and {self._packet.input} is not trusted, "
                "so its DSCP is reset to 0."
            )
            self._set_dscp(0)
        return True

    def _why_unmarked(self) -> str | None:
        packet, kernel = self._packet, self._kernel
        if why := self._forwarding.why_not_steering():
            return f"this router routes as a plain OSPF router: {why}"
        if packet.mark & self._marks.mask:
            return "its firewall mark already has bits of mark_mask set"
        if self._entry is None:
            usual = where_to(kernel.netlink, self._asked).next_hop
            if usual and usual.link_index not in self._router.ospf.interfaces:
                return "the host routes it over a link that qospf does not run on"
        return None

    def _choose_mark(self) -> int:
        packet, table = self._packet, self._router.rerouting.table
        if why := self._why_unmarked():
            self._say(f"No class or reservation applies to the packet, because {why}.")
            return 0
        exemption = classifying.exemption_for(packet, table.exemptions)
        if match := classifying.pin_for(packet, self._entry, self._forwarding.pins.pins):
            is_wide = not match.flow.selector.source.is_host
            if not (exemption and exemption.source.length and is_wide):
                pin = self._pin = self._forwarding.pins.pins[match]
                name = self._row["reservation"] = reservation_id(*pin.owner)
                self._say(f"The packet belongs to reservation {name}, for {match.flow.selector}.")
                slot = self._forwarding.pins.targets[match].slot
                return 0 if slot is None else self._marks.of_flow(slot)
        dscp = self._row["dscp"]
        own = next((each for each in table.classes if packet.tos >> 2 in each.dscps), None)
        if own is None:
            self._say(
                f"No class has the DSCP {dscp}, so the packet follows the best-effort routes."
            )
        elif exemption or classifying.is_routing_protocol(packet):
            why = (
                f"a router overrides OSPF for {exemption}"
                if exemption
                else "it belongs to a routing protocol"
            )
            self._say(f"The class {own.name} leaves the packet to best effort, because {why}.")
        else:
            self._class, self._row["class"] = own, own.name
            self._say(f"The DSCP {dscp} puts the packet in the class {own.name}.")
            return self._marks.of_class(own.dscps)
        return 0

    def _route(self, mark: int) -> None:
        verdict = where_to(self._kernel.netlink, self._asked, mark)
        hop, direct = verdict.next_hop, self._forwarding.host_state.policy.point_to_point
        if mark and hop and hop.link_index == self._entry and self._entry in direct:
            self._say(
                "That would send the packet back out of the interface it arrived by, "
                "so it takes a U-turn route or the best-effort route."
            )
            verdict = where_to(self._kernel.netlink, self._asked, mark := 0)
        rules = (r for r in self._forwarding.rules.listed() if r.table == verdict.table)
        marked = self._asked._replace(mark=self._asked.mark | mark)
        if verdict.refusal:
            self._refuse(verdict.refusal)
        elif (
            self._packet.destination in self._router.ospf.own_addresses
            or verdict.table == LOCAL_TABLE
        ):
            self._row["outcome"] = "delivered"
            self._say("The packet is addressed to this router itself.")
        else:
            rule = next((each for each in rules if matches(each, marked)), None)
            self._row["rule"], self._row["table"] = rule and str(rule), verdict.table
            self._explain_table(verdict, is_marked=bool(mark))
            self._leave(verdict)

    def _refuse(self, refusal: str) -> None:
        if rule := self._forwarding.host_state.policy.rule_taking(self._asked):
            self._row["rule"] = str(rule)
            self._say(f"The host's rule '{rule}' applies to the packet.")
        self._say(f"The kernel does not route the packet: {refusal.lower()}.")

    def _explain_table(self, verdict: Verdict, *, is_marked: bool) -> None:
        rule, table = self._row["rule"], verdict.table
        if table in OUR_TABLES:
            whose = "the flow's next hop" if table >= FIRST_FLOW_TABLE else "the class"
            self._say(
                f"Its firewall mark matches qospf's rule '{rule}', "
                f"which selects the routing table of {whose}."
            )
        elif self._forwarding.host_state.policy.rule_taking(self._asked):
            self._say(
                f"The host's rule '{rule}' applies to the packet, before any of qospf's rules."
            )
        elif is_marked and table == MAIN_TABLE:
            self._say("qospf's routing table leaves that destination to the main table.")
        else:
            self._say(f"The rule '{rule}' selects the table that has the packet's route.")

    def _leave(self, verdict: Verdict) -> None:
        if (hop := verdict.next_hop) is None:
            return
        row, name = self._row, socket.if_indextoname(hop.link_index)
        row["outcome"], row["interface"] = "forwarded", name
        row["next_hop"] = format_address(hop.gateway or self._packet.destination)
        self._say(f"The kernel sends the packet to {row['next_hop']}, out of {name}.")
        if len(shared := self._shared_by(verdict)) > 1:
            self._say(
                f"The route splits flows among {', '.join(shared)}, "
                "so this flow may take another of these next hops."
            )
        self._queue(hop.link_index, name)

    def _shared_by(self, verdict: Verdict) -> list[str]:
        prefix = self._router.routing.snapshot.prefix_of(self._packet.destination)
        table = self._router.rerouting.table
        if self._pin or prefix not in table.best_effort or prefix is None:
            return []
        hops = table.best_effort[prefix].next_hops if verdict.table == MAIN_TABLE else ()
        if self._class and verdict.table in OUR_TABLES:
            hops = self._class.routes.get(prefix, ())
        return [format_address(hop.gateway) for hop in hops]

    def _queue(self, index: int, name: str) -> None:
        link, pin = self._kernel.queues.links.get(index), self._pin
        if not (link and link.tree):
            self._say(f"{name} has no qospf queues.")
        elif pin and pin.link_index == index and link.tree.ef:
            self._row["queue"] = "flow"
            self._say(
                f"There the flow has its own queue, with a rate of {format_rate(pin.rate_bps)}."
            )
            if pin.marks_ef:
                self._row["dscp"] = dscp_name(EF)
                self._say(
                    "The packet is marked EF, because the next router cannot reserve bandwidth."
                )
        else:
            dscp, leaves = self._packet.tos >> 2, link.tree.leaves
            leaf = next((each for each in leaves if dscp in each.dscps), leaves[-1])
            self._row["queue"] = leaf.name
            self._say(f"There the DSCP {self._row['dscp']} puts it in the queue {leaf.name}.")
