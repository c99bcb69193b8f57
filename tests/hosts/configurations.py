"""The configuration files of qospf, FRR and BIRD for one router of a network."""

from tests.hosts.differences import static_distance
from tests.hosts.network import (
    CLASSES,
    DEAD_S,
    DEFAULT,
    EXTERNAL_RANGES,
    HELLO_S,
    SEAT,
    UPLINK_RANGE,
)


def _ospf_ports(network, router):
    return [(segment, port) for segment, port in network.ports_of(router.name) if port.ospf]


def _areas(network, router):
    return sorted({router.area} | {segment.area for segment, _ in _ospf_ports(network, router)})


def _area_type(network, area):
    return network.area_type if area == network.area else "normal"


def _network_type(segment):
    if segment.multipoint:
        return "point-to-multipoint"
    return "broadcast" if segment.broadcast else "point-to-point"


def qospf_configuration(network, router, *, knows_mark_mask):
    lines = [
        f'router_id = "{router.address}"',
        f'hostname = "{router.name}"',
        *[f"area = {network.area}", f'area_type = "{network.area_type}"'] * bool(network.area),
        'control_socket = "control.sock"',
        'state_dir = "state"',
        *["ipv6 = true", f"ipv4 = {str('ipv4-idle' in network.features).lower()}"]
        * network.is_ipv6,
    ]
    if router.mark_mask and knows_mark_mask:
        lines.append(f'mark_mask = "{router.mark_mask}"')
    lines += ["[timers]", f"hello = {HELLO_S}", f"dead = {DEAD_S}", "retransmit = 2"]
    for name, algorithm in network.algorithms.items():
        lines += [
            "[[class]]",
            f'name = "{name}"',
            f"dscp = [{network.on_the_wire(CLASSES[name])}]",
            f'algorithm = "{algorithm}"',
            *['min_bandwidth = "400mbit"']
            * (name == "af41" and "min-bandwidth" in network.features),
        ]
    if router.virtual_link:
        area, far = router.virtual_link
        lines += ["[[area]]", f"id = {area}", f'virtual_links = ["{far}"]']
    lines += ["[[interface]]", 'name = "lo"']
    for segment, port in _ospf_ports(network, router):
        lines += [
            "[[interface]]",
            f'name = "{segment.name}"',
            f"area = {segment.area}",
            f'network = "{_network_type(segment)}"',
            f"passive = {str(segment.passive).lower()}",
            f"cost = {port.cost}",
            f'bandwidth = "{segment.bandwidth}"',
        ]
    scopes = {
        "static": f"prefixes = {list(EXTERNAL_RANGES)}",
        "connected": f"prefixes = {[UPLINK_RANGE]}",
        "default": f"always = {str(router.always).lower()}",
    }
    for source, metric in router.announces.items():
        for name in ("static", "kernel") if source == "static" else (source,):
            lines += ["[[external]]", f'source = "{name}"', network.spelt(scopes[source])]
            lines += [f"metric = {metric.value}", f"metric_type = {metric.type}"]
    return lines


def staticd_route(network, route):
    router = network.routers[route.router]
    distance = static_distance(router, route) if router.kind == SEAT else 1
    way = network.spelt(f"{route.prefix} {route.gateway} {route.interface} {distance}")
    return f"{'ipv6' if network.is_ipv6 else 'ip'} route {way}"


def ospfd_configuration(network, router):
    lines = [
        f"ip prefix-list uplinks permit {UPLINK_RANGE} le 32",
        "route-map uplinks permit 10",
        " match ip address prefix-list uplinks",
        "exit",
        "interface lo",
        f" ip ospf area {router.area}",
        "exit",
    ]
    for segment, port in _ospf_ports(network, router):
        lines += [
            f"interface {segment.name}",
            f" ip ospf network {_network_type(segment)}",
            f" ip ospf cost {port.cost}",
            f" ip ospf hello-interval {HELLO_S}",
            f" ip ospf dead-interval {DEAD_S}",
            " ip ospf retransmit-interval 2",
            *[" ip ospf passive"] * segment.passive,
            f" ip ospf area {segment.area}",
            "exit",
        ]
    lines += [
        "router ospf",
        f" ospf router-id {router.address}",
        " capability opaque",
        *[" graceful-restart helper enable"] * ("frr-helps" in network.features),
        " timers throttle spf 0 20 200",
        " timers throttle lsa all 0",
        " timers lsa min-arrival 0",
    ]
    for area in _areas(network, router):
        if (area_type := _area_type(network, area)) != "normal":
            lines.append(f" area {area} {area_type}")
    if router.virtual_link:
        area, far = router.virtual_link
        timers = f"hello-interval {HELLO_S} retransmit-interval 2 dead-interval {DEAD_S}"
        lines.append(f" area {area} virtual-link {far} {timers}")
    return [*lines, *_redistribution(router)]


