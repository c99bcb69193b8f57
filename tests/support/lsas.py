"""LSAs for tests. One that is written in OSPFv2's form becomes OSPFv3's while IPv6 is chosen."""

from qospf.wire.address import IPV4, IPV6, Prefix
from qospf.wire.base_lsas import ExternalLsa, SummaryLsa
from qospf.wire.lsa import INITIAL_SEQUENCE, OPTION_EXTERNAL, V3, Lsa, LsaKey, LsaType, LsaTypeV3
from qospf.wire.lsa_kinds import LsaKind, kind_of
from qospf.wire.v3.lsas import ExternalLsaV3, InterAreaPrefixLsa, InterAreaRouterLsa
from qospf.wire.v3.prefixes import AdvertisedPrefix
from tests.support.families import current_family, twin

_TYPES = {
    LsaType.NETWORK: LsaTypeV3.NETWORK,
    LsaType.SUMMARY: LsaTypeV3.INTER_AREA_PREFIX,
    LsaType.ASBR_SUMMARY: LsaTypeV3.INTER_AREA_ROUTER,
    LsaType.EXTERNAL: LsaTypeV3.EXTERNAL,
    LsaType.NSSA: LsaTypeV3.NSSA,
    LsaType.OPAQUE_LINK: V3 | 0x80AA,  # an unknown type with the U-bit
    LsaType.OPAQUE_AS: V3 | 0xC0AA,
}
_RESERVED_SCOPE = V3 | 0xE0AA


def twin_key(key):
    if current_family() is IPV4 or key.type & V3:
        return key
    if key.type == LsaType.ROUTER:
        return LsaKey(LsaTypeV3.ROUTER, 0, key.router)
    if key.type == LsaType.OPAQUE_AREA:
        return LsaKey.opaque(key.id >> 24, key.id & 0xFFFFFF, key.router, IPV6)
    if kind_of(key) is LsaKind.GRACE:
        return key._replace(type=LsaTypeV3.GRACE)
    return key._replace(type=_TYPES.get(key.type, _RESERVED_SCOPE))


def _twin_body(key, body):
    if current_family() is IPV4 or not isinstance(body, SummaryLsa | ExternalLsa):
        return body
    if key.type == LsaType.ASBR_SUMMARY:
        return InterAreaRouterLsa(0, body.metric, key.id)
    prefix = AdvertisedPrefix(twin(Prefix.from_mask(key.id, body.mask)))
    if isinstance(body, SummaryLsa):
        return InterAreaPrefixLsa(prefix, body.metric)
    via = body.forwarding_address and twin(body.forwarding_address)
    return ExternalLsaV3(prefix, body.metric, body.metric_type, via, body.tag)


def make_lsa(key, body, sequence=INITIAL_SEQUENCE, age=0):
    data = body if isinstance(body, bytes) else _twin_body(key, body).encode()
    key = twin_key(key)
    return Lsa.build(key, 0 if key.type & V3 else OPTION_EXTERNAL, sequence, data).aged(age)


def router_key(router_id):
    return twin_key(LsaKey(LsaType.ROUTER, router_id, router_id))
