"""When a link's unreserved bandwidth is worth telling everyone about."""

from math import inf

from qospf.protocol.area import Area
from qospf.protocol.flows.ledger import Ledger
from qospf.protocol.interface import Interface
from qospf.protocol.output import Owner
from qospf.protocol.timers import Timer


class Advertiser:
    def __init__(self, area: Area, interface: Interface, ledger: Ledger[Owner]) -> None:
        self._area, self._interface, self._ledger = area, interface, ledger
        self._told_at = -inf
        self._timer = Timer(area.clock, self._tell)

    def changed(self) -> None:
        settings, ledger = self._area.settings.reservations, self._ledger
        told = self._interface.advertised_unreserved_bps
        significant = not ledger.bookings or any(
            abs(now_bps - told_bps) > settings.threshold * min(now_bps, told_bps)
            for now_bps, told_bps in zip(ledger.unreserved_bps(), told, strict=True)
        )
        if significant:
            self._timer.no_later_than(max(self._area.now, self._told_at + settings.hold_down_s))
        else:
            self._timer.soon(settings.period_s)

    def _tell(self) -> None:
        unreserved_bps = self._ledger.unreserved_bps()
        if unreserved_bps != self._interface.advertised_unreserved_bps:
            self._told_at = self._area.now
            self._interface.unreserved_bps = unreserved_bps
            self._area.origination_timer.soon()
            self._area.peering_timer.soon()
