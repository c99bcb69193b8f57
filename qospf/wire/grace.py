"""The grace LSA of a router that is restarting (RFC 3623 appendix A, RFC 5187 2.2)."""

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
    def asking_for(cls, period_s: int, address: int | None) -> Self:
        """OSPFv3 gives no address, as it knows every neighbour by its router ID."""
        tlvs = Tlv(_PERIOD, period_s.to_bytes(4)), Tlv(_REASON, _SOFTWARE_RESTART)
        return cls(tlvs if address is None else (*tlvs, Tlv(_ADDRESS, address.to_bytes(4))))

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(tuple(decode_tlvs(body)))

    def encode(self) -> bytes:
        return encode_tlvs(self.tlvs)
