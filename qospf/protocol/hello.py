"""Sending and receiving hellos (RFC 2328 9.5 and 10.5)."""

from functools import partial

from qospf.protocol.adjacency import NeighborEvent, neighbor_changed, signal
from qospf.protocol.area import Area
from qospf.protocol.description import repeat_description
from qospf.protocol.helping import stop_helping
from qospf.protocol.interface import Interface, InterfaceState
from qospf.protocol.neighbor import Neighbor, NeighborState
from qospf.protocol.request import send_requests
from qospf.protocol.timers import Timer
from qospf.protocol.transmit import retransmit
from qospf.wire.address import format_address, mask_of
from qospf.wire.ip import ALL_SPF_ROUTERS
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_NSSA
from qospf.wire.packets import Hello

_AREA_TYPES = {OPTION_EXTERNAL: "a normal area", 0: "a stub area", OPTION_NSSA: "an NSSA"}
_GREETING_GAP_S = 0.1


def _own_mask(interface: Interface) -> int:
    return 0 if interface.address.unnumbered else mask_of(interface.address.length)


def send_hello(area: Area, interface: Interface) -> None:
    intervals = interface.settings.intervals
    hello = Hello(
        mask=_own_mask(interface),
        hello_s=intervals.hello_s,
        options=area.options,
        priority=interface.settings.priority,
        dead_s=intervals.dead_s,
        designated=interface.designated,
        backup=interface.backup,
        neighbors=tuple(sorted(interface.neighbors)),
    )
    area.send(interface, ALL_SPF_ROUTERS, hello)
    interface.hello_timer.start(intervals.hello_s)


def _disagreement(area: Area, interface: Interface, hello: Hello) -> tuple[str, str] | None:
    intervals = interface.settings.intervals
    if (hello.hello_s, hello.dead_s) != (intervals.hello_s, intervals.dead_s):
        return "timers", (
            f"its hello and dead intervals are {hello.hello_s} and {hello.dead_s} s, "
            f"ours {intervals.hello_s} and {intervals.dead_s} s"
        )
    if not interface.is_point_to_point and hello.mask != _own_mask(interface):
        masks = format_address(hello.mask), format_address(_own_mask(interface))
        return "mask", "its network mask is {}, ours {}".format(*masks)
    if (theirs := hello.options & (OPTION_EXTERNAL | OPTION_NSSA)) != area.options:
        kinds = _AREA_TYPES.get(theirs, "no known type"), _AREA_TYPES[area.options]
        return "area-type", "it takes the area for {}, and we for {}".format(*kinds)
    return None


def meet(area: Area, interface: Interface, router_id: int, address: int) -> Neighbor:
    for known in list(interface.neighbors.values()):
        if known.router_id == router_id or known.address == address:
            signal(area, known, NeighborEvent.Replaced)
    neighbor = interface.neighbors[router_id] = Neighbor(interface, router_id, address, area.now)
    neighbor.dead_timer = Timer(
        area.clock, partial(signal, area, neighbor, NeighborEvent.Inactivity)
    )
    neighbor.description_timer = Timer(area.clock, partial(repeat_description, area, neighbor))
    neighbor.request_timer = Timer(area.clock, partial(send_requests, area, neighbor))
    neighbor.retransmit_timer = Timer(area.clock, partial(retransmit, area, neighbor))
    neighbor.grace_timer = Timer(
        area.clock, partial(stop_helping, area, neighbor, "its time is up")
    )
    return neighbor


def _greet(area: Area, interface: Interface) -> None:
    """Answer a newcomer at once, so that an adjacency need not wait for the hello interval."""
    interface.greeted_at = max(area.now, min(interface.greeted_at, area.now) + _GREETING_GAP_S)
    interface.hello_timer.no_later_than(interface.greeted_at)


def _claims(neighbor: Neighbor) -> tuple[int, bool, bool]:
    address = neighbor.address
    return neighbor.priority, neighbor.designated == address, neighbor.backup == address


def receive_hello(
    area: Area, interface: Interface, source: int, router_id: int, hello: Hello
) -> None:
    if disagreement := _disagreement(area, interface, hello):
        area.drop(interface, source, *disagreement)
        return
    neighbor = interface.neighbors.get(router_id)
    if neighbor and neighbor.address != source and interface.is_point_to_point:
        neighbor.address = source  # 10.5: there it is known by its router ID.
        area.links_changed()
    if neighbor is None or neighbor.address != source:
        if len(interface.neighbors) >= (most := area.settings.limits.neighbors):
            area.drop(interface, source, "limit", f"there are {most} neighbours already")
            return
        neighbor = meet(area, interface, router_id, source)

    claimed = _claims(neighbor)
    if not neighbor.helped:  # It keeps its place on a LAN, which it has forgotten.
        neighbor.priority = hello.priority
        neighbor.designated, neighbor.backup = hello.designated, hello.backup
    neighbor.dead_timer.start(hello.dead_s)
    hears_us = area.router_id in hello.neighbors
    if neighbor.state is NeighborState.Down or not hears_us:
        _greet(area, interface)
    signal(area, neighbor, NeighborEvent.HelloReceived)
    if not hears_us:
        signal(area, neighbor, NeighborEvent.OneWayReceived)
        return
    signal(area, neighbor, NeighborEvent.TwoWayReceived)

    if interface.state is InterfaceState.Waiting:
        if hello.backup == source or (hello.designated == source and not hello.backup):
            interface.election_timer.soon()  # BackupSeen
    elif _claims(neighbor) != claimed:
        neighbor_changed(neighbor)
