"""All that one daemon keeps in the kernel."""

import errno
import logging
import socket
from collections.abc import Sequence
from functools import partial

from qospf.errors import QospfError
from qospf.fib.edge import Edge
from qospf.fib.netlink import Netlink
from qospf.fib.nftables import Nftables
from qospf.fib.pins import Pins
from qospf.fib.precedence import Precedence
from qospf.fib.privileges import Capability, require_capabilities
from qospf.fib.queues import Queues
from qospf.fib.routes import Routes
from qospf.fib.state import WantedInterface
from qospf.fib.steering import Steering
from qospf.fib.sysctls import Sysctls
from qospf.protocol.diffserv import Sla
from qospf.protocol.output import RoutingTable

log = logging.getLogger(__name__)


def _claim_namespace() -> socket.socket:
    # An abstract address belongs to the network namespace, and is freed however the process ends.
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind("\0qospf")
    except OSError:
        claim.close()
        raise QospfError(
            "another qospf already runs in this network namespace; stop it first"
        ) from None
    return claim


class Kernel:
    """Making one checks that we may go ahead, and changes nothing."""

    def __init__(self) -> None:
        require_capabilities("routing", Capability.CAP_NET_ADMIN, Capability.CAP_NET_RAW)
        self._claim = _claim_namespace()
        self.netlink = Netlink()
        self._steering = Steering(self.netlink, nftables := Nftables())
        self._sysctls = Sysctls()
        self.routes = Routes(self.netlink)
        self.queues = Queues(self.netlink)
        self.pins = Pins(nftables, self.routes, self._steering, self.queues)
        self.precedence = Precedence(self.netlink, nftables)
        self.edge = Edge(self.netlink, nftables)

    def start(self) -> None:
        self.pins.clear()
        self._sysctls.start()

    def set_interfaces(
        self, interfaces: Sequence[WantedInterface], slas: Sequence[Sla] = ()
    ) -> None:
        self._sysctls.set(interfaces)
        self.queues.set(interfaces)
        self._follow_queues()
        self.edge.set(slas, interfaces)

    def _follow_queues(self) -> None:
        self.precedence.set(
            {
                index: leaves
                for index, link in self.queues.links.items()
                if (leaves := link.polled_leaves())
            }
        )

    def set_routes(self, table: RoutingTable) -> None:
        self.routes.set(table)
        try:
            self._steering.set(tuple(sorted(each.dscps for each in table.classes)))
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EAFNOSUPPORT):
                raise
            raise QospfError(
                "the kernel lacks policy routing; it needs CONFIG_IP_MULTIPLE_TABLES"
            ) from None

    def audit(self) -> None:
        self.routes.audit()
        self._steering.audit()
        self.queues.audit()
        self._follow_queues()
        self.precedence.audit()
        self.pins.audit()
        self.edge.audit()

    def differences(self) -> list[str]:
        """Between what is wanted and what the kernel has. It repairs nothing."""
        parts = (self.routes, self._steering, self.queues, self._sysctls)
        damaged = {"reserved flows": self.pins.is_damaged(), "SLAs": self.edge.is_damaged()}
        return [text for part in parts for text in part.differences()] + [
            f"the nftables table for {what} is missing or changed"
            for what in damaged
            if damaged[what]
        ]

    def restore(self) -> None:
        steps = (
            self.pins.clear,
            partial(self.precedence.set, {}),
            partial(self.edge.set, (), ()),
            partial(self._steering.set, ()),
            partial(self._steering.set_pin_slots, ()),
            self.routes.clear,
            partial(self.queues.set, ()),
            self._sysctls.restore,
        )
        for step in steps:
            try:
                step()
            except (OSError, QospfError) as error:  # Put back all that can be put back.
                log.warning("while cleaning up: %s", error)
        self.netlink.close()
        self._claim.close()
