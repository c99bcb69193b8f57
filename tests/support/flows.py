"""Reservations among `Router`s on virtual time."""

import re
from collections import Counter
from functools import partial
from random import Random
from unittest.mock import patch

from msgspec.structs import replace

from qospf.config.flow_request import read_entry, read_modification
from qospf.config.names import parse_prefix
from qospf.daemon.flow_views import own_reservation
from qospf.inputs.section import Section
from qospf.protocol.host import Host
from qospf.protocol.ospf import own_information
from qospf.protocol.reservations.requests import Origin, Refusal, Request, request_for
from qospf.sim.network import Impairment, VirtualNetwork
from qospf.topology.addressing import as_ipv6, in_family
from qospf.wire.address import IPV4, IPV6, Prefix, family_of, parse_address
from qospf.wire.authentication import split_sealed
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE
from qospf.wire.flow import Selector
from qospf.wire.lsa_kinds import LsaKind
from qospf.wire.peering import PEERING_V1, decode_envelope
from qospf.wire.signalling import ROUTED_V1, Flow, Service, decode_signal
from tests.support.topologies import topology
from tests.support.virtual import lsas, owner_of

MBIT = 10**6


def _own(network, address):
    """The address, or in an IPv6 network an IPv4 address's twin."""
    return in_family(address, network.family) if family_of(address) is IPV4 else address


def request(network, destination, mbit, port=1, algorithm="pp", source=None, **service):
    to = Prefix.host(network.addressing.address_of(destination, network.family))
    sender = ANYWHERE if source is None else Prefix.host(_own(network, source))
    source_ports = (port, port) if "back_bps" in service else ALL_PORTS
    flow = Flow.of(Selector(to, sender, 17, (port, port), source_ports))
    return Request(flow, Service(int(mbit * MBIT), 1500, 1500, **service), algorithm)


def ask(network, name, *arguments, **options):
    """Starts a reservation, and returns its number."""
    return network.command(name).signalling.ingress.reserve(request(network, *arguments, **options))


def outcome_of(network, name, number):
    heard = {}
    flows = network.routers[name].signalling
    assert network.run_until(
        lambda: heard.update({o.number: o for o in flows.take_outcomes()}) or number in heard,
        30,
        0.01,
    )
    return heard[number]


def reserve(network, name, *arguments, **options):
    """Reserves a flow, and returns its path as text, or the refusal."""
    number = ask(network, name, *arguments, **options)
    return outcome_of(network, name, number).refusal or path_of(network, name, number)


def path_of(network, name, number):
    flows = network.routers[name].signalling
    path = flows.ingress.reservations[number].path
    return path and " ".join(flows.transport.names(path.route))


def pinned_path(network, name, number):
    """The path of a reservation's packets, by the next hop to which each router pins the flow."""
    flow = network.routers[name].signalling.ingress.reservations[number].request.flow
    entry = None
    names = [name]
    while (pin := network.pins[names[-1]].get((flow, entry))) and pin.next_hop and len(names) < 50:
        names.append(owner_of(network, pin.next_hop))
        entry = pin.link_index
    return " ".join(names)


def assert_not_overbooked(network):
    """Sums the bookings from the pins alone, independently of the ledger's own totals."""
    for name, router in network.routers.items():
        booked = Counter()
        # These flows are on a backup, so they leave by another link and have no queue there.
        detoured = {way for way, own in router.rerouting.flows.backups.items() if own.is_in_use}
        for (link, _), rate_bps in {
            (pin.link_index, pin.owner): pin.rate_bps
            for match, pin in network.pins[name].items()
            if (pin.next_hop, match.flow.destination_prefix) not in detoured
        }.items():
            booked[link] += rate_bps
        assert all(
            rate_bps <= router.ospf.interfaces[link].reservable_bps
            for link, rate_bps in booked.items()
        ), name


def assert_ways_back_match(network):
    """Each reverse reservation has a forward one that is up, and each two-way reservation that is
    up has its reverse."""
    asked, held = Counter(), Counter()
    for router in network.routers.values():
        for each in router.signalling.ingress.reservations.values():
            flow, service = each.request.flow, each.request.service
            if each.path and service.back_bps:
                asked[flow.selector.reversed()] += 1
                back = each.path.way_back
                assert back.problem or back.rate_bps, "the ingress knows nothing of its way back"
            if each.origin is Origin.WAY_BACK:
                held[flow.selector] += 1
    assert held == asked, "a way back has leaked, or is missing"


def leftovers(network):
    found = []
    for name, router in network.routers.items():
        flows = router.signalling
        found += [
            (name, each)
            for each in (
                *flows.admission.by_path,
                *network.pins[name],
                *flows.transit.egress.collector.collections,
                *flows.exits.collector.collections,
                *flows.exits.mappings,
                *flows.segments.by_path,
                *flows.ways_back.held,
                *flows.unqueued_exits.by_path,
            )
        ]
        for interface in router.ospf.interfaces.values():
            if set(flows.admission.ledger(interface).unreserved_bps()) != {
                interface.reservable_bps
            }:
                found.append((name, interface.link.name))
        for entry in lsas(router):
            links = (
                getattr(entry.body, "links", ())
                if entry.kind is LsaKind.TE and not entry.withdrawn
                else ()
            )
            found += [
                (name, link) for link in links if set(link.unreserved_bps) != {link.reservable_bps}
            ]
    return found


