"""Our links that carry traffic, and their TE figures, whichever version advertises them."""

from collections.abc import Iterator
from typing import NamedTuple

from qospf.paths.graph import MAX_COST
from qospf.protocol.link import Utilisation
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.states import InterfaceState
from qospf.wire.base_lsas import LinkType
from qospf.wire.te import MAX_DELAY_US, PRIORITIES, TeLink


class TransitLink(NamedTuple):
    interface: Interface
    type: LinkType
    neighbor: Neighbor | None  # on a LAN the designated router, or None if that is us
    metric: int

    @property
    def number(self) -> int:
        """The instance of its TE LSA."""
        if self.neighbor is None or self.type is LinkType.TRANSIT:
            return self.interface.number
        return self.neighbor.number


OwnLinks = dict[Interface, list[TransitLink]]


def _transit_links(interface: Interface, metric: int) -> Iterator[TransitLink]:
    """12.4.1: the links that carry traffic over this interface."""
    full = interface.full_neighbors()
    if not interface.has_designated_router:
        kind = LinkType.VIRTUAL if interface.virtual_neighbor else LinkType.POINT_TO_POINT
        for each in full if interface.is_unicast else full[:1]:
            yield TransitLink(interface, kind, each, metric)
    elif full and interface.state is InterfaceState.DR:
        yield TransitLink(interface, LinkType.TRANSIT, None, metric)
    elif leader := next((each for each in full if each.lan_id == interface.designated), None):
        yield TransitLink(interface, LinkType.TRANSIT, leader, metric)


def own_links(instance: Instance, area: Area) -> OwnLinks:
    """Each of the area's interfaces that is up, with its transit links."""
    shuns_transit = instance.announced.drained or not instance.runtime.host.forwards
    return {
        each: list(_transit_links(each, MAX_COST if shuns_transit else each.cost))
        for _, each in (*sorted(instance.interfaces.items()), *instance.virtual_links.items())
        if each.is_up and each.area is area
    }


def has_lost_queues(instance: Instance, interface: Interface) -> bool:
    wanted = (
        instance.settings.diffserv and interface.settings.queues and not interface.link.loopback
    )
    return wanted and not interface.has_queues


def te_figures(
    interface: Interface, *, queues_lost: bool = False, used: Utilisation | None = None
) -> TeLink:
    """A link's TE data, without what identifies the link."""
    delay_s = interface.delay_s
    return TeLink(
        te_metric=interface.cost,
        max_bps=interface.bandwidth_bps,
        reservable_bps=0 if queues_lost else interface.reservable_bps,
        unreserved_bps=(0,) * PRIORITIES if queues_lost else interface.advertised_unreserved_bps,
        admin_group=interface.settings.groups or None,
        delay_us=None if delay_s is None else min(MAX_DELAY_US, round(delay_s * 1e6)),
        order=interface.settings.order,
        loss=used.loss if used else None,
        load_bps=used.load_bps if used else None,
    )
