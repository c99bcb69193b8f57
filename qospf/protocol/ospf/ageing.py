"""LSAs that reach MaxAge, and their removal (RFC 2328 section 14)."""

from qospf.lsdb.database import Database
from qospf.protocol.ospf.flooding import flush
from qospf.protocol.ospf.instance import Instance
from qospf.wire.lsa import MAX_SEQUENCE

_SWEEP_GAP_S = 1
# RFC 2328 removes a flushed LSA at once, but then a late copy of it would stay for an hour.
_LINGER_S = 5


def _all_databases(instance: Instance) -> list[Database]:
    return [*instance.databases, *(each.database for each in instance.all_interfaces())]


def expire(instance: Instance) -> None:
    for database in _all_databases(instance):
        for entry in [entry for entry in database if not entry.withdrawn]:
            if entry.expires_at <= instance.now:
                flush(instance, database, entry)
            else:
                instance.expiry_timer.no_later_than(
                    max(entry.expires_at, instance.now + _SWEEP_GAP_S)
                )


def remove_withdrawn(instance: Instance) -> None:
    if instance.exchanging():
        return
    awaited = [neighbor.unacknowledged for neighbor in instance.neighbors()]
    for database in _all_databases(instance):
        for key, entry in list(database.withdrawn.items()):
            wrapping = entry.lsa.header.sequence == MAX_SEQUENCE
            if not wrapping and instance.now < entry.installed_at + _LINGER_S:
                instance.removal_timer.no_later_than(
                    max(entry.installed_at + _LINGER_S, instance.now + _SWEEP_GAP_S)
                )
            elif not any(key in each for each in awaited):
                database.remove(key)
                if (
                    key.router == instance.router_id
                ):  # It may be waiting to start its sequence again.
                    instance.origination_timer.soon()
