"""Packets and LSAs as plain data, for `qospf decode` and `qospf show database`."""

from typing import Any, TypedDict

from qospf.wire.abandon import AbandonLsa
from qospf.wire.address import format_address
from qospf.wire.base_lsas import (
    FLAG_BORDER,
    FLAG_BOUNDARY,
    ExternalLsa,
    LinkType,
    NetworkLsa,
    RouterLsa,
    SummaryLsa,
)
from qospf.wire.bodies import Body, decode_body
from qospf.wire.domains import DomainLsa, Offer
from qospf.wire.dscp import dscp_name
from qospf.wire.grace import GraceLsa
from qospf.wire.lsa import V3, Lsa, LsaHeader, LsaKey, LsaType
from qospf.wire.lsa_kinds import LsaKind, kind_of
from qospf.wire.malformed import Malformed
from qospf.wire.packets import (
    FLAG_INIT,
    FLAG_MASTER,
    FLAG_MORE,
    VERSION,
    Acknowledgment,
    Description,
    Hello,
    Message,
    Packet,
    Request,
    Update,
)
from qospf.wire.router_info import ClassDefinition, RouterInfoLsa
from qospf.wire.te import TeLink, TeLsa, group_numbers
from qospf.wire.tlv import Tlv, UnknownLsa
from qospf.wire.traffic import PlanId, TrafficLsa, TrafficReport
from qospf.wire.v3.describe import describe_body

Plain = dict[str, Any]

_LSA_KINDS = {kind.value: kind.name.lower().replace("_", "-") for kind in LsaType}
_LINK_KINDS = {kind.value: kind.name.lower().replace("_", "-") for kind in LinkType}
_KINDS = {kind: kind.name.lower().replace("_", "-") for kind in LsaKind}
_KINDS[LsaKind.ROUTER_INFORMATION] = "router-info"
_V3_KINDS = _KINDS | {
    LsaKind.SUMMARY: "inter-area-prefix",
    LsaKind.ASBR_SUMMARY: "inter-area-router",
}
_AUTH_KINDS = {0: "none", 1: "simple", 2: "cryptographic"}
_DESCRIPTION_FLAGS = {"init": FLAG_INIT, "more": FLAG_MORE, "master": FLAG_MASTER}


def _address(address: int | None) -> str | None:
    return None if address is None else format_address(address)


def _addresses(addresses: tuple[int, ...] | None) -> list[str]:
    return [format_address(address) for address in addresses or ()]


def _unknown(tlvs: tuple[Tlv, ...]) -> list[Plain]:
    return [{"type": tlv.type, "hex": tlv.value.hex()} for tlv in tlvs]


def _key(key: LsaKey) -> Plain:
    if (kind := kind_of(key)) is LsaKind.UNKNOWN:
        name = _LSA_KINDS.get(key.type, "unknown")
    else:
        name = (_V3_KINDS if key.type & V3 else _KINDS)[kind]
    return {
        "type": int(key.type & ~V3),
        "kind": name,
        "id": format_address(key.id),
        "advertising_router": format_address(key.router),
    }


def _header(header: LsaHeader) -> Plain:
    return _key(header.key) | {
        "age": header.age,
        "options": header.options,
        "sequence": header.sequence & 0xFFFFFFFF,
        "checksum": header.checksum,
        "length": header.length,
    }


def _te_link(link: TeLink) -> Plain:
    neighbor = {}
    if link.neighbor:
        neighbor = {
            "id": format_address(link.neighbor[1]),
            "neighbor_interface_id": link.neighbor[0],
        }
    return {
        "type": _LINK_KINDS.get(link.link_type or 0, "unknown"),
        "id": _address(link.link_id),
        "local_addresses": _addresses(link.local_addresses),
        "remote_addresses": _addresses(link.remote_addresses),
        "te_metric": link.te_metric,
        "bandwidth_bps": link.max_bps,
        "reservable_bps": link.reservable_bps,
        "unreserved_bps": list(link.unreserved_bps or ()),
        "admin_group": link.admin_group,
        "delay_s": None if link.delay_us is None else link.delay_us / 1e6,
        "load_bps": link.load_bps,
        "loss": link.loss,
        "order": link.order,
        "remote_domain": link.remote_domain,
        "remote_router": _address(link.remote_router),
        "unknown_tlvs": _unknown(link.unknown),
    } | neighbor


class ClassSummary(TypedDict):
    name: str
    dscp: list[str]
    algorithm: str
    bandwidth: str
    priority: int
    configured: bool


def summarise_class(definition: ClassDefinition) -> ClassSummary:
    return {
        "name": definition.name,
        "dscp": [dscp_name(dscp) for dscp in definition.dscps],
        "algorithm": definition.algorithm,
        "bandwidth": "unreserved" if definition.use_unreserved else "capacity",
        "priority": definition.priority,
        "configured": definition.configured,
    }


def describe_class(definition: ClassDefinition) -> Plain:
    weights = zip(("capable_weight", "incapable_weight"), definition.order_weights, strict=False)
    described: Plain = {**summarise_class(definition), **dict(weights)}
    if definition.least_bandwidth_bps:
        described["min_bandwidth"] = definition.least_bandwidth_bps
    if definition.excluded_groups:
        described["exclude_groups"] = group_numbers(definition.excluded_groups)
    return described


