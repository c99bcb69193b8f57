"""The prefixes that we advertise within an area in OSPFv3 (RFC 5340 4.4.3.8 and 4.4.3.9)."""

from collections.abc import Iterable, Iterator

from qospf.protocol.ospf.area import Area
from qospf.protocol.ospf.instance import Instance
from qospf.protocol.ospf.interface import Interface
from qospf.protocol.ospf.own_links import OwnLinks
from qospf.wire.address import Prefix
from qospf.wire.v3.prefixes import PREFIX_LOCAL_ADDRESS, AdvertisedPrefix

PREFIXES_PER_LSA = 50  # so that it fits the smallest packet, with a trailer


def stable_address(interfaces: Iterable[Interface]) -> int | None:
    """The lowest address of a loopback, or failing that, of any interface."""
    ranked = (
        (not each.link.loopback, address.local)
        for each in interfaces
        if each.is_up
        for address in each.routable_addresses
    )
    return min(ranked, default=(False, None))[1]


def link_prefixes(interface: Interface) -> list[Prefix]:
    """The prefixes for the interface's link LSA. Any beyond these are advertised as our own."""
    subnets = {each.subnet for each in interface.routable_addresses}
    return sorted(each for each in subnets if not each.is_host)[:PREFIXES_PER_LSA]


def lan_prefixes(interface: Interface) -> dict[Prefix, AdvertisedPrefix]:
    """What a designated router advertises for its LAN: every adjacent router's prefixes there."""
    found = set(link_prefixes(interface))
    for neighbor in interface.full_neighbors():
        lsa = interface.link_lsa_of(neighbor.router_id, neighbor.interface_id)
        usable = (each for each in (lsa.prefixes if lsa else ()) if each.is_for_unicast)
        found.update(each.prefix for each in usable if not each.options & PREFIX_LOCAL_ADDRESS)
    return {prefix: AdvertisedPrefix(prefix) for prefix in sorted(found)}


def _stub_prefixes(interface: Interface, *, on_transit_lan: bool) -> Iterator[AdvertisedPrefix]:
    # Routers on such a link may not all reach each other, so each advertises only its addresses.
    is_multipoint = interface.is_unicast and not interface.has_designated_router
    left_to_lan = link_prefixes(interface) if on_transit_lan else ()
    for address in interface.routable_addresses:
        if interface.link.loopback or address.unnumbered or is_multipoint:
            # RFC 5340 would set the LA-bit. But FRR's border routers copy it into their summaries,
            # and its other routers then ignore those.
            yield AdvertisedPrefix(Prefix.host(address.local))
        elif address.subnet not in left_to_lan:
            yield AdvertisedPrefix(address.subnet, metric=interface.cost)


def router_prefixes(
    instance: Instance, area: Area, links: OwnLinks
) -> dict[Prefix, AdvertisedPrefix]:
    real = [each for each in links if not each.virtual_neighbor]
    listed = [
        prefix
        for each in real
        for prefix in _stub_prefixes(
            each, on_transit_lan=bool(links[each]) and each.has_designated_router
        )
    ]
    cheapest_last = sorted(listed, key=lambda each: (each.prefix, -each.metric))
    found = {each.prefix: each for each in cheapest_last}
    if instance.settings.for_area(area.id).virtual_links:
        # The other end looks for an address with the LA-bit. A link's is best, as its subnet stays
        # reachable even where FRR ignores the address itself.
        links_only = (each for each in real if not each.link.loopback)
        if address := stable_address(links_only) or stable_address(instance.interfaces.values()):
            host = Prefix.host(address)
            found[host] = AdvertisedPrefix(host, PREFIX_LOCAL_ADDRESS)
    return found
