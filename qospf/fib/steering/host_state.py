"""What the host's owner has set up that we must make room for: rules, a firewall, and marks."""

from collections.abc import Iterable, Iterator, Sequence

from qospf.fib.netlink import Netlink
from qospf.fib.nftables import Nftables
from qospf.fib.routes.installer import Routes
from qospf.fib.state import MAIN_TABLE, WantedInterface
from qospf.fib.steering.firewall import Firewall, has_legacy_source_nat
from qospf.fib.steering.installer import Steering
from qospf.fib.steering.marks import Classes, Marks
from qospf.fib.steering.policy import Policy
from qospf.fib.steering.rules import Rule, read_rules
from qospf.fib.steering.scripts import BYPASSING_MARKS, FOREIGN_MARKS
from qospf.protocol.settings import KernelSettings


class HostState:
    def __init__(
        self,
        netlink: Netlink,
        nftables: Nftables,
        routes: Routes,
        steering: Steering,
        settings: KernelSettings,
    ) -> None:
        self._netlink, self._nftables = netlink, nftables
        self._routes, self._steering = routes, steering
        self.settings = settings
        self.policy = Policy(settings.rule_priority)
        self.firewall = Firewall()
        self._classes: Classes = ()
        # Those of our bits that packets came with. iptables, eBPF and sockets leave no other trace.
        self._bits_seen = 0
        self._bypassing: Rule | None = None

    def set_classes(self, classes: Iterable[tuple[int, ...]]) -> bool:
        """True if they are as they were."""
        before, self._classes = self._classes, tuple(sorted(classes))
        return before == self._classes

    def read_firewall(self) -> None:
        self.firewall = Firewall(self._nftables)

    def read_policy(self, interfaces: Sequence[WantedInterface]) -> None:
        rules = tuple(rule for rule in read_rules(self._netlink) if not rule.ours)
        named, tables = {MAIN_TABLE, *(rule.table for rule in rules)}, self._routes.host_tables
        looked_up = {number: tables[number] for number in named & tables.keys()}
        policy = Policy(self.settings.rule_priority, rules, looked_up, tuple(interfaces))
        if policy != self.policy:
            self.policy = policy

    def poll(self) -> bool:
        """True if packets or iptables-legacy have shown something new."""
        before = self._bits_seen, self._bypassing, self.firewall
        if has_legacy_source_nat() != self.firewall.legacy_source_nat:
            self.read_firewall()
        for mark in self._steering.marks_seen(FOREIGN_MARKS):
            self._bits_seen |= mark
        suspects = [r for r in self.policy.ahead if r.mark and self.policy.skips_ours(r)]
        seen = self._steering.marks_seen(BYPASSING_MARKS) if suspects else []
        self._bypassing = next((rule for rule in suspects if rule.mark in seen), None)
        return before != (self._bits_seen, self._bypassing, self.firewall)

    def clashes(self) -> Iterator[tuple[int, str]]:
        """Bits of `mark_mask` that someone else uses, and who."""
        users = [(rule.mark, f"the rule '{rule}' matches") for rule in self.policy.rules]
        users += [(bits, f"{chain} sets") for chain, bits in self.firewall.mark_bits.items()]
        for bits, user in [*users, (self._bits_seen, "packets have come with")]:
            if shared := bits & self.settings.mark_mask:
                yield shared, user

    @property
    def marks(self) -> Marks:
        """In the bits that nobody else uses."""
        mask = self.settings.mark_mask
        for bits, _ in self.clashes():
            mask &= ~bits
        return Marks(mask, self._classes)

    def why_overridden(self) -> str | None:
        if rule := self.policy.bypass() or self._bypassing:
            return f"the rule '{rule}' sends classes past our rules"
        if not (marks := self.marks).fit:
            return (
                f"the bits {marks.mask:#x} that are ours in mark_mask are too few for "
                f"{len(marks.classes)} class(es) and reserved flows"
            )
        return None
