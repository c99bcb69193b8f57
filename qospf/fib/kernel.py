"""Installs, repairs and finally removes everything that one daemon keeps in the kernel.

The links, their queues and the edge serve both families. All the rest is a family's `Forwarding`.
"""

import logging
import socket
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

from qospf.errors import QospfError
from qospf.fib.edge import scripts as edge_scripts
from qospf.fib.edge.installer import Edge
from qospf.fib.failures import Failures, Repairable, table_part
from qospf.fib.forwarding import Forwarding
from qospf.fib.handover import FamilyHandover, KernelHandover
from qospf.fib.links import Links
from qospf.fib.monitor import Changes, NftablesMonitor, RoutingMonitor
from qospf.fib.netlink import Netlink
from qospf.fib.nftables import Nftables
from qospf.fib.privileges import Capability, require_capabilities
from qospf.fib.queues import precedence
from qospf.fib.queues.installer import Queues
from qospf.fib.routes.messages import list_routes, sift_route
from qospf.fib.state import ROUTE_PROTOCOL, WantedInterface, of_any_family
from qospf.fib.steering import pin_marks
from qospf.fib.steering.rules import Rules
from qospf.fib.sysctls import has_ipv6, require_ipv6
from qospf.protocol.diffserv import Sla
from qospf.protocol.settings import KernelSettings
from qospf.wire.address import IPV4, IPV6, Family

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


def _restore(steps: Iterable[Callable[[], object]]) -> None:
    for step in steps:
        try:
            step()
        except (OSError, QospfError) as error:  # Go on, to restore as much as possible.
            log.warning("cannot restore part of the kernel's state while stopping: %s", error)


