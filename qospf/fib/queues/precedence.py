"""Emulates AF drop precedence on a kernel without GRED.

A queue for each colour would reorder packets, which RFC 2597 forbids. So each AF class keeps one
FIFO. We poll its backlog every 10 ms, and have nftables drop the colours whose threshold the
backlog has passed. Polling runs only while there are yellow or red packets: a rate-limited log rule
wakes us. Each order to drop is a set element with a timeout, so none outlives the daemon.
"""

import logging
import socket
from collections.abc import Collection, Mapping
from contextlib import suppress
from math import inf

from pyroute2.netlink import NETLINK_NETFILTER
from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_ULOG, nfgen_msg

from qospf.fib.codec import U32, decode, encode, request
from qospf.fib.listener import survive_overruns
from qospf.fib.netlink import Netlink
from qospf.fib.nft_elements import Table, add_element, commit, delete_element
from qospf.fib.nft_syntax import SYNTAX, filtered_families, shared_kind
from qospf.fib.nftables import Nftables, NftablesError
from qospf.fib.queue_tree import FIRST_FLOW_MINOR, ROOT_HANDLE, Leaf
from qospf.fib.queues.counters import read_backlog_bytes
from qospf.fib.queues.leaf_qdiscs import DROP_RANGES
from qospf.wire.address import IPV4, Family

log = logging.getLogger(__name__)

TABLE = "qospf_af"
POLL_S = 0.01

_WATCH_S = 2  # how long polling goes on after the last wake-up
_ORDER_LIFE_MS = 500
_RENEW_S = 0.2
_LOG_GROUP = 7989
_LOG_CONFIGURE, _LOG_BIND = NFNL_SUBSYS_ULOG << 8 | 1, 1


class _LogCommand(nfgen_msg):
    """pyroute2 lacks NFLOG (linux/netfilter/nfnetlink_log.h)."""

    nla_map = ((1, "NFULA_CFG_CMD", "uint8"),)


class _LoggedPacket(nfgen_msg):
    nla_map = ((5, "NFULA_IFINDEX_OUTDEV", "be32"),)


def _script(
    classes: Mapping[int, tuple[Leaf, ...]], families: Collection[Family], *, wake: bool
) -> str:
    headers = [SYNTAX[each].ip for each in families]
    dscps = sorted(
        {dscp for leaves in classes.values() for leaf in leaves for dscp in leaf.dscps[1:]}
    )
    lines = [
        f"set drop{dscp} {{ type iface_index; timeout {_ORDER_LIFE_MS}ms; }}" for dscp in dscps
    ]
    for index, leaves in classes.items():
        lines += [f"counter link{index}_{leaf.minor} {{}}" for leaf in leaves]
        lines.append(f"chain link{index} {{")
        lines += [
            f"limit rate 2/second burst 1 packets log group {_LOG_GROUP} queue-threshold 1"
        ] * wake
        for leaf in leaves:
            lines += [
                f"{ip} dscp {dscp} oif @drop{dscp} counter name link{index}_{leaf.minor} drop"
                for dscp in leaf.dscps[1:]
                for ip in headers
            ]
        lines.append("}")
    links = ", ".join(f"{index} : goto link{index}" for index in classes)
    # A reserved flow has a queue of its own, whatever its DSCP.
    flows = f"{ROOT_HANDLE >> 16:x}:{FIRST_FLOW_MINOR:x}-{ROOT_HANDLE >> 16:x}:ffff"
    rule = (
        f"dscp {{ {', '.join(map(str, dscps))} }} meta priority != {flows} oif vmap {{ {links} }}"
    )
    lines.append("chain sent { type filter hook postrouting priority mangle + 12;")
    lines += [*(f"{ip} {rule}" for ip in headers), "}"]
    return f"table {shared_kind(families)} {TABLE} {{\n" + "\n".join(lines) + "\n}\n"


