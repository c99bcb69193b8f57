"""Checks on networks of `Router`s on virtual time."""

from copy import copy

from msgspec.structs import replace

from qospf.lsdb.database import Database
from qospf.protocol.ospf.area import Area
from qospf.protocol.output import Datagram
from qospf.protocol.routing.computation import Routing
from qospf.sim.network import LOOPBACK_INDEX, VirtualNetwork, link_index
from qospf.topology.routes import compute_routes
from qospf.wire.address import IPV4, Prefix, family_of
from qospf.wire.ip import ALL_SPF_ROUTERS, ALL_SPF_ROUTERS_V3
from qospf.wire.lsa import OPTION_EXTERNAL
from qospf.wire.lsa_kinds import scope_of
from qospf.wire.packets import Description, Update, decode_packet, encode_packet
from qospf.wire.v3 import packets as v3
from tests.support.families import current_family
from tests.support.topologies import topology

PAIR = "{nodes: {a: , b: }, links: [{endpoints: [a, b], bandwidth: 10mbit}]}"
CHAIN = "{nodes: {a: , b: , c: }, links: [{endpoints: [a, b]}, {endpoints: [b, c]}]}"
LAN = "{nodes: {a: , b: , c: , d: }, links: [{endpoints: [a, b, c, d]}]}"


def settled_network(description, **options):
    network = VirtualNetwork(topology(description), **options)
    network.run(15)
    assert all(router.settled for router in network.routers.values())
    return network


def restart(network, name, **changes):
    network.start(name, replace(network.routers[name].settings, **changes))


def reload(network, name, **changes):
    router = network.command(name)
    router.reconfigure(
        replace(router.settings, **changes).for_family(network.family),
        network.links_of(name),
        network.now,
    )


def reload_interfaces(network, name, /, **changes):
    interfaces = network.routers[name].settings.interfaces
    reload(network, name, interfaces=tuple(replace(each, **changes) for each in interfaces))


def adjacency_losses(network, since=0):
    return [e.text for when, _, e in network.events if when > since and "Full ->" in e.text]


def restart_with_interfaces(network, name, **changes):
    interfaces = network.routers[name].settings.interfaces
    restart(network, name, interfaces=tuple(replace(each, **changes) for each in interfaces))


def install(area, entry):
    """Puts an LSA into the area's database or the AS's, and floods nothing."""
    area.by_scope.get(scope_of(entry.key.type), area.database).install(entry)


def area_of(router):
    (area,) = router.ospf.areas.values()
    return area


def lsas(router):
    return [entry for each in router.ospf.databases for entry in each]


def database(network, name):
    entries = lsas(network.routers[name])
    return {
        e.key: (e.lsa.header.sequence, e.lsa.header.checksum) for e in entries if not e.withdrawn
    }


def states(network, name):
    return [neighbor.state.label for neighbor in network.routers[name].ospf.neighbors()]


def interface(network, name, link=0):
    return network.routers[name].ospf.interfaces[LOOPBACK_INDEX + 1 + link]


def loopback(network, name):
    return Prefix.host(network.addressing.loopback(name, network.family))


def warnings(network, name):
    return [event.text for _, who, event in network.events if who == name and event.warning]


def owner_of(network, hop):
    ports = network.addressing.links[hop.link_index - LOOPBACK_INDEX - 1]
    (name,) = (
        port.node
        for port in ports
        for address in network.addressing.link_addresses(port, network.family)
        if address.local == hop.gateway
    )
    return name


def hop_names(network, next_hops):
    return sorted({owner_of(network, hop) for hop in next_hops})


def routes_held(network, class_name=None):
    held = {name: {} for name in network.routers}
    for name, router in network.routers.items():
        table = router.routing.table
        routes = {prefix: route.next_hops for prefix, route in table.best_effort.items()}
        if class_name:
            routes = next((each.routes for each in table.classes if each.name == class_name), {})
        for destination in held:
            if next_hops := routes.get(loopback(network, destination)):
                held[destination][name] = hop_names(network, next_hops)
    return held


