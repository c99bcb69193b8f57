"""Works out what the host's own policy rules (`ip rule`) mean for classes and reserved flows."""

from collections.abc import Iterator, Mapping
from itertools import islice, takewhile
from typing import NamedTuple

from msgspec import Struct

from qospf.fib.state import LOCAL_TABLE, MAIN_TABLE, WantedInterface
from qospf.fib.steering.rules import DO_NOTHING, GO_TO, LOOK_UP, Rule
from qospf.protocol.host import HostRoute, HostRoutes, HostTable
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import IPV4, Family, Prefix
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE, MAX_EXEMPTIONS, Exemption
from qospf.wire.flow import Flow, Ports, Selector, ports_overlap

MAIN_PRIORITY = 32766
LOCALLY_SENT = "lo"  # the `iif` of a rule for the host's own packets


class Packet(NamedTuple):
    """A packet to test against rules. A field that is None matches no rule that tests it."""

    destination: int
    source: int | None = None
    input: str | None = None
    protocol: int = 17
    port: int = 9
    source_port: int | None = None
    mark: int = 0  # the host's own
    tos: int = 0
    user: int = 0


def _within(value: int | None, ends: tuple[int, int]) -> bool:
    return ends == ALL_PORTS or (value is not None and ends[0] <= value <= ends[1])


def matches(rule: Rule, packet: Packet) -> bool:
    source = packet.source
    return rule.inverted != (
        rule.destination.holds(packet.destination)
        and (not rule.source.length or (source is not None and rule.source.holds(source)))
        and rule.input in (None, packet.input)
        and packet.mark & rule.mask == rule.mark
        and rule.protocol in (0, packet.protocol)
        and rule.tos in (0, packet.tos)
        and _within(packet.port, rule.ports)
        and _within(packet.source_port, rule.source_ports)
        and (rule.users is None or rule.users[0] <= packet.user <= rule.users[1])
        and not (rule.output or rule.vrf or rule.by_tunnel_id)
    )


def sample_of(selector: Selector, rule: Rule) -> Packet:
    """A packet of the flow, and if possible one that the rule matches."""

    def port(own: Ports, theirs: Ports) -> int:
        return max(1, own[0], theirs[0] * ports_overlap(own, theirs))

    destination, source, protocol, ports, source_ports, dscp = selector
    if rule.destination.length and destination.contains(rule.destination):
        destination = rule.destination
    if not protocol:
        protocol = rule.protocol if rule.protocol and selector.takes_protocol(rule.protocol) else 17
    # If the rule takes only some of the flow's sources, those are exempt and the flow keeps the
    # rest.
    is_whole = source.is_host or (source.length and rule.source.contains(source))
    return Packet(
        destination.address,
        source.address if is_whole else None,
        protocol=protocol,
        port=port(ports, rule.ports),
        source_port=None if source_ports == ALL_PORTS else port(source_ports, rule.source_ports),
        tos=(dscp or 0) << 2,
    )


def _selector(rule: Rule) -> Exemption:
    """The packets that the rule matches, as far as other routers can recognise them."""
    if rule.inverted:
        return Exemption()
    return Exemption(rule.destination, rule.source, rule.protocol, rule.ports)


