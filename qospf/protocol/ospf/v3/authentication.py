"""Whether an OSPFv3 packet is signed and fresh (RFC 7166 4.6)."""

from functools import partial

from qospf.protocol.keys import accepted_keys, key_objection
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.version import Objection
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, Packet
from qospf.wire.v3.packets import trailer_offset
from qospf.wire.v3.trailer import is_signed_with, trailer_at

_KINDS = ("no authentication", "an authentication trailer")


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
    if sender and trailer.sequence <= sender.trailer_sequences.get(packet.message.TYPE, -1):
        return "replay", "its authentication sequence number has not gone up"
    return None