def _traffic(report: TrafficReport) -> Plain:
    def plan(name: PlanId) -> Plain:
        return {"leader": format_address(name.leader), "serial": name.serial}

    demands = [
        {
            "class": each.name,
            "exits": [format_address(router) for router, _ in each.exits],
            "entering_bps": each.entering_bps,
            "relayed_bps": each.relayed_bps,
        }
        for each in report.demands
    ]
    part = report.part
    return {
        "demands": demands,
        "plan": part and plan(part.plan) | {"parts": part.parts},
        "confirms": report.confirms and plan(report.confirms),
    }


def describe_offer(offer: Offer) -> Plain:
    domain = offer.domain
    borders = [
        {
            "router_id": format_address(border.router),
            "position": border.position and list(border.position),
            "lengths_km": {format_address(router): length for router, length in border.lengths_km},
            "links": [
                link._asdict()
                | {
                    "address": format_address(link.address),
                    "far_router": format_address(link.far_router),
                }
                for link in border.links
            ],
        }
        for border in domain.borders
    ]
    return {
        "domain": domain.number,
        "name": domain.name,
        "path": list(offer.path),
        "transit": domain.transit,
        "prefixes": list(map(str, domain.prefixes)),
        "borders": borders,
    }


def _body(body: Body) -> Plain:
    match body:
        case RouterLsa():
            return {
                "area_border": bool(body.flags & FLAG_BORDER),
                "as_boundary": bool(body.flags & FLAG_BOUNDARY),
                "links": [
                    {
                        "type": _LINK_KINDS.get(link.type, "unknown"),
                        "id": format_address(link.id),
                        "data": format_address(link.data),
                        "metric": link.metric,
                    }
                    for link in body.links
                ],
            }
        case NetworkLsa():
            return {"mask": format_address(body.mask), "routers": _addresses(body.routers)}
        case SummaryLsa():
            return {"mask": format_address(body.mask), "metric": body.metric}
        case ExternalLsa():
            return {
                "mask": format_address(body.mask),
                "metric": body.metric,
                "metric_type": body.metric_type,
                "forwarding_address": format_address(body.forwarding_address),
                "tag": body.tag,
            }
        case TeLsa():
            return {
                "router_address": _address(body.router_address),
                "links": [_te_link(link) for link in body.links],
                "unknown_tlvs": _unknown(body.unknown),
            }
        case RouterInfoLsa():
            return {
                "hostname": body.hostname,
                "diffserv": body.capability.diffserv if body.capability else None,
                "algorithms": list(body.capability.algorithms) if body.capability else [],
                "fast_reroute": bool(body.capability and body.capability.reroutes),
                "u_turns": bool(body.capability and body.capability.turns),
                "classes": [describe_class(definition) for definition in body.classes],
                "informational": body.informational,
                "exemptions": [str(each) for each in body.exemptions],
                "unknown_tlvs": _unknown(body.unknown),
            }
        case AbandonLsa():
            return {"serial": body.serial}
        case GraceLsa():
            return {"grace_s": body.period_s}
        case DomainLsa():
            offer = body.offer and describe_offer(body.offer)
            return {"offer": offer, "unknown_tlvs": _unknown(body.unknown)}
        case TrafficLsa():
            report = body.report or TrafficReport()
            return _traffic(report) | {"unknown_tlvs": _unknown(body.unknown)}
        case UnknownLsa():
            return {"hex": body.data.hex()}
    return describe_body(body)


def describe_lsa(lsa: Lsa) -> Plain:
    described = _header(lsa.header) | {"checksum_ok": lsa.checksum_holds()}
    try:
        return described | _body(decode_body(lsa))
    except Malformed as error:
        return described | {"error": str(error), "hex": lsa.body.hex()}


def _message(message: Message) -> Plain:
    match message:
        case Hello():
            return {
                "type": "hello",
                "mask": format_address(message.mask),
                "hello_s": message.hello_s,
                "dead_s": message.dead_s,
                "options": message.options,
                "priority": message.priority,
                "dr": format_address(message.designated),
                "bdr": format_address(message.backup),
                "neighbors": _addresses(message.neighbors),
            }
        case Description():
            return {
                "type": "description",
                "mtu": message.mtu,
                "options": message.options,
                "flags": [name for name, bit in _DESCRIPTION_FLAGS.items() if message.flags & bit],
                "sequence": message.sequence,
                "headers": [_header(header) for header in message.headers],
            }
        case Request():
            return {"type": "request", "requests": [_key(key) for key in message.keys]}
        case Update():
            return {"type": "update", "lsas": [describe_lsa(lsa) for lsa in message.lsas]}
        case Acknowledgment():
            return {"type": "ack", "headers": [_header(header) for header in message.headers]}


def describe_packet(packet: Packet) -> Plain:
    described = {
        "router_id": format_address(packet.router_id),
        "area": format_address(packet.area),
        "authentication": _AUTH_KINDS.get(packet.auth_type, "unknown"),
        "checksum_ok": packet.checksum_holds,
    } | _message(packet.message)
    if packet.version == VERSION:
        return described
    if isinstance(packet.message, Hello):
        del described["mask"]
        described["interface_id"] = packet.message.interface_id
    return described | {"version": packet.version, "instance_id": packet.instance_id}
