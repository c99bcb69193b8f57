"""The findings of `qospf doctor` about the kernel.

It asks the kernel where sample packets of each class and flow would really go, and reports the
host's rules, routes and firewall where they override qospf.
"""

from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import islice

from qospf.control.rows import FindingRow
from qospf.daemon.findings import note, problem
from qospf.daemon.ipv6_doctor import duplicate_addresses
from qospf.fib.kernel import Kernel
from qospf.fib.routes.messages import DISCARD
from qospf.fib.state import FIRST_FLOW_TABLE, class_table_number
from qospf.fib.steering.policy import LOCALLY_SENT, Packet, sample_of
from qospf.fib.steering.route_query import Verdict, where_to
from qospf.fib.steering.rules import Rule
from qospf.protocol.output import ClassTable, Match, NextHop, Pin
from qospf.protocol.reservations.explanations import reservation_id
from qospf.protocol.router import Router
from qospf.wire.address import (
    IPV4,
    IPV6,
    Prefix,
    format_address,
    is_ipv6_link_local,
    parse_any_address,
)
from qospf.wire.exemptions import most_exemptions

_MOST_SAMPLES = 64  # of destinations for each class, and of flows beside each rule
# Addresses for documentation: the source to use when none of our links suggests one.
_STRANGERS = {IPV4: parse_any_address("192.0.2.1"), IPV6: parse_any_address("2001:db8::1")}


def _of_damage(failures: Mapping[str, str], differences: Iterable[str]) -> Iterator[FindingRow]:
    for part, why in failures.items():
        yield problem("kernel", f"{part} cannot be put in place: {why}", "remove the cause")
    advice = "the daemon repairs this within a second, and its log says why if it cannot"
    for text in differences:
        yield problem("kernel", text, advice)


def shared_findings(kernel: Kernel) -> Iterator[FindingRow]:
    """The findings about the queues and the edge, which serve both families."""
    return _of_damage(kernel.failures, kernel.differences())


