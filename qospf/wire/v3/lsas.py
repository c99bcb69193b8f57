"""The bodies of OSPFv3's base LSAs (RFC 5340 A.4.3 to A.4.10)."""

from struct import Struct
from typing import NamedTuple, Self

import msgspec

from qospf.wire.address import (
    IPV6_BIT,
    WORD,
    Prefix,
    decode_addresses,
    encode_addresses,
    pack_address,
    unpack_address,
)
from qospf.wire.base_lsas import LS_INFINITY
from qospf.wire.lsa import V3, LsaHeader, LsaKey
from qospf.wire.malformed import Malformed, unpack_all, unpack_at
from qospf.wire.v3.prefixes import (
    PREFIX_PROPAGATE,
    AdvertisedPrefix,
    decode_prefix,
    decode_prefixes,
    is_routable,
)

# The E and N bits are where OSPFv2 has them.
OPTION_IPV6 = 0x01
OPTION_ROUTER = 0x10  # Without it, a router carries no transit traffic.
OPTION_LLS = 0x200
OPTION_TRAILER = 0x400
OPTION_BITS = 0xFFFFFF

_LINK = Struct("!BxHIII")
_ADDRESS = Struct("16s")
_INTER_AREA_ROUTER = Struct("!III")
_LINK_LSA = Struct("!I16sI")
_REFERENCE = Struct("!HHII")
_HAS_TAG, _HAS_ADDRESS, _TYPE_2 = 1 << 24, 2 << 24, 4 << 24


class RouterLinkV3(NamedTuple):
    type: int
    metric: int
    interface_id: int
    neighbor_interface_id: int  # on a LAN, this and the next are the designated router's
    neighbor_router_id: int


class RouterLsaV3(msgspec.Struct, frozen=True):
    flags: int
    options: int
    links: tuple[RouterLinkV3, ...]

    @classmethod
    def decode(cls, body: bytes) -> Self:
        (word,) = unpack_at(WORD, body, 0, "a router LSA")
        rows = unpack_all(_LINK, body[WORD.size :], "a router LSA's link list")
        return cls(word >> 24, word & OPTION_BITS, tuple(RouterLinkV3(*row) for row in rows))

    def encode(self) -> bytes:
        links = b"".join(_LINK.pack(*link) for link in self.links)
        return WORD.pack(self.flags << 24 | self.options) + links


class NetworkLsaV3(msgspec.Struct, frozen=True):
    options: int
    routers: tuple[int, ...]

    @classmethod
    def decode(cls, body: bytes) -> Self:
        (word,) = unpack_at(WORD, body, 0, "a network LSA")
        routers = decode_addresses(body[WORD.size :], "a network LSA's router list")
        return cls(word & OPTION_BITS, routers)

    def encode(self) -> bytes:
        return encode_addresses((self.options, *self.routers))


class InterAreaPrefixLsa(msgspec.Struct, frozen=True):
    advertised: AdvertisedPrefix
    metric: int

    @classmethod
    def decode(cls, body: bytes) -> Self:
        (word,) = unpack_at(WORD, body, 0, "an inter-area prefix LSA")
        return cls(decode_prefixes(body, WORD.size, 1)[0], word & LS_INFINITY)

    def encode(self) -> bytes:
        return WORD.pack(self.metric) + self.advertised.encode()

    def destination(self, _header: LsaHeader) -> Prefix | None:
        return self.advertised.prefix if self.advertised.is_for_unicast else None


class InterAreaRouterLsa(msgspec.Struct, frozen=True):
    options: int
    metric: int
    router: int

    @classmethod
    def decode(cls, body: bytes) -> Self:
        options, metric, router = unpack_at(_INTER_AREA_ROUTER, body, 0, "an inter-area router LSA")
        return cls(options & OPTION_BITS, metric & LS_INFINITY, router)

    def encode(self) -> bytes:
        return _INTER_AREA_ROUTER.pack(self.options, self.metric, self.router)


class ExternalLsaV3(msgspec.Struct, frozen=True):
    advertised: AdvertisedPrefix
    metric: int
    metric_type: int = 2
    forwarding_address: int = 0
    tag: int = 0
    referenced_id: bytes = b""  # No standard uses it.

    @classmethod
    def decode(cls, body: bytes) -> Self:
        (word,) = unpack_at(WORD, body, 0, "an external LSA")
        advertised, offset = decode_prefix(body, WORD.size)
        address = tag = 0
        if word & _HAS_ADDRESS:
            address = unpack_address(*unpack_at(_ADDRESS, body, offset, "a forwarding address"))
            offset += _ADDRESS.size
        if word & _HAS_TAG:
            (tag,) = unpack_at(WORD, body, offset, "a route tag")
            offset += WORD.size
        if len(body) - offset != WORD.size * bool(advertised.metric):
            raise Malformed("an external LSA's length disagrees with its flags")
        metrics = word & LS_INFINITY, 2 if word & _TYPE_2 else 1
        return cls(advertised, *metrics, 0 if address == IPV6_BIT else address, tag, body[offset:])

    def encode(self) -> bytes:
        address, tag = self.forwarding_address, self.tag
        flags = _TYPE_2 * (self.metric_type == 2) | _HAS_ADDRESS * bool(address)
        return b"".join(
            (
                WORD.pack(flags | _HAS_TAG * bool(tag) | self.metric),
                self.advertised.encode(),
                pack_address(address) if address else b"",
                WORD.pack(tag) if tag else b"",
                self.referenced_id,
            )
        )

    def destination(self, _header: LsaHeader) -> Prefix | None:
        address = self.forwarding_address
        is_reachable = not address or is_routable(Prefix.host(address))
        return self.advertised.prefix if is_reachable and self.advertised.is_for_unicast else None

    def propagates(self, _header: LsaHeader) -> bool:
        return bool(self.advertised.options & PREFIX_PROPAGATE)


class LinkLsa(msgspec.Struct, frozen=True):
    priority: int
    options: int
    link_local_address: int
    prefixes: tuple[AdvertisedPrefix, ...]

    @classmethod
    def decode(cls, body: bytes) -> Self:
        word, address, count = unpack_at(_LINK_LSA, body, 0, "a link LSA")
        prefixes = decode_prefixes(body, _LINK_LSA.size, count)
        return cls(word >> 24, word & OPTION_BITS, unpack_address(address), prefixes)

    def encode(self) -> bytes:
        word, address = self.priority << 24 | self.options, pack_address(self.link_local_address)
        prefixes = b"".join(each.encode() for each in self.prefixes)
        return _LINK_LSA.pack(word, address, len(self.prefixes)) + prefixes


class IntraAreaPrefixLsa(msgspec.Struct, frozen=True):
    referenced: LsaKey  # the router or network LSA that the prefixes belong to
    prefixes: tuple[AdvertisedPrefix, ...]

    @classmethod
    def decode(cls, body: bytes) -> Self:
        count, kind, link_id, router = unpack_at(_REFERENCE, body, 0, "an intra-area prefix LSA")
        prefixes = decode_prefixes(body, _REFERENCE.size, count)
        return cls(LsaKey(V3 | kind, link_id, router), prefixes)

    def encode(self) -> bytes:
        kind, link_id, router = self.referenced
        prefixes = b"".join(each.encode() for each in self.prefixes)
        return _REFERENCE.pack(len(self.prefixes), kind ^ V3, link_id, router) + prefixes


BodyV3 = (
    RouterLsaV3
    | NetworkLsaV3
    | InterAreaPrefixLsa
    | InterAreaRouterLsa
    | ExternalLsaV3
    | LinkLsa
    | IntraAreaPrefixLsa
)
