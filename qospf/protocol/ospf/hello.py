"""Sending and receiving hellos (RFC 2328 9.5 and 10.5)."""

from functools import partial
from itertools import count

from qospf.protocol.ospf.description import repeat_description
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.neighbor_machine import NeighborEvent, neighbor_changed, neighbor_event
from qospf.protocol.ospf.request import send_requests
from qospf.protocol.ospf.restart_helper import stop_helping
from qospf.protocol.ospf.states import InterfaceState, NeighborState
from qospf.protocol.ospf.transmit import retransmit
from qospf.protocol.settings import NetworkType
from qospf.protocol.timers import Timer
from qospf.wire.address import IPV6, format_address
from qospf.wire.lsa import OPTION_EXTERNAL, OPTION_NSSA
from qospf.wire.packets import Hello

_AREA_TYPES = {OPTION_EXTERNAL: "a normal area", 0: "a stub area", OPTION_NSSA: "an NSSA"}
_ANSWER_GAP_S = 0.1
_FIRST_NEIGHBOR_NUMBER = 0x8000  # well above those of interfaces


def _hello_destinations(instance: Instance, interface: Interface) -> frozenset[int]:
    """Where to send hellos. Without multicast, every neighbour always gets them, though RFC 2328
    9.5.1 would send to fewer."""
    if interface.virtual_neighbor:
        return frozenset({interface.address.subnet.address})
    everyone = frozenset({instance.version.all_spf_routers})
    if not interface.is_unicast:
        return everyone
    listed = interface.settings.neighbors
    may_multicast = interface.network is NetworkType.POINT_TO_MULTIPOINT and not listed
    heard = (n.address for n in interface.neighbors.values() if n.greets_by_unicast or listed)
    return frozenset({*listed, *heard, *(everyone if may_multicast else ())})


def own_hello(instance: Instance, interface: Interface) -> Hello:
    intervals = interface.settings.intervals
    return Hello(
        mask=instance.version.hello_mask(interface),
        hello_s=int(intervals.hello_s),  # 0 if it is under a second, as FRR has it
        options=instance.version.hello_options(interface),
        priority=interface.settings.priority,
        dead_s=intervals.dead_s,
        designated=interface.designated,
        backup=interface.backup,
        neighbors=tuple(sorted(interface.neighbors)),
        interface_id=interface.port if interface.family is IPV6 else 0,
    )


def send_hello(instance: Instance, interface: Interface) -> None:
    hello = own_hello(instance, interface)
    interface.hello_destinations = _hello_destinations(instance, interface)
    for destination in sorted(interface.hello_destinations):
        instance.send(interface, destination, hello)
    interface.hello_timer.start(interface.settings.intervals.hello_s)


def _disagreement(instance: Instance, interface: Interface, hello: Hello) -> tuple[str, str] | None:
    intervals = interface.settings.intervals
    is_fast = intervals.hello_s < 1  # Then only the dead interval can be compared.
    if hello.dead_s != intervals.dead_s or not (is_fast or hello.hello_s == intervals.hello_s):
        return "timers", (
            f"timer mismatch: its hello and dead intervals are {hello.hello_s} and "
            f"{hello.dead_s} s, ours {intervals.hello_s:g} and {intervals.dead_s} s"
        )
    if interface.has_designated_router and hello.mask != instance.version.hello_mask(interface):
        masks = format_address(hello.mask), format_address(instance.version.hello_mask(interface))
        return "mask", "mask mismatch: its network mask is {}, ours {}".format(*masks)
    if (theirs := hello.options & (OPTION_EXTERNAL | OPTION_NSSA)) != interface.area.options:
        kinds = _AREA_TYPES.get(theirs, "an unknown type"), _AREA_TYPES[interface.area.options]
        return "area-type", "area type mismatch: it is set for {}, and we for {}".format(*kinds)
    return None


