"""Keeps interfaces in step with the host's links as they come, change and go (RFC 2328 9.3)."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from itertools import count

from msgspec.structs import replace

from qospf.lsdb.database import Database
from qospf.protocol.link import Link, LinkAddress
from qospf.protocol.ospf.acknowledgment import send_delayed_acknowledgments
from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.election import elect
from qospf.protocol.ospf.hello import send_hello
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.neighbor_machine import NeighborEvent, follow_bfd, neighbor_event
from qospf.protocol.ospf.states import InterfaceState
from qospf.protocol.ospf.transmit import send_flood
from qospf.protocol.settings import InterfaceSettings, NetworkType
from qospf.protocol.timers import Timer
from qospf.wire.address import IPV6, is_ipv6_link_local


def new_interface(
    instance: Instance, link: Link, settings: InterfaceSettings, area: Area, number: int
) -> Interface:
    interface = Interface(link, settings, area, number, instance.settings.limits.packets)
    interface.hello_timer = Timer(instance.clock, partial(send_hello, instance, interface))
    interface.election_timer = Timer(instance.clock, partial(elect, instance, interface))
    interface.flood_timer = Timer(instance.clock, partial(send_flood, instance, interface))
    interface.acknowledgment_timer = Timer(
        instance.clock, partial(send_delayed_acknowledgments, instance, interface)
    )
    return interface


def _add_interface(instance: Instance, link: Link, settings: InterfaceSettings) -> Interface:
    taken = {interface.number for interface in instance.interfaces.values()}
    number = next(n for n in count(1) if n not in taken)
    area = instance.areas[instance.settings.area_of(settings)]
    instance.interfaces[link.index] = new_interface(instance, link, settings, area, number)
    return instance.interfaces[link.index]


def bring_up(instance: Instance, interface: Interface) -> None:
    settings, interface.up_since = interface.settings, instance.now
    if interface.link.loopback:
        interface.state = InterfaceState.Loopback
    elif settings.passive:
        interface.state = InterfaceState.Passive
    elif interface.network in (NetworkType.POINT_TO_POINT, NetworkType.POINT_TO_MULTIPOINT):
        interface.state = InterfaceState.PointToPoint
    elif settings.priority:
        interface.state = InterfaceState.Waiting
        interface.election_timer.start(settings.intervals.dead_s)
    else:
        interface.state = InterfaceState.DROther
    if interface.speaks:
        interface.hello_timer.soon()
    instance.runtime.report("interface", f"{interface.link.name}: up, {interface.state}")
    if not (interface.link.loopback or settings.bandwidth_bps or interface.link.speed_bps):
        name, assumed = interface.link.name, interface.bandwidth_bps // 10**9
        text = f"{name}: reports no speed, so {assumed}gbit is assumed; set its bandwidth"
        instance.runtime.report(f"speed {name}", text, warning=True)


def take_down(instance: Instance, interface: Interface, why: str) -> None:
    if interface.state is InterfaceState.Down:
        return
    instance.runtime.report("interface", f"{interface.link.name}: down, {why}")
    interface.state = InterfaceState.Down
    for neighbor in list(interface.neighbors.values()):
        neighbor_event(instance, neighbor, NeighborEvent.Kill)
    interface.designated = interface.backup = 0
    interface.database = Database(instance.family)
    interface.to_flood.clear()
    interface.to_acknowledge.clear()
    interface.hello_timer.stop()
    interface.election_timer.stop()
    interface.flood_timer.stop()
    interface.acknowledgment_timer.stop()


def _change_settings(instance: Instance, interface: Interface, settings: InterfaceSettings) -> None:
    """Applies new settings. Adjacencies end only if the network type or `passive` changes."""
    before, interface.settings = (interface.settings.passive, interface.network), settings
    instance.links_changed()
    if before != (settings.passive, interface.network) and not interface.link.loopback:
        take_down(instance, interface, "its configuration changed")
    if not interface.speaks:
        return
    interface.hello_timer.soon()
    if interface.state is InterfaceState.Waiting and settings.priority:
        waited_s = instance.now - interface.up_since
        interface.election_timer.start(max(0, settings.intervals.dead_s - waited_s))
    elif interface.has_designated_router:
        interface.election_timer.soon()
    for neighbor in interface.neighbors.values():
        follow_bfd(instance, neighbor)


def _speaking_from(link: Link, address: LinkAddress | None) -> Link:
    return replace(link, addresses=tuple(sorted(link.addresses, key=lambda each: each != address)))


def _with_best_address_first(interface: Interface, link: Link) -> Link:
    """Puts the address that OSPF should run on first. The kernel's order is no guide, as it changes
    when an address is removed and added again."""
    if (chosen := interface.settings.address) is not None and interface.is_active:
        address = next((each for each in link.addresses if each.local == chosen), None)
        return _speaking_from(link, address) if address else replace(link, addresses=())
    current = next(iter(interface.link.addresses), None)
    if interface.family is IPV6 and interface.is_active:
        # RFC 5340 2.5. The link stays down for as long as its link-local address is tentative.
        usable = sorted(each for each in link.addresses if is_ipv6_link_local(each.local))
        if not usable:
            return replace(link, addresses=())
        return _speaking_from(link, current if current in usable else usable[0])
    if len(link.addresses) < 2 or not interface.is_active:
        return link
    if current in link.addresses and interface.has_two_way_neighbor():
        return _speaking_from(link, current)
    earlier = (each for each in link.addresses if each.subnet == interface.last_adjacent_on)
    link = _speaking_from(link, next(earlier, current))
    if interface.settings.network in (NetworkType.BROADCAST, NetworkType.NBMA):
        # A /32, such as a service address, can have no neighbours on such a network.
        return _speaking_from(link, next((a for a in link.addresses if not a.unnumbered), None))
    return link


def _change_link(instance: Instance, interface: Interface, link: Link) -> None:
    moved = link.addresses[:1] != interface.link.addresses[:1]
    if moved and interface.has_two_way_neighbor():
        interface.last_adjacent_on = interface.address.subnet
    network, interface.link = interface.network, link
    # On a point-to-point link we are known by our router ID alone.
    still_direct = interface.is_point_to_point and interface.network is NetworkType.POINT_TO_POINT
    if not link.running:
        take_down(instance, interface, "no carrier")
    elif moved and link.addresses and still_direct:
        interface.hello_timer.soon()
    elif moved:
        take_down(instance, interface, "its address changed")
    elif network is not interface.network and interface.speaks:
        take_down(instance, interface, "its addresses now imply another type of network")
    if link.running and link.addresses and interface.state is InterfaceState.Down:
        bring_up(instance, interface)
    instance.links_changed()


def _note_addresses(instance: Instance) -> None:
    interfaces = instance.interfaces.values()
    instance.own_addresses = {
        address.local for each in interfaces for address in each.routable_addresses
    }
    users = Counter(e.address.local for e in interfaces if e.is_active and e.link.addresses)
    for each in interfaces:
        each.shares_address = bool(each.link.addresses) and users[each.address.local] > 1


def follow_hello(instance: Instance, interface: Interface, source: int) -> None:
    """If our subnet has no neighbour, moves OSPF to the link's address in the hello sender's
    subnet."""
    own = interface.address
    theirs = next((each for each in interface.link.addresses if each.subnet.holds(source)), own)
    if (
        theirs.subnet == own.subnet
        or interface.has_two_way_neighbor()
        or interface.settings.address
        or interface.family is IPV6
    ):
        return
    # If both routers moved at once, they would only swap subnets.
    waited = instance.now - interface.up_since >= interface.settings.intervals.dead_s
    if own.unnumbered or theirs.subnet < own.subnet or waited:
        _change_link(instance, interface, _speaking_from(interface.link, theirs))
        _note_addresses(instance)
        instance.address_moves += 1


def follow_links(instance: Instance, links: Iterable[Link]) -> None:
    wanted = {
        link.index: (link, settings)
        for link in links
        if (settings := instance.settings.for_link(link.name)) is not None
    }
    for index, known in list(instance.interfaces.items()):
        if index not in wanted or instance.settings.area_of(wanted[index][1]) != known.area.id:
            take_down(
                instance,
                known,
                "its area changed"
                if index in wanted
                else "it was removed from the host or the configuration",
            )
            del instance.interfaces[index]
            instance.links_changed()
        elif wanted[index][1] != known.settings:
            _change_settings(instance, known, wanted[index][1])
    for index, (link, settings) in sorted(wanted.items()):
        if (interface := instance.interfaces.get(index)) is None:
            interface = _add_interface(instance, link, settings)
            _change_link(instance, interface, _with_best_address_first(interface, link))
            continue
        ordered = _with_best_address_first(interface, link)
        if interface.link != ordered or interface.is_up != bool(link.running and ordered.addresses):
            _change_link(instance, interface, ordered)
    _note_addresses(instance)
