"""Chooses which of an interface's keys signs our packets, and which keys we accept."""

from collections.abc import Callable

from msgspec.structs import replace

from qospf.wire.authentication import Key, sign


def accepted_keys(keys: tuple[Key, ...], time_s: float) -> list[Key]:
    """The unexpired keys. If all have expired, the last to expire stays valid (RFC 2328 D.3), or
    the network would go down."""
    if not keys:
        return []
    current = [key for key in keys if time_s <= key.accept_until_s]
    return current or sorted(keys, key=lambda key: key.accept_until_s)[-1:]


def key_objection(keys: list[Key], key_id: int, verifies: Callable[[Key], bool]) -> str | None:
    """Why none of the accepted `keys` gives a packet's digest, or None if one does."""
    if not (keys := [each for each in keys if each.id == key_id]):
        return f"it uses key {key_id}, which is not configured here or has expired"
    if any(map(verifies, keys)):
        return None
    key = keys[0]
    if verifies(replace(key, plain_hmac=not key.plain_hmac)):
        return (
            f"it hashes the long key {key.id} differently; set plain_hmac = "
            f"{str(not key.plain_hmac).lower()} for that key here"
        )
    swapped = replace(key, swapped_protocol_id=not key.swapped_protocol_id)
    if verifies(swapped) or verifies(replace(swapped, plain_hmac=not key.plain_hmac)):
        return (
            f"it adds OSPFv3's protocol ID to key {key.id} in the other byte order; set "
            f"swapped_protocol_id = {str(swapped.swapped_protocol_id).lower()} for that key here"
        )
    return f"its key {key_id}, or that key's algorithm, does not match ours"


def sending_key(keys: tuple[Key, ...], time_s: float) -> Key:
    """The key whose sending period began most recently; in a tie, the first listed."""
    usable = accepted_keys(keys, time_s)
    started = [key for key in usable if key.send_from_s <= time_s]
    return max(started, key=lambda key: key.send_from_s) if started else usable[0]


def sequence_at(time_s: float) -> int:
    # Use the time and not a packet count, so that a burst before a restart cannot make the sequence
    # number go backwards.
    return int(time_s) & 0xFFFFFFFF


def signed(packet: bytes, keys: tuple[Key, ...], time_s: float) -> bytes:
    return sign(packet, sending_key(keys, time_s), sequence_at(time_s)) if keys else packet
