"""A snapshot of all the databases and our adjacencies, from which all routes are derived."""

from functools import cached_property

from qospf.lsdb.destination import Destination
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.output import NextHops, Route
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.border.routes import BorderRoutes
from qospf.protocol.routing.border.virtual_paths import next_hops_to
from qospf.protocol.settings import BACKBONE
from qospf.wire.address import IPV4, Prefix
from qospf.wire.exemptions import Exemption


class Snapshot:
    def __init__(self, ospf: Instance, last: "Snapshot | None" = None) -> None:
        self.router_id = ospf.router_id
        self.areas: dict[int, AreaSnapshot] = {}
        self.border: BorderRoutes | None = None  # if we are in several areas
        self.routes: dict[Prefix, Route]
        before = last.areas if last else {}
        if len(ospf.areas) == 1:
            ((number, area),) = ospf.areas.items()
            self.areas[number] = only = AreaSnapshot(ospf, area, before.get(number))
            self.routes = only.routes
            return
        # RFC 3509: without a neighbour in the backbone, we use the summaries of every area.
        by_backbone = ospf.is_border_router() and ospf.has_backbone_neighbor()
        for number, area in reversed(ospf.areas.items()):  # Virtual links need the others first.
            self.areas[number] = AreaSnapshot(
                ospf,
                area,
                before.get(number),
                reads_summaries=number == BACKBONE or not by_backbone,
                virtual_hops=self._virtual_hops(ospf) if number == BACKBONE else {},
            )
        self.areas = dict(sorted(self.areas.items()))
        self.border = BorderRoutes(
            ospf, self.areas, last.border if last else None, by_backbone=by_backbone
        )
        self.routes = self.border.routes

    def _virtual_hops(self, ospf: Instance) -> dict[int, NextHops]:
        return {
            router: next_hops
            for (transit, router), interface in ospf.virtual_links.items()
            if interface.full_neighbors()
            and (next_hops := next_hops_to(self.areas[transit], router))
        }

    @property
    def first_area(self) -> AreaSnapshot:
        """The area with the lowest ID: the backbone, if we are in it."""
        return next(iter(self.areas.values()))

    @cached_property
    def routers(self) -> set[int]:
        """The reachable routers of our own areas."""
        return {router for each in self.areas.values() for router in each.reach}

    @cached_property
    def exemptions(self) -> set[Exemption]:
        return {each for area in self.areas.values() for each in area.agreement.exemptions}

    @property
    def hidden(self) -> set[int]:
        return {router for each in self.areas.values() for router in each.agreement.hidden}

    def routes_classes_in(self, area: AreaSnapshot) -> bool:
        """Whether we route classes in this area. Our kernel has one list of exemptions, which may
        not match every area's. Where it does not, we forward as a foreign router, and advertise
        that."""
        if self.border is None:
            return True
        agreement = area.agreement
        fits = agreement.guarded and self.exemptions == set(agreement.exemptions)
        return fits and self.border.by_backbone

    def _knowing(self, router: int) -> AreaSnapshot:
        for each in self.areas.values():
            if router in each.map.information:
                return each
        return self.first_area

    def hostname_of(self, router: int) -> str | None:
        return self._knowing(router).map.hostname_of(router)

    @cached_property
    def routers_by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for router in sorted(self.routers):
            if name := self.hostname_of(router):
                found.setdefault(name, []).append(router)
        return found

    def address_of(self, name: str) -> int:
        """The stable address of the router with this host name. Raises ValueError unless there is
        exactly one such router, and it has one."""
        if len(found := self.routers_by_name.get(name, [])) != 1:
            raise ValueError(
                f"{'several routers have' if found else 'no router has'} the name {name!r}"
            )
        if (address := self.stable_address(found[0])) is None:
            raise ValueError(f"the router {name!r} advertises no IPv6 address of its own")
        return address

    def stable_address(self, router: int) -> int | None:
        """An address that reaches the router by any of its links. In IPv4, its router ID."""
        addresses = (each.map.stable_address(router) for each in self.areas.values())
        return next(filter(None, addresses), None)

    def on_link(self) -> dict[Prefix, int]:
        """The prefixes that are on one of our links although we have no address in them."""
        if self.first_area.map.family is IPV4:
            return {}
        listed = (each for area in self.areas.values() for each in area.on_link())
        return {p: link for p, link in listed if p in self.routes and not self.routes[p].next_hops}

    def knows_wide_flows(self, router: int) -> bool:
        capability = self._knowing(router).map.capability_of(router)
        return bool(capability and capability.wide_flows)

    def kind_of(self, router: int) -> str:
        return self._knowing(router).map.kind_of(router)

    def locate(self, prefix: Prefix) -> tuple[AreaSnapshot, Destination] | None:
        """The area through which we route the prefix, and where its packets leave that area."""
        if self.border:
            return self.border.locate(prefix)
        destination = self.first_area.destinations.by_prefix.get(prefix)
        return (self.first_area, destination) if destination else None

    def prefix_of(self, address: int) -> Prefix | None:
        known = self.routes if self.border else self.first_area.destinations.by_prefix
        return next((each for each in Prefix.host(address).covering() if each in known), None)

    def destination_at(self, prefix: Prefix | None) -> Destination | None:
        return located[1] if prefix and (located := self.locate(prefix)) else None

    def destination_of(self, address: int) -> Destination | None:
        return self.destination_at(self.prefix_of(address))
