"""Peering at a border router: its sessions, the LSAs that result, and the offers to each peer."""

from collections.abc import Callable
from itertools import count

from qospf.lsdb.directory import rank
from qospf.protocol.domain_settings import DomainSettings
from qospf.protocol.domains.policy import Policy
from qospf.protocol.domains.session import Session, SessionEvent
from qospf.protocol.ospf.announcements import External
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.v2.forms import inter_as_te_lsa
from qospf.protocol.reservations.path_selection import PathSelector
from qospf.protocol.routing.computation import Routing
from qospf.protocol.timers import Timer
from qospf.wire.address import Prefix
from qospf.wire.bodies import Body
from qospf.wire.domains import Border, Domain, DomainLsa, Offer, PeeringLink
from qospf.wire.lsa import LsaKey, OpaqueType
from qospf.wire.signalling import MAX_DOMAINS_ON_PATH

_NO_DOMAIN = DomainSettings(0)


class Peering:
    """Does nothing on a router that has no domain configured."""

    def __init__(
        self,
        ospf: Instance,
        routing: Routing,
        selector: PathSelector,
        sessions_changed: Callable[[], None],
    ) -> None:
        self._ospf, self._routing, self._selector = ospf, routing, selector
        self._sessions_changed = sessions_changed
        self._timer = Timer(ospf.clock, self._review)
        self.settings = _NO_DOMAIN
        self.sessions: list[Session] = []
        self._instances: dict[int, int] = {}  # of the LSA for each other domain

    def configure(self, settings: DomainSettings | None) -> None:
        """Applies new settings. A session whose peer's settings are unchanged stays up."""
        ospf, old, self.settings = self._ospf, self.settings, settings or _NO_DOMAIN
        kept = {each.settings: each for each in self.sessions if old.number == self.settings.number}
        sessions = [
            kept.get(peer) or Session(ospf, self.settings.number, peer, self._hear)
            for peer in self.settings.peers
        ]
        for session in self.sessions:
            if session not in sessions:
                session.follow(None)
        self.sessions[:] = sessions
        self.review()

    def review(self) -> None:
        """Call it after a change to anything that we advertise to peers or within our domain."""
        self._timer.soon()

    def _hear(self, event: SessionEvent) -> None:
        if event is SessionEvent.STATE:
            self._sessions_changed()
        self.review()

    def peer_addresses(self) -> dict[Interface, int]:
        up = (each for each in self.sessions if each.router_id)
        return {each.interface: each.settings.address for each in up if each.interface}

    def session_on(self, interface: Interface | None) -> Session | None:
        return next((s for s in self.sessions if interface and s.interface is interface), None)

    def follow_links(self) -> None:
        up = {each.link.name: each for each in self._ospf.interfaces.values() if each.is_up}
        for session in self.sessions:
            session.follow(up.get(session.settings.interface))
        self.review()

    def _review(self) -> None:
        if self.settings is _NO_DOMAIN and not self._ospf.announced.opaque_lsas:
            return
        ospf, own = self._ospf, self._routing.directory.own
        announced = (*self.settings.prefixes, *(own.prefixes if own else ()))
        policy = Policy(self.settings.number, announced, self._routing.snapshot)
        heard = [(offer, each) for each in self.sessions for offer in policy.accepted(each)]
        best: dict[int, tuple[Offer, Session]] = {}
        for offer, session in sorted(heard, key=lambda pair: rank(pair[0])):
            best.setdefault(offer.domain.number, (offer, session))
        lsas = self._lsas({domain: offer for domain, (offer, _) in best.items()})
        externals: dict[Prefix, External] = {}
        for offer, session in best.values() if self.settings.routes else ():
            for prefix in offer.domain.prefixes:
                externals.setdefault(prefix, External(len(offer.path), 2, session.settings.address))
        ospf.set_externals("peering", externals)
        ospf.announce(ospf.announced._replace(opaque_lsas=lsas))
        for session in self.sessions:
            session.offer(self._offers_to(session.settings.domain))

    def _offers_to(self, peer: int) -> dict[int, Offer]:
        directory, number = self._routing.directory, self.settings.number
        if directory.own is None or directory.own.number != number:
            return {}
        return {number: Offer((number,), directory.own)} | {
            domain: Offer((number, *offer.path), offer.domain)
            for domain, offer in directory.others.items()
            if directory.own.transit
            if peer not in offer.path and len(offer.path) + 2 <= MAX_DOMAINS_ON_PATH
        }

    def _lsas(self, offers: dict[int, Offer]) -> dict[LsaKey, Body]:
        router_id, links = self._ospf.router_id, []
        lsas: dict[LsaKey, Body] = {}
        for session in self.sessions:
            interface, peer = session.interface, session.settings
            if interface is None or session.router_id is None:
                continue
            key = LsaKey.opaque(OpaqueType.INTER_AS_TE, interface.number, router_id)
            far = (peer.domain, session.router_id)
            lsas[key] = inter_as_te_lsa(interface, peer.address, *far)
            rates = max(1, interface.reservable_bps), interface.advertised_unreserved_bps[-1]
            links.append(PeeringLink(interface.port, *far, peer.length_km, *rates))

        self._instances = {d: n for d, n in self._instances.items() if d in offers}
        taken = set(self._instances.values())
        free = (n for n in count(1) if n not in taken)
        by_instance = {0: Offer((), self._own_part(tuple(links)))} if self.settings.number else {}
        for domain, offer in offers.items():
            if domain not in self._instances:
                self._instances[domain] = next(free)
            by_instance[self._instances[domain]] = offer
        return lsas | {
            LsaKey.opaque(OpaqueType.DOMAIN, instance, router_id): DomainLsa(offer)
            for instance, offer in by_instance.items()
        }

    def _own_part(self, links: tuple[PeeringLink, ...]) -> Domain:
        ospf, settings, own = self._ospf, self.settings, self._routing.directory.own
        lengths = tuple(
            (border.router, length)
            for border in (own.borders if own and settings.publish_lengths else ())
            if border.router != ospf.router_id
            if (length := self._selector.length_km(border.router)) is not None
        )
        border = Border(ospf.router_id, ospf.settings.position, links, lengths)
        return Domain(
            settings.number, settings.name, settings.transit, settings.prefixes, (border,)
        )
