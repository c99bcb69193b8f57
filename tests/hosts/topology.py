"""The routers, areas, links and hosts of a seed."""

from itertools import combinations

from tests.hosts.differences import LEFT_OUT_AT_EQUAL_COSTS, foreign_kind
from tests.hosts.network import BIRD, FRR, SEAT, Host, Tunnel

_ALGORITHMS = ("ebsp", "bsp", "wsp", "sp", "balanced", "order")
_BANDWIDTHS = ("100mbit", "400mbit", "2gbit", "10gbit")
_HIGHEST_COST = 400
_OUTER_AREA, _FAR_AREA = 2, 3


def _link(network, names, area, role="transit", **options):
    random = network.random(f"link {len(network.segments)}")
    segment = network.add_segment(role, area, names, **options)
    cost = random.randint(10, _HIGHEST_COST)
    # Costlier links mostly get more bandwidth, so that classes leave OSPF's paths.
    against_cost = _BANDWIDTHS[cost * len(_BANDWIDTHS) // (_HIGHEST_COST + 1)]
    segment.bandwidth = against_cost if random.random() < 0.7 else random.choice(_BANDWIDTHS)
    for port in segment.ports:
        port.cost = cost if random.random() < 0.7 else random.randint(10, _HIGHEST_COST)
        if "equal-costs" in network.features:
            port.cost = 10
    return segment


def _wire(network, first, second, area):
    length = network.random(f"length {len(network.segments)}").choice((24, 30, 31))
    return _link(network, [first.name, second.name], area, length=length, broadcast=False)


def _add_ring(network, random):
    """The seats' area: a ring, so that it survives the loss of a link, and perhaps a chord."""
    if network.draws("behind-borders", 0.35):
        network.area = 1
        area_type = random.choice(("normal", "stub", "nssa"))
        if area_type != "normal" and network.draws(f"{area_type}-area", 1):
            network.area_type = area_type
    seats = [network.add_router(SEAT, network.area) for _ in range(random.choice((2, 3, 3, 4)))]
    count = 2 if network.area else random.randint(len(seats) == 2, 1 + (len(seats) < 4))
    kinds = (FRR, BIRD) if network.draws("bird", 0.5) else (FRR,)
    others = [
        network.add_router(foreign_kind(network, random.choice(kinds)), 0) for _ in range(count)
    ]
    ring = seats + others
    if random.random() < 0.5:
        random.shuffle(ring)
    pairs = list(zip(ring, ring[1:] + ring[:1], strict=True))
    chords = [
        pair for pair in combinations(ring, 2) if pair not in pairs and pair[::-1] not in pairs
    ]
    pairs += random.sample(chords, min(len(chords), random.randint(1, 2)))
    for first, second in pairs:
        _wire(network, first, second, network.area)
    return others


def _border_seats(network):
    """The seats that become area border routers, which happens only in a normal area.

    In an NSSA, FRR's default route is a summary and qospf's is external. And FRR 8.4 loses an
    external route whose router it can also reach through a stub area.
    """
    if network.area_type != "normal" or not network.draws("border-seats", 0.5):
        return []
    random = network.random("border-seats")
    return random.sample(network.seats(), random.randint(1, 2))


def _add_other_areas(network, random, others):
    if network.area:
        core = network.add_router(foreign_kind(network, FRR), 0)
        for border in others + _border_seats(network):
            _wire(network, border, core, 0)
    elif others and others[0].kind == FRR and network.draws("virtual-link", 0.3):
        near, far = (_border_seats(network) or others)[0], network.add_router(FRR, _FAR_AREA)
        _wire(network, near, far, _OUTER_AREA)
        near.virtual_link = (_OUTER_AREA, far.address)
        far.virtual_link = (_OUTER_AREA, near.address)
    elif others and network.draws("outer-area", 0.35):
        outer = network.add_router(random.choice([each.kind for each in others]), _OUTER_AREA)
        for border in others + _border_seats(network):
            _wire(network, border, outer, _OUTER_AREA)


def _make_unnumbered(network, segment):
    for port in segment.ports:
        port.address, port.length = network.routers[port.node].address, 32


def _make_peers(network, segment):
    """Two parallel links, on which each router uses one address."""
    routers = [network.routers[port.node] for port in segment.ports]
    for each in (segment, _wire(network, *routers, segment.area)):
        addresses = [f"198.19.3.{router.number}" for router in routers]
        for port, address, peer in zip(each.ports, addresses, addresses[::-1], strict=True):
            port.address, port.length, port.peer = address, 32, peer


def _make_vxlan(network, segment):
    underlay = network.add_segment("underlay", None, [port.node for port in segment.ports])
    endpoints = {port.node: port.address for port in underlay.ports}
    segment.tunnel = Tunnel(endpoints, network.draws("tos-inherit", 0.5), routed=False)


def _make_lan(network, segment):
    random = network.random("transit-lan")
    others = [each.name for each in network.home_routers() if not segment.port(each.name)]
    names = [port.node for port in segment.ports] + random.sample(others, random.randint(0, 1))
    lan = _link(network, names, segment.area)
    # BIRD wants its neighbours listed. And zebra drops a next hop whose own /32 it also reaches by
    # another link at the same cost.
    has_bird = any(network.routers[name].kind == BIRD for name in names)
    fits = not has_bird and "equal-costs" not in network.features
    lan.multipoint = fits and network.draws("multipoint", 0.5)
    # Not on point-to-multipoint, where FRR would form an adjacency with each address.
    for port in () if lan.multipoint else lan.ports:
        if network.is_seat(port.node):
            port.second_address = f"198.19.2.{network.routers[port.node].number}"


def _add_routed_vxlan(network):
    """Adds a VXLAN link between two seats. Its cost is too high for OSPF to route the tunnel's own
    outer packets into it, and its bandwidth is high enough to attract a class."""
    random = network.random("routed-vxlan")
    ends = random.sample(network.seats(), 2)
    segment = _wire(network, *ends, network.area)
    segment.bandwidth = _BANDWIDTHS[-1]
    segment.tunnel = Tunnel({end.name: end.address for end in ends}, random.random() < 0.5, True)
    for port in segment.ports:
        port.cost = 20 * _HIGHEST_COST


def _vary_links(network, random):
    def kinds(segment):
        return {network.routers[port.node].kind for port in segment.ports}

    plain = [each for each in network.segments if SEAT in kinds(each) and each.area == network.area]
    random.shuffle(plain)
    plain.sort(key=lambda segment: kinds(segment) != {SEAT})
    for feature, chance, make in (
        ("vxlan", 0.3, _make_vxlan),
        ("peer-links", 0.25, _make_peers),
        ("unnumbered", 0.3, _make_unnumbered),
        ("transit-lan", 0.35, _make_lan),
    ):
        # BIRD forms no adjacency from a /32 without a peer.
        fit = [each for each in plain if feature != "unnumbered" or BIRD not in kinds(each)]
        if fit and network.draws(feature, chance):
            plain.remove(fit[0])
            make(network, fit[0])
    if network.draws("routed-vxlan", 0.12):
        _add_routed_vxlan(network)


def _add_host(network, gateways, passive=True):
    name = f"host{len(network.hosts) + 1}"
    names = [*(gateway.name for gateway in gateways), name]
    lan = _link(network, names, network.area, "stub", passive=passive)
    network.hosts[name] = Host(name, lan.port(name).address, gateways[0].name, lan)
    network.targets.append(lan.port(name).address)
    return lan


def _add_hosts(network, random):
    first, second = random.sample(network.seats(), 2)
    _add_host(network, [first])
    if network.draws("metric-400", 0.25):
        # As NetworkManager would leave it: on the LAN, and no part of OSPF.
        port = _add_host(network, [second, first]).port(first.name)
        port.ospf, port.metric = False, 400
    else:
        _add_host(network, [second])
    if network.draws("two-gateways", 0.6):
        _add_host(network, random.sample(network.home_routers(), 2), random.random() < 0.5)


def _vary_classes(network):
    """With so little traffic, `adaptive` splits flows only among next hops of equal cost."""
    if network.draws("adaptive", 0.8 if "equal-costs" in network.features else 0.1):
        network.algorithms["af41"] = "adaptive"
    elif network.draws("min-delay", 0.15):
        network.algorithms["af41"] = "min-delay"
    network.draws("min-bandwidth", 0.5 if "adaptive" in network.features else 0.15)
    network.draws("dscp-0", 0.25)


def add_topology(network):
    random = network.random("topology")
    if network.draws("equal-costs", 0.15):
        network.without |= LEFT_OUT_AT_EQUAL_COSTS[network.family]
    network.draws("frr-helps", 0.6)
    network.draws("ipv4-idle", 0.5)  # OSPFv2 is on too, with no address to run on.
    network.algorithms = {"ef": "ebsp", "af41": random.choice(_ALGORITHMS)}
    _vary_classes(network)
    others = _add_ring(network, random)
    _add_other_areas(network, random, others)
    _vary_links(network, network.random("links"))
    _add_hosts(network, network.random("hosts"))
