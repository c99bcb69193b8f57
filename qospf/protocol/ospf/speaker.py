"""Drives one OSPF process: its timers, its input and its shutdown."""

from collections.abc import Callable, Container, Iterable, Mapping
from functools import partial

from qospf.protocol.link import Link
from qospf.protocol.ospf.ageing import expire, remove_withdrawn
from qospf.protocol.ospf.announcements import VirtualPath
from qospf.protocol.ospf.events import OspfEvent
from qospf.protocol.ospf.hello import own_hello
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.interface_machine import follow_links, take_down
from qospf.protocol.ospf.origination import Originator
from qospf.protocol.ospf.own_lsas import OwnLsas
from qospf.protocol.ospf.reception import admits, receive_bfd, receive_packet
from qospf.protocol.ospf.restart_helper import topology_changed
from qospf.protocol.ospf.v2.forms import FormsV2
from qospf.protocol.ospf.v2.version import OspfV2
from qospf.protocol.ospf.v3.forms import FormsV3
from qospf.protocol.ospf.v3.version import OspfV3
from qospf.protocol.ospf.virtual_links import follow_virtual_paths
from qospf.protocol.output import Datagram
from qospf.protocol.runtime import Runtime
from qospf.protocol.timers import Timer
from qospf.protocol.token_bucket import TokenBucket
from qospf.wire.address import IPV6
from qospf.wire.lsa_kinds import LAST_OF_ROUTES, LAST_OF_TOPOLOGY, kind_of
from qospf.wire.signalling import ROUTED_V1

_PACKETS_AFTER_HANDOVER = 10_000  # The driver may still repeat hellos.


class Speaker:
    def __init__(self, runtime: Runtime, notify: Callable[[OspfEvent], None]) -> None:
        self._v3 = v3 = OspfV3(runtime.wall_time_s) if runtime.family is IPV6 else None
        self.instance = instance = Instance(runtime, v3 or OspfV2(), notify)
        self._own_lsas = OwnLsas(instance, FormsV3(instance) if v3 else FormsV2(instance))
        self._originators = {each: Originator(instance, each) for each in instance.databases}
        self.withdrawing = False
        instance.origination_timer = Timer(runtime.clock, self._originate)
        instance.expiry_timer = Timer(runtime.clock, partial(expire, instance))
        instance.removal_timer = Timer(runtime.clock, partial(remove_withdrawn, instance))
        instance.helper_timer = Timer(runtime.clock, partial(topology_changed, instance))
        instance.origination_timer.soon()

    def _originate(self) -> None:
        instance = self.instance
        if instance.restarting:
            return
        wanted = {} if self.withdrawing else self._own_lsas.wanted()
        received, instance.self_originated = instance.self_originated, {}
        if instance.family is IPV6:
            self._follow_link_databases()
        for (database, key), header in received.items():
            if originator := self._originators.get(database):  # Its link may have gone down.
                originator.note_self_originated(key, header)
        for database, originator in self._originators.items():
            originator.run(wanted.get(database, {}), withdrawing=self.withdrawing)

    def _follow_link_databases(self) -> None:
        """An interface gets a new database whenever it goes down."""
        instance, known = self.instance, self._originators
        links = (each.database for each in instance.all_interfaces() if each.speaks)
        self._originators = {
            each: known.get(each) or Originator(instance, each)
            for each in (*links, *instance.databases)
        }

    def set_links(self, links: Iterable[Link]) -> None:
        follow_links(self.instance, links)

    def set_virtual_paths(self, paths: Mapping[tuple[int, int], VirtualPath]) -> None:
        follow_virtual_paths(self.instance, paths)

    def set_queues(self, protected: Container[int]) -> bool:
        """Records which links have their DiffServ queues. True if that has changed."""
        interfaces = self.instance.interfaces.items()
        changed = [each for index, each in interfaces if each.has_queues != (index in protected)]
        for interface in changed:
            interface.has_queues = not interface.has_queues
            self.instance.origination_timer.soon()
        return bool(changed)

    def host_changed(self) -> None:
        self.instance.origination_timer.soon()

    def settings_changed(self) -> None:
        for interface in self.instance.interfaces.values():
            interface.packet_limit = TokenBucket(self.instance.settings.limits.packets)
        self.instance.links_changed()

    def receive(self, interface: Interface, datagram: Datagram) -> None:
        if datagram.bfd:
            receive_bfd(self.instance, interface, datagram)
        elif interface.speaks:
            ends = datagram.source, datagram.destination
            receive_packet(self.instance, interface, *ends, datagram.payload)
            if self.instance.self_originated and self._has_stale_self_description():
                self._originate()  # Now, as a route computation may be due before our timer.

    def _has_stale_self_description(self) -> bool:
        """Whether an old copy has displaced an LSA that describes this router or its links. Our
        summaries and externals can wait, as they may be thousands and our routes ignore them."""
        return not self.instance.restarting and any(
            not LAST_OF_TOPOLOGY < kind_of(key) <= LAST_OF_ROUTES
            for _, key in self.instance.self_originated
        )

    def admits(self, interface: Interface, datagram: Datagram) -> bool:
        """Whether another protocol's packet is for us, and within the interface's limit."""
        is_ours = datagram.destination == interface.address.local or (
            datagram.payload.startswith(ROUTED_V1)
            and datagram.destination in self.instance.own_addresses
        )
        return is_ours and admits(self.instance, interface, datagram.source)

    @property
    def settled(self) -> bool:
        """Whether nothing is left to originate, to exchange or to be acknowledged."""
        instance = self.instance
        return not (
            any(each.unacknowledged or each.requests for each in instance.neighbors())
            or instance.exchanging()
            or any(each.holding_back for each in self._originators.values())
        )

    def withdraw(self) -> None:
        """Flushes our LSAs."""
        self.withdrawing = True
        self.instance.origination_timer.soon()

    @property
    def own_lsas_acknowledged(self) -> bool:
        waiting = (key for each in self.instance.neighbors() for key in each.unacknowledged)
        return all(key.router != self.instance.router_id for key in waiting)

    @property
    def trailer_count(self) -> int:
        """Where the next daemon is to go on counting OSPFv3's signed packets."""
        return self._v3.sequence_numbers.count + _PACKETS_AFTER_HANDOVER if self._v3 else 0

    def resume_trailer_count(self, count: int) -> None:
        if self._v3:
            self._v3.sequence_numbers.count = count

    def stop_bfd(self) -> None:
        """Takes BFD administratively down, so that no neighbour sees our silence as a failure."""
        for neighbor in self.instance.neighbors():
            if neighbor.bfd:
                neighbor.bfd.stop(on_purpose=True)

    def leave(self) -> None:
        for interface in self.instance.all_interfaces():
            spoke, greeted = interface.speaks, interface.hello_destinations
            take_down(self.instance, interface, "shutting down")
            if spoke:  # A hello that lists nobody ends each adjacency before its dead interval.
                for destination in sorted(greeted):
                    self.instance.send(interface, destination, own_hello(self.instance, interface))
