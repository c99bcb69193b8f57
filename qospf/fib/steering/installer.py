"""From a packet's DSCP to its class's table: nftables sets a mark, and a rule matches the mark.

A rule cannot match the DSCP itself: `tos` cannot express EF, and older kernels take `dscp` and
then match everything. A table that lacks a route hands the packet on, so whatever part of this is
missing, the packet follows best effort.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

from pyroute2.netlink import NETLINK_NETFILTER

from qospf.fib.codec import U32
from qospf.fib.netlink import Netlink
from qospf.fib.nft_elements import read_keys
from qospf.fib.nftables import Nftables, NftablesError, remove_table
from qospf.fib.state import FIRST_FLOW_TABLE, class_table_number
from qospf.fib.steering.marks import Marks
from qospf.fib.steering.policy import Policy
from qospf.fib.steering.rules import Rule, Rules
from qospf.fib.steering.scripts import FIB_TRIAL, TABLE, Guards, marking_script
from qospf.wire.exemptions import Exemption

log = logging.getLogger(__name__)


class Steering:
    def __init__(self, rules: Rules, nftables: Nftables, priority: int) -> None:
        self._rules, self._nftables, self._priority = rules, nftables, priority
        self._netfilter = Netlink(NETLINK_NETFILTER)
        self._marks: Marks | None = None
        self._flow_slots: tuple[int, ...] = ()
        self._script = ""
        self._lines = 0  # of the table's listing, once it was installed

    def set(
        self, marks: Marks, policy: Policy, guards: Guards, exemptions: tuple[Exemption, ...]
    ) -> None:
        direct = policy.point_to_point
        checked = direct if direct and self._can_look_up_routes else ()
        script = marking_script(marks, policy, guards, exemptions, checked) if marks.fit else None
        if marks != self._marks:
            self._marks = marks
            self.reconcile_rules()
        if (script := script or remove_table(TABLE)) != self._script:
            self._script = script
            self.install_marks()

    @cached_property
    def _can_look_up_routes(self) -> bool:
        try:
            self._nftables.run(FIB_TRIAL)
        except NftablesError:
            log.warning("the kernel lacks nft_fib_ipv4, so a class may loop until a repair is done")
            return False
        return True

    def set_flow_slots(self, slots: tuple[int, ...]) -> None:
        self._flow_slots = slots
        self.reconcile_rules()

    def clear(self) -> None:
        self._marks, self._flow_slots, self._script = None, (), remove_table(TABLE)
        self.reconcile_rules()
        self.install_marks()

    def marks_seen(self, name: str) -> list[int]:
        """Those that packets have put into one of the table's sets."""
        with suppress(OSError):  # There is no such table.
            return [U32.unpack(key)[0] for key in read_keys(self._netfilter, TABLE, name)]
        return []

    def install_marks(self) -> None:
        self._lines = -1
        self._nftables.run(self._script)
        self._lines = self._count_lines()

    def marks_are_damaged(self) -> bool:
        return bool(self._script) and self._count_lines() != self._lines

    def _count_lines(self) -> int:
        # Not the text itself, in which links go by their names.
        return (self._nftables.listing(f"table ip {TABLE}") or "").count("\n")

    def _wanted_rules(self) -> list[Rule]:
        if (marks := self._marks) is None or not marks.fit:
            return []
        tables = {class_table_number(each): marks.of_class(each) for each in marks.classes}
        tables |= {
            FIRST_FLOW_TABLE + slot: marks.of_flow(slot)
            for slot in self._flow_slots
            if slot < marks.flow_slots
        }
        return [Rule(self._priority, table, mark, marks.mask) for table, mark in tables.items()]

    def _rule_changes(self) -> tuple[list[Rule], list[Rule]]:
        """Those to add, and those to delete. Ours must follow any others of their priority."""
        present, wanted = self._rules.listed(), self._wanted_rules()
        placed: list[Rule] = []
        surplus: list[Rule] = []
        for rule in present:
            if rule.ours:
                (placed if rule in wanted and rule not in placed else surplus).append(rule)
            elif rule.priority == self._priority:
                placed, surplus = [], surplus + placed
        return [rule for rule in wanted if rule not in placed], surplus

    def rule_differences(self) -> Iterator[str]:
        missing, surplus = self._rule_changes()
        for rule in missing:
            how = "before one of the host's" if rule in surplus else "missing"
            yield f"the rule for table {rule.table} is {how}"
        for rule in surplus:
            if rule not in missing:
                yield f"a rule for table {rule.table} is left over"

    def reconcile_rules(self) -> None:
        self._rules.forget()  # An event may be on its way.
        self._rules.change(*self._rule_changes())
