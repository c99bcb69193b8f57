"""Where qospf is meant to differ from FRR, and what the reference twin does to make up for it.

Besides these, the generator leaves out what qospf cannot know of. Policy rules, firewalls, strict
rp_filter and diverting static routes are only on seats, and a firewall that stops packets is only
at the gateway that every class enters by. Reservations may be refused or down, but their packets
are checked all the same. Among equal-cost next hops the kernel's hash decides, so there the twins
need only have the same set. And qospf gives an external route no forwarding address, where FRR
does if the gateway is on an OSPF network, so no seat has such a route.
"""

from ipaddress import ip_address, ip_network

from qospf.wire.address import IPV4, IPV6
from tests.hosts.network import BIRD, DEFAULT, EXTERNAL_RANGES, FORWARDED_TARGET

_QOSPF_ROUTE_METRIC = 110
_PREFERRED, _FLOATING = 1, 250

# The features and events that a family lacks. IPv6 has no rp_filter, and ospf6d 8.4 has no
# point-to-multipoint networks or virtual links. Nor can it be one of two that announce a default
# route: it goes on announcing its own once it has learnt the other's, and packets loop. As a
# border router it heeds summaries outside the backbone, and ignores RFC 2328 16.4.1.
LEFT_OUT = {
    IPV4: {"source-specific", "ipv4-idle"},
    IPV6: {
        "strict-rp-filter",
        "hardening",
        "multipoint",
        "virtual-link",
        "two-defaults",
        "always-default",
        "border-seats",
    },
}
# Among equal costs, ospf6d takes only one of several border routers, or of parallel links.
LEFT_OUT_AT_EQUAL_COSTS = {
    IPV4: set(),
    IPV6: {"behind-borders", "outer-area", "transit-lan", "peer-links"},
}

# qospf sets this on its interfaces and on the uplinks whose routes it announces, so that traffic
# avoids a link that has no carrier. FRR leaves it to the operator, who is assumed to set it.
FOREIGN_SYSCTLS = {"conf/all/ignore_routes_with_linkdown": 1}


def foreign_kind(network, kind):
    """As a border router, ospf6d 8.4 follows a stub area's default route. It may also not resolve
    the forwarding address of a route from an NSSA. So in IPv6, BIRD serves around such areas."""
    return BIRD if network.is_ipv6 and network.area_type != "normal" else kind


def static_distance(router, route):
    """The distance of the staticd route that stands for another program's route.

    zebra prefers any kernel route to OSPF's. qospf lets the kernel's metric decide, so a route
    above 110 floats: it is used and announced only while OSPF has none. A default route that qospf
    announces is the exception, and always wins, since DHCP gives it a metric such as 1024.
    """
    if route.prefix == DEFAULT and "default" in router.announces:
        return _PREFERRED
    return _FLOATING if route.metric > _QOSPF_ROUTE_METRIC else _PREFERRED


def rp_filter_for_frr(segment, port):
    """The rp_filter value that qospf would give this port on a host that has strict rp_filter.

    qospf loosens it on OSPF links, where a class's packets need not arrive by the reverse path. It
    switches it off on an unnumbered link, where hellos come before any route to their sender.
    """
    if not port.ospf or segment.passive:
        return 1
    return 0 if port.length == 32 and not port.peer else 2


def frr_may_fail(network):
    """Whether FRR 8.4 sometimes fails in such a network, as in an NSSA. The seed then ends early.

    FRR renews a withdrawn type 7 LSA whose ID has host bits set, as that of a nested prefix has, so
    packets loop. And its border routers can stop announcing a route that they should translate.
    ospf6d also sends packets to a route's advertiser, and not to its forwarding address.
    """
    failing = {"nssa-area", "forwarding-address"} if network.is_ipv6 else {"nssa-area"}
    return not failing.isdisjoint(network.features)


def frr_takes_detours_to(network):
    """The targets whose routes may have a forwarding address, which ospf6d 8.4 often ignores. Their
    packets must arrive, but not by its path. `tests/interop` compares those paths with BIRD's."""
    if not network.is_ipv6:
        return set()
    if "nssa-area" in network.features:
        outside = list(map(ip_network, EXTERNAL_RANGES))
        return {t for t in network.targets if any(ip_address(t) in each for each in outside)}
    return {FORWARDED_TARGET} if "forwarding-address" in network.features else set()


def frr_may_be_stale(network):
    """Whether ospf6d must start afresh before a difference counts. After a failure,
    ospf6d 8.4 can keep an inter-area route whose border router is no longer the best."""
    return network.is_ipv6 and len({segment.area for segment in network.segments} - {None}) > 1


def suffers_tampering(twin):
    """Only the qospf twin is tampered with: qospf restores its sysctls, routes, rules and queues,
    and FRR does not.

    FRR is also spared when an address is removed and at once added again, which leaves the network
    as it was. FRR 8.4 can then lose an external route that the kernel removed with the address.
    """
    return not twin.is_reference
