"""Our trailers' sequence numbers, and whether a packet is signed and fresh (RFC 7166 4.1, 4.6)."""

from functools import partial

from qospf.protocol.keys import accepted_keys, key_objection
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.version import Objection
from qospf.wire.address import ALL_ONES
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, Packet
from qospf.wire.v3.packets import trailer_offset
from qospf.wire.v3.trailer import is_signed_with, trailer_at

_KINDS = ("no authentication", "an authentication trailer")
_COUNT_PER_S = 64


class SequenceNumbers:
    """The upper half is the time in seconds, so the numbers rise across restarts with none stored.

    The lower half counts packets, as FRR 8 wants it to rise by itself. It starts from the time too,
    so that it usually does so across a restart, and a graceful restart hands it over.
    """

    def __init__(self, time_s: float) -> None:
        self._seconds = int(time_s) + 1  # above those of a daemon that ran in this same second
        self.count = int(time_s * _COUNT_PER_S) % (1 << 31)

    def next(self, time_s: float) -> int:
        self._seconds, self.count = max(self._seconds, int(time_s)), self.count + 1
        return (self._seconds & ALL_ONES) << 32 | self.count & ALL_ONES


def note_sequence(sender: Neighbor, packet: Packet, payload: bytes) -> None:
    sequence = trailer_at(payload, trailer_offset(payload, packet.message)).sequence
    sender.trailer_sequences[packet.message.TYPE] = sequence
    sender.auth_sequence = max(sender.auth_sequence, (sequence >> 32) - 1)


def _is_replayed(sender: Neighbor, packet: Packet, sequence: int) -> bool:
    """Packets of different types may overtake each other, but not by much."""
    last = sender.trailer_sequences.get(packet.message.TYPE, -1)
    return sequence <= last or sequence >> 32 < sender.auth_sequence


def check_packet(
    interface: Interface, packet: Packet, payload: bytes, source: int, time_s: float
) -> Objection | None:
    keys = accepted_keys(interface.settings.keys, time_s)
    if (is_signed := packet.auth_type == AUTH_CRYPTOGRAPHIC) != bool(keys):
        kinds = _KINDS[is_signed], _KINDS[not is_signed]
        return "authentication", "authentication type mismatch: it uses {}, and we use {}".format(
            *kinds
        )
    if not keys:
        return None
    trailer = trailer_at(payload, offset := trailer_offset(payload, packet.message))
    verifies = partial(is_signed_with, payload, offset, source=source)
    if why := key_objection(keys, trailer.key_id, verifies):
        return "key", why
    sender = interface.neighbors.get(packet.router_id)
    if sender and _is_replayed(sender, packet, trailer.sequence):
        return "replay", "its authentication sequence number has not gone up"
    return None
