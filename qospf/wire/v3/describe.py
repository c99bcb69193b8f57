"""The bodies of OSPFv3's base LSAs as plain data."""

from typing import Any

from qospf.wire.address import format_address
from qospf.wire.base_lsas import FLAG_BORDER, FLAG_BOUNDARY, LinkType
from qospf.wire.lsa import V3
from qospf.wire.v3.lsas import (
    BodyV3,
    ExternalLsaV3,
    InterAreaPrefixLsa,
    InterAreaRouterLsa,
    IntraAreaPrefixLsa,
    LinkLsa,
    NetworkLsaV3,
    RouterLinkV3,
    RouterLsaV3,
)
from qospf.wire.v3.prefixes import AdvertisedPrefix

_LINK_KINDS: dict[int, str] = {
    LinkType.POINT_TO_POINT: "point-to-point",
    LinkType.TRANSIT: "transit",
    LinkType.VIRTUAL: "virtual",
}


def _prefix(advertised: AdvertisedPrefix) -> dict[str, Any]:
    return {"prefix": str(advertised.prefix), "prefix_options": advertised.options}


def _link(link: RouterLinkV3) -> dict[str, Any]:
    return {
        "type": _LINK_KINDS.get(link.type, "unknown"),
        "id": format_address(link.neighbor_router_id),
        "interface_id": link.interface_id,
        "neighbor_interface_id": link.neighbor_interface_id,
        "metric": link.metric,
    }


def describe_body(body: BodyV3) -> dict[str, Any]:
    match body:
        case RouterLsaV3():
            return {
                "options": body.options,
                "area_border": bool(body.flags & FLAG_BORDER),
                "as_boundary": bool(body.flags & FLAG_BOUNDARY),
                "links": [_link(each) for each in body.links],
            }
        case NetworkLsaV3():
            return {"options": body.options, "routers": list(map(format_address, body.routers))}
        case InterAreaPrefixLsa():
            return _prefix(body.advertised) | {"metric": body.metric}
        case InterAreaRouterLsa():
            router = format_address(body.router)
            return {"options": body.options, "router": router, "metric": body.metric}
        case ExternalLsaV3():
            address = body.forwarding_address
            return _prefix(body.advertised) | {
                "metric": body.metric,
                "metric_type": body.metric_type,
                "forwarding_address": format_address(address) if address else "::",
                "tag": body.tag,
            }
        case LinkLsa():
            return {
                "options": body.options,
                "priority": body.priority,
                "address": format_address(body.link_local_address),
                "prefixes": [_prefix(each) for each in body.prefixes],
            }
        case IntraAreaPrefixLsa():
            referenced = body.referenced
            return {
                "referenced_type": referenced.type ^ V3,
                "referenced_id": format_address(referenced.id),
                "referenced_router": format_address(referenced.router),
                "prefixes": [_prefix(each) | {"metric": each.metric} for each in body.prefixes],
            }
