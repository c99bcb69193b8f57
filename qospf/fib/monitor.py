"""Watches for other programs' changes to the kernel. Routes are left to `routes.follower`."""

from collections.abc import Iterable

import msgspec
from pyroute2.netlink import NETLINK_NETFILTER, nlmsg, rtnl
from pyroute2.netlink.nfnetlink import NFNLGRP_NFTABLES, nftsocket
from pyroute2.netlink.rtnl.tcmsg import tcmsg

from qospf.fib.codec import fixed_header
from qospf.fib.links import LINK_EVENTS, Links
from qospf.fib.listener import Listener
from qospf.fib.nft_elements import family_named_in, table_named_in
from qospf.wire.address import IPV4, IPV6, Family

_FAMILY_GROUPS = {
    IPV4: (rtnl.RTNLGRP_IPV4_IFADDR, rtnl.RTNLGRP_IPV4_RULE, rtnl.RTNLGRP_IPV4_NETCONF),
    IPV6: (rtnl.RTNLGRP_IPV6_IFADDR, rtnl.RTNLGRP_IPV6_RULE, rtnl.RTNLGRP_IPV6_NETCONF),
}
_TRAFFIC_CONTROL = range(rtnl.RTM_NEWQDISC, rtnl.RTM_GETTFILTER)
_ELEMENTS = (nftsocket.NFT_MSG_NEWSETELEM, nftsocket.NFT_MSG_DELSETELEM)
_INGRESS_HOOKS = range(0xFFFF0000, rtnl.TC_H_ROOT)
_EVENT = fixed_header(nlmsg, "header.type", "header.pid")
_TC = fixed_header(tcmsg, "index", "parent")
_MOST_READS = 100  # in one pass of the event loop
_ROOM_BYTES = 1 << 20


class Changes(msgspec.Struct):
    """The parts of the kernel's state that other programs may have changed."""

    links: bool = False  # a link that qospf runs on
    any_link: bool = False
    rules: bool = False
    sysctls: bool = False
    queues: set[int] = msgspec.field(default_factory=set)  # links whose tc a program changed
    hooks: set[int] = msgspec.field(default_factory=set)  # links with any other tc event
    # Our nftables tables, each with its family if it has just one.
    tables: set[tuple[str, Family | None]] = msgspec.field(default_factory=set)
    firewall: bool = False  # any nftables change, except to the elements of sets
    lost_queues: bool = False  # Events were lost, and some may have been about tc.
    lost_tables: bool = False


class RoutingMonitor(Listener):
    def __init__(self, families: Iterable[Family] = (IPV4,)) -> None:
        own = (group for family in families for group in _FAMILY_GROUPS[family])
        super().__init__([rtnl.RTNLGRP_LINK, rtnl.RTNLGRP_TC, *own])
        self.make_room(_ROOM_BYTES)

    def drain(self, changes: Changes, links: Links) -> bool:
        """Notes the waiting events in `changes` and `links`. True if there were any."""
        heard = False
        for event in self.events(_MOST_READS):
            heard = True
            kind, sender = _EVENT.unpack_from(event)
            if kind in LINK_EVENTS:
                changes.links |= links.hear(kind, event)
                changes.any_link = True
            elif kind in _TRAFFIC_CONTROL:
                index, parent = _TC.unpack_from(event)
                by_someone = sender and parent not in _INGRESS_HOOKS  # and not by the kernel
                (changes.queues if by_someone else changes.hooks).add(index)
            changes.rules |= kind in (rtnl.RTM_NEWRULE, rtnl.RTM_DELRULE)
            changes.sysctls |= kind == rtnl.RTM_NEWNETCONF
        if self.has_overrun():
            links.forget()
            changes.links = changes.any_link = changes.rules = changes.sysctls = True
            changes.lost_queues = heard = True
        return heard


class NftablesMonitor(Listener):
    def __init__(self) -> None:
        super().__init__([NFNLGRP_NFTABLES], NETLINK_NETFILTER)

    def senders_to(self, table: str) -> list[int]:
        """The netlink ports that have changed `table`. libnftables does not reveal its own."""
        events = (each for each in self.events(_MOST_READS) if table_named_in(each, table) == table)
        return sorted({_EVENT.unpack_from(each)[1] for each in events})

    def drain(self, changes: Changes) -> bool:
        """Notes the waiting events in `changes`. True if it then holds an nftables change."""
        for event in self.events(_MOST_READS):
            if (kind := _EVENT.unpack_from(event)[0] & 0xFF) != nftsocket.NFT_MSG_NEWGEN:
                changes.firewall |= kind not in _ELEMENTS
                if table := table_named_in(event, "qospf"):
                    changes.tables.add((table, family_named_in(event)))
        if self.has_overrun():
            changes.firewall = changes.lost_tables = True
        return changes.firewall or bool(changes.tables)