def add_neighbor(
    instance: Instance, interface: Interface, router_id: int, address: int
) -> Neighbor:
    for known in list(interface.neighbors.values()):
        if known.router_id == router_id or known.address == address:
            neighbor_event(instance, known, NeighborEvent.Replaced)
    lan_id = instance.version.lan_id(router_id, address)
    neighbor = interface.neighbors[router_id] = Neighbor(
        interface, router_id, address, lan_id, instance.now
    )
    if interface.network is NetworkType.POINT_TO_MULTIPOINT:
        taken = {each.number for each in instance.neighbors()}
        neighbor.number = next(n for n in count(_FIRST_NEIGHBOR_NUMBER) if n not in taken)
    neighbor.dead_timer = Timer(
        instance.clock, partial(neighbor_event, instance, neighbor, NeighborEvent.Inactivity)
    )
    neighbor.description_timer = Timer(
        instance.clock, partial(repeat_description, instance, neighbor)
    )
    neighbor.request_timer = Timer(instance.clock, partial(send_requests, instance, neighbor))
    neighbor.retransmit_timer = Timer(instance.clock, partial(retransmit, instance, neighbor))
    neighbor.grace_timer = Timer(
        instance.clock, partial(stop_helping, instance, neighbor, "its time is up")
    )
    return neighbor


def _answer_soon(instance: Instance, interface: Interface) -> None:
    """Sends a hello to a new neighbour at once, so that the adjacency need not wait for the hello
    interval."""
    interface.answered_at = max(
        instance.now, min(interface.answered_at, instance.now) + _ANSWER_GAP_S
    )
    interface.hello_timer.no_later_than(interface.answered_at)


def _claims(neighbor: Neighbor) -> tuple[int, bool, bool]:
    own = neighbor.lan_id
    return neighbor.priority, neighbor.designated == own, neighbor.backup == own


def receive_hello(
    instance: Instance, interface: Interface, ends: tuple[int, int], router_id: int, hello: Hello
) -> None:
    source, destination = ends
    if disagreement := _disagreement(instance, interface, hello):
        instance.drop(interface, source, *disagreement)
        return
    neighbor = interface.neighbors.get(router_id)
    if neighbor and neighbor.address != source and interface.is_point_to_point:
        neighbor.address = source  # 10.5: on point-to-point, the router ID identifies it.
        instance.links_changed()
    if neighbor is None or neighbor.address != source:
        if len(interface.neighbors) >= (most := instance.settings.limits.neighbors):
            instance.drop(
                interface,
                source,
                "limit",
                f"the interface has {most} neighbours already (limits.neighbors)",
            )
            return
        neighbor = add_neighbor(instance, interface, router_id, source)

    if neighbor.interface_id != hello.interface_id:
        neighbor.interface_id = hello.interface_id
        if neighbor.adjacent:
            instance.links_changed()
    neighbor.greets_by_unicast = destination != instance.version.all_spf_routers
    claimed = _claims(neighbor)
    if not neighbor.helped:  # A restarting neighbour keeps its DR role, even if it forgot it.
        neighbor.priority = hello.priority
        neighbor.designated, neighbor.backup = hello.designated, hello.backup
    neighbor.dead_timer.start(hello.dead_s)
    hears_us = instance.router_id in hello.neighbors
    if neighbor.state is NeighborState.Down or not hears_us:
        _answer_soon(instance, interface)
    neighbor_event(instance, neighbor, NeighborEvent.HelloReceived)
    if not hears_us:
        neighbor_event(instance, neighbor, NeighborEvent.OneWayReceived)
        return
    neighbor_event(instance, neighbor, NeighborEvent.TwoWayReceived)

    if interface.state is InterfaceState.Waiting:
        if hello.backup == neighbor.lan_id or (
            hello.designated == neighbor.lan_id and not hello.backup
        ):
            interface.election_timer.soon()  # BackupSeen
    elif _claims(neighbor) != claimed:
        neighbor_changed(neighbor)