def tap_signalling(network, keep):
    """`keep(sender, message)` says whether a message gets through."""
    network.tap = lambda name, d: d if not d.signalling or keep(name, _content(d.payload)) else None


def _content(payload):
    between, payload = payload.startswith(PEERING_V1), payload.removeprefix(ROUTED_V1)
    return decode_envelope(payload).content if between else decode_signal(split_sealed(payload)[1])


def _by_command(router):
    reservations = router.signalling.ingress.reservations.values()
    return [each.number for each in reservations if each.origin is Origin.COMMAND]


def chaos(seed, description, algorithms, steps, *, both_ways=False):
    """Requests, releases, crashes and partitions under loss. Nothing is ever overbooked."""
    random = Random(seed)
    description = description | {"reservations": {"refresh": "3s", "improve": seed % 2 == 0}}
    network = VirtualNetwork(
        topology(description), seed, Impairment(loss=0.05, duplication=0.1, jitter_s=0.03)
    )
    network.run(12)
    names, ports, links = list(network.routers), iter(range(1, 9999)), len(network.addressing.links)
    for _ in range(steps):
        name, dice = random.choice(names), random.random()
        if name not in network.routers:
            network.start(name)
        elif dice < 0.75:
            for _ in range(random.randint(1, 3)):
                options = {"priority": random.randrange(8), "delay_s": random.choice([None, 0.05])}
                if both_ways and random.random() < 0.5:
                    options |= {"source": network.addressing.address_of(name), "back_bps": MBIT}
                ask(
                    network,
                    name,
                    random.choice(names),
                    random.choice([1, 5, 12, 30, 70]),
                    next(ports),
                    random.choice(algorithms),
                    **options,
                )
        elif dice < 0.9 and (own := _by_command(network.routers[name])):
            network.command(name).signalling.ingress.release(random.choice(own))
        elif dice < 0.93:
            network.crash(name)
        elif dice < 0.95:  # a partition
            for port in network.addressing.ports[name]:
                network.set_carrier(port.link, up=False)
        else:
            for link in sorted(network.failed_links) or [random.randrange(links)]:
                network.set_carrier(link, up=link in network.failed_links)
        for _ in range(3):
            network.run(random.expovariate(30))
            assert_not_overbooked(network)
    for link in sorted(network.failed_links):
        network.set_carrier(link, up=True)
    for name in set(names) - network.routers.keys():
        network.start(name)
    return network


def entry_for(network, destination, mbit, **keys):
    """A reservation entry as `qospf reserve` would parse it. Node names may replace addresses.
    In an IPv6 network, IPv4 addresses and prefixes stand for their twins."""
    keys = {"destination": destination, "bandwidth": f"{mbit}mbit"} | keys
    for end in ("destination", "source") if network.family is IPV6 else ():
        if re.fullmatch(r"[0-9./]+", keys.get(end, "")):
            keys[end] = str(as_ipv6(parse_prefix(keys[end])))
    resolve = partial(_address, network)
    return read_entry(Section(keys, ""), resolve, "pp", [network.family])


def _address(network, text):
    is_node = text in network.addressing.topology.nodes
    return network.addressing.address_of(text, network.family) if is_node else parse_address(text)


def ask_for(network, name, destination, mbit, /, **keys):
    """Like `ask`, but takes the keys of `qospf reserve`."""
    router, entry = network.command(name), entry_for(network, destination, mbit, **keys)
    asked = request_for(entry, router.settings.reservations, router.runtime.wall_time_s)
    return router.signalling.ingress.reserve(asked)


def row_of(network, name, number):
    router = network.routers[name]
    return own_reservation(router, router.signalling.ingress.reservations[number], {})


def reserve_for(network, name, /, *arguments, **keys):
    """Reserves a flow, and returns its row of `show reservations`, or the refusal."""
    try:
        number = ask_for(network, name, *arguments, **keys)
    except Refusal as refusal:
        return str(refusal)
    return outcome_of(network, name, number).refusal or row_of(network, name, number)


def start_modifying(network, name, number, **keys):
    ingress = network.command(name).signalling.ingress
    ingress.modify(
        number, read_modification(Section(keys, ""), ingress.reservations[number].request)
    )


def modify(network, name, number, **keys):
    """Modifies a reservation, and returns its row of `show reservations`, or the refusal."""
    start_modifying(network, name, number, **keys)
    return outcome_of(network, name, number).refusal or row_of(network, name, number)


def as_first_release(network, *names):
    """A context manager in which these routers advertise only the first release's capabilities."""
    real, ids = own_information._capability, {network.addressing.router_ids[name] for name in names}

    def capability(instance, area):
        own = real(instance, area)
        return (
            replace(own, wide_flows=False, extended=False, guarded=False)
            if instance.router_id in ids
            else own
        )

    return patch.object(own_information, "_capability", capability)


def make_foreign(network, *names):
    for name in names:
        network.command(name).set_host(Host(steers=False), network.now)
    network.run(8)