def routes_expected(network, algorithm):
    routes = compute_routes(
        network.addressing.topology, algorithm, failed_links=network.failed_links
    )
    return {
        to: {node: sorted(hops) for node, hops in table.items()} for to, table in routes.items()
    }


def has_converged(network):
    if not all(router.settled for router in network.routers.values()):
        return False
    expected = routes_expected(network, "ospf")
    databases = {name: database(network, name) for name in network.routers}
    return (
        all(databases[name] == databases[other] for name in expected for other in expected[name])
        and routes_held(network) == expected
        and routes_held(network, "premium") == routes_expected(network, "ebsp")
    )


def routing_afresh(router, entries):
    """The routing state that the router would compute from scratch, given these LSAs in order."""
    ospf = copy(router.ospf)
    ospf.as_database = Database(ospf.family)
    ospf.areas = {n: Area(n, area.type, ospf.as_database) for n, area in ospf.areas.items()}
    ospf.interfaces = {index: copy(each) for index, each in ospf.interfaces.items()}
    for interface in ospf.interfaces.values():
        interface.area = ospf.areas[interface.area.id]
    for number, area in router.ospf.areas.items():
        own = {id(entry) for database in area.databases for entry in database}
        for entry in entries:
            if id(entry) in own:
                install(ospf.areas[number], entry)
    routing = Routing(ospf)
    routing.leave_to_host(router.routing.left_to_host)
    while not routing.settled:
        routing.step()
    return routing


def assert_tables_as_if_fresh(network):
    """A router updates its tables incrementally. They must equal those computed from scratch."""
    for router in network.routers.values():
        kept, afresh = router.routing, routing_afresh(router, lsas(router))
        graphs = ([area.graph for area in each.snapshot.areas.values()] for each in (kept, afresh))
        assert (next(graphs), kept.table) == (next(graphs), afresh.table), "a table has drifted"


def send_as(network, sender, receiver, message):
    """Delivers a message, or raw bytes, as though `sender` had sent it on their link."""
    port = next(
        port
        for port in network.addressing.ports[sender]
        if receiver in network.addressing.topology.links[port.link].nodes
    )
    router_id = network.addressing.router_ids[sender]
    area = network.addressing.topology.area_of(network.addressing.topology.links[port.link])
    ends = port.speaks_from(network.family), all_spf_routers()
    payload = (
        message if isinstance(message, bytes) else packet_bytes(router_id, area, message, ends)
    )
    network.inject(receiver, Datagram(link_index(port), *ends, payload))


def all_spf_routers():
    return ALL_SPF_ROUTERS if current_family() is IPV4 else ALL_SPF_ROUTERS_V3


def packet_bytes(router_id, area, message, ends):
    if current_family() is IPV4:
        return encode_packet(router_id, area, message)
    return v3.encode_packet(router_id, area, message, ends)


def packet_in(datagram):
    if family_of(datagram.source) is IPV4:
        return decode_packet(datagram.payload)
    return v3.decode_packet(datagram.payload, (datagram.source, datagram.destination))


def flood_as(network, sender, receiver, *flooded):
    send_as(network, sender, receiver, Update(flooded))
    network.run(0.5)


def record_messages(network):
    """A list that fills with (time, sender, message) for each OSPF packet."""
    seen, earlier = [], network.tap

    def tap(name, datagram):
        if not datagram.signalling and not datagram.bfd:
            seen.append((network.now, name, packet_in(datagram).message))
        return earlier(name, datagram)

    network.tap = tap
    return seen


def deny_opaque(network):
    """Makes every router seem not opaque-capable to its neighbours."""

    def tap(_name, datagram):
        if datagram.signalling or not isinstance(
            (packet := decode_packet(datagram.payload)).message, Description
        ):
            return datagram
        message = replace(packet.message, options=OPTION_EXTERNAL)
        return replace(datagram, payload=encode_packet(packet.router_id, 0, message))

    network.tap = tap