class Precedence:
    def __init__(
        self, netlink: Netlink, nftables: Nftables, families: Collection[Family] = (IPV4,)
    ) -> None:
        self._netlink, self._nftables = netlink, nftables
        self._families = filtered_families(families)
        self._table = Table(shared_kind(families), TABLE)
        self.netfilter = Netlink(NETLINK_NETFILTER)
        self.calls = Netlink(NETLINK_NETFILTER)  # wake-ups; the daemon watches this socket
        survive_overruns(self.calls.socket)
        self._woken: bool | None = None  # whether the kernel can wake us
        self._classes: dict[int, tuple[Leaf, ...]] | None = None
        self._watched_until: dict[int, float] = {}
        self._orders: dict[tuple[int, int], float] = {}  # by link and DSCP: when it was given

    @property
    def watching(self) -> bool:
        return bool(self._watched_until)

    def set(self, classes: dict[int, tuple[Leaf, ...]]) -> None:
        """Sets the AF leaves that have a FIFO instead of GRED, by link."""
        if classes != self._classes:
            self._classes = classes
            self.install()

    def is_damaged(self) -> bool:
        listing = self._nftables.listing
        return bool(self._classes) and "vmap" not in (listing(f"chain {self._table} sent") or "")

    def drops(self) -> dict[tuple[int, int], int]:
        """The packets that nftables has dropped, by link and minor."""
        named = self._nftables.counters(TABLE, self._table.kind) if self._classes else {}
        return {
            (index, leaf.minor): named.get(f"link{index}_{leaf.minor}", (0, 0))[0]
            for index, leaves in (self._classes or {}).items()
            for leaf in leaves
        }

    def hear_calls(self, now: float) -> None:
        for message in self.calls.waiting():
            index = decode(_LoggedPacket, message).get_attr("NFULA_IFINDEX_OUTDEV")
            if index in (self._classes or ()):
                self._watched_until[index] = now + _WATCH_S

    def poll(self, now: float) -> None:
        self._watched_until = {
            index: until for index, until in self._watched_until.items() if until > now
        }
        wanted = set()
        for index in self._watched_until:
            for leaf in (self._classes or {})[index]:
                full = read_backlog_bytes(self._netlink, index, leaf.minor) / leaf.limit_bytes
                ranges = zip(leaf.dscps[1:], DROP_RANGES[1:], strict=True)
                wanted |= {(index, dscp) for dscp, (low, high) in ranges if full > (low + high) / 2}
        changes: list[bytes] = []
        for order, given_at in list(self._orders.items()):
            if order not in wanted or now - given_at > _RENEW_S:
                # Adding first makes the deletion succeed even if the order has expired.
                changes += [
                    change(*self._order_element(order)) for change in (add_element, delete_element)
                ]
                del self._orders[order]
        for order in wanted - self._orders.keys():
            changes.append(add_element(*self._order_element(order)))
            self._orders[order] = now
        with suppress(OSError):  # Someone has removed the table. It is about to be repaired.
            commit(self.netfilter, changes)

    def _order_element(self, order: tuple[int, int]) -> tuple[Table, str, bytes]:
        return self._table, f"drop{order[1]}", U32.pack(order[0])

    def install(self) -> None:
        self._orders, self._watched_until = {}, {}
        removal = self._nftables.removal_of_shared(TABLE, self._table.kind)
        if not self._classes:
            self._nftables.run(removal)
            return
        try:
            if self._woken is None:
                bind, group = [("NFULA_CFG_CMD", _LOG_BIND)], {"res_id": _LOG_GROUP}
                group["nfgen_family"] = socket.AF_INET
                self.calls.apply([encode(request(_LogCommand, _LOG_CONFIGURE, 0, bind, **group))])
                self._woken = True
            self._nftables.run(removal + _script(self._classes, self._families, wake=self._woken))
        except (OSError, NftablesError):
            self._nftables.run(removal + _script(self._classes, self._families, wake=False))
            log.warning(
                "the kernel has neither GRED nor NFLOG, so AF queues are polled all the time"
            )
            self._woken = False
        if not self._woken:
            self._watched_until = dict.fromkeys(self._classes, inf)
