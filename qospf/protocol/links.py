"""Interfaces following the driver's links as they appear, change and vanish (RFC 2328 9.3)."""

from collections.abc import Iterable
from functools import partial
from itertools import count

from qospf.lsdb.database import Database
from qospf.protocol.acknowledgment import send_delayed_acknowledgments
from qospf.protocol.adjacency import NeighborEvent, follow_bfd, signal
from qospf.protocol.area import Area
from qospf.protocol.election import elect
from qospf.protocol.hello import send_hello
from qospf.protocol.interface import Interface, InterfaceState
from qospf.protocol.link import Link
from qospf.protocol.settings import InterfaceSettings, NetworkType
from qospf.protocol.timers import Timer
from qospf.protocol.transmit import send_flood


def add_interface(area: Area, link: Link, settings: InterfaceSettings) -> Interface:
    taken = {interface.number for interface in area.interfaces.values()}
    interface = Interface(
        link, settings, next(n for n in count(1) if n not in taken), area.settings.limits.packets
    )
    interface.hello_timer = Timer(area.clock, partial(send_hello, area, interface))
    interface.election_timer = Timer(area.clock, partial(elect, area, interface))
    interface.flood_timer = Timer(area.clock, partial(send_flood, area, interface))
    interface.acknowledgment_timer = Timer(
        area.clock, partial(send_delayed_acknowledgments, area, interface)
    )
    area.interfaces[link.index] = interface
    return interface


def _bring_up(area: Area, interface: Interface) -> None:
    settings = interface.settings
    if interface.link.loopback:
        interface.state = InterfaceState.Loopback
    elif settings.passive:
        interface.state = InterfaceState.Passive
    elif interface.network is NetworkType.POINT_TO_POINT:
        interface.state = InterfaceState.PointToPoint
    elif settings.priority:
        interface.state = InterfaceState.Waiting
        interface.waiting_since = area.now
        interface.election_timer.start(settings.intervals.dead_s)
    else:
        interface.state = InterfaceState.DROther
    if interface.speaks:
        interface.hello_timer.soon()
    area.report("interface", f"{interface.link.name}: up, {interface.state}")
    if not (interface.link.loopback or settings.bandwidth_bps or interface.link.speed_bps):
        name, assumed = interface.link.name, interface.bandwidth_bps // 10**9
        text = f"{name}: reports no speed, so {assumed}gbit is assumed; set its bandwidth"
        area.report(f"speed {name}", text, warning=True)


def take_down(area: Area, interface: Interface, why: str) -> None:
    if interface.state is InterfaceState.Down:
        return
    area.report("interface", f"{interface.link.name}: down, {why}")
    interface.state = InterfaceState.Down
    for neighbor in list(interface.neighbors.values()):
        signal(area, neighbor, NeighborEvent.Kill)
    interface.designated = interface.backup = 0
    interface.database = Database()
    interface.to_flood.clear()
    interface.to_acknowledge.clear()
    interface.hello_timer.stop()
    interface.election_timer.stop()
    interface.flood_timer.stop()
    interface.acknowledgment_timer.stop()


def _change_settings(area: Area, interface: Interface, settings: InterfaceSettings) -> None:
    """Adjacencies end only if the kind of link changes."""
    before, interface.settings = (interface.settings.passive, interface.network), settings
    area.links_changed()
    if before != (settings.passive, interface.network) and not interface.link.loopback:
        take_down(area, interface, "its configuration changed")
    if not interface.speaks:
        return
    interface.hello_timer.soon()
    if interface.state is InterfaceState.Waiting and settings.priority:
        waited_s = area.now - interface.waiting_since
        interface.election_timer.start(max(0, settings.intervals.dead_s - waited_s))
    elif not interface.is_point_to_point:
        interface.election_timer.soon()
    for neighbor in interface.neighbors.values():
        follow_bfd(area, neighbor)


def follow_links(area: Area, links: Iterable[Link]) -> None:
    wanted = {
        link.index: (link, settings)
        for link in links
        if (settings := area.settings.for_link(link.name)) is not None
    }
    for index, known in list(area.interfaces.items()):
        if index in wanted and wanted[index][1] != known.settings:
            _change_settings(area, known, wanted[index][1])
        elif index not in wanted:
            take_down(area, known, "it is gone")
            del area.interfaces[index]
            area.links_changed()
    for index, (link, settings) in sorted(wanted.items()):
        interface = area.interfaces.get(index)
        if interface is None:
            interface = add_interface(area, link, settings)
        elif interface.link == link and interface.is_up == bool(link.running and link.addresses):
            continue
        if not link.running:
            take_down(area, interface, "no carrier")
        elif link.addresses[:1] != interface.link.addresses[:1]:
            take_down(area, interface, "its address changed")
        interface.link = link
        if link.running and link.addresses and interface.state is InterfaceState.Down:
            _bring_up(area, interface)
        area.links_changed()
    area.own_addresses = {
        address.local for each in area.interfaces.values() for address in each.link.addresses
    }
