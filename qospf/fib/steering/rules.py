"""Reads and changes the kernel's policy rules (`ip rule`)."""

import os
from typing import NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP, nlmsg, rtnl
from pyroute2.netlink.rtnl.fibmsg import FR_ACT_GOTO, FR_ACT_NOP, FR_ACT_TO_TBL, fibmsg

from qospf.fib.addresses import SOCKET_FAMILIES, address_in
from qospf.fib.codec import decode, encode, request, values
from qospf.fib.netlink import Netlink
from qospf.fib.state import LOCAL_TABLE, MAIN_TABLE, ROUTE_PROTOCOL
from qospf.wire.address import ALL_ONES, IPV4, Family, Prefix
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE

LOOK_UP: int = FR_ACT_TO_TBL
GO_TO: int = FR_ACT_GOTO
DO_NOTHING: int = FR_ACT_NOP

_INVERTED = 0x2
_REJECTIONS = {6: "blackhole", 7: "unreachable", 8: "prohibit"}
_TABLE_NAMES = {MAIN_TABLE: "main", LOCAL_TABLE: "local", 253: "default"}


class Rule(NamedTuple):
    priority: int
    table: int
    mark: int = 0
    mask: int = 0
    ours: bool = True
    action: int = LOOK_UP
    target: int = 0  # of a goto
    inverted: bool = False
    source: Prefix = ANYWHERE
    destination: Prefix = ANYWHERE
    input: str | None = None
    output: str | None = None
    protocol: int = 0
    source_ports: tuple[int, int] = ALL_PORTS
    ports: tuple[int, int] = ALL_PORTS
    users: tuple[int, int] | None = None
    tos: int = 0
    least_length: int = 0  # the shortest prefix that counts: suppress_prefixlength + 1
    vrf: bool = False
    by_tunnel_id: bool = False

    def __str__(self) -> str:
        """As `ip rule` prints it."""
        mark = f"{self.mark:#x}" + f"/{self.mask:#x}" * (self.mask != ALL_ONES)
        lookup = f"lookup {_TABLE_NAMES.get(self.table, self.table)}"
        words = [
            f"{self.priority}:",
            self.inverted and "not",
            f"from {_prefix_text(self.source)}",
            self.destination.length and f"to {_prefix_text(self.destination)}",
            self.tos and f"tos {self.tos:#x}",
            self.mask and f"fwmark {mark}",
            self.input and f"iif {self.input}",
            self.output and f"oif {self.output}",
            self.users and "uidrange {}-{}".format(*self.users),
            self.protocol and f"ipproto {self.protocol}",
            self.source_ports != ALL_PORTS and f"sport {range_text(self.source_ports)}",
            self.ports != ALL_PORTS and f"dport {range_text(self.ports)}",
            {LOOK_UP: lookup, GO_TO: f"goto {self.target}"}.get(self.action),
            _REJECTIONS.get(self.action),
            self.least_length and f"suppress_prefixlength {self.least_length - 1}",
        ]
        return " ".join(str(word) for word in words if word)


def _prefix_text(prefix: Prefix) -> str:
    return str(prefix).removesuffix(f"/{prefix.family.bits}") if prefix.length else "all"


def range_text(ends: tuple[int, int]) -> str:
    return "{}-{}".format(*ends) if ends[0] < ends[1] else str(ends[0])


class _RuleMessage(nlmsg):
    """pyroute2's rule message, plus the DSCP that Linux 6.12 added."""

    fields, uid_range, port_range = fibmsg.fields, fibmsg.uid_range, fibmsg.port_range
    nla_map = (*fibmsg.nla_map, (25, "FRA_DSCP", "uint8"))


def _ends(text: str) -> tuple[int, int]:
    first, last = text.split(":")
    return int(first), int(last)


def _decode(data: bytes) -> Rule:
    found = values(message := decode(_RuleMessage, data))

    def name(key: str) -> str | None:
        return os.fsdecode(found[key]) if key in found else None

    def ports(key: str) -> tuple[int, int]:
        return _ends(found[key]) if key in found else ALL_PORTS

    return Rule(
        priority=found.get("FRA_PRIORITY", 0),
        table=found.get("FRA_TABLE", message["table"]),
        mark=found.get("FRA_FWMARK", 0) & found.get("FRA_FWMASK", 0),
        mask=found.get("FRA_FWMASK", 0),
        ours=found.get("FRA_PROTOCOL") == ROUTE_PROTOCOL,
        action=message["action"],
        target=found.get("FRA_GOTO", 0),
        inverted=bool(message["flags"] & _INVERTED),
        source=Prefix.holding(address_in(found.get("FRA_SRC")), message["src_len"]),
        destination=Prefix.holding(address_in(found.get("FRA_DST")), message["dst_len"]),
        input=name("FRA_IIFNAME"),
        output=name("FRA_OIFNAME"),
        protocol=found.get("FRA_IP_PROTO", 0),
        source_ports=ports("FRA_SPORT_RANGE"),
        ports=ports("FRA_DPORT_RANGE"),
        users=_ends(found["FRA_UID_RANGE"]) if "FRA_UID_RANGE" in found else None,
        tos=message["tos"] or found.get("FRA_DSCP", 0) << 2,
        least_length=found.get("FRA_SUPPRESS_PREFIXLEN", ALL_ONES) + 1 & ALL_ONES,
        vrf="FRA_L3MDEV" in found,
        by_tunnel_id="FRA_TUN_ID" in found,
    )


def _encode(kind: int, how: int, rule: Rule, family: int) -> bytes:
    attrs = [("FRA_PRIORITY", rule.priority), ("FRA_TABLE", rule.table)]
    attrs += [("FRA_FWMARK", rule.mark), ("FRA_FWMASK", rule.mask)] if rule.mask else []
    attrs += [("FRA_SUPPRESS_PREFIXLEN", rule.least_length - 1)] if rule.least_length else []
    attrs.append(("FRA_PROTOCOL", ROUTE_PROTOCOL))
    return encode(request(fibmsg, kind, how, attrs, family=family, action=rule.action))


class Rules:
    """The cached policy rules. Their order matters, and an event does not give a rule's position.
    So after any event the list is fetched again, and only the new rules in it are decoded."""

    def __init__(self, netlink: Netlink, family: Family = IPV4) -> None:
        self._netlink, self._family = netlink, SOCKET_FAMILIES[family]
        self._listing = encode(request(fibmsg, rtnl.RTM_GETRULE, NLM_F_DUMP, family=self._family))
        self._listed: list[Rule] | None = None
        self._decoded: dict[bytes, Rule] = {}

    def forget(self) -> None:
        self._listed = None

    def listed(self) -> list[Rule]:
        """All rules, in the order in which the kernel tries them."""
        if self._listed is None:
            messages, known = self._netlink.dump(self._listing), self._decoded
            self._decoded = {each: known.get(each) or _decode(each) for each in messages}
            self._listed = [self._decoded[each] for each in messages]
        return self._listed

    def change(self, added: list[Rule], deleted: list[Rule]) -> None:
        """Adds and then deletes rules. The kernel adds a rule after all others of its priority,
        even if it exists already, and deletes the first of identical rules."""
        changes = [_encode(rtnl.RTM_NEWRULE, NLM_F_CREATE, rule, self._family) for rule in added]
        changes += [_encode(rtnl.RTM_DELRULE, 0, rule, self._family) for rule in deleted]
        if changes:
            self.forget()
            self._netlink.apply(changes)
