"""Reservations among `Router`s on virtual time."""

from collections import Counter

from qospf.protocol.flows.requests import Request
from qospf.wire.signalling import Flow, Service, decode_signal

MBIT = 10**6


def request(network, destination, mbit, port=1, algorithm="pp", source=None, **service):
    flow = Flow(network.addressing.address_of(destination), 17, port, source)
    return Request(flow, Service(int(mbit * MBIT), 1500, 1500, **service), algorithm)


def ask(network, name, *arguments, **options):
    """Starts a reservation, and returns its number."""
    return network.command(name).flows.ingress.reserve(request(network, *arguments, **options))


def outcome_of(network, name, number):
    heard = {}
    flows = network.routers[name].flows
    assert network.run_until(
        lambda: heard.update({o.number: o for o in flows.take_outcomes()}) or number in heard,
        30,
        0.01,
    )
    return heard[number]


def reserve(network, name, *arguments, **options):
    """The path as text, or the refusal."""
    number = ask(network, name, *arguments, **options)
    return outcome_of(network, name, number).refusal or path_of(network, name, number)


def path_of(network, name, number):
    flows = network.routers[name].flows
    path = flows.ingress.reservations[number].path
    return path and " ".join(flows.courier.names(path.route))


def pinned_path(network, name, number):
    """Where its packets would go, by the pins that the routers have given their drivers."""
    flow, entry, names = (
        network.routers[name].flows.ingress.reservations[number].request.flow,
        None,
        [name],
    )
    owners = {port.address: port.node for ports in network.addressing.links for port in ports}
    while (pin := network.pins[names[-1]].get((flow, entry))) and pin.next_hop and len(names) < 50:
        names.append(owners[pin.next_hop.gateway])
        entry = pin.link_index
    return " ".join(names)


def assert_not_overbooked(network):
    """From the pins alone, and so not by the ledger's own sums."""
    for name, router in network.routers.items():
        booked = Counter()
        for (link, _), rate_bps in {
            (pin.link_index, pin.owner): pin.rate_bps for pin in network.pins[name].values()
        }.items():
            booked[link] += rate_bps
        assert all(
            rate_bps <= router.area.interfaces[link].reservable_bps
            for link, rate_bps in booked.items()
        ), name


def leftovers(network):
    found = []
    for name, router in network.routers.items():
        flows = router.flows
        found += [
            (name, each)
            for each in (
                *flows.holds.by_ticket,
                *network.pins[name],
                *flows.transit.egress.gatherings,
            )
        ]
        for interface in router.area.interfaces.values():
            if set(flows.holds.ledger(interface).unreserved_bps()) != {interface.reservable_bps}:
                found.append((name, interface.link.name))
        for entry in router.area.database:
            links = (
                getattr(entry.body, "links", ())
                if entry.key.type == 10 and not entry.withdrawn
                else ()
            )
            found += [
                (name, link) for link in links if set(link.unreserved_bps) != {link.reservable_bps}
            ]
    return found


def tap_signalling(network, keep):
    """`keep(sender, message)` says whether a message gets through."""
    network.tap = lambda name, d: (
        d if not d.signalling or keep(name, decode_signal(d.payload)) else None
    )
