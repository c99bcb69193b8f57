"""What an administrator has set up on a seat: policy rules, marks, a firewall, NAT and a VPN.

Each policy's function changes the network's description, and returns commands for the seat to run.
"""

from tests.hosts.network import OUTSIDE, Policy

_CHAINS = {
    "marks": "filter hook prerouting priority mangle",
    "forwarded": "filter hook forward priority filter",
    "translated": "nat hook postrouting priority srcnat",
}
_WG_QUICK = 51820


def firewall_command(router, *, flush=False):
    """The command that loads the router's firewall. With `flush` it first removes every program's
    tables, as /etc/nftables.conf does."""
    lines = ["flush ruleset"] * flush + ["add table ip owner", "flush table ip owner"]
    for chain, hook in _CHAINS.items():
        if rules := [rule for rule in router.firewall if rule.startswith(chain)]:
            lines.append(f"add chain ip owner {chain} {{ type {hook}; }}")
            lines += [f"add rule ip owner {rule}" for rule in rules]
    return f"nft '{'; '.join(lines)}'"


def _govern(network, random, host, interface, spared=()):
    """Picks up to three destinations that have no policy yet, and records this policy for them."""
    taken = {policy.destination for policy in network.policies if policy.host == host.name}
    taken |= {host.address, network.routers[host.gateway].address, *spared}
    free = [target for target in network.targets if target not in taken]
    destinations = random.sample(free, min(len(free), 3))
    network.policies += [Policy(host.name, each, interface) for each in destinations]
    return destinations


def _priority(random):
    return random.choice(("", "", "priority 100", "priority 30000"))


def _table_via(network, segment, gateway):
    table = 100 + len(network.policies)
    return table, f"ip route add default via {gateway} dev {segment.name} table {table}"


def _source_rules(network, random, host, action, interface):
    priority = _priority(random)
    return [
        f"ip rule add from {host.address} to {destination} {priority} {action}"
        for destination in _govern(network, random, host, interface)
    ]


def _prohibit(network, random, host, router):
    return _source_rules(network, random, host, "prohibit", None)


def _source_routing(network, random, host, router):
    uplink = network.uplink(router.name)
    table, route = _table_via(network, uplink, uplink.port(OUTSIDE).address)
    return [route, *_source_rules(network, random, host, f"lookup {table}", uplink.name)]


def _source_specific(network, random, host, router):
    """Not to a router: such a route hides the prefix's ordinary routes from all other sources."""
    uplink, routers = network.uplink(router.name), {e.address for e in network.routers.values()}
    routes = [
        f"ip route add {destination} from {host.address} via {uplink.port(OUTSIDE).address}"
        for destination in _govern(network, random, host, uplink.name, routers)
    ]
    # The FRR twin has this on every link, and qospf sets it only while it announces routes there.
    return [f"echo 1 >/proc/sys/net/ipv6/conf/{uplink.name}/ignore_routes_with_linkdown", *routes]


def _neighbors(network, router):
    return [
        (segment, other)
        for segment, port in network.ports_of(router.name)
        if segment.role == "transit" and port.length < 32 and not segment.tunnel
        for other in segment.ports
        if other is not port
    ]


def _table_to_neighbor(network, random, host, router):
    if not (neighbors := _neighbors(network, router)):
        return []
    segment, neighbor = random.choice(neighbors)
    table, route = _table_via(network, segment, neighbor.address)
    return [route, *_source_rules(network, random, host, f"lookup {table}", segment.name)]


def _static_to_neighbor(network, random, host, router):
    if not (neighbors := _neighbors(network, router)):
        return []
    segment, neighbor = random.choice(neighbors)
    far = [each for each in network.hosts.values() if not each.lan.port(router.name)]
    return [
        f"ip route add {each.address} via {neighbor.address} dev {segment.name}" for each in far
    ]


