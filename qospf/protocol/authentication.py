"""Which key signs what we send, and whether what we receive is signed and fresh."""

import hmac

from msgspec.structs import replace

from qospf.protocol.interface import Interface
from qospf.protocol.neighbor import Neighbor
from qospf.wire.authentication import (
    Key,
    Seal,
    is_signed_with,
    seal_signal,
    sign,
    split_sealed,
    stamp_of,
)
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, AUTH_NONE, AUTH_PASSWORD

Objection = tuple[str, str]

_KINDS = {
    AUTH_NONE: "no authentication",
    AUTH_PASSWORD: "a password",
    AUTH_CRYPTOGRAPHIC: "a digest",
}
_OVERTAKEN_S = 2


def accepted_keys(keys: tuple[Key, ...], time_s: float) -> list[Key]:
    """When all have expired the last stays (RFC 2328 D.3), or the network would go down."""
    current = [key for key in keys if time_s <= key.accept_until_s]
    return current or sorted(keys, key=lambda key: key.accept_until_s)[-1:]


def sending_key(keys: tuple[Key, ...], time_s: float) -> Key:
    """The one that started last, and of those the first listed."""
    usable = accepted_keys(keys, time_s)
    started = [key for key in usable if key.send_from_s <= time_s]
    return max(started, key=lambda key: key.send_from_s) if started else usable[0]


def _sequence(time_s: float) -> int:
    # The time itself, and no count of packets, so that no burst before a restart makes it fall.
    return int(time_s) & 0xFFFFFFFF


def signed(packet: bytes, keys: tuple[Key, ...], time_s: float) -> bytes:
    return sign(packet, sending_key(keys, time_s), _sequence(time_s)) if keys else packet


def check_packet(
    interface: Interface, packet: bytes, auth_type: int, sender: Neighbor | None, time_s: float
) -> Objection | None:
    keys = accepted_keys(interface.settings.keys, time_s) if interface.settings.keys else []
    ours = keys[0].auth_type if keys else AUTH_NONE
    if auth_type != ours:
        theirs = _KINDS.get(auth_type, f"authentication of type {auth_type}")
        return "authentication", f"it uses {theirs}, and we use {_KINDS[ours]}"
    if ours == AUTH_NONE:
        return None
    stamp = stamp_of(packet)
    if ours == AUTH_CRYPTOGRAPHIC and not (keys := [k for k in keys if k.id == stamp.key_id]):
        return "key", f"it uses key {stamp.key_id}, which we lack or which has expired"
    if not any(is_signed_with(packet, key) for key in keys):
        if ours == AUTH_PASSWORD:
            return "key", "its password is not ours"
        other = replace(keys[0], plain_hmac=not keys[0].plain_hmac)
        if is_signed_with(packet, other):
            return (
                "key",
                f"its long key {other.id} needs plain_hmac = {str(other.plain_hmac).lower()}",
            )
        return "key", f"its key {stamp.key_id}, or that key's algorithm, is not ours"
    if ours == AUTH_CRYPTOGRAPHIC and sender and stamp.sequence < sender.auth_sequence:
        return "replay", "its sequence number has fallen"
    return None


def sealed(message: bytes, interface: Interface, destination: int, time_s: float) -> bytes:
    if not (keys := interface.settings.keys):
        return message
    key = sending_key(keys, time_s)
    # It starts from the time, so that it rises across a restart.
    interface.signals_sealed = (interface.signals_sealed or int(time_s * 1e6)) + 1
    seal = Seal(key.id, _sequence(time_s), interface.signals_sealed)
    return seal_signal(message, key, seal, (interface.address.local, destination))


def check_signal(data: bytes, sender: Neighbor, time_s: float) -> Objection | None:
    interface, (seal, message) = sender.interface, split_sealed(data)
    keys = accepted_keys(interface.settings.keys, time_s)
    if bool(keys) != bool(seal):
        return "signalling-key", "only one of us has keys for signalling"
    if seal is None:
        return None
    ends = sender.address, interface.address.local
    candidates = (seal_signal(message, key, seal, ends) for key in keys)
    if not any(hmac.compare_digest(each, data) for each in candidates):
        return "signalling-key", "it is signalling, and its key is not ours"
    stale = seal.sequence + _OVERTAKEN_S < sender.auth_sequence
    if stale or not sender.signals_seen.admits(seal.counter):
        return "signalling-replay", "it is signalling that has been seen before"
    return None
