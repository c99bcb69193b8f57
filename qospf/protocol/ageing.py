"""LSAs that reach MaxAge, and their removal (RFC 2328 section 14)."""

from collections.abc import Iterator

from qospf.lsdb.database import Database
from qospf.protocol.area import Area
from qospf.protocol.flooding import flush
from qospf.protocol.interface import Interface
from qospf.wire.lsa import MAX_SEQUENCE

_SWEEP_GAP_S = 1
# RFC 2328 removes a flushed LSA at once, but then a late copy of it would stay for an hour.
_LINGER_S = 5


def _scopes(area: Area) -> Iterator[tuple[Database, Interface | None]]:
    yield area.database, None
    for interface in area.interfaces.values():
        yield interface.database, interface


def expire(area: Area) -> None:
    for database, link in _scopes(area):
        for entry in [entry for entry in database if not entry.withdrawn]:
            if entry.expires_at <= area.now:
                flush(area, entry, link)
            else:
                area.expiry_timer.no_later_than(max(entry.expires_at, area.now + _SWEEP_GAP_S))


def remove_withdrawn(area: Area) -> None:
    if area.exchanging():
        return
    awaited = [neighbor.unacknowledged for neighbor in area.neighbors()]
    for database, _ in _scopes(area):
        for key, entry in list(database.withdrawn.items()):
            wrapping = entry.lsa.header.sequence == MAX_SEQUENCE
            if not wrapping and area.now < entry.installed_at + _LINGER_S:
                area.removal_timer.no_later_than(
                    max(entry.installed_at + _LINGER_S, area.now + _SWEEP_GAP_S)
                )
            elif not any(key in each for each in awaited):
                database.remove(key)
                if key.router == area.router_id:  # It may be waiting to start its sequence again.
                    area.origination_timer.soon()
