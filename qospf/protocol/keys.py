"""Which of an interface's keys signs what we send, and which we accept."""

from qospf.wire.authentication import Key, sign


def accepted_keys(keys: tuple[Key, ...], time_s: float) -> list[Key]:
    """When all have expired the last stays (RFC 2328 D.3), or the network would go down."""
    if not keys:
        return []
    current = [key for key in keys if time_s <= key.accept_until_s]
    return current or sorted(keys, key=lambda key: key.accept_until_s)[-1:]


def sending_key(keys: tuple[Key, ...], time_s: float) -> Key:
    """The one that started last, and of those the first listed."""
    usable = accepted_keys(keys, time_s)
    started = [key for key in usable if key.send_from_s <= time_s]
    return max(started, key=lambda key: key.send_from_s) if started else usable[0]


def sequence_at(time_s: float) -> int:
    # The time itself, and no count of packets, so that no burst before a restart makes it fall.
    return int(time_s) & 0xFFFFFFFF


def signed(packet: bytes, keys: tuple[Key, ...], time_s: float) -> bytes:
    return sign(packet, sending_key(keys, time_s), sequence_at(time_s)) if keys else packet