def _redistribution(router):
    commands = {
        "static": "redistribute static",
        "connected": "redistribute connected route-map uplinks",
        "default": "default-information originate" + " always" * router.always,
    }
    for source, metric in router.announces.items():
        yield f" {commands[source]} metric {metric.value} metric-type {metric.type}"


def ospf6d_configuration(network, router):
    # The process comes first: ospf6d starts an interface as soon as it has an area.
    lines = [
        f"ipv6 prefix-list uplinks permit {network.spelt(UPLINK_RANGE)} le 128",
        "route-map uplinks permit 10",
        " match ipv6 address prefix-list uplinks",
        "exit",
        "router ospf6",
        f" ospf6 router-id {router.address}",
        *[" graceful-restart helper enable"] * ("frr-helps" in network.features),
        " timers throttle spf 0 20 200",
        " timers lsa min-arrival 0",
    ]
    for area in _areas(network, router):
        if (area_type := _area_type(network, area)) != "normal":
            lines.append(f" area 0.0.0.{area} {area_type}")
    lines += [*_redistribution(router), "exit"]
    lines += ["interface lo", f" ipv6 ospf6 area 0.0.0.{router.area}", "exit"]
    for segment, port in _ospf_ports(network, router):
        options = [f"network {_network_type(segment)}", f"cost {port.cost}"]
        options += [f"hello-interval {HELLO_S}", f"dead-interval {DEAD_S}", "retransmit-interval 2"]
        options += [*["passive"] * segment.passive, f"area 0.0.0.{segment.area}"]
        lines += [f"interface {segment.name}", *(f" ipv6 ospf6 {e}" for e in options), "exit"]
    return lines


def _bird_area(network, router, area):
    lines = [f"area {area} {{"]
    if (area_type := _area_type(network, area)) != "normal":
        lines += [f"{area_type}; summary yes;", *["default nssa yes;"] * (area_type == "nssa")]
    if area == router.area:
        lines.append('interface "lo" { stub yes; };')
    for segment, port in _ospf_ports(network, router):
        if segment.area == area:
            kind = "broadcast" if segment.broadcast else "ptp"
            lines.append(
                f'interface "{segment.name}" {{ type {kind}; '
                f"cost {port.cost}; hello {HELLO_S}; dead {DEAD_S}; wait {DEAD_S}; retransmit 2; "
                f"stub {'yes' if segment.passive else 'no'}; }};"
            )
    return [*lines, "};"]


def bird_configuration(network, router):
    default = network.spelt(DEFAULT)
    exports = [
        f"if source = RTS_STATIC && net {'=' if source == 'default' else '!='} {default} "
        f"then {{ ospf_metric{metric.type} = {metric.value}; accept; }}"
        for source, metric in router.announces.items()
    ]
    routes = [route for route in network.routes if route.router == router.name]
    return [
        "log stderr { warning, error, fatal, bug };",
        f"router id {router.address};",
        "protocol device {}",
        f"protocol kernel {{ {network.family} {{ export all; }}; merge paths yes; }}",
        f"protocol static {{ {network.family}; check link yes;",
        *(network.spelt(f"route {route.prefix} via {route.gateway};") for route in routes),
        "}",
        f"protocol ospf v{3 if network.is_ipv6 else 2} {{",
        f"{network.family} {{ import all; export filter {{ {' '.join(exports)} reject; }}; }};",
        "merge external yes;",
        *(line for area in _areas(network, router) for line in _bird_area(network, router, area)),
        "}",
    ]
