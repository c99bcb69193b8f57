"""The grace LSA of a router that is restarting (RFC 3623 appendix A)."""

from typing import Self

from msgspec import Struct

from qospf.wire.tlv import Tlv, decode_tlvs, encode_tlvs

_PERIOD, _REASON, _ADDRESS = 1, 2, 3
_SOFTWARE_RESTART = b"\x01"


class GraceLsa(Struct, frozen=True):
    tlvs: tuple[Tlv, ...]

    @property
    def period_s(self) -> int:
        return next(
            (int.from_bytes(v) for kind, v in self.tlvs if (kind, len(v)) == (_PERIOD, 4)), 0
        )

    @classmethod
    def asking_for(cls, period_s: int, address: int) -> Self:
        period, own = period_s.to_bytes(4), address.to_bytes(4)
        return cls((Tlv(_PERIOD, period), Tlv(_REASON, _SOFTWARE_RESTART), Tlv(_ADDRESS, own)))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(tuple(decode_tlvs(body)))

    def encode(self) -> bytes:
        return encode_tlvs(self.tlvs)
