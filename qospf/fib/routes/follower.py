"""Keeps the cached copy of the kernel's routing tables up to date, from route events.

Only the main table, our tables and those that the host's rules look up are followed. A table is
read whole when it is first followed, after events were lost, and after the kernel may have dropped
some of its routes without an event.
"""

import logging
import socket
from collections.abc import Collection, Iterable
from time import monotonic

from pyroute2.netlink import nlmsg, rtnl
from pyroute2.netlink.rtnl import ifinfmsg as iff
from pyroute2.netlink.rtnl.ifaddrmsg import IFA_F_SECONDARY, ifaddrmsg

from qospf.fib.addresses import local_address
from qospf.fib.codec import decode, fixed_header
from qospf.fib.links import LINK_HEADER
from qospf.fib.listener import Listener
from qospf.fib.routes.ipv6_table_read import Gaps, Ipv6TableRead
from qospf.fib.routes.kernel_table import SLICE, Group, KernelTable, Need, after_event, is_ambiguous
from qospf.fib.routes.messages import UNICAST, UNKNOWN_HOP, Shape, sift_route
from qospf.fib.routes.prefix_array import prefix_of
from qospf.fib.routes.table_read import TableRead
from qospf.fib.state import LOCAL_TABLE, MAIN_TABLE, OUR_TABLES, ROUTE_PROTOCOL
from qospf.wire.address import IPV4, IPV6, Family, Prefix, is_ipv6_link_local

log = logging.getLogger(__name__)

_NEW_NEXT_HOP, _DELETE_NEXT_HOP, _NEXT_HOP_EVENTS = 104, 105, 32
# This socket gets link and address events too, as their order among the route events matters.
_GROUPS = {
    IPV4: (rtnl.RTNLGRP_IPV4_ROUTE, rtnl.RTNLGRP_IPV4_IFADDR, rtnl.RTNLGRP_LINK, _NEXT_HOP_EVENTS),
    IPV6: (rtnl.RTNLGRP_IPV6_ROUTE, rtnl.RTNLGRP_IPV6_IFADDR, rtnl.RTNLGRP_LINK, _NEXT_HOP_EVENTS),
}
_SENDER = fixed_header(nlmsg, "header.pid")
_EVENT = fixed_header(nlmsg, "header.type", "header.flags")
_ROOM_BYTES = 8 << 20  # for some 15,000 events
_RETRY_S = 1
_QUICK_READ_S = 0.05


class _NextHopMessage(nlmsg):
    """pyroute2 lacks next-hop objects (linux/nexthop.h)."""

    fields = (("family", "B"), ("scope", "B"), ("protocol", "B"), ("pad", "x"), ("flags", "I"))
    nla_map = ((1, "NHA_ID", "uint32"),)