class Policy(Struct, frozen=True):
    priority: int  # of our rules
    rules: tuple[Rule, ...] = ()  # everyone else's, in order
    tables: Mapping[int, HostTable] = {}
    interfaces: tuple[WantedInterface, ...] = ()
    versions: tuple[int, ...] = ()  # of all tables but main; `tables` change in place
    family: Family = IPV4
    by_source: tuple[tuple[Prefix, Prefix], ...] = ()  # the main table's source-specific routes

    @property
    def ahead(self) -> list[Rule]:
        """The host's rules that the kernel tries before ours."""
        return [rule for rule in self._acting() if rule.priority <= self.priority]

    @property
    def passed_over(self) -> list[Rule]:
        """The host's rules between ours and the main table's, which a class does not reach."""
        return [rule for rule in self._acting() if self.priority < rule.priority < MAIN_PRIORITY]

    @property
    def point_to_point(self) -> frozenset[int]:
        return frozenset(each.index for each in self.interfaces if each.point_to_point)

    def _acting(self) -> Iterator[Rule]:
        idle = (DO_NOTHING, GO_TO)
        for rule in self.rules:
            if self.skips_ours(rule) or (rule.action not in idle and rule.table != LOCAL_TABLE):
                yield rule

    def skips_ours(self, rule: Rule) -> bool:
        """Whether the packets that the rule matches follow the main table, and not a class's."""
        if rule.action == GO_TO:
            return rule.priority <= self.priority < rule.target
        return rule.action == LOOK_UP and rule.table == MAIN_TABLE

    def _meets_transit(self, rule: Rule) -> bool:
        """Whether the rule may match an unmarked packet that a neighbour routed by class."""
        local_only = rule.output or (rule.users and rule.users[0]) or rule.vrf or rule.by_tunnel_id
        links = (None, *(each.name for each in self.interfaces if each.transit))
        return rule.inverted or (rule.input in links and not (local_only or rule.mark))

    def bypass(self) -> Rule | None:
        """A rule that makes this a plain OSPF router, as no exemption can describe it."""
        skipping = filter(self._meets_transit, filter(self.skips_ours, self.ahead))
        return next((rule for rule in skipping if _selector(rule) == Exemption()), None)

    def diverted(self) -> Iterator[Exemption]:
        """The transit packets that the host's rules or source-specific routes divert, as exemptions
        to advertise."""
        for destination, source in self.by_source:
            if destination.length:
                yield Exemption(destination, source)
            else:  # That would leave the source no class at all.
                yield Exemption(is_route=True)
        bypass = self.bypass()
        shadowed = False  # An earlier rule has taken all but what follows a default route.
        for rule in filter(self._meets_transit, self.ahead):
            selector = _selector(rule)
            everything = selector == Exemption()
            if rule == bypass and rule.input is None:
                if not (shadowed := rule.least_length > 0):
                    return
            elif everything and (
                self.skips_ours(rule) or rule.tos or rule.source_ports != ALL_PORTS
            ):
                continue  # Such an exemption would leave the classes no traffic.
            elif shadowed:
                yield Exemption(is_route=True)
            elif rule.action == LOOK_UP and not self.skips_ours(rule):
                yield from self._looked_up_by(rule, selector)
            else:
                yield selector

    def without_a_way_back(self) -> Iterator[Exemption]:
        """The packets whose reverse-path check a rule would reject."""
        for rule in self.ahead:
            rejects = rule.action not in (LOOK_UP, GO_TO) and not (rule.mark or rule.inverted)
            if rejects and (rule.source.length or rule.destination.length):
                yield Exemption(destination=rule.source, source=rule.destination)

    def _looked_up_by(self, rule: Rule, selector: Exemption) -> Iterator[Exemption]:
        asked, table = selector.destination, self.tables.get(rule.table, HostRoutes())
        # Too many prefixes to list count as all destinations, unless that would exempt all traffic.
        summary = [] if selector == Exemption() else [ANYWHERE]
        prefixes = [p for p in islice(table, MAX_EXEMPTIONS + 1) if p.length >= rule.least_length]
        if self.family.default_route in prefixes:
            prefixes = [ANYWHERE]
        elif len(table) > MAX_EXEMPTIONS:
            prefixes = summary
        for prefix in prefixes:
            if asked.contains(prefix) or prefix.contains(asked):
                yield selector._replace(destination=max(asked, prefix, key=lambda p: p.length))

    def _route(self, table: int, address: int, least_length: int = 0) -> HostRoute | None:
        found = self.tables.get(table, HostRoutes()).longest_match(address)
        return found[1] if found and found[0].length >= least_length else None

    def rule_taking(self, packet: Packet) -> Rule | None:
        """The first of the host's rules that decides the packet's route before ours are tried."""
        for rule in self.ahead:
            if matches(rule, packet) and (
                rule.action != LOOK_UP
                or self.skips_ours(rule)
                or self._route(rule.table, packet.destination, rule.least_length)
            ):
                return rule
        return None

    def rule_against(self, flow: Flow, entry: int | None) -> str | None:
        """A rule or a source-specific route that would divert any of the flow's packets, as text.
        One that takes only some of the flow's sources does not count."""
        for destination, source in self.by_source:
            covers = destination.length and destination.overlaps(flow.selector.destination)
            if covers and source.contains(flow.selector.source):
                return f"route {destination} from {source}"
        name = next((each.name for each in self.interfaces if each.index == entry), None)
        for packet in self._samples(flow.selector, name):
            if (rule := self.rule_taking(packet)) and not self._does_as_we_would(rule, packet):
                return str(rule)
        return None

    def _samples(self, selector: Selector, name: str | None) -> Iterator[Packet]:
        """For each rule, the flow's packets that it is likeliest to take."""
        for rule in self.ahead:
            packet = sample_of(selector, rule)._replace(input=name)
            yield packet
            if (
                not selector.destination.is_host
                and rule.action == LOOK_UP
                and not self.skips_ours(rule)
            ):
                for _, group in self.tables.get(rule.table, HostRoutes()).groups():
                    inside = takewhile(
                        selector.destination.contains, group.starting_at(selector.destination)
                    )
                    yield from (packet._replace(destination=p.address) for p in islice(inside, 1))

    def _does_as_we_would(self, rule: Rule, packet: Packet) -> bool:
        usual = self._route(MAIN_TABLE, packet.destination)
        theirs = usual if self.skips_ours(rule) else self._route(rule.table, packet.destination)
        connected = usual and usual.source is ExternalSource.CONNECTED
        return bool(connected and usual and theirs and theirs.next_hops == usual.next_hops)
