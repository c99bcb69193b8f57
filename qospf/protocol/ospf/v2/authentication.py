"""Whether an OSPFv2 packet is signed and fresh (RFC 2328 appendix D, RFC 5709)."""

from functools import partial

from qospf.protocol.keys import accepted_keys, key_objection
from qospf.protocol.ospf.interface import Interface, Neighbor
from qospf.protocol.ospf.version import Objection
from qospf.wire.authentication import is_signed_with, stamp_of
from qospf.wire.packets import AUTH_CRYPTOGRAPHIC, AUTH_NONE, AUTH_PASSWORD

_KINDS = {
    AUTH_NONE: "no authentication",
    AUTH_PASSWORD: "a password",
    AUTH_CRYPTOGRAPHIC: "a digest",
}


def check_packet(
    interface: Interface, packet: bytes, auth_type: int, sender: Neighbor | None, time_s: float
) -> Objection | None:
    keys = accepted_keys(interface.settings.keys, time_s)
    ours = keys[0].auth_type if keys else AUTH_NONE
    if auth_type != ours:
        theirs = _KINDS.get(auth_type, f"authentication of type {auth_type}")
        return (
            "authentication",
            f"authentication type mismatch: it uses {theirs}, and we use {_KINDS[ours]}",
        )
    if ours == AUTH_NONE:
        return None
    stamp, verifies = stamp_of(packet), partial(is_signed_with, packet)
    if ours == AUTH_PASSWORD:
        return None if any(map(verifies, keys)) else ("key", "its password does not match ours")
    if why := key_objection(keys, stamp.key_id, verifies):
        return "key", why
    if sender and stamp.sequence < sender.auth_sequence:
        return "replay", "its authentication sequence number has gone backwards"
    return None