class Follower:
    def __init__(self, our_port: int, our_metric: int, family: Family = IPV4) -> None:
        self.family = family
        self.listener = Listener(_GROUPS[family])
        self.listener.make_room(_ROOM_BYTES)
        self.listener.ignore_senders([our_port])
        self._our_metric = our_metric
        self.tables: dict[int, KernelTable] = {}
        self._reads: dict[int, tuple[TableRead, float]] = {}  # each with the time it has taken
        self._to_read: set[int] = set()
        self._gaps: dict[int, Gaps] = {}  # of the tables that are to be read only because of them
        self._rest_until: dict[int, float] = {}
        self._withdrawn: set[Need] = set()
        self.failure: str | None = None  # why a table cannot be read
        # Findings that `installer.Routes` collects and clears:
        self.tampered: list[tuple[Prefix, Shape, bool]] = []  # the flag: whether it was added
        self.reset_links: set[int] = set()  # The kernel has dropped the routes over them.
        self.finished: list[tuple[int, TableRead]] = []
        self.main = self.follow(MAIN_TABLE)

    def close(self) -> None:
        self.listener.close()
        for read, _ in self._reads.values():
            read.close()

    def follow(self, number: int) -> KernelTable:
        if number not in self.tables:
            self.tables[number] = KernelTable(self._our_metric, self.family)
            self.read_again([number])
        return self.tables[number]

    def follow_only(self, numbers: Collection[int]) -> dict[int, KernelTable]:
        """Follows these tables, which the host's rules look up, the main table and ours."""
        for number in self.tables.keys() - {MAIN_TABLE, *numbers}:
            if number not in OUR_TABLES:
                del self.tables[number]
                self._to_read.discard(number)
                self._rest_until.pop(number, None)
                if number in self._reads:
                    self._reads.pop(number)[0].close()
        new = [n for n in numbers if n not in self.tables and n not in (0, LOCAL_TABLE)]
        for number in new:
            self.follow(number)
            self._advance(number)  # One slice reads the whole of a small table.
        return {number: self.tables[number] for number in numbers if number in self.tables}

    def read_again(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self._to_read.add(number)
            self._gaps.pop(number, None)

    def note_own_changes(self, numbers: Iterable[int]) -> None:
        """We have changed these tables. The socket filters out the events for that."""
        for number in self._reads.keys() & numbers if self._reads else ():
            self._reads[number][0].note_unheard_changes()

    @property
    def is_reading(self) -> bool:
        return bool(self._reads or self._to_read)

    def next_read_at(self) -> float | None:
        """When `read_on` is next due. After a slow read, a table is not read again for as long as
        that read took, whatever happens to it."""
        if self._reads:
            return 0
        return min((self._rest_until.get(number, 0) for number in self._to_read), default=None)

    def read_on(self, *, rested: bool = True) -> None:
        """Reads one slice. A new read goes ahead of those under way, which are the large ones."""
        now = monotonic()
        waiting = (n for n in self._to_read if not rested or self._rest_until.get(n, 0) <= now)
        number = next((n for n in waiting if n not in self._reads), next(iter(self._reads), None))
        if number is not None:
            self._advance(number)

    def _advance(self, number: int) -> None:
        if number not in self._reads:
            self._to_read.discard(number)
            self._reads[number] = self._new_read(number), 0
        (read, took_s), started = self._reads.pop(number), monotonic()
        if not self.listener.is_drained:
            read.note_unheard_changes()
        try:
            goes_on = read.advance()
        except OSError as error:
            self.failure = f"table {number} cannot be read: {error.strerror}"
            log.warning("routing %s", self.failure, extra={"topic": "route dump"})
            self._to_read.add(number)
            self._rest_until[number] = started + _RETRY_S
            return
        took_s += (now := monotonic()) - started
        if goes_on:
            self._reads[number] = read, took_s
            return
        self.failure, self._rest_until[number] = None, now + took_s * (took_s > _QUICK_READ_S)
        self.finished.append((number, read))
        if read.is_disturbed:
            self.read_again([number])
        elif isinstance(read, Ipv6TableRead) and read.gaps and number not in self._to_read:
            self._to_read.add(number)
            self._gaps[number] = read.gaps

    def _new_read(self, number: int) -> TableRead:
        given = number, self.tables[number], self._our_metric
        if self.family is IPV6:
            return Ipv6TableRead(*given, self._gaps.pop(number, None))
        return TableRead(*given)

    def hear(self) -> None:
        """Handles one slice of events. `listener.is_drained` then tells whether that was all."""
        for event in self.listener.events(SLICE):
            kind, flags = _EVENT.unpack_from(event)
            if kind in (rtnl.RTM_NEWROUTE, rtnl.RTM_DELROUTE):
                self._hear_route(event, flags if kind == rtnl.RTM_NEWROUTE else None)
            elif kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                self._hear_link(event, deleted=kind == rtnl.RTM_DELLINK)
            elif kind in (rtnl.RTM_NEWADDR, rtnl.RTM_DELADDR):
                self._hear_address(event, deleted=kind == rtnl.RTM_DELADDR)
            elif kind in (_NEW_NEXT_HOP, _DELETE_NEXT_HOP):
                self._hear_next_hop(event, deleted=kind == _DELETE_NEXT_HOP)
        if self.listener.has_overrun():
            log.info(
                "route events from the kernel were lost, so the routing tables are read again",
                extra={"topic": "lost"},
            )
            self.read_again(self.tables)
        if self._withdrawn and self.listener.is_drained:  # Connected routes had their own events.
            withdrawn, self._withdrawn = self._withdrawn, set()
            self.read_again(number for need in withdrawn for number, _ in self._needing(need))

    def _hear_route(self, event: bytes, how: int | None) -> None:
        key, state = sift_route(event)
        if state is None:
            return
        shape, number = state.shape, state.shape.table
        is_ours = shape.protocol == ROUTE_PROTOCOL
        if is_ours and number in OUR_TABLES:
            self.follow(number)
        if (table := self.tables.get(number)) is None:
            return
        shapes, is_ipv6 = table.shapes_at(key), self.family is IPV6
        if is_ours and is_ipv6 and shape.next_hops and _SENDER.unpack_from(event) == (0,):
            # The kernel itself has dropped the route with its link. IPv4 sends no event for that.
            self.reset_links.update(hop.link_index for hop in shape.next_hops)
        elif is_ours or (shape.metric - self._our_metric in (0, 1) and how is not None):
            self.tampered.append((prefix_of(key), shape, how is not None))
        if is_ipv6 and is_ambiguous(shapes, shape, how):
            self.read_again([number])
        if not is_ours:
            table.put(key, after_event(shapes, shape, how))
            table.set_dead_hops(*state)
            if number in self._reads:
                self._reads[number][0].note_event(key, shape, how)
            return
        self.note_own_changes([number])
        if how is not None and shapes:  # It may have replaced a host's route.
            self.read_again([number])

    def _needing(self, need: Need) -> list[tuple[int, Group]]:
        return [(n, group) for n, table in self.tables.items() for group in table.needing(need)]

    def _disturb_reads(self) -> None:
        """Has the reads under way repeated, as an older slice may restore a route that is gone."""
        for read, _ in self._reads.values():
            read.is_disturbed = True

    def _hear_link(self, event: bytes, *, deleted: bool) -> None:
        family, index, flags = LINK_HEADER.unpack_from(event)
        if family != socket.AF_UNSPEC:
            return
        is_up = flags & iff.IFF_UP and not deleted
        has_carrier = is_up and flags & (iff.IFF_RUNNING | iff.IFF_LOWER_UP)
        if not is_up:
            self.reset_links.add(index)
        if not has_carrier:
            self.read_again(number for number, _ in self._needing(("link", UNKNOWN_HOP.link_index)))
        groups = self._needing(("link", index))
        if groups or not has_carrier:
            self._disturb_reads()
        for number, group in groups:
            table, shape = self.tables[number], group.shape
            over_it = frozenset(hop for hop in shape.next_hops if hop.link_index == index)
            dead_hops = group.dead_hops - over_it if has_carrier else group.dead_hops | over_it
            # The kernel drops a next-hop object on loss of carrier, and any other next hop when its
            # link is set down.
            is_lost = not (has_carrier if shape.next_hop_object else is_up)
            if is_lost and shape.type == UNICAST and over_it.issuperset(shape.next_hops):
                table.flush(group)
                continue
            table.set_dead_hops(shape, dead_hops)
            all_dead = dead_hops.issuperset(shape.next_hops)
            if is_lost and (deleted or all_dead or shape.next_hop_object):
                self.read_again([number])

    def _hear_address(self, event: bytes, *, deleted: bool) -> None:
        """IPv4 drops a route when its preferred source, or its link's last address, goes. IPv6 only
        forgets the source. Its link-local address goes when IPv6 is switched off on the link."""
        message = decode(ifaddrmsg, event)
        link: Need = "link", message["index"]
        if not deleted:
            self.read_again(
                n
                for n, group in self._needing(link)
                if len(group.dead_hops) and len(group.shape.next_hops) > 1
            )
            return
        self._disturb_reads()
        self._withdrawn.add(("address", address := local_address(message)))
        is_primary = self.family is IPV4 and not message["flags"] & IFA_F_SECONDARY
        if is_primary or is_ipv6_link_local(address):
            self._withdrawn.add(link)
            self.reset_links.add(message["index"])

    def _hear_next_hop(self, event: bytes, *, deleted: bool) -> None:
        if deleted:
            self._disturb_reads()
        need = "object", decode(_NextHopMessage, event).get_attr("NHA_ID")
        for number, group in self._needing(need):
            if deleted:
                self.tables[number].flush(group)
            else:  # The object's next hops have changed.
                self.read_again([number])
