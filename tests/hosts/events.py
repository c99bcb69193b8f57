"""The failures and changes that are applied to a running network.

Each kind of event changes the description and returns an `Event`, or None if it does not fit.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from tests.hosts.externals import SHARED, WIDE
from tests.hosts.network import BIRD
from tests.hosts.policies import LATE_POLICIES, firewall_command, pick_host
from tests.hosts.scenario import SERVICE


class Event(NamedTuple):
    text: str
    apply: Callable  # called with each twin
    routers: tuple[str, ...] = ()  # the routers whose LSAs the event changes
    damaged: str | None = None  # a seat that must repair its steering


def _stays_connected(network, unplugged):
    """Whether the seats' area stays connected without this port. It must, because the test
    recognises a converged network by its delivering packets."""
    names = {router.name for router in network.home_routers()}
    groups = [
        {name for name in segment.speakers() if segment.port(name) is not unplugged}
        for segment in network.segments
        if segment.area == network.area and not (segment.tunnel and segment.tunnel.routed)
    ]
    reached = {min(names)}
    for _ in names:
        reached = reached.union(*(group for group in groups if group & reached))
    return reached == names


def _set_carrier(segment, ports, plugged):
    for port in ports:
        port.plugged = plugged
    names = [port.node for port in ports]
    return Event(
        f"carrier {'returns' if plugged else 'is lost'} on {segment.name} at {' and '.join(names)}",
        lambda twin: twin.set_carrier(segment, names, plugged),
        tuple(port.node for port in segment.ports),
    )


def _lose_carrier(network, random, fits):
    choices = [
        (segment, port)
        for segment in network.segments
        if fits(segment) and not segment.tunnel and all(port.plugged for port in segment.ports)
        for port in segment.ports
        if port.node in network.routers and _stays_connected(network, port)
    ]
    if not choices:
        return None
    segment, port = random.choice(choices)
    # Through a switch, the far end learns of the failure only from the dead timer.
    both = not segment.broadcast and random.random() < 0.7
    return _set_carrier(segment, segment.ports if both else [port], False)


def _link_loss(network, random):
    return _lose_carrier(
        network, random, lambda each: each.role == "transit" and each.area == network.area
    )


def _border_loss(network, random):
    if any(router.virtual_link for router in network.routers.values()):
        return None
    return _lose_carrier(network, random, lambda each: each.area not in (None, network.area))


def _gateway_loss(network, random):
    return _lose_carrier(network, random, lambda each: each.role == "stub" and len(each.ports) > 2)


def _uplink_loss(network, random):
    used = {route.interface for route in network.routes}
    return _lose_carrier(network, random, lambda each: each.role == "uplink" and each.name in used)


def _carrier_return(network, random):
    broken = [each for each in network.segments if not all(port.plugged for port in each.ports)]
    if not broken:
        return None
    segment = random.choice(broken)
    return _set_carrier(segment, [port for port in segment.ports if not port.plugged], True)


def _firewall_reload(network, random):
    seat = random.choice(network.seats())
    command = firewall_command(seat, flush=True)
    return Event(
        f"{seat.name} reloads its firewall",
        lambda twin: twin.run(seat.name, command),
        damaged=seat.name,
    )


def _new_policy(network, random):
    host, seat = pick_host(network, random)
    name = random.choice(sorted(LATE_POLICIES))
    script = "; ".join(LATE_POLICIES[name](network, random, host, seat))
    return Event(f"{seat.name} runs: {script}", lambda twin: twin.run(seat.name, script))


def _readdressable(network):
    """The links whose addresses may change: those that the host's own routes do not use, as
    removing an address would remove those routes too."""
    used = " ".join(
        [command for _, command in network.commands] + [each.interface for each in network.routes]
    ).split()
    return [
        segment
        for segment in network.segments
        if segment.role == "transit" and segment.name not in used
        if all(port.plugged and port.length < 32 for port in segment.ports)
        if any(network.is_seat(port.node) for port in segment.ports)
    ]


def _address_flap(network, random):
    choices = [
        (segment, port)
        for segment in _readdressable(network)
        for port in segment.ports
        if network.is_seat(port.node)
    ]
    if not choices:
        return None
    segment, port = random.choice([each for each in choices if each[1].second_address] or choices)
    address = f"{port.ip_address} dev {segment.name}"
    # The pause is part of the event: the daemon is to see the interface without its address.
    script = f"ip address del {address}; sleep 0.3; ip address add {address}"
    return Event(
        f"{port.node} removes {address}, and adds it again",
        lambda twin: twin.tamper(port.node, script),
        tuple(each.node for each in segment.ports),
    )


def _renumbering(network, random):
    if not (segments := _readdressable(network)):
        return None
    segment, scripts = random.choice(segments), {}
    for port in segment.ports:
        old = port.ip_address
        first, second, third, last = port.address.split(".")
        port.address = f"{first}.{second}.{int(third) + 40}.{last}"
        scripts[port.node] = (
            f"ip address del {old} dev {segment.name}\n"
            f"ip address add {port.ip_address} dev {segment.name}"
        )

    def apply(twin):
        for node, script in scripts.items():
            twin.run(node, script)

    return Event(f"{segment.name} is renumbered", apply, tuple(scripts))


def _service_move(network, random):
    routers = list(network.routers.values())
    (old,) = [router for router in routers if SERVICE in router.extra_addresses]
    new = random.choice([router for router in routers + network.seats() if router is not old])
    old.extra_addresses.remove(SERVICE)
    new.extra_addresses.append(SERVICE)

    def apply(twin):
        twin.run(old.name, f"ip address del {SERVICE}/32 dev lo")
        twin.run(new.name, f"ip address add {SERVICE}/32 dev lo")

    text = f"{SERVICE} moves from {old.name} to {new.name}"
    return Event(text, apply, (old.name, new.name))


def _change_routes(network, text, gone, new=None):
    network.routes.remove(gone)
    network.routes += [new] if new else []

    def apply(twin):
        twin.set_route(gone, present=False)
        if new:
            twin.set_route(new, present=True)

    return Event(text, apply, (gone.router, (new or gone).router))


def _prefix_move(network, random):
    routes = [route for route in network.routes if route.prefix == SHARED]
    standbys = [
        (segment.ports[0].node)
        for segment in network.segments
        if segment.role == "uplink" and segment.ports[0].plugged
        if "static" in network.routers[segment.ports[0].node].announces
        if all(route.router != segment.ports[0].node for route in routes)
    ]
    if not routes or not standbys:
        return None
    gone = random.choice(routes)
    new = replace(network.route_out(random.choice(standbys), SHARED), protocol=gone.protocol)
    return _change_routes(network, f"{SHARED} moves from {gone.router} to {new.router}", gone, new)


def _withdrawal(network, random):
    if not network.routes:
        return None
    gone = random.choice([each for each in network.routes if each.prefix == WIDE] or network.routes)
    return _change_routes(network, f"{gone.router} loses its route to {gone.prefix}", gone)


def _hardening(network, random):
    seat = random.choice(network.seats())
    return Event(
        f"{seat.name} sets rp_filter to 1 on every interface",
        lambda twin: twin.set_strict_rp_filter(seat.name),
        damaged=seat.name,
    )


def _tampering(network, random):
    """What a careless script does to the things that qospf has set."""
    seat = random.choice(network.seats())
    links = [each for each, _ in network.ports_of(seat.name) if each.role == "transit"]
    link, settings = random.choice(links).name, "/proc/sys/net/ipv4/conf"
    forwarder = "all" if network.is_ipv6 else link  # In IPv6 only that setting stops forwarding.
    script = random.choice(
        (
            f"echo 0 > {settings}/{forwarder}/forwarding",
            f"tc qdisc del dev {link} root",
            "ip -4 route flush table all protocol 89",
            "ip -4 rule flush protocol 89",
        )
    )
    return Event(
        f"{seat.name} runs: {script}",
        lambda twin: twin.tamper(seat.name, script),
        damaged=seat.name,
    )


def _restart(network, random):
    seat = random.choice(network.seats())
    return Event(
        f"{seat.name} restarts gracefully",
        lambda twin: twin.daemons[seat.name].restart(),
        tuple(port.node for each, _ in network.ports_of(seat.name) for port in each.ports),
    )


EVENT_KINDS = {
    "link-loss": (_link_loss, 2),
    "border-loss": (_border_loss, 4),
    "gateway-loss": (_gateway_loss, 3),
    "uplink-loss": (_uplink_loss, 2),
    "carrier-return": (_carrier_return, 3),
    "firewall-reload": (_firewall_reload, 3),
    "new-policy": (_new_policy, 1),
    "address-flap": (_address_flap, 1.5),
    "renumbering": (_renumbering, 1),
    "service-move": (_service_move, 1.5),
    "prefix-move": (_prefix_move, 2),
    "withdrawal": (_withdrawal, 2),
    "tampering": (_tampering, 2),
    "hardening": (_hardening, 1),
    "restart": (_restart, 3),
}


def events_of(network, count):
    """Yields a seed's events one at a time, since making each changes the network's description."""
    random = network.random("events")
    kinds = [kind for name, kind in EVENT_KINDS.items() if name not in network.without]
    if not kinds:
        return
    makers, weights = zip(*kinds, strict=True)
    # In batches of one size, so that a longer run begins with the events of a shorter one.
    drawn = (make for _ in range(count) for make in random.choices(makers, weights, k=100))
    events = (make(network, random) for make in drawn)
    for _, event in zip(range(count), filter(None, events), strict=False):
        yield event


def involves_bird(network, event):
    return any(
        name in network.routers and network.routers[name].kind == BIRD for name in event.routers
    )
