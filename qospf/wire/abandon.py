"""The opaque LSA that abandons ordered convergence: routers stop waiting for their update slots."""

from typing import Self

from msgspec import Struct

from qospf.wire.lsa import OPAQUE_IN_AREA, LsaKey, OpaqueType
from qospf.wire.tlv import SIGNATURE_V1, Tlv, decode_tlvs, encode_tlvs

_ABANDON_TLV = 32768


def is_abandonment(key: LsaKey) -> bool:
    return key.type in OPAQUE_IN_AREA and key.id >> 24 == OpaqueType.ABANDON


class AbandonLsa(Struct, frozen=True):
    tlvs: tuple[Tlv, ...]

    @property
    def serial(self) -> int | None:
        """A number that only makes each LSA differ from the last. None in another vendor's LSA."""
        ours = (v for kind, v in self.tlvs if kind == _ABANDON_TLV and v.startswith(SIGNATURE_V1))
        return next((int.from_bytes(value[len(SIGNATURE_V1) :][:1]) for value in ours), None)

    @classmethod
    def numbered(cls, serial: int) -> Self:
        return cls((Tlv(_ABANDON_TLV, SIGNATURE_V1 + bytes([serial % 256])),))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(tuple(decode_tlvs(body)))

    def encode(self) -> bytes:
        return encode_tlvs(self.tlvs)
