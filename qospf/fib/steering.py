"""From a packet's DSCP to its class's table: nftables sets a mark, and a rule matches the mark.

A rule cannot match the DSCP itself: `tos` cannot express EF, and older kernels take `dscp` and
then match everything.
"""

import socket
from collections.abc import Iterator, Set
from struct import Struct

from qospf.fib.netlink import (
    CREATE,
    EXCLUSIVE,
    Change,
    Netlink,
    attribute,
    attributes,
    number,
    read_number,
)
from qospf.fib.nftables import Nftables, remove_table
from qospf.fib.state import (
    FIRST_RULE_PRIORITY,
    FIRST_TABLE,
    MARK_MASK,
    MARK_SHIFT,
    ROUTE_PROTOCOL,
    class_slot,
)
from qospf.wire.ip import OSPF_PROTOCOL
from qospf.wire.signalling import SIGNALLING_PORT, SIGNALLING_TTL

Classes = tuple[tuple[int, ...], ...]  # the DSCPs of each

_NEW_RULE, _DELETE_RULE, _GET_RULE = 32, 33, 34
_RULE = Struct("=B6xB4x")
_TO_TABLE = 1
_PRIORITY, _MARK, _TABLE, _MASK, _PROTOCOL = 6, 10, 15, 16, 21
_OURS = bytes([ROUTE_PROTOCOL])
_REMOVE_TABLE = remove_table("qospf")


def marking_script(classes: Classes) -> str:
    """Only numbers go into the script, never a name from a file or from the network."""
    keep = ~MARK_MASK & 0xFFFFFFFF
    rules = [
        f"ip dscp {{ {', '.join(map(str, dscps))} }} "
        f"meta mark set meta mark | {class_slot(dscps) << MARK_SHIFT:#x}"
        for dscps in classes
    ]
    # A tunnel's outer packet inherits the inner one's mark, so start from a clean one.
    body = "\n".join(
        [
            f"meta mark set meta mark & {keep:#x}",
            f"ip protocol {OSPF_PROTOCOL} return",
            f"udp dport {SIGNALLING_PORT} ip ttl {SIGNALLING_TTL} return",
            *rules,
        ]
    )
    return f"""{_REMOVE_TABLE}
        table ip qospf {{
            chain forwarded {{ type filter hook prerouting priority mangle + 10;\n{body}\n}}
            chain sent {{ type route hook output priority mangle + 10;\n{body}\n}}
        }}"""


def _rule(slot: int) -> bytes:
    return (
        _RULE.pack(socket.AF_INET, _TO_TABLE)
        + number(_PRIORITY, FIRST_RULE_PRIORITY + slot)
        + number(_MARK, slot << MARK_SHIFT)
        + number(_MASK, MARK_MASK)
        + number(_TABLE, FIRST_TABLE + slot)
        + attribute(_PROTOCOL, _OURS)
    )


class Steering:
    def __init__(self, netlink: Netlink, nftables: Nftables) -> None:
        self._netlink = netlink
        self._nftables = nftables
        self._classes: Classes | None = None
        self._listing: str | None = None
        self._pin_slots: tuple[int, ...] = ()

    def set(self, classes: Classes) -> None:
        if classes != self._classes:
            self._classes = classes
            self._reconcile_rules()
            self._install_marks()

    def set_pin_slots(self, slots: tuple[int, ...]) -> None:
        self._pin_slots = slots
        self._reconcile_rules()

    def audit(self) -> None:
        self._reconcile_rules()
        if self._nftables.listing("table ip qospf") != self._listing:
            self._install_marks()

    def differences(self) -> Iterator[str]:
        present, wanted = self._slots()
        for slot in sorted(present ^ wanted):
            how = "missing" if slot in wanted else "left over"
            yield f"the rule for table {FIRST_TABLE + slot} is {how}"
        if self._nftables.listing("table ip qospf") != self._listing:
            yield "the nftables table qospf is missing or changed"

    def _install_marks(self) -> None:
        self._nftables.run(marking_script(self._classes) if self._classes else _REMOVE_TABLE)
        self._listing = self._nftables.listing("table ip qospf")

    def _slots(self) -> tuple[Set[int], Set[int]]:
        """Those that have a rule, and those that should."""
        dumped = self._netlink.dump(_GET_RULE, _RULE.pack(socket.AF_INET, 0))
        rules = [attributes(payload, _RULE.size) for payload in dumped]
        present = {
            read_number(rule, _TABLE) - FIRST_TABLE
            for rule in rules
            if rule.get(_PROTOCOL) == _OURS
        }
        present &= frozenset(range(1 << 8))
        wanted = {class_slot(dscps) for dscps in self._classes or ()}.union(self._pin_slots)
        return present, wanted

    def _reconcile_rules(self) -> None:
        present, wanted = self._slots()
        self._netlink.apply(
            [
                Change(_NEW_RULE, CREATE | EXCLUSIVE, _rule(slot))
                for slot in sorted(wanted - present)
            ]
            + [Change(_DELETE_RULE, 0, _rule(slot)) for slot in present - wanted]
        )
