"""Generates the network of a seed, and describes it in text."""

from qospf.wire.address import IPV4, IPV6
from tests.hosts.differences import LEFT_OUT
from tests.hosts.externals import add_bgp_table, add_externals
from tests.hosts.network import Flow, Network
from tests.hosts.policies import add_policies
from tests.hosts.topology import add_topology

SERVICE = "198.19.1.1"  # an address that moves between routers
_FIRST_FLOW_PORT = 5001


def _add_flows(network):
    """Adds flows to every host, the service and a few other targets, from seats with hosts."""
    random = network.random("flows")
    hosts = list(network.hosts.values())
    destinations = [
        SERVICE,
        *(host.address for host in hosts * 2),
        *random.sample(network.targets, 3),
    ]
    for port, destination in enumerate(destinations, _FIRST_FLOW_PORT):
        host = random.choice(
            [
                each
                for each in hosts
                if network.is_seat(each.gateway) and each.address != destination
            ]
        )
        ingress = network.routers[host.gateway]
        source = random.choice((None, None, host.address, host.address, ingress.address))
        network.flows.append(Flow(ingress.name, destination, port, source))


def network_of(seed, without=(), family=None):
    family = family or (IPV6 if seed % 2 else IPV4)
    network = Network(seed, frozenset(without) | LEFT_OUT[family], family)
    add_topology(network)
    network.random("service").choice(network.seats()).extra_addresses.append(SERVICE)
    network.targets.append(SERVICE)
    add_externals(network)
    add_policies(network)
    add_bgp_table(network)
    _add_flows(network)
    return network


def feature_names():
    """The names of all features, found by generating the first 200 seeds."""
    return {feature for seed in range(200) for feature in network_of(seed).features}


def describe(network):
    lines = [f"{network.family.label}; af41 is routed by {network.algorithms['af41']}"]
    for router in network.routers.values():
        announces = "".join(
            f", announces {source} at E{metric.type} {metric.value}"
            for source, metric in router.announces.items()
        )
        addresses = " ".join([router.address, *router.extra_addresses])
        lines.append(f"{router.name}: {addresses}{announces}{' always' * router.always}")
    for segment in network.segments:
        ports = ", ".join(
            f"{port.node} {port.ip_address}"
            + f" cost {port.cost}" * port.ospf
            + " unplugged" * (not port.plugged)
            for port in segment.ports
        )
        ospf = f" area {segment.area} {segment.bandwidth}" * (segment.area is not None)
        lines.append(f"{segment.name}: {segment.role}{' passive' * segment.passive}{ospf}: {ports}")
        lines += [f"  {segment.tunnel}"] * bool(segment.tunnel)
    lines += [f"{node}: {command}" for node, command in network.commands]
    return lines + [str(each) for each in (*network.routes, *network.flows)]
