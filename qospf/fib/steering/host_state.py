"""Tracks the host's own rules, firewall and use of marks, which qospf must work around."""

from collections.abc import Iterable, Iterator, Sequence

from qospf.fib.nftables import Nftables
from qospf.fib.routes.follower import Follower
from qospf.fib.state import MAIN_TABLE, WantedInterface
from qospf.fib.steering.firewall import Firewall, has_legacy_source_nat
from qospf.fib.steering.installer import Steering
from qospf.fib.steering.marks import Classes, Marks
from qospf.fib.steering.policy import Policy
from qospf.fib.steering.rules import Rule, Rules
from qospf.fib.steering.scripts import BYPASSING_MARKS, FOREIGN_MARKS
from qospf.protocol.output import ClassTable
from qospf.protocol.settings import KernelSettings


class HostState:
    def __init__(
        self,
        rules: Rules,
        nftables: Nftables,
        follower: Follower,
        steering: Steering,
        settings: KernelSettings,
    ) -> None:
        self._rules, self._nftables = rules, nftables
        self._follower, self._steering = follower, steering
        self.settings = settings
        self.policy = Policy(settings.rule_priority, family=follower.family)
        self.firewall = Firewall()
        self._classes: tuple[Classes, Classes] = (), ()  # all classes, and the adaptive ones
        # Bits of our mask that packets already had set. That is the only sign that iptables, eBPF
        # or a socket uses them.
        self._bits_seen = 0
        self._bypassing: Rule | None = None
        self._marks: Marks | None = None  # cached until something that they depend on changes

    def set_classes(self, tables: Sequence[ClassTable]) -> bool:
        """Records the classes. True if they are unchanged."""
        every = tuple(sorted(each.dscps for each in tables))
        adaptive = tuple(sorted(each.dscps for each in tables if each.counting))
        before, self._classes = self._classes, (every, adaptive)
        if before != self._classes:
            self._marks = None
        return before == self._classes

    def read_firewall(self) -> None:
        self.firewall, self._marks = Firewall(self._nftables, self.policy.family), None

    def read_policy(self, interfaces: Sequence[WantedInterface]) -> None:
        rules = tuple(rule for rule in self._rules.listed() if not rule.ours)
        tables = self._follower.follow_only({MAIN_TABLE, *(rule.table for rule in rules)})
        policy = Policy(
            *(self.settings.rule_priority, rules, tables, tuple(interfaces)),
            *(self._versions(tables), self._follower.family, self._follower.main.by_source()),
        )
        if policy != self.policy:
            self.policy, self._marks = policy, None

    @property
    def tables_have_changed(self) -> bool:
        """Whether a table that the host's rules look up, or a source-specific route, has changed
        since the policy was read."""
        policy, by_source = self.policy, self._follower.main.by_source()
        return self._versions(policy.tables) != policy.versions or by_source != policy.by_source

    def _versions(self, numbers: Iterable[int]) -> tuple[int, ...]:
        return tuple(self._follower.tables[n].version for n in numbers if n != MAIN_TABLE)

    def poll_legacy_nat(self) -> bool:
        """True if iptables-legacy has changed, of which the kernel sends no event."""
        if changed := has_legacy_source_nat(self.policy.family) != self.firewall.legacy_source_nat:
            self.read_firewall()
        return changed

    def poll(self) -> bool:
        """True if the marks seen on packets, or iptables-legacy, have changed."""
        before = self._bits_seen, self._bypassing, self.firewall
        self.poll_legacy_nat()
        for mark in self._steering.marks_seen(FOREIGN_MARKS):
            self._bits_seen, self._marks = self._bits_seen | mark, None
        suspects = [r for r in self.policy.ahead if r.mark and self.policy.skips_ours(r)]
        seen = self._steering.marks_seen(BYPASSING_MARKS) if suspects else []
        self._bypassing = next((rule for rule in suspects if rule.mark in seen), None)
        return before != (self._bits_seen, self._bypassing, self.firewall)

    def clashes(self) -> Iterator[tuple[int, str]]:
        """The bits of `mark_mask` that something else uses, each with a description of the user."""
        users = [(rule.mark, f"the rule '{rule}' matches") for rule in self.policy.rules]
        users += [(bits, f"{chain} sets") for chain, bits in self.firewall.mark_bits.items()]
        for bits, user in [*users, (self._bits_seen, "packets have come with")]:
            if shared := bits & self.settings.mark_mask:
                yield shared, user

    @property
    def marks(self) -> Marks:
        """Our marks, in the bits of `mark_mask` that nothing else uses."""
        if self._marks is None:
            mask = self.settings.mark_mask
            for bits, _ in self.clashes():
                mask &= ~bits
            self._marks = Marks(mask, *self._classes)
        return self._marks

    def why_overridden(self) -> str | None:
        if rule := self.policy.bypass() or self._bypassing:
            return f"the rule '{rule}' makes class traffic skip qospf's rules"
        if not (marks := self.marks).fit:
            return (
                f"the free bits of mark_mask, {marks.mask:#x}, are too few for "
                f"{len(marks.classes)} class(es) and reserved flows"
            )
        return None