class KernelDoctor:
    def __init__(self, router: Router, kernel: Kernel) -> None:
        self._router, self._ospf, self._kernel = router, router.ospf, kernel
        self._forwarding = forwarding = kernel.forwarding[router.family]
        self._state, self._policy = forwarding.host_state, forwarding.host_state.policy
        self._marks = forwarding.host_state.marks
        self._wanted = forwarding.routes.wanted
        self._stranger = _STRANGERS[router.family]
        self._ip_rule = "ip -6 rule" if router.family is IPV6 else "ip rule"

    def _an_address_in(self, prefix: Prefix) -> int:
        return prefix.address + (prefix.host_bits > 1) if prefix.length else self._stranger

    def findings(self) -> list[FindingRow]:
        found = [*self._of_state(), *self._of_firewall(), *self._of_routes()]
        for table in self._router.routing.table.classes if self._marks.fit else ():
            found += self._of_class(table)
        for place, (match, pin) in enumerate(self._forwarding.pins.pins.items()):
            found += self._of_flow(match, pin, beside_rules=place < _MOST_SAMPLES)
        # Many samples can show the same cause, so report each cause once.
        causes: dict[tuple[str, str], FindingRow] = {}
        for row in found:
            causes.setdefault((row["subject"], row["text"].partition(", such as ")[0]), row)
        return list(causes.values())

    def _of_state(self) -> Iterator[FindingRow]:
        if why := self._forwarding.why_not_steering():
            text = f"this router routes as a plain OSPF router, and has advertised that: {why}"
            advice = (
                "remove the cause; if it is an ip rule, "
                "a lower rule_priority puts qospf's rules first"
            )
            yield problem("kernel", text, advice)
        if why := self._forwarding.why_not_adapting():
            text = (
                "this router follows plain OSPF for adaptive classes, and has advertised that: "
                f"{why}"
            )
            yield problem("kernel", text, "remove the cause")
        yield from _of_damage(self._forwarding.failures, self._forwarding.differences())
        for interface in self._ospf.interfaces.values() if self._router.family is IPV6 else ():
            yield from duplicate_addresses(self._kernel.links, interface.link)
        for rule in self._policy.passed_over:
            text = f"the rule '{rule}' comes after ours, so classes and reserved flows bypass it"
            yield problem("kernel", text, f"set rule_priority to {rule.priority} or more")

    def _of_firewall(self) -> Iterator[FindingRow]:
        mask = self._state.settings.mark_mask
        for bits, user in self._state.clashes():
            text = (
                f"{user} the bits {bits:#x} of the mark (fwmark), "
                f"which clash with mark_mask {mask:#x}"
            )
            advice = "qospf avoids those bits for now; set mark_mask to bits that nothing else uses"
            yield problem("marks", text, advice)
        for chain in sorted(self._state.firewall.reverse_path_checks):
            text = f"{chain} has a reverse-path check, which a class's packets often fail"
            yield problem("firewall", text, "exclude the OSPF links from that rule")
        interfaces = self._ospf.interfaces.values()
        silent = [each.link.name for each in interfaces if each.speaks and not each.neighbors]
        for chain in sorted(self._state.firewall.dropping_input_by_default) if silent else ():
            text = f"{chain} drops incoming packets by default, and {silent[0]} hears no hellos"
            also = ", and ICMPv6 for neighbour discovery" * (self._router.family is IPV6)
            yield problem("firewall", text, f"accept IP protocol 89 on the OSPF links{also}")
        for chain in sorted(self._state.firewall.dropping_by_default):
            text = f"{chain} drops forwarded packets by default"
            advice = "accept traffic between the OSPF links, as a class's path may cross here"
            yield note("firewall", text, advice)
        for chain in (
            sorted(self._state.firewall.flow_offloads) if self._forwarding.pins.pins else ()
        ):
            text = (
                f"{chain} adds connections to a flowtable, so they bypass a reserved flow's queue"
            )
            yield problem("firewall", text, "exclude reserved flows from that rule")

    def _of_routes(self) -> Iterator[FindingRow]:
        table, theirs = self._router.routing.table, self._ospf.runtime.host_routes
        overridden = [
            (prefix, own.source)
            for prefix, route in table.best_effort.items()
            if route.next_hops and (own := theirs.get(prefix))
            if prefix in table.left_to_host or not own.floating
        ]
        for prefix, source in islice(sorted(overridden), _MOST_SAMPLES):
            text = f"the host's {source} route {prefix} overrides OSPF's route"
            yield note(
                "routes", text, "every class follows it too; remove it if that is not intended"
            )
        asked = self._ospf.announced.exemptions
        if not all(each.agreement.guarded for each in self._router.routing.snapshot.areas.values()):
            heard, advice = 0, "upgrade the routers that run an older qospf"
        else:
            heard = most_exemptions(self._router.family)
            advice = f"only {heard} exemptions can be advertised; announce the other routes in OSPF"
        for each in asked[:heard]:
            text = (
                f"this host overrides OSPF for {each}, "
                "so all classes leave that traffic to best effort"
            )
            yield note("routes", text, "otherwise a class's packets could loop or be dropped here")
        for each in asked[heard : heard + 1]:
            text = f"the other routers do not know where this host overrides OSPF, such as {each}"
            yield problem(
                "routes", text, f"a class's packets may loop or be dropped here; {advice}"
            )

    def _arrivals(self, destination: int) -> Iterator[Packet]:
        """Sample packets to a destination: one sent locally, and one arriving on each link."""
        yield Packet(destination, input=LOCALLY_SENT)
        for interface in self._ospf.interfaces.values():
            if interface.is_up and not interface.link.loopback:
                yield self._coming_in(Packet(destination), interface.link.index)

    def _coming_in(self, packet: Packet, link_index: int) -> Packet:
        interface = self._ospf.interfaces[link_index]
        others = [each.address for each in interface.neighbors.values()]
        for subnet in (each.subnet for each in (interface.address, *interface.link.addresses)):
            others += filter(subnet.holds, (self._an_address_in(subnet) + n for n in (0, 1)))
        routable = (each for each in others if not is_ipv6_link_local(each))
        source = next(
            (each for each in routable if each not in self._ospf.own_addresses), self._stranger
        )
        return packet._replace(source=packet.source or source, input=interface.link.name)

    def _aimed_at(self, rule: Rule, packet: Packet) -> Packet:
        """The packet, changed as little as possible so that the rule matches it."""
        packet = packet._replace(mark=rule.mark, user=rule.users[0] if rule.users else 0)
        if rule.source.length and packet.source is None:
            packet = packet._replace(source=self._an_address_in(rule.source))
        name = rule.input or packet.input
        if packet.source and packet.source not in self._ospf.own_addresses and not rule.input:
            back = where_to(self._kernel.netlink, Packet(packet.source)).next_hop
            known = self._ospf.interfaces.get(back.link_index) if back else None
            name = known.link.name if known and name == LOCALLY_SENT else name
        if name != LOCALLY_SENT and packet.source is None:
            packet = packet._replace(source=self._stranger)
        return packet._replace(input=name)

    def _class_samples(self, routes: dict[Prefix, tuple[NextHop, ...]]) -> Iterator[Packet]:
        by_next_hops = {
            hops: self._an_address_in(prefix) for prefix, hops in routes.items() if hops
        }
        destinations = list(islice(by_next_hops.values(), _MOST_SAMPLES))
        for destination in destinations:
            yield from self._arrivals(destination)
        for rule in self._policy.ahead:
            theirs = islice(self._policy.tables.get(rule.table, ()), _MOST_SAMPLES)
            wanted = [self._an_address_in(prefix) for prefix in (rule.destination, *theirs)]
            wanted += [self._an_address_in(p) for p in routes if rule.destination.contains(p)][:1]
            for destination in (*destinations, *wanted):
                fields = rule.protocol or 17, rule.ports[0] or 9, rule.source_ports[0] or None
                yield self._aimed_at(rule, Packet(destination, None, LOCALLY_SENT, *fields))

    def _of_class(self, table: ClassTable) -> Iterator[FindingRow]:
        number, subject = class_table_number(table.dscps), f"class {table.name}"
        mark, contested = (
            self._marks.of_class(table.dscps),
            self._wanted.contested(number, table.routes.keys()),
        )
        routes = table.routes | {p: self._wanted.at(number, p) or () for p in contested}
        for sample in self._class_samples(routes):
            packet = sample._replace(tos=table.dscps[0] << 2)
            around = (
                self._wanted.in_effect(number, p)
                for p in Prefix.host(packet.destination).covering()
            )
            next_hops = next((each for each in around if each is not None), ())
            if (
                next_hops not in ((), DISCARD)
                and packet.destination not in self._ospf.own_addresses
            ):
                wanted = {(number, hop[:2]) for hop in next_hops}
                yield from self._judge(subject, packet, mark, wanted, is_promised=False)

    def _anothers_address_in(self, prefix: Prefix) -> int:
        """An address in the prefix, preferably one that this router does not own."""
        first = self._an_address_in(prefix)
        others = filter(prefix.holds, range(first, first + 4))
        return next((each for each in others if each not in self._ospf.own_addresses), first)

    def _of_flow(self, match: Match, pin: Pin, *, beside_rules: bool) -> Iterator[FindingRow]:
        flow, slot = match.flow, self._forwarding.pins.targets[match].slot
        packet = sample_of(flow.selector, Rule(0, 0))._replace(input=LOCALLY_SENT, tos=0)
        packet = packet._replace(
            destination=self._anothers_address_in(flow.destination_prefix),
            source=flow.source and self._anothers_address_in(flow.selector.source),
        )
        if match.entry and (entry := self._ospf.interfaces.get(match.entry)) and entry.is_up:
            first = self._coming_in(packet, match.entry)
            packet = packet._replace(input=first.input)
        else:
            first = self._aimed_at(Rule(0, 0), packet)
        rules = self._policy.ahead if beside_rules else []
        samples = [self._aimed_at(rule, packet) for rule in rules if not (rule.mask or rule.users)]
        wanted: set[object] = {pin.link_index}
        if pin.next_hop and slot is not None:
            wanted = {(FIRST_FLOW_TABLE + slot, pin.next_hop[:2])}
        mark = 0 if slot is None else self._marks.of_flow(slot)
        for sample in (first, *samples):
            if match.entry is None or sample.input == first.input:
                subject = f"reservation {reservation_id(*pin.owner)}"
                yield from self._judge(subject, sample, mark, wanted, is_promised=True)

    def _judge(
        self, subject: str, packet: Packet, mark: int, wanted: Set[object], *, is_promised: bool
    ) -> Iterator[FindingRow]:
        rule = self._policy.rule_taking(packet)
        # Our nftables chains do not mark a packet that a host's fwmark rule would match.
        verdict = where_to(self._kernel.netlink, packet, 0 if rule and rule.mask else mark)
        if (hop := verdict.next_hop) and {(verdict.table, hop[:2]), hop.link_index} & wanted:
            return
        example = f"such as one {_described(packet)}, which {self._outcome(verdict)}"
        if rule:
            finding = problem if is_promised else note
            advice = (
                "these packets obey the host's rules, as best effort does; "
                "change the rule if that is not intended"
            )
            yield finding(
                subject, f"the rule '{rule}' takes some of its packets, {example}", advice
            )
        elif verdict != where_to(self._kernel.netlink, packet) or not verdict.refusal:
            text = f"the kernel does not route its packets as qospf intends, {example}"
            yield problem(subject, text, f"check '{self._ip_rule}' and the other findings")

    def _outcome(self, verdict: Verdict) -> str:
        if (hop := verdict.next_hop) is None:
            return f"is dropped ({verdict.refusal})"
        interface = self._ospf.interfaces.get(hop.link_index)
        link = interface.link.name if interface else f"link {hop.link_index}"
        gateway = f" to {format_address(hop.gateway)}" * bool(hop.gateway)
        return f"goes by table {verdict.table} on {link}{gateway}"


def _described(packet: Packet) -> str:
    source = f"from {format_address(packet.source)} " if packet.source else ""
    return f"{source}to {format_address(packet.destination)}"
