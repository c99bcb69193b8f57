"""The neighbour state machine (RFC 2328 10.3), as a table of state and event."""

from collections.abc import Callable
from enum import Enum
from functools import partial

from qospf.protocol.area import Area
from qospf.protocol.bfd import BfdSession
from qospf.protocol.interface import InterfaceState
from qospf.protocol.neighbor import Neighbor
from qospf.protocol.neighbor import NeighborState as State
from qospf.wire.address import format_address


class NeighborEvent(Enum):
    HelloReceived = "hello received"
    TwoWayReceived = "it hears us"
    NegotiationDone = "negotiation done"
    ExchangeDone = "exchange done"
    LoadingDone = "loading done"
    AdjacencyOk = "designated router changed"
    SequenceMismatch = "descriptions out of sequence"
    BadRequest = "bad link state request"
    OneWayReceived = "it no longer hears us"
    Inactivity = "dead interval passed"
    BfdDown = "BFD lost it"
    Kill = "interface down"
    Replaced = "its address or router ID changed"


def _should_be_adjacent(neighbor: Neighbor) -> bool:  # 10.4
    interface = neighbor.interface
    leads = neighbor.address in (interface.designated, interface.backup)
    return interface.is_point_to_point or interface.leads or leads


def _initialise(_area: Area, neighbor: Neighbor) -> State:
    neighbor.forget_exchange()
    return State.Init


def _start_exchange(_area: Area, neighbor: Neighbor) -> State:
    neighbor.forget_exchange()
    neighbor.sequence = (neighbor.sequence + 1) & 0xFFFFFFFF
    neighbor.we_are_master = True
    neighbor.description_timer.soon()
    return State.ExStart


def _consider_adjacency(area: Area, neighbor: Neighbor) -> State:
    if not _should_be_adjacent(neighbor):
        neighbor.forget_exchange()
        return State.TwoWay
    return neighbor.state if neighbor.state >= State.ExStart else _start_exchange(area, neighbor)


def _summarise(area: Area, neighbor: Neighbor) -> State:
    for entry in (*area.database, *neighbor.interface.database):
        if not neighbor.understands(entry.key):
            continue
        if entry.withdrawn:
            neighbor.await_acknowledgment(entry, area.now + neighbor.interface.retry_delay_s(0))
        else:
            neighbor.summary.append(entry.key)
    return State.Exchange


def _finish_exchange(_area: Area, neighbor: Neighbor) -> State:
    neighbor.description_timer.stop()
    return State.Loading if neighbor.requests else State.Full


def _forget(area: Area, neighbor: Neighbor) -> State:
    if neighbor.helped:
        area.end_help(neighbor)
    neighbor.forget_exchange()
    neighbor.dead_timer.stop()
    del neighbor.interface.neighbors[neighbor.router_id]
    return State.Down


def _from(least: State) -> list[State]:
    return [state for state in State if state >= least]


_Action = Callable[[Area, Neighbor], State]
_ROWS: list[tuple[list[State], NeighborEvent, _Action]] = [
    ([State.Down], NeighborEvent.HelloReceived, _initialise),
    ([State.Init], NeighborEvent.TwoWayReceived, _consider_adjacency),
    ([State.ExStart], NeighborEvent.NegotiationDone, _summarise),
    ([State.Exchange], NeighborEvent.ExchangeDone, _finish_exchange),
    ([State.Loading], NeighborEvent.LoadingDone, lambda _area, _neighbor: State.Full),
    (_from(State.TwoWay), NeighborEvent.AdjacencyOk, _consider_adjacency),
    (_from(State.Exchange), NeighborEvent.SequenceMismatch, _start_exchange),
    (_from(State.Exchange), NeighborEvent.BadRequest, _start_exchange),
    (_from(State.TwoWay), NeighborEvent.OneWayReceived, _initialise),
    (_from(State.Down), NeighborEvent.Inactivity, _forget),
    (_from(State.Down), NeighborEvent.BfdDown, _forget),
    (_from(State.Down), NeighborEvent.Kill, _forget),
    (_from(State.Down), NeighborEvent.Replaced, _forget),
]
_TABLE = {(state, event): action for states, event, action in _ROWS for state in states}
_EXPECTED_IN_A_RESTART = (
    NeighborEvent.Inactivity,
    NeighborEvent.OneWayReceived,
    NeighborEvent.BfdDown,
)


def follow_bfd(area: Area, neighbor: Neighbor) -> None:
    settings = neighbor.interface.settings.bfd
    wanted = settings.enabled and neighbor.state >= State.TwoWay
    if neighbor.bfd and not (wanted and neighbor.bfd.settings == settings):
        neighbor.bfd.stop(on_purpose=neighbor.state >= State.Init)
        neighbor.bfd = None
    if wanted and not neighbor.bfd:
        failed = partial(signal, area, neighbor, NeighborEvent.BfdDown)
        neighbor.bfd = BfdSession(area, neighbor, settings, failed)


def signal(area: Area, neighbor: Neighbor, event: NeighborEvent) -> None:
    if neighbor.helped and event in _EXPECTED_IN_A_RESTART:
        return
    before = neighbor.state
    action = _TABLE.get((before, event))
    after = action(area, neighbor) if action else before
    if after is before:
        return
    neighbor.state, neighbor.state_since = after, area.now
    interface = neighbor.interface
    if (before >= State.TwoWay) != (after >= State.TwoWay):
        neighbor_changed(neighbor)
        follow_bfd(area, neighbor)
        area.flows_timer.soon()
        if not interface.is_point_to_point:
            area.topology_changed(grew=after > before)
    if before >= State.Exchange:
        area.sweep_withdrawn()
    if State.Full in (before, after):
        area.links_changed(grew=after > before)
    if after is State.Full or after < before:
        area.report(
            "neighbor",
            f"{interface.link.name}: neighbour {format_address(neighbor.router_id)} "
            f"{before.label} -> {after.label}: {event.value}",
        )


def neighbor_changed(neighbor: Neighbor) -> None:
    """The interface event NeighborChange (9.3)."""
    interface = neighbor.interface
    if interface.leads or interface.state is InterfaceState.DROther:
        interface.election_timer.soon()
