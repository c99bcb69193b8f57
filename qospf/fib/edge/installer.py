"""Installs SLAs in the kernel, and resets the DSCP of other packets from untrusted links."""

import re
import socket
from collections.abc import Collection, Container, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from qospf.errors import QospfError
from qospf.fib.edge.scripts import (
    TABLE,
    Assignment,
    dispatch_script,
    meters_script,
    shaping_script,
)
from qospf.fib.edge.shaper import Shaper
from qospf.fib.links import Links
from qospf.fib.netlink import Netlink
from qospf.fib.nft_outline import Outline, outline_of
from qospf.fib.nft_syntax import filtered_families, shared_kind
from qospf.fib.nftables import Nftables, NftablesError, remove_table
from qospf.fib.state import SHAPER_NAME, WantedInterface
from qospf.protocol.diffserv import COLOURS, Sla
from qospf.wire.address import IPV4, Family

_QUOTABLE = re.compile(r"[\w.@+=,-]+", re.ASCII)


class SlaCounters(NamedTuple):
    packets: tuple[int, ...]  # of each colour
    bytes: tuple[int, ...]
    shaper_drops: int


class Edge:
    def __init__(
        self,
        netlink: Netlink,
        nftables: Nftables,
        links: Links,
        families: Collection[Family] = (IPV4,),
    ) -> None:
        self._families, self._kind = filtered_families(families), shared_kind(families)
        self._nftables, self._shaper = nftables, Shaper(netlink, links)
        self._slas: Sequence[Sla] | None = None
        self._assignment: Assignment = {}
        self._names: dict[int, str] = {}
        self._installed: Outline | None = None

    def set(self, slas: Sequence[Sla], interfaces: Sequence[WantedInterface]) -> None:
        assignment = {}
        for interface in interfaces:
            numbers = tuple(
                n for n, sla in enumerate(slas) if fnmatchcase(interface.name, sla.interface)
            )
            trusted = not numbers if interface.trusted is None else interface.trusted
            if numbers or not trusted:
                assignment[interface.index] = numbers, trusted
        names = {each.index: each.name for each in interfaces if each.index in assignment}
        before = self._slas, self._assignment, self._names
        if (slas, assignment, names) != before:
            self._slas, self._assignment, self._names = slas, assignment, names
            self._install(meters=slas != before[0] or bool(assignment) != bool(before[1]))

    def treatment(self, index: int, family: Family = IPV4) -> tuple[list[Sla], bool]:
        """A link's SLAs (the first match wins), and whether the link's DSCPs are trusted."""
        assignment = self._assignment if family in self._families else {}
        numbers, trusted = assignment.get(index, ((), True))
        return [(self._slas or ())[number] for number in numbers], trusted

    def is_damaged(self) -> bool:
        shaping = any(sla.shape for sla in self._slas or ())
        return bool(self._assignment) and (
            self._installed is None
            or outline_of(self._nftables.netlink, TABLE, self._kind) != self._installed
            or (shaping and not self._shaper.is_whole())
        )

    def shaper_is_among(self, links: Container[int]) -> bool:
        return bool(links) and any(
            n in links for n, name in socket.if_nameindex() if name == SHAPER_NAME
        )

    def install(self) -> None:
        self._install(meters=True)

    def counters(self) -> list[SlaCounters]:
        named, drops = self._nftables.counters(TABLE, self._kind), self._shaper.drops()
        counted = [
            [named.get(f"sla{n}_{colour}", (0, 0)) for colour in COLOURS]
            for n in range(len(self._slas or ()))
        ]
        return [
            SlaCounters(
                tuple(packets for packets, _ in own),
                tuple(size for _, size in own),
                drops.get(number, 0),
            )
            for number, own in enumerate(counted)
        ]

    def _install(self, *, meters: bool) -> None:
        slas, assignment, families = self._slas or (), self._assignment, self._families
        shaped = {
            index: each for index, each in assignment.items() if any(slas[n].shape for n in each[0])
        }
        for name in (self._names[index] for index in shaped):
            if not _QUOTABLE.fullmatch(name):  # nftables has no way to escape a device's name.
                raise QospfError(
                    f"cannot shape on the interface {name!r}, as nftables cannot take its name; "
                    "rename it with letters, digits, '.' and '-'"
                )
        try:
            if shaped or self._shaper.present:
                self._nftables.run(remove_table(TABLE, "netdev"))
            if meters:
                self._shaper.set(slas if assignment else ())
            removal = self._nftables.removal_of_shared(TABLE, self._kind)
            script = removal + meters_script(slas, families) if meters else ""
            script += dispatch_script(slas, assignment, families)
            self._nftables.run(script if assignment else removal)
            self._installed = outline_of(self._nftables.netlink, TABLE, self._kind)
            if shaped:
                self._nftables.run(shaping_script(slas, shaped, self._names, families))
        except NftablesError as error:
            if "not permitted" in str(error):
                raise QospfError(
                    "SLAs and untrusted interfaces rewrite DSCPs, which the kernel does not "
                    "allow in a user namespace; run as real root"
                ) from None
            raise
