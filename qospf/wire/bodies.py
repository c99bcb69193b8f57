"""Decodes an LSA's body into the record for its type."""

from qospf.wire.abandon import AbandonLsa
from qospf.wire.base_lsas import ExternalLsa, NetworkLsa, RouterLsa, SummaryLsa
from qospf.wire.domains import DomainLsa
from qospf.wire.grace import GraceLsa
from qospf.wire.lsa import V3, Lsa
from qospf.wire.lsa_kinds import LsaKind, kind_of
from qospf.wire.router_info import RouterInfoLsa
from qospf.wire.te import TeLsa, TeLsaV3
from qospf.wire.tlv import UnknownLsa
from qospf.wire.traffic import TrafficLsa
from qospf.wire.v3.lsas import (
    BodyV3,
    ExternalLsaV3,
    InterAreaPrefixLsa,
    InterAreaRouterLsa,
    IntraAreaPrefixLsa,
    LinkLsa,
    NetworkLsaV3,
    RouterLsaV3,
)

Body = (
    RouterLsa
    | NetworkLsa
    | SummaryLsa
    | ExternalLsa
    | BodyV3
    | TeLsa
    | RouterInfoLsa
    | GraceLsa
    | DomainLsa
    | TrafficLsa
    | AbandonLsa
    | UnknownLsa
)
AnyExternalLsa = ExternalLsa | ExternalLsaV3

_V2: dict[LsaKind, type[Body]] = {
    LsaKind.ROUTER: RouterLsa,
    LsaKind.NETWORK: NetworkLsa,
    LsaKind.SUMMARY: SummaryLsa,
    LsaKind.ASBR_SUMMARY: SummaryLsa,
    LsaKind.EXTERNAL: ExternalLsa,
    LsaKind.NSSA: ExternalLsa,
    LsaKind.TE: TeLsa,
    LsaKind.ROUTER_INFORMATION: RouterInfoLsa,
    LsaKind.GRACE: GraceLsa,
    LsaKind.INTER_AS_TE: TeLsa,
    LsaKind.DOMAIN: DomainLsa,
    LsaKind.TRAFFIC: TrafficLsa,
    LsaKind.ABANDON: AbandonLsa,
    LsaKind.UNKNOWN: UnknownLsa,
}
_V3: dict[LsaKind, type[Body]] = {
    **_V2,
    LsaKind.ROUTER: RouterLsaV3,
    LsaKind.NETWORK: NetworkLsaV3,
    LsaKind.INTRA_AREA_PREFIX: IntraAreaPrefixLsa,
    LsaKind.SUMMARY: InterAreaPrefixLsa,
    LsaKind.ASBR_SUMMARY: InterAreaRouterLsa,
    LsaKind.EXTERNAL: ExternalLsaV3,
    LsaKind.NSSA: ExternalLsaV3,
    LsaKind.LINK: LinkLsa,
    LsaKind.TE: TeLsaV3,
    LsaKind.INTER_AS_TE: TeLsaV3,
}


def decode_body(lsa: Lsa) -> Body:
    records = _V2 if lsa.header.type < V3 else _V3
    return records[kind_of(lsa.header.key)].decode(lsa.body)
