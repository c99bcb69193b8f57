"""Installs and repairs one family's forwarding state: routes, rules, marks, pins and sysctls."""

import errno
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from functools import partial

from qospf.errors import QospfError
from qospf.fib.adaptive import counters, splits
from qospf.fib.failures import Failures, Repairable, table_part
from qospf.fib.handover import FamilyHandover
from qospf.fib.monitor import Changes
from qospf.fib.netlink import Netlink
from qospf.fib.nftables import Nftables
from qospf.fib.pins import Pins
from qospf.fib.queues.installer import Queues
from qospf.fib.reroute import Reroute
from qospf.fib.routes.installer import Routes
from qospf.fib.state import WantedInterface
from qospf.fib.steering import pin_marks, turns
from qospf.fib.steering import scripts as steering_scripts
from qospf.fib.steering.host_state import HostState
from qospf.fib.steering.installer import Steering
from qospf.fib.steering.rules import Rules
from qospf.fib.steering.scripts import guards_for
from qospf.fib.sysctls import sysctls_for
from qospf.protocol.host import Host
from qospf.protocol.output import Backups, Match, Pin, RoutingTable
from qospf.protocol.settings import KernelSettings
from qospf.wire.address import IPV6, Family, Prefix

log = logging.getLogger(__name__)


class Forwarding:
    def __init__(
        self,
        family: Family,
        netlink: Netlink,
        nftables: Nftables,
        queues: Queues,
        settings: KernelSettings,
        hash_seed: int,
    ) -> None:
        self.family = family
        self.rules = Rules(netlink, family)
        self._steering = steering = Steering(self.rules, nftables, settings.rule_priority, family)
        self.sysctls = sysctls_for(family)
        self.routes = Routes(netlink, settings.route_metric, family)
        self.pins = Pins(nftables, self.routes, steering, queues, family)
        self.splits = splits.Splits(nftables, hash_seed, family)
        self.demands = counters.DemandCounters(nftables, family)
        self.host_state = HostState(self.rules, nftables, self.routes.follower, steering, settings)
        self._interfaces: Sequence[WantedInterface] = ()
        self._table: RoutingTable | None = None
        self._reroute = Reroute(self.routes, steering, self.host_state)
        self.failures = Failures()
        self._rules_part = "the IPv6 policy rules" if family is IPV6 else "the policy rules"
        self._tables = {
            steering_scripts.TABLE: Repairable(steering.table.is_damaged, steering.table.install),
            turns.TABLE: Repairable(steering.turns.is_damaged, steering.turns.install),
            splits.TABLE: Repairable(self.splits.table.is_damaged, self.splits.table.install),
            counters.TABLE: Repairable(self.demands.table.is_damaged, self.demands.table.install),
            pin_marks.TABLE: Repairable(self.pins.is_damaged, self.pins.install),
        }
        self._parts = {table: table_part(table, family) for table in self._tables}

    def take_over(self, handover: FamilyHandover | None) -> None:
        """Adopts what the previous daemon handed over, or else removes a crashed daemon's pins."""
        if handover:
            self.sysctls.take_over(handover.found_sysctls)
        if handover and handover.pins:
            self.pins.take_over(handover.pins)
            if self.pins.is_damaged():
                self.pins.install()
            self.pins.touch()  # Only an event reveals libnftables' netlink port.
        else:
            self.pins.clear()

    def read_host(self) -> None:
        """Raises if the kernel lacks something that we need."""
        self.host_state.read_firewall()
        try:
            self.host_state.read_policy(self._interfaces)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EAFNOSUPPORT):
                raise
            option = f"CONFIG_{'IPV6' if self.family is IPV6 else 'IP'}_MULTIPLE_TABLES"
            raise QospfError(f"the kernel lacks policy routing; it needs {option}") from None

    def set_interfaces(self, interfaces: Sequence[WantedInterface], *, reroutes: bool) -> None:
        """`follow_policy` must follow, once the interfaces have their queues."""
        self._interfaces = interfaces
        self._reroute.switch(on=reroutes)
        self.sysctls.set(interfaces)

    def set_routes(self, table: RoutingTable) -> bool:
        """Installs the routes. True if the result of `host` may have changed."""
        self.routes.set(table)
        self._reroute.follow_lanes()
        before, self._table = self._table, table
        same_classes = self.host_state.set_classes(table.classes)
        if before and same_classes and table.exemptions == before.exemptions:
            failed = len(self.failures)
            self._adapt(table)
            return len(self.failures) > failed
        self._steer()
        return True

    def set_backups(self, backups: Backups) -> bool:
        """True if the result of `host` may have changed. `follow_routes` installs the backups."""
        reroute, before = self._reroute, (len(self.failures), self._reroute.can_turn)
        reroute.set_routes(backups, self._table.best_effort if self._table else ())
        self.failures.attempt(self._rules_part, reroute.set_rules)
        self._attempt(turns.TABLE, reroute.set_marks)
        return before != (len(self.failures), reroute.can_turn)

    def follow_routes(self) -> Set[Prefix]:
        """Does one slice of pending route work. Returns the prefixes for which the host's own
        routes have changed."""
        routes = self.routes
        if routes.are_many and not routes.wanted.default_comes_last:
            # A failure is repaired later.
            self.failures.attempt(self._rules_part, self._steering.put_default_last)
            routes.note_default_comes_last()
        return routes.work()

    def change_pins(self, changes: Mapping[Match, Pin | None]) -> None:
        self._attempt(pin_marks.TABLE, partial(self.pins.change, changes))

    def follow_policy(self) -> None:
        self.host_state.read_policy(self._interfaces)
        self._steer()

    def _steer(self) -> None:
        if self._table is None:  # A crashed daemon's marks and rules serve until we have routes.
            return
        marks, policy = self.host_state.marks, self.host_state.policy
        guards, exemptions = guards_for(policy, marks.mask, self.family), self._table.exemptions
        may_turn = self._reroute.is_on and self._reroute.can_turn
        opened = self.sysctls.closed_to_own(policy.point_to_point if may_turn else ())
        steer = partial(self._steering.set, marks, policy, guards, exemptions, opened)
        if self._attempt(steering_scripts.TABLE, steer):
            self.sysctls.open_to_own(opened)
        self._attempt(turns.TABLE, self._reroute.set_marks)
        by_source = tuple(each for each in exemptions if each.source.length)
        layout = pin_marks.Layout(marks, guards, policy.point_to_point, by_source)
        self._attempt(pin_marks.TABLE, partial(self.pins.set_layout, layout))
        self._adapt(self._table)

    def _adapt(self, table: RoutingTable) -> None:
        marks = self.host_state.marks
        lanes = self.routes.wanted.lanes
        counts = {dscps: len(each.tables) for dscps, each in lanes.items()}
        self.failures.attempt(self._rules_part, partial(self._steering.allow_lanes, counts))
        direct = self.host_state.policy.point_to_point
        self._attempt(splits.TABLE, partial(self.splits.set, lanes, marks, direct))
        self._attempt(counters.TABLE, partial(self.demands.set, table.classes))

    def _attempt(self, table: str, action: Callable[[], object]) -> bool:
        return self.failures.attempt(self._parts[table], action)

    def repair(self, changes: Changes) -> None:
        """Checks and repairs the parts that `changes` may have touched, and those that failed."""
        # Whatever sets up a link may set its `accept_ra`, which causes no event.
        suspect = changes.sysctls or (changes.any_link and self.family is IPV6)
        if suspect or self.sysctls.is_stuck or self.sysctls.has_silent_change():
            for text in self.sysctls.repair():
                log.warning("repaired a sysctl: %s", text)
        for name, table in self._tables.items():
            unsure = changes.lost_tables and name == pin_marks.TABLE and bool(self.pins.pins)
            touched = unsure or (name, self.family) in changes.tables
            self.failures.repair_table(
                self._parts[name], table, touched=touched, suspect=changes.lost_tables
            )
        if self._table and (wrong := next(self._steering.rule_differences(), None)):
            self.failures.repair(self._rules_part, self._steering.reconcile_rules, wrong)
        else:
            self.failures.pop(self._rules_part, None)
        self.follow_policy()

    def repair_routes(self) -> None:
        if count := self.routes.repair():
            log.info("repaired %d route(s) that were missing, or changed by something else", count)

    def poll(self) -> bool:
        """Does the periodic checks for what sends no kernel event. True if a repair is needed."""
        self.routes.retry()
        self._attempt(pin_marks.TABLE, self.pins.tidy)
        return self.host_state.poll() or bool(self.failures) or self.sysctls.has_silent_change()

    def why_not_steering(self) -> str | None:
        tables = self._parts[steering_scripts.TABLE], self._parts[pin_marks.TABLE]
        if failure := self.failures.first_of(self._rules_part, *tables):
            return failure
        if self.sysctls.drops_detours:
            return "rp_filter is 1 (strict) on an OSPF link, and cannot be set to 2 (loose)"
        return self.host_state.why_overridden()

    def why_not_adapting(self) -> str | None:
        tables = self._parts[splits.TABLE], self._parts[counters.TABLE]
        if failure := self.failures.first_of(*tables):
            return failure
        if (marks := self.host_state.marks).with_lanes != marks.adaptive:
            return f"the free bits of mark_mask, {marks.mask:#x}, are too few to split flows"
        return None

    def host(self) -> Host:
        state, forwards = self.host_state, self.sysctls.forwards
        checks_sources = self.sysctls.checks_sources
        return Host(
            steers=forwards and self.why_not_steering() is None,
            adapts=self.why_not_adapting() is None,
            turns=self._reroute.can_turn and self._parts[turns.TABLE] not in self.failures,
            forwards=forwards,
            checks_sources=checks_sources,
            flow_next_hops=state.marks.flow_slots,
            diverted=tuple(dict.fromkeys(state.policy.diverted())),
            without_a_way_back=tuple(state.policy.without_a_way_back()) if checks_sources else (),
            rule_against=state.policy.rule_against,
            source_nat=state.firewall.source_nat,
            can_mark=self.pins.can_mark,
        )

    def differences(self) -> list[str]:
        """How the kernel differs from the wanted state. Repairs nothing."""
        self.rules.forget()
        found = [*self.routes.differences(), *self._steering.rule_differences()]
        return [*found, *self.sysctls.differences()] + [
            f"{self._parts[name]} is missing or changed"
            for name, table in self._tables.items()
            if table.is_damaged()
        ]

    def steps_to_restore(self) -> Iterator[Callable[[], object]]:
        """What removes our state, in order. Any step may fail without harm to the next."""
        yield self.pins.clear
        yield self._steering.clear
        yield partial(self.splits.table.set, None)
        yield partial(self.demands.set, ())
        yield self.routes.clear
        yield self.sysctls.restore
        yield self.routes.follower.close

    def steps_to_leave(self) -> Iterator[Callable[[], object]]:
        """Like `steps_to_restore`, where the links' queues stay, and so our flows' must go."""
        yield partial(self.pins.change, dict.fromkeys(self.pins.pins))
        yield self.pins.hand_over
        yield from self.steps_to_restore()
