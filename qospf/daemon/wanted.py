"""Derives the kernel state that each of the router's interfaces needs, such as its queues."""

from qospf.fib.queue_tree import QueueTree, diffserv_tree, single_fifo
from qospf.fib.state import WantedInterface
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.settings import NetworkType
from qospf.wire.address import IPV4


def _queues(interface: Interface, *, diffserv: bool) -> QueueTree | None:
    if not interface.settings.queues:
        return None
    mtu = min(interface.link.mtu, 0xFFFF)
    if diffserv:
        return diffserv_tree(
            interface.bandwidth_bps,
            interface.reservable_bps,
            mtu,
            interface.settings.shares,
        )
    return single_fifo(interface.bandwidth_bps, mtu)


def wanted_interfaces(ospf: Instance) -> list[WantedInterface]:
    domain, is_ipv4 = ospf.settings.domain, ospf.settings.family is IPV4
    peering = {peer.interface for peer in domain.peers} if domain else set()
    return [
        WantedInterface(
            index,
            interface.link.name,
            transit=interface.is_active or interface.link.name in peering,
            unnumbered=is_ipv4 and bool(interface.link.addresses) and interface.address.unnumbered,
            queues=_queues(interface, diffserv=ospf.settings.diffserv),
            trusted=interface.settings.trusted,
            point_to_point=interface.is_active and interface.network is NetworkType.POINT_TO_POINT,
        )
        for index, interface in ospf.interfaces.items()
        if not interface.link.loopback
    ]
