"""Virtual links: backbone adjacencies across another area (RFC 2328 section 15).

Each is an interface whose link is built from the path to its other end. It is up while that path
exists.
"""

from collections.abc import Mapping
from zlib import crc32

from msgspec.structs import replace

from qospf.paths.graph import MAX_COST
from qospf.protocol.link import Link, LinkAddress
from qospf.protocol.ospf.announcements import VirtualPath
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.interface_machine import bring_up, new_interface, take_down
from qospf.protocol.settings import BACKBONE, NetworkType
from qospf.wire.address import IPV6, encode_addresses, format_address

_MTU = 576  # so that no router on the path needs to fragment
_FIRST_ID = 1 << 30  # Of the Interface IDs. Those below are left for the kernel's link indexes.


def follow_virtual_paths(instance: Instance, paths: Mapping[tuple[int, int], VirtualPath]) -> None:
    """`paths` is keyed by transit area and neighbour."""
    configured = [(a.id, router) for a in instance.settings.areas for router in a.virtual_links]
    for ends in sorted(instance.virtual_links.keys() - set(configured)):
        take_down(
            instance, instance.virtual_links.pop(ends), "it was removed from the configuration"
        )
        instance.links_changed()
    for ends in configured:
        if ends not in instance.virtual_links:
            link = Link(0, f"virtual-{format_address(ends[1])}", (), mtu=_MTU, speed_bps=1)
            settings, backbone = instance.settings.virtual_link, instance.areas[BACKBONE]
            instance.virtual_links[ends] = new_interface(instance, link, settings, backbone, 0)
            instance.virtual_links[ends].virtual_neighbor = ends[1]
            if instance.family is IPV6:  # It must be the same after a restart (RFC 5187 3.2).
                number = crc32(encode_addresses(ends)) % _FIRST_ID
                instance.virtual_links[ends].virtual_id = _FIRST_ID + number
        _follow(instance, instance.virtual_links[ends], paths.get(ends))


def _follow(instance: Instance, interface: Interface, path: VirtualPath | None) -> None:
    before = interface.link, interface.settings, interface.state
    if path is None:
        take_down(instance, interface, "the transit area has no path to its other end")
    else:
        address = LinkAddress(path.local_address, instance.family.bits, peer=path.remote_address)
        interface.link = replace(interface.link, index=path.link_index, addresses=(address,))
        interface.settings = replace(
            instance.settings.virtual_link,
            network=NetworkType.POINT_TO_POINT,
            # RFC 2328 takes the link down above the maximum cost, but then a drain would cut an
            # area off.
            cost=min(path.cost, MAX_COST),
            mtu_ignore=True,
        )
        if not interface.is_up:
            bring_up(instance, interface)
    if before != (interface.link, interface.settings, interface.state):
        instance.links_changed()
