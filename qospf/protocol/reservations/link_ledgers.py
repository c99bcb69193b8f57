"""One ledger for each link, on which both families book, and which both advertise."""

from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.output import Owner
from qospf.protocol.reservations.advertising import BandwidthAdvertiser
from qospf.protocol.reservations.ledger import Booking, Ledger


class LinkLedgers:
    def __init__(self) -> None:
        self._by_index: dict[int, Ledger[Owner]] = {}
        self._advertisers: dict[Instance, dict[Interface, BandwidthAdvertiser]] = {}

    def advertise_in(self, ospf: Instance) -> None:
        self._advertisers[ospf] = {}

    def of(self, interface: Interface) -> Ledger[Owner]:
        if (index := interface.link.index) not in self._by_index:
            self._by_index[index] = Ledger(interface.reservable_bps)
        return self._by_index[index]

    def book(self, interface: Interface, owner: Owner, booking: Booking | None) -> None:
        self.of(interface).set(owner, booking)
        self._changed(interface.link.index)

    def review(self, ospf: Instance) -> list[Interface]:
        """Follows one family's interfaces. Returns those whose reservable bandwidth has changed."""
        advertisers, resized = self._advertisers[ospf], []
        for interface in list(advertisers):
            if ospf.interfaces.get(interface.link.index) is not interface:
                del advertisers[interface]
        for index, ledger in list(self._by_index.items()):
            if (own := ospf.interfaces.get(index)) is None:
                if not (ledger.bookings or any(index in e.interfaces for e in self._advertisers)):
                    del self._by_index[index]
            elif ledger.reservable_bps != own.reservable_bps:
                ledger.reservable_bps = own.reservable_bps
                resized.append(own)
                self._changed(index)
            elif ledger.bookings and own not in advertisers:  # The link has gained this family.
                self._changed(index)
        return resized

    def _changed(self, index: int) -> None:
        for ospf, advertisers in self._advertisers.items():
            if interface := ospf.interfaces.get(index):
                if interface not in advertisers:
                    ledger = self._by_index[index]
                    advertisers[interface] = BandwidthAdvertiser(ospf, interface, ledger)
                advertisers[interface].changed()
