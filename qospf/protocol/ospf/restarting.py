"""Our own graceful restart (RFC 3623 section 2, and RFC 5187).

The old daemon sends grace LSAs and records its neighbours. The new daemon originates nothing and
holds no election until all those adjacencies are back.
"""

from collections.abc import Iterable

from msgspec import Struct

from qospf.lsdb.database import Entry
from qospf.protocol.ospf.flooding import install_and_flood
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.states import InterfaceState, NeighborState
from qospf.wire.lsa import INITIAL_SEQUENCE, MAX_AGE, Lsa


class Adjacencies(Struct, frozen=True):
    """One interface's adjacencies before a restart. This is stored, so new fields need defaults."""

    name: str
    neighbors: tuple[int, ...]  # those that were Full
    designated: int = 0
    backup: int = 0


def adjacencies(instance: Instance) -> list[Adjacencies]:
    return [
        Adjacencies(each.link.name, tuple(n.router_id for n in full), each.designated, each.backup)
        for each in instance.all_interfaces()
        if (full := each.full_neighbors())
    ]


def _flood_grace(instance: Instance, interface: Interface, age: int) -> None:
    period_s = instance.settings.grace_period_s
    key, (options, body) = instance.version.grace_lsa(interface, instance.router_id, period_s)
    # Derived from the time, so that it is newer than any grace LSA from an earlier restart.
    sequence = INITIAL_SEQUENCE + int(instance.runtime.wall_time_s) % (1 << 31)
    if held := interface.database.get(key):
        sequence = max(sequence, held.lsa.header.sequence)
    lsa = Lsa.build(key, options, sequence + 1, body)
    install_and_flood(instance, interface.database, Entry(lsa.aged(age), instance.now))


def ask_for_grace(instance: Instance) -> None:
    for interface in instance.all_interfaces():
        if interface.full_neighbors():
            _flood_grace(instance, interface, age=0)


def take_back_grace(instance: Instance) -> None:
    """Flushes our grace LSAs, so that no neighbour goes on helping a router that has left."""
    for interface in instance.all_interfaces():
        if interface.neighbors:
            _flood_grace(instance, interface, age=MAX_AGE)


def _interfaces(
    instance: Instance, before: Iterable[Adjacencies]
) -> list[tuple[Adjacencies, Interface | None]]:
    by_name = {each.link.name: each for each in instance.all_interfaces()}
    return [(each, by_name.get(each.name)) for each in before]


def resume_roles(instance: Instance, before: Iterable[Adjacencies]) -> None:
    """Restores each LAN's designated router and backup: our first hello must name the same routers
    as our last before the restart."""
    for saved, interface in _interfaces(instance, before):
        if (
            interface
            and interface.speaks
            and interface.has_designated_router
            and not interface.designated
        ):
            interface.designated, interface.backup = saved.designated, saved.backup
            own = instance.version.lan_id(instance.router_id, interface.address.local)
            roles = {saved.backup: InterfaceState.Backup, saved.designated: InterfaceState.DR}
            interface.state = roles.get(own, InterfaceState.DROther)


def missing_neighbors(
    instance: Instance, before: Iterable[Adjacencies]
) -> list[tuple[Interface | None, int]]:
    return [
        (interface, router)
        for saved, interface in _interfaces(instance, before)
        for router in saved.neighbors
        if not (neighbor := interface and interface.neighbors.get(router))
        or neighbor.state is not NeighborState.Full
    ]


def end_restart(instance: Instance, before: Iterable[Adjacencies]) -> None:  # 2.3
    instance.restarting = False
    for _, interface in _interfaces(instance, before):
        if interface and interface.speaks:
            _flood_grace(instance, interface, age=MAX_AGE)
    for interface in instance.interfaces.values():
        if interface.speaks and interface.has_designated_router:
            waiting = interface.state is InterfaceState.Waiting
            interface.election_timer.soon(interface.settings.intervals.dead_s if waiting else 0)
    instance.origination_timer.soon()