class Kernel:
    """The constructor checks privileges and that no other qospf runs here. It changes nothing."""

    def __init__(
        self, settings: KernelSettings, hash_seed: int = 0, families: Sequence[Family] = (IPV4,)
    ) -> None:
        require_capabilities("routing", Capability.CAP_NET_ADMIN, Capability.CAP_NET_RAW)
        if IPV6 in families:
            require_ipv6()
        self._claim = _claim_namespace()
        self.netlink, self._nftables = netlink, nftables = Netlink(), Nftables()
        self.routing_monitor, self.nftables_monitor = RoutingMonitor(families), NftablesMonitor()
        self.routing_monitor.ignore_senders([netlink.port])
        self.links = Links(netlink)
        self.queues = Queues(netlink, families)
        self.precedence = precedence.Precedence(netlink, nftables, families)
        self.edge = Edge(netlink, nftables, self.links, families)
        self._given = netlink, nftables, self.queues, settings, hash_seed
        self.forwarding = {family: Forwarding(family, *self._given) for family in families}
        self.failures = Failures()  # Each family has its own as well.
        self._tables = {
            edge_scripts.TABLE: Repairable(self.edge.is_damaged, self.edge.install),
            precedence.TABLE: Repairable(self.precedence.is_damaged, self.precedence.install),
        }

    def read_routes(self) -> Iterator[None]:
        """Reads the routing tables in slices, and adopts leftover routes. Raises if it cannot."""
        for each in self.forwarding.values():
            yield from each.routes.start()

    def hand_over(self, families: Collection[Family] = (IPV4, IPV6)) -> KernelHandover:
        """Leaves the state of `families` for the next daemon, and restores that of any other."""
        own = {}  # first, as handing over pins removes queues
        for family, each in self.forwarding.items():
            if family in families:
                own[family] = FamilyHandover(each.sysctls.hand_over(), each.pins.hand_over())
            else:
                _restore(each.steps_to_leave())
        ipv4 = own.get(IPV4, FamilyHandover())
        return KernelHandover(
            ipv4.found_sysctls, *self.queues.hand_over(), ipv4.pins, own.get(IPV6)
        )

    def start(self, handover: KernelHandover | None = None) -> None:
        """Raises if the kernel lacks something that we need."""
        if handover:
            self.queues.take_over(handover)
        if IPV6 not in self.forwarding and has_ipv6():
            self._remove_ipv6(handover.ipv6 if handover else None)
        ports = [self.precedence.netfilter.port]
        for family, each in self.forwarding.items():
            each.take_over(handover.of(family) if handover else None)
            ports.append(each.pins.netfilter.port)
        ports += self.nftables_monitor.senders_to(pin_marks.TABLE)
        self.nftables_monitor.ignore_senders(ports)
        for each in self.forwarding.values():
            each.read_host()

    def _remove_ipv6(self, handover: FamilyHandover | None) -> None:
        """Removes what an earlier daemon that ran IPv6 has left. Nothing would update it."""
        is_left = handover is not None
        with suppress(OSError):  # The kernel may lack IPv6's rules.
            routes = map(sift_route, self.netlink.dump(list_routes(IPV6, ROUTE_PROTOCOL)))
            is_left |= any(state and state.shape.protocol == ROUTE_PROTOCOL for _, state in routes)
            is_left |= any(rule.ours for rule in Rules(self.netlink, IPV6).listed())
        if is_left:
            left = Forwarding(IPV6, *self._given)
            _restore([partial(list, left.routes.start()), partial(left.take_over, handover)])
            _restore([*left.steps_to_leave(), partial(self._nftables.remove_tables_of, IPV6)])

    def set_interfaces(
        self,
        interfaces: Mapping[Family, Sequence[WantedInterface]],
        slas: Sequence[Sla] = (),
        *,
        reroutes: bool = False,
    ) -> None:
        for family, each in self.forwarding.items():
            each.set_interfaces(interfaces.get(family, ()), reroutes=reroutes)
        self.queues.set(every := of_any_family(interfaces.values()))
        self._follow_queues()
        self.follow_policy()
        self.edge.set(slas, every)

    def _follow_queues(self) -> None:
        links = self.queues.links.items()
        polled = {index: leaves for index, link in links if (leaves := link.polled_leaves())}
        self.failures.attempt(table_part(precedence.TABLE), partial(self.precedence.set, polled))

    def hear(self, changes: Changes) -> bool:
        """Adds other programs' changes, except to routes, to `changes`. True if there were any."""
        rules_before, changes.rules = changes.rules, False
        heard = self.routing_monitor.drain(changes, self.links)
        for each in self.forwarding.values() if changes.rules else ():
            each.rules.forget()
        changes.rules |= rules_before
        return self.nftables_monitor.drain(changes) or heard

    def read_firewall(self) -> None:
        for each in self.forwarding.values():
            each.host_state.read_firewall()

    def follow_policy(self) -> None:
        for each in self.forwarding.values():
            each.follow_policy()

    def repair(self, changes: Changes) -> None:
        """Checks and repairs the parts that `changes` may have touched, and those that failed."""
        touched = changes.queues | changes.hooks | self.queues.failed
        if changes.lost_queues or self.queues.is_among(touched):
            self.queues.audit(changes.queues, after_loss=changes.lost_queues)
            self._follow_queues()
        for each in self.forwarding.values():
            each.repair(changes)
        changed = {name for name, _ in changes.tables}
        for name, table in self._tables.items():
            is_edge = name == edge_scripts.TABLE
            shaper = is_edge and self.edge.shaper_is_among(changes.queues)
            suspect = changes.lost_tables or (is_edge and changes.any_link)
            self.failures.repair_table(
                table_part(name), table, touched=name in changed or shaper, suspect=suspect
            )

    def poll(self) -> bool:
        """Does the periodic checks for what sends no kernel event. True if a repair is needed."""
        needs_repair = [each.poll() for each in self.forwarding.values()]
        return any(needs_repair) or bool(self.failures or self.queues.failed)

    def differences(self) -> list[str]:
        """How the parts that the families share differ from the wanted state. Repairs nothing."""
        return [*self.queues.differences()] + [
            f"{table_part(name)} is missing or changed"
            for name, table in self._tables.items()
            if table.is_damaged()
        ]

    def restore(self) -> None:
        _restore([partial(self.precedence.set, {}), partial(self.edge.set, (), ())])
        for each in self.forwarding.values():
            _restore(each.steps_to_restore())
        _restore([partial(self.queues.set, ())])
        for opened in (self.routing_monitor, self.nftables_monitor, self.netlink, self._claim):
            opened.close()
