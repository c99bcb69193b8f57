"""Traffic-engineering LSAs: RFC 3630 and RFC 5329, with parts of RFC 4203, 5392 and 7471."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from math import isfinite
from struct import Struct
from typing import Any, ClassVar, NamedTuple, Self

import msgspec

from qospf.wire.address import (
    WORD,
    decode_addresses,
    encode_addresses,
    pack_address,
    unpack_address,
)
from qospf.wire.malformed import Malformed, unpack_all
from qospf.wire.tlv import SIGNATURE_V1, Tlv, decode_tlvs, encode_in_type_order

PRIORITIES = 8
MAX_DELAY_US = 0xFFFFFF

_LINK = 2
_FLOAT = Struct("!f")
_IPV6_ADDRESS = Struct("16s")


def _encode_rate(rate_bps: int) -> bytes:
    return _FLOAT.pack(rate_bps / 8)


def _decode_rate(value: bytes) -> int:
    (bytes_per_s,) = _FLOAT.unpack(value)
    if not isfinite(bytes_per_s) or bytes_per_s < 0:
        raise Malformed(f"a TE LSA has an invalid bandwidth, {bytes_per_s}")
    return int(bytes_per_s * 8)


@lru_cache(maxsize=256)  # Most links of an area are alike.
def _decode_rates(value: bytes) -> tuple[int, ...]:
    return tuple(_decode_rate(value[at : at + 4]) for at in range(0, len(value), 4))


def _decode_ipv6_addresses(value: bytes) -> tuple[int, ...]:
    return tuple(
        unpack_address(*row) for row in unpack_all(_IPV6_ADDRESS, value, "an address list")
    )


def as_advertised(rate_bps: int) -> int:
    """The rate that other routers read, after rounding to a 32-bit float."""
    return _decode_rate(_encode_rate(rate_bps))


def group_numbers(admin_group: int) -> list[int]:
    return [number for number in range(32) if admin_group >> number & 1]


class _Codec(NamedTuple):
    size: int | None
    decode: Callable[[bytes], Any]
    encode: Callable[[Any], bytes]


_BYTE = _Codec(1, int.from_bytes, int.to_bytes)
_WORD = _Codec(4, int.from_bytes, WORD.pack)
_WORDS = _Codec(None, lambda value: decode_addresses(value, "an address list"), encode_addresses)
_RATE = _Codec(4, _decode_rate, _encode_rate)
_RATES = _Codec(4 * PRIORITIES, _decode_rates, lambda rates: b"".join(map(_encode_rate, rates)))
_DELAY = _Codec(4, lambda value: int.from_bytes(value) & MAX_DELAY_US, WORD.pack)
_LOSS_UNIT, _MOST_LOSS = 3e-8, 0xFFFFFE  # RFC 7471 4.4: up to 50.3 %
_LOSS = _Codec(
    4,
    lambda value: int.from_bytes(value[1:]) * _LOSS_UNIT,
    lambda share: WORD.pack(min(_MOST_LOSS, round(share / _LOSS_UNIT))),
)
_ORDER = _Codec(
    8, lambda value: int.from_bytes(value[4:]), lambda order: SIGNATURE_V1 + order.to_bytes(5)
)

_EXPERIMENTAL = 32768
_SUB_TLVS = {
    1: ("link_type", _BYTE),
    2: ("link_id", _WORD),
    3: ("local_addresses", _WORDS),
    4: ("remote_addresses", _WORDS),
    5: ("te_metric", _WORD),
    6: ("max_bps", _RATE),
    7: ("reservable_bps", _RATE),
    8: ("unreserved_bps", _RATES),
    9: ("admin_group", _WORD),
    11: ("identifiers", _WORDS._replace(size=8)),
    21: ("remote_domain", _WORD),
    22: ("remote_router", _WORD),
    27: ("delay_us", _DELAY),
    30: ("loss", _LOSS),
    33: ("load_bps", _RATE),
    _EXPERIMENTAL: ("order", _ORDER),
}
_IPV6_ADDRESSES = _Codec(None, _decode_ipv6_addresses, encode_addresses)
_SUB_TLVS_V3 = {kind: each for kind, each in _SUB_TLVS.items() if kind not in (2, 3, 4)} | {
    18: ("neighbor", _WORDS._replace(size=8)),
    19: ("local_addresses", _IPV6_ADDRESSES),
    20: ("remote_addresses", _IPV6_ADDRESSES),
}
_SubTlvs = Mapping[int, tuple[str, _Codec]]

# The first release ignores these. If a bad value voided the link for us, routers would disagree.
_ONLY_SHOWN = ("loss", "load_bps")


class TeLink(msgspec.Struct, frozen=True):
    link_type: int | None = None  # numbered as a router LSA's links are
    link_id: int | None = None
    local_addresses: tuple[int, ...] | None = None
    remote_addresses: tuple[int, ...] | None = None
    te_metric: int | None = None
    max_bps: int | None = None
    reservable_bps: int | None = None
    unreserved_bps: tuple[int, ...] | None = None
    admin_group: int | None = None
    identifiers: tuple[int, ...] | None = None  # local and remote, on an unnumbered link
    remote_domain: int | None = None  # these two on a link between domains
    remote_router: int | None = None
    delay_us: int | None = None
    order: int | None = None
    unknown: tuple[Tlv, ...] = ()
    loss: float | None = None  # the fraction of packets lost
    load_bps: int | None = None
    neighbor: tuple[int, ...] | None = None  # OSPFv3's `link_id`: an Interface ID and a router ID

    @classmethod
    def decode(cls, data: bytes, sub_tlvs: _SubTlvs = _SUB_TLVS) -> Self:
        fields: dict[str, Any] = {}
        unknown = []
        for tlv in decode_tlvs(data):
            name, codec = sub_tlvs.get(tlv.type, ("", None))
            not_ours = tlv.type >= _EXPERIMENTAL and not tlv.value.startswith(SIGNATURE_V1)
            if codec is None or not_ours or name in fields:
                unknown.append(tlv)
            elif codec.size in (None, len(tlv.value)):
                try:
                    fields[name] = codec.decode(tlv.value)
                except Malformed:
                    if name not in _ONLY_SHOWN:
                        raise
                    unknown.append(tlv)
            elif name in _ONLY_SHOWN:
                unknown.append(tlv)
            else:
                raise Malformed(
                    f"TE sub-TLV {tlv.type} has the wrong length, {len(tlv.value)} bytes"
                )
        return cls(**fields, unknown=tuple(unknown))

    def encode(self, sub_tlvs: _SubTlvs = _SUB_TLVS) -> bytes:
        known = [
            Tlv(kind, codec.encode(value))
            for kind, (name, codec) in sub_tlvs.items()
            if (value := getattr(self, name)) is not None
        ]
        return encode_in_type_order([*known, *self.unknown])


class TeLsa(msgspec.Struct, frozen=True):
    """RFC 3630 allows one TLV, but real routers send their address and a link together."""

    ADDRESS_TLV: ClassVar[tuple[int, int]] = 1, 4  # its type and length
    SUB_TLVS: ClassVar[_SubTlvs] = _SUB_TLVS

    router_address: int | None = None
    links: tuple[TeLink, ...] = ()
    unknown: tuple[Tlv, ...] = ()

    @classmethod
    def decode(cls, body: bytes) -> Self:
        router_address, links, unknown = None, [], []
        for tlv in decode_tlvs(body):
            if (tlv.type, len(tlv.value)) == cls.ADDRESS_TLV:
                router_address = unpack_address(tlv.value)
            elif tlv.type == _LINK:
                links.append(TeLink.decode(tlv.value, cls.SUB_TLVS))
            else:
                unknown.append(tlv)
        return cls(router_address, tuple(links), tuple(unknown))

    def encode(self) -> bytes:
        tlvs = [Tlv(_LINK, link.encode(self.SUB_TLVS)) for link in self.links]
        if self.router_address is not None:
            tlvs.append(Tlv(self.ADDRESS_TLV[0], pack_address(self.router_address)))
        return encode_in_type_order([*tlvs, *self.unknown])


class TeLsaV3(TeLsa, frozen=True):
    ADDRESS_TLV: ClassVar[tuple[int, int]] = 3, 16
    SUB_TLVS: ClassVar[_SubTlvs] = _SUB_TLVS_V3
