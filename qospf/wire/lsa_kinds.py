"""What an LSA is and how far it is flooded, in the same terms for OSPFv2 and OSPFv3."""

from enum import IntEnum, auto

from qospf.wire.lsa import V3, LsaKey, LsaType, LsaTypeV3, OpaqueType


class LsaKind(IntEnum):
    """In an order that the `LAST_` constants below divide."""

    ROUTER = auto()
    NETWORK = auto()
    INTRA_AREA_PREFIX = auto()
    SUMMARY = auto()
    ASBR_SUMMARY = auto()
    EXTERNAL = auto()
    NSSA = auto()
    LINK = auto()
    TE = auto()
    ROUTER_INFORMATION = auto()
    GRACE = auto()
    INTER_AS_TE = auto()
    DOMAIN = auto()
    TRAFFIC = auto()
    ABANDON = auto()
    UNKNOWN = auto()


LAST_OF_TOPOLOGY = LsaKind.INTRA_AREA_PREFIX
LAST_OF_ROUTES = LsaKind.NSSA
LAST_OF_BASE = LsaKind.LINK  # Those after it are extensions, which are flooded whatever they hold.


class Scope(IntEnum):
    LINK = auto()
    AREA = auto()
    AS = auto()


_LINK_INFORMATION, _AS_INFORMATION = V3 | 0x800C, V3 | 0xC00C
_BY_TYPE: dict[int, LsaKind] = {
    LsaType.ROUTER: LsaKind.ROUTER,
    LsaType.NETWORK: LsaKind.NETWORK,
    LsaType.SUMMARY: LsaKind.SUMMARY,
    LsaType.ASBR_SUMMARY: LsaKind.ASBR_SUMMARY,
    LsaType.EXTERNAL: LsaKind.EXTERNAL,
    LsaType.NSSA: LsaKind.NSSA,
    LsaTypeV3.ROUTER: LsaKind.ROUTER,
    LsaTypeV3.NETWORK: LsaKind.NETWORK,
    LsaTypeV3.INTER_AREA_PREFIX: LsaKind.SUMMARY,
    LsaTypeV3.INTER_AREA_ROUTER: LsaKind.ASBR_SUMMARY,
    LsaTypeV3.EXTERNAL: LsaKind.EXTERNAL,
    LsaTypeV3.NSSA: LsaKind.NSSA,
    LsaTypeV3.LINK: LsaKind.LINK,
    LsaTypeV3.INTRA_AREA_PREFIX: LsaKind.INTRA_AREA_PREFIX,
    LsaTypeV3.TRAFFIC_ENGINEERING: LsaKind.TE,
    LsaTypeV3.GRACE: LsaKind.GRACE,
    LsaTypeV3.ROUTER_INFORMATION: LsaKind.ROUTER_INFORMATION,
    LsaTypeV3.INTER_AS_TE: LsaKind.INTER_AS_TE,
    _LINK_INFORMATION: LsaKind.ROUTER_INFORMATION,
    _AS_INFORMATION: LsaKind.ROUTER_INFORMATION,
}
_PRIVATE: dict[int, LsaKind] = {
    OpaqueType.TRAFFIC: LsaKind.TRAFFIC,
    OpaqueType.ABANDON: LsaKind.ABANDON,
}
_OPAQUE = _PRIVATE | {
    OpaqueType.TRAFFIC_ENGINEERING: LsaKind.TE,
    OpaqueType.GRACE: LsaKind.GRACE,
    OpaqueType.ROUTER_INFORMATION: LsaKind.ROUTER_INFORMATION,
    OpaqueType.INTER_AS_TE: LsaKind.INTER_AS_TE,
    OpaqueType.DOMAIN: LsaKind.DOMAIN,
}
_BY_OPAQUE_TYPE: dict[int, dict[int, LsaKind]] = {
    LsaType.OPAQUE_LINK: _OPAQUE,
    LsaType.OPAQUE_AREA: _OPAQUE,
    LsaType.OPAQUE_AS: _OPAQUE,
    LsaTypeV3.EXPERIMENTAL: _PRIVATE,
}
_UNKNOWN = LsaKind.UNKNOWN

_U_BIT = 0x8000
_V3_SCOPES = (Scope.LINK, Scope.AREA, Scope.AS, None)  # by the S2 and S1 bits
_SCOPES: dict[int, Scope | None] = {
    **dict.fromkeys(LsaType, Scope.AREA),
    LsaType.OPAQUE_LINK: Scope.LINK,
    LsaType.EXTERNAL: Scope.AS,
    LsaType.OPAQUE_AS: Scope.AS,
    **{each: _V3_SCOPES[each >> 13 & 3] for each in LsaTypeV3},
}


def kind_of(key: LsaKey) -> LsaKind:
    return _BY_TYPE.get(key.type) or _BY_OPAQUE_TYPE.get(key.type, {}).get(key.id >> 24, _UNKNOWN)


def type_name(lsa_type: int) -> str:
    return str(lsa_type) if lsa_type < V3 else f"{lsa_type ^ V3:#06x}"


def scope_of(lsa_type: int) -> Scope | None:
    """None for a type that must not be flooded at all."""
    if (scope := _SCOPES.get(lsa_type)) or lsa_type < V3:
        return scope
    scope = _V3_SCOPES[lsa_type >> 13 & 3]  # RFC 5340 4.5.1 and 4.5.2
    return scope if scope is None or lsa_type & _U_BIT else Scope.LINK
