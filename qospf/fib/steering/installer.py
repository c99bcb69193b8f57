"""Steers a packet to its class's table: nftables marks it by DSCP, and a rule matches the mark.

A rule cannot match the DSCP itself: `tos` cannot express EF, and older kernels accept `dscp` and
then match everything. A table without a route passes the lookup on, so if any part of this is
missing, the packet follows best effort.
"""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

from qospf.fib.codec import U32
from qospf.fib.nft_elements import Table, read_keys
from qospf.fib.nftables import Nftables
from qospf.fib.scripted_table import ScriptedTable
from qospf.fib.state import (
    FIRST_FLOW_TABLE,
    MAIN_TABLE,
    TURN_TABLES,
    class_table_number,
    lane_table_number,
)
from qospf.fib.steering import turns
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.policy import Policy
from qospf.fib.steering.rules import Rule, Rules
from qospf.fib.steering.scripts import GOES_BACK, TABLE, Guards, marking_lines
from qospf.wire.address import IPV4, Family
from qospf.wire.exemptions import Exemption

log = logging.getLogger(__name__)


def _by_mark(rules: Iterable[Rule]) -> dict[int, list[Rule]]:
    found: dict[int, list[Rule]] = {}
    for rule in rules:
        found.setdefault(rule.mark, []).append(rule)
    return found


class Steering:
    def __init__(
        self, rules: Rules, nftables: Nftables, priority: int, family: Family = IPV4
    ) -> None:
        self.family = family
        self._rules, self._nftables, self._priority = rules, nftables, priority
        self._marks: Marks | None = None
        self._flow_slots: tuple[int, ...] = ()
        self._default_comes_last = False
        self._lanes: dict[tuple[int, ...], int] = {}  # the most that each class has had
        self._turn_slots = 0  # the most tables of U-turn routes that have been needed
        self.table = ScriptedTable(nftables, TABLE, family)
        self.turns = ScriptedTable(nftables, turns.TABLE, family)

    def set(
        self,
        marks: Marks,
        policy: Policy,
        guards: Guards,
        exemptions: tuple[Exemption, ...],
        opened: Collection[int],
    ) -> None:
        direct = policy.point_to_point
        checked = direct if direct and self.can_look_up_routes else ()
        lines = marking_lines(marks, policy, guards, exemptions, checked, opened, self.family)
        if marks != self._marks:
            self._marks = marks
            self.reconcile_rules()
        self.table.set(lines if marks.fit else None)

    def allow_turns(self, slots: int) -> None:
        """Adds rules for this many tables of U-turn routes. An unused table keeps its rule."""
        if slots > self._turn_slots:
            self._turn_slots = slots
            if self._marks:
                self.reconcile_rules()

    def allow_lanes(self, lanes: Mapping[tuple[int, ...], int]) -> None:
        """Adds rules for each class's lanes. An unused lane keeps its rule, as it will be back."""
        if more := {each: n for each, n in lanes.items() if n > self._lanes.get(each, 0)}:
            self._lanes |= more
            if self._marks:
                self.reconcile_rules()

    @cached_property
    def can_look_up_routes(self) -> bool:
        if not (is_able := self._nftables.accepts(GOES_BACK, self.family)):
            log.warning(
                "the kernel lacks nft_fib_%s, so a class's packets may loop while a neighbour's "
                "marks, rules or routes await repair; load the module nft_fib_%s",
                *(self.family, self.family),
            )
        return is_able

    def put_default_last(self) -> None:
        """Makes the rules try a class's default route after the main table's other routes."""
        self._default_comes_last = True
        if self._marks:
            self.reconcile_rules()

    def set_flow_slots(self, slots: tuple[int, ...]) -> None:
        self._flow_slots = slots
        if self._marks:  # Until then the rules are an earlier daemon's.
            self.reconcile_rules()

    def clear(self) -> None:
        self._marks, self._flow_slots = None, ()
        self.reconcile_rules()
        self.turns.set(None)
        self.table.set(None)

    def marks_seen(self, name: str) -> list[int]:
        """The marks that packets have added to the set `name` of our nftables table."""
        table = Table(self.table.kind, TABLE)
        with suppress(OSError):  # There is no such table.
            return [U32.unpack(key)[0] for key in read_keys(self._nftables.netlink, table, name)]
        return []

    def _wanted_rules(self) -> list[Rule]:
        if (marks := self._marks) is None or not marks.fit:
            return []
        tables = {marks.of_class(dscps): class_table_number(dscps) for dscps in marks.classes}
        for dscps in marks.with_lanes:
            for lane in range(self._lanes.get(dscps, 0)):
                tables[marks.of_lane(dscps, lane)] = lane_table_number(dscps, lane)
        for slot in range(min(self._turn_slots, marks.turn_slots)):
            tables[marks.of_turn(slot)] = TURN_TABLES[slot]
        rules = []
        for mark, table in tables.items():
            own = Rule(self._priority, table, mark, marks.mask)
            if self._default_comes_last:
                specific = own._replace(least_length=1)
                rules += [specific, specific._replace(table=MAIN_TABLE)]
            rules.append(own)
        return rules + [
            Rule(self._priority, FIRST_FLOW_TABLE + slot, marks.of_flow(slot), marks.mask)
            for slot in self._flow_slots
            if slot < marks.flow_slots
        ]

    def _rule_changes(self) -> tuple[list[Rule], list[Rule]]:
        """The rules to add, and those to delete. Ours must follow any others of their priority, and
        the rules for one mark must keep their order, so they are all replaced together."""
        present, wanted = self._rules.listed(), self._wanted_rules()
        theirs = (n for n, r in enumerate(present) if r.priority == self._priority and not r.ours)
        early = {rule.mark for rule in present[: max(theirs, default=0)] if rule.ours}
        have, want = _by_mark(rule for rule in present if rule.ours), _by_mark(wanted)
        wrong = {m for m in have.keys() | want.keys() if m in early or have.get(m) != want.get(m)}
        surplus = [rule for rule in present if rule.ours and rule.mark in wrong]
        return [rule for rule in wanted if rule.mark in wrong], surplus

    def rule_differences(self) -> Iterator[str]:
        added, deleted = self._rule_changes()
        missing = [rule for rule in added if rule not in deleted]
        yield from (f"the rule for table {rule.table} is missing" for rule in missing)
        left_over = list((Counter(deleted) - Counter(added)).elements())
        yield from (f"a rule for table {rule.table} is left over" for rule in left_over)
        for rule in () if missing or left_over else added:
            yield f"the rule for table {rule.table} comes before a rule that it must follow"

    def reconcile_rules(self) -> None:
        self._rules.forget()  # An event may be on its way.
        self._rules.change(*self._rule_changes())
