"""Peers and domains as plain data. `control.rows` declares the keys."""

from collections.abc import Iterator

from qospf.control.rows import PeerRow
from qospf.protocol.router import Router
from qospf.wire.address import format_address
from qospf.wire.describe import Plain, describe_offer
from qospf.wire.domains import Offer


def peers(router: Router) -> Iterator[PeerRow]:
    for session in router.signalling.peering.sessions:
        interface, peer = session.interface, session.settings
        accepted = [each for d, each in session.heard.items() if d not in session.refusals]
        last_drop = interface.last_drop if interface else "its interface is down or missing"
        yield {
            "interface": peer.interface,
            "domain": peer.domain,
            "domain_name": router.routing.directory.name_of(peer.domain),
            "address": format_address(peer.address),
            "router_id": None if session.router_id is None else format_address(session.router_id),
            "state": "down" if session.router_id is None else "up",
            "state_age_s": round(router.now - session.since, 3),
            "domains": len(accepted),
            "prefixes": sum(len(each.offer.domain.prefixes) for each in accepted),
            "refused": dict(interface.dropped) if interface else {},
            "problem": next(
                iter(session.refusals.values()), None if session.router_id else last_drop
            ),
        }


def domains(router: Router) -> list[Plain]:
    directory = router.routing.directory
    own = [Offer((), directory.own)] if directory.own else []
    return list(map(describe_offer, (*own, *directory.others.values())))