def _stopped_in_transit(network, random, host, router):
    """Blocks traffic on another seat, which a class may cross even if best effort does not."""
    others = [seat for seat in network.seats() if seat is not router]
    for seat in random.sample(others, min(1, len(others))):
        for far in (each for each in network.hosts.values() if not each.lan.port(seat.name)):
            rule = f"ip rule add from {host.address} to {far.address} prohibit"
            if far is not host:
                command = random.choice((rule, f"ip route add blackhole {far.address}"))
                network.commands.append((seat.name, command))
    return []


def _unmasked_fwmark(network, random, host, router):
    uplink, mark = network.uplink(router.name), len(network.policies) + 1
    table, route = _table_via(network, uplink, uplink.port(OUTSIDE).address)
    router.firewall += [
        f"marks ip saddr {host.address} ip daddr {destination} meta mark set meta mark | {mark}"
        for destination in _govern(network, random, host, uplink.name)
    ]
    return [
        route,
        f"ip rule add fwmark {mark} priority 100 lookup {table}",
        firewall_command(router),
    ]


def _filter(network, random, host, router):
    router.firewall += [
        f"forwarded ip saddr {host.address} ip daddr {destination} drop"
        for destination in _govern(network, random, host, None)
    ]
    return [firewall_command(router)]


def _masquerade(network, random, host, router):
    router.firewall.append(f"translated ip saddr {host.address} masquerade")
    return [firewall_command(router)]


def _bit_24(network, random, host, router):
    router.mark_mask = "0x00ff0000"
    router.firewall += [
        f"marks ip saddr {host.address} meta mark set meta mark | 0x1000000",
        f"forwarded ip saddr {host.address} meta mark & 0x1000000 == 0 drop",
    ]
    return [firewall_command(router)]


def _wg_quick(network, random, host, router):
    """The rules of wg-quick, with the uplink standing in for the tunnel. Traffic that matches only
    a default route goes there."""
    uplink = network.uplink(router.name)
    return [
        f"ip route add default via {uplink.port(OUTSIDE).address} table {_WG_QUICK}",
        f"ip rule add not fwmark {_WG_QUICK} table {_WG_QUICK}",
        "ip rule add table main suppress_prefixlength 0",
        "echo 1 > /proc/sys/net/ipv4/conf/all/src_valid_mark",
    ]


def _strict_rp_filter(network, random, host, router):
    commands = []
    if random.random() < 0.5:
        commands.append("echo 1 > /proc/sys/net/ipv4/conf/all/src_valid_mark")
    for seat in network.seats():
        seat.strict_rp_filter = True
    return commands


# These policies need no new link or setting, so they can also be added while the daemons run.
LATE_POLICIES = {"prohibit": _prohibit, "filter": _filter}


def pick_host(network, random):
    """A host and its gateway, which all its packets cross whatever their class."""
    host = random.choice([each for each in network.hosts.values() if network.is_seat(each.gateway)])
    return host, network.routers[host.gateway]


def add_policies(network):
    for feature, chance, add in (
        # First, since the rules that follow must come before its lookup of the main table.
        ("wg-quick", 0.12, _wg_quick),
        ("prohibit", 0.15, _prohibit),
        ("source-routing", 0.15, _source_routing),
        ("source-specific", 0.12, _source_specific),
        ("table-to-neighbor", 0.1, _table_to_neighbor),
        ("static-to-neighbor", 0.1, _static_to_neighbor),
        ("stopped-in-transit", 0.15, _stopped_in_transit),
        ("unmasked-fwmark", 0.15, _unmasked_fwmark),
        ("filter", 0.15, _filter),
        ("masquerade", 0.25, _masquerade),
        ("bit-24", 0.12, _bit_24),
        ("strict-rp-filter", 0.3, _strict_rp_filter),
    ):
        if network.draws(feature, chance):
            random = network.random(feature)
            host, router = pick_host(network, random)
            commands = add(network, random, host, router)
            network.commands += [(router.name, each) for each in commands]
