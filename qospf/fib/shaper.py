"""The ifb device on which arriving traffic waits to be shaped, with a queue for each SLA."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from struct import Struct

from qospf.errors import QospfError
from qospf.fib.edge_scripts import SHAPER_NAME
from qospf.fib.link_queues import LinkQueues
from qospf.fib.netlink import CREATE, EXCLUSIVE, Change, Netlink, attribute
from qospf.fib.queue_tree import FIRST_FLOW_MINOR, Leaf, QueueTree
from qospf.protocol.diffserv import Sla

_NEW_LINK, _DELETE_LINK = 16, 17
_LINK = Struct("=4xiII")
_UP = 1
_NAME = attribute(3, SHAPER_NAME.encode() + b"\0")
_KIND = attribute(18, attribute(1, b"ifb"))
_FRAME_BYTES = 1518
_WAIT_S = 0.1
_LEAST_BYTES = 70_000


class Shaper:
    def __init__(self, netlink: Netlink) -> None:
        self._netlink = netlink
        self._queues: LinkQueues | None = None

    @property
    def present(self) -> bool:
        return any(name == SHAPER_NAME for _, name in socket.if_nameindex())

    def set(self, slas: Sequence[Sla]) -> None:
        self._queues = None
        if self.present:
            with suppress(OSError):
                self._netlink.apply([Change(_DELETE_LINK, 0, _LINK.pack(0, 0, 0) + _NAME)])
        rates = {
            n: bucket.rate_bps
            for n, sla in enumerate(slas)
            if sla.shape and (bucket := sla.outer or sla.committed)
        }
        leaves = [
            Leaf(
                "sla",
                FIRST_FLOW_MINOR + number,
                0,
                rate_bps,
                rate_bps,
                max(_LEAST_BYTES, int(rate_bps / 8 * _WAIT_S)),
            )
            for number, rate_bps in rates.items()
        ]
        if not leaves:
            return
        try:
            self._netlink.apply(
                [Change(_NEW_LINK, CREATE | EXCLUSIVE, _LINK.pack(0, _UP, _UP) + _NAME + _KIND)]
            )
            self._queues = LinkQueues(self._netlink, socket.if_nametoindex(SHAPER_NAME), set())
            self._queues.install(QueueTree(sum(rates.values()), _FRAME_BYTES, tuple(leaves)))
        except OSError as error:
            raise QospfError(
                f"cannot shape for an SLA ({error.strerror}); the kernel needs the module ifb"
            ) from None

    def drops(self) -> dict[int, int]:
        """By the SLA's number."""
        return {
            leaf.minor - FIRST_FLOW_MINOR: counters.drops
            for leaf, counters in (self._queues.read() if self._queues else ())
        }
