"""The routes that other programs have made on a seed's routers, and how they are announced."""

from tests.hosts.network import DEFAULT, FORWARDED_TARGET, OUTSIDE, SEAT, Metric, Route

WIDE, NARROW = "198.51.100.0/24", "198.51.100.0/25"  # These two compete for one LSA ID.
SHARED = "203.0.113.0/26"
_BACKED_UP = "203.0.113.64/26"
_FORWARDED = "203.0.113.128/26"
INTERNET = "192.0.2.1"  # Only a default route leads there.
_DHCP_METRIC = 1024


def boundary_routers(network):
    """The routers that may announce external routes."""
    routers = network.routers.values()
    if network.area_type == "stub":
        return [router for router in routers if router.kind != SEAT]
    return list(routers)


def announce(network, router, source):
    random = network.random(f"{source} metric of {router.name}")
    value = random.choice((10, 20, 20, random.randint(10, 400), 1000))
    router.announces.setdefault(source, Metric(value, random.choice((1, 1, 2))))


def _add_static(network, router, prefix, metric=0, protocol="static"):
    announce(network, router, "static")
    network.routes.append(network.route_out(router.name, prefix, metric, protocol))


def _seat_if_possible(network, random):
    routers = boundary_routers(network)
    return random.choice([router for router in routers if router.kind == SEAT] or routers)


def _several_advertisers(network, random):
    *advertisers, standby = random.sample(boundary_routers(network), 3)
    for router in advertisers:
        _add_static(network, router, SHARED, *random.choice(((0, "static"), (20, "bgp"))))
    # A later event may move the prefix to the standby router.
    announce(network, standby, "static")
    network.uplink(standby.name)
    network.targets.append("203.0.113.1")


def _nested_prefixes(network, random):
    router = _seat_if_possible(network, random)
    _add_static(network, router, WIDE)
    _add_static(network, router, NARROW)
    network.targets += ["198.51.100.1", "198.51.100.200"]


def _floating_static(network, random):
    backup = _seat_if_possible(network, random)
    if backup.kind == SEAT:
        primary = random.choice([each for each in boundary_routers(network) if each is not backup])
        _add_static(network, primary, _BACKED_UP)
        _add_static(network, backup, _BACKED_UP, 250)
        network.targets.append("203.0.113.65")


def _forwarding_address(network, random):
    """Adds an external route whose gateway is on an OSPF LAN, so that FRR or BIRD advertises it
    with a forwarding address."""
    foreign = [router for router in network.home_routers() if router.kind != SEAT]
    if not foreign or network.area_type == "stub":
        return
    router, seat = random.choice(foreign), random.choice(network.seats())
    lan = network.add_segment("stub", network.area, [router.name, seat.name, OUTSIDE])
    for port in lan.ports:
        port.cost = random.randint(200, 600)
    announce(network, router, "static")
    network.routes.append(Route(router.name, _FORWARDED, lan.port(OUTSIDE).address, lan.name))
    if random.random() < 0.7:
        others = [each for each in boundary_routers(network) if each not in (router, seat)]
        _add_static(network, random.choice(others), _FORWARDED)
    network.targets.append(FORWARDED_TARGET)


def _connected_uplink(network, random):
    router = _seat_if_possible(network, random)
    if router.kind == SEAT:
        announce(network, router, "connected")
        network.targets.append(network.uplink(router.name).port(OUTSIDE).address)


def _defaults(network, random):
    # In a stub area or an NSSA, the border routers originate the default route.
    routers = [
        router
        for router in network.routers.values()
        if network.area_type == "normal" or router not in network.home_routers()
    ]
    random.shuffle(routers)
    count = 2 if random.choice((1, 1, 2)) == 2 and network.draws("two-defaults", 1) else 1
    for router in [routers.pop() for _ in range(min(len(routers), count))]:
        announce(network, router, "default")
        metric = random.choice((0, _DHCP_METRIC, _DHCP_METRIC))
        network.routes.append(network.route_out(router.name, DEFAULT, metric, "dhcp"))
    seats = [router for router in routers if router.kind == SEAT]
    if seats and network.draws("always-default", 0.5):
        router = seats.pop()
        announce(network, router, "default")
        router.always = True
    if seats and network.draws("unannounced-default", 0.3):
        network.routes.append(network.route_out(seats.pop().name, DEFAULT, _DHCP_METRIC, "dhcp"))


def add_bgp_table(network):
    """May give a seat 6,000 BGP routes that it does not announce, and one covering `INTERNET`."""
    seats = [seat for seat in network.seats() if "static" not in seat.announces]
    if seats and network.draws("bgp-table", 0.3):
        route = network.route_out(network.random("bgp-table").choice(seats).name, "192.0.2.0/25")
        # As BIRD's: when zebra starts, it may delete routes of `proto bgp` as its own leftovers.
        way = f"via {route.gateway} proto bird metric 20"
        prefix = "2001:db8:%x:%x::/64" if network.is_ipv6 else "100.64.%d.%d/32"
        filler = f'printf "route add {prefix} {way}\\n", $1 / 256, $1 % 256'
        network.commands.append((route.router, f"seq 6000 | awk '{{ {filler} }}' | ip -batch -"))
        network.commands.append((route.router, f"ip route add {route.prefix} {way}"))


def add_externals(network):
    network.targets.append(INTERNET)
    for feature, chance, add in (
        ("several-advertisers", 0.5, _several_advertisers),
        ("nested-prefixes", 0.25, _nested_prefixes),
        ("floating-static", 0.25, _floating_static),
        ("forwarding-address", 0.3, _forwarding_address),
        ("connected-uplink", 0.25, _connected_uplink),
        ("defaults", 0.55, _defaults),
    ):
        if network.draws(feature, chance):
            add(network, network.random(feature))
