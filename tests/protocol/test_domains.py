"""Peering, best effort and reservations between domains, on virtual time."""

from dataclasses import replace
from random import Random

import pytest
from msgspec.structs import replace as changed

from qospf.daemon import domain_views, flow_views
from qospf.paths.loose import RESERVING_ALGORITHMS, STRATEGIES
from qospf.protocol.flows.loose import FOREIGN
from qospf.sim.network import LOOPBACK_INDEX, Impairment, VirtualNetwork
from qospf.wire.address import Prefix, parse_address
from qospf.wire.domains import Border, Domain, Offer
from qospf.wire.malformed import Malformed
from qospf.wire.peering import PEERING_V1, Announcement, Greeting, decode_envelope
from qospf.wire.signalling import Flow, Probe, Reserve
from qospf.wire.te import TeLsa
from tests.support.domains import (
    DETOUR,
    INNER_TO_B3,
    NORTH,
    NORTH_PEERING,
    SOUTH,
    THREE,
    interior_secrets,
    leaks,
    random_domains,
)
from tests.support.flows import (
    MBIT,
    ask,
    assert_not_overbooked,
    chaos,
    leftovers,
    outcome_of,
    path_of,
    pinned_path,
    request,
    reserve,
    tap_signalling,
)
from tests.support.topologies import topology
from tests.support.virtual import hop_names, interface, loopback, restart, settled_network, warnings


def three(extra=""):
    return settled_network(THREE + extra)


def forwarded(network, source, destination):
    """Where best effort goes by every ECMP branch: the destination, or None. Fails on a loop."""

    def ends(name, seen):
        assert name not in seen, seen
        if name == destination:
            return {name}
        routes = network.routers[name].routing.table.best_effort
        route = next(
            (routes[p] for p in loopback(network, destination).covering() if p in routes), None
        )
        hops = hop_names(network, route.next_hops) if route else []
        return set().union(*(ends(hop, (*seen, name)) for hop in hops)) or {None}

    return ends(source, ())


def up(network, *arguments, **options):
    number = ask(network, "a1", "c3", *arguments, **options)
    assert outcome_of(network, "a1", number).refusal is None
    return number


def way(network, *arguments, **options):
    return pinned_path(network, "a1", up(network, *arguments, **options))


def session(network, name, link):
    return network.routers[name].flows.peering.session_on(interface(network, name, link))


def restart_border(network, name, **changes):
    domain = network.routers[name].area.settings.domain
    restart(
        network,
        name,
        domain=replace(domain, peers=tuple(replace(p, **changes) for p in domain.peers)),
    )
    network.run(10)


def record_peering(network):
    seen = []

    def tap(name, datagram):
        if network.addressing.topology.is_peering(
            network.addressing.topology.links[datagram.link_index - LOOPBACK_INDEX - 1]
        ):
            seen.append((name, datagram))
        return datagram

    network.tap = tap
    return seen


def test_an_interior_router_learns_the_domains_and_the_peering_links():
    network = three()
    rows = domain_views.domains(network.routers["c3"])
    assert [(row["name"], len(row["path"])) for row in rows] == [("c", 0), ("b", 1), ("a", 2)]
    assert [link["available_bps"] for b in rows[2]["borders"] for link in b["links"]] == [
        15 * MBIT
    ] * 2
    assert not any(border["lengths_km"] for row in rows for border in row["borders"])
    (link,) = [
        entry.body.links[0]
        for entry in network.routers["c3"].area.database
        if isinstance(entry.body, TeLsa) and entry.key.id >> 24 == 6
    ]
    assert (link.remote_domain, link.remote_router) == (64513, network.addressing.router_ids["b3"])
    assert link.link_id is None  # RFC 5392 3.2.1


@pytest.mark.parametrize("seed", range(6))
def test_best_effort_reaches_every_domain_without_a_loop_as_peering_links_fail(seed):
    network = settled_network(random_domains(seed, 5), seed=seed)
    names = list(network.routers)
    assert all(forwarded(network, a, b) == {b} for a in names for b in names)
    peerings = [
        n
        for n, link in enumerate(network.addressing.topology.links)
        if network.addressing.topology.is_peering(link)
    ]
    Random(seed).shuffle(peerings)
    for link in peerings:
        network.set_carrier(link, up=False)
        network.run(8)
        joined = {name: {name[:2]} for name in names}
        for _ in range(5):
            for ports in (
                network.addressing.links[n] for n in peerings if n not in network.failed_links
            ):
                both = joined[ports[0].node] | joined[ports[1].node]
                joined |= {name: both for name in names if name[:2] in both}
        for a in names:
            assert all(
                forwarded(network, a, b) == {b if b[:2] in joined[a] else None} for b in names
            )
    assert all(not router.routing.directory.others for router in network.routers.values())


def test_a_domain_may_refuse_transit():
    network = three("domains: {b: {transit: false}}")
    assert forwarded(network, "a1", "b3") == {"b3"}
    assert forwarded(network, "a1", "c3") == {None}
    assert "no route" in reserve(network, "a1", "c3", 1)
    assert reserve(network, "a1", "inner", 1) == "a b"


def test_a_probe_for_transit_is_refused_by_a_domain_that_has_closed_since():
    network = three()
    tap_signalling(network, lambda _, message: not isinstance(message, Announcement | Greeting))
    for name in ("b1", "b2"):
        peering = network.command(name).flows.peering
        peering.settings = replace(peering.settings, transit=False)
        network.routers[name].area.peering_timer.soon()
    network.run(0.01)
    assert "no transit" in reserve(network, "a1", "c3", 1)
    assert not network.pins["b3"]


def test_beside_bgp_there_are_no_routes_and_reservations_still_work():
    network = three("domains: {a: {routes: false}}")
    assert forwarded(network, "a1", "c3") == {None}
    assert way(network, 5) == NORTH


@pytest.mark.parametrize("algorithm", RESERVING_ALGORITHMS)
def test_each_algorithm_fills_one_peering_link_and_then_the_other(algorithm):
    network = three()
    ways = [way(network, 10, port, algorithm) for port in (1, 2)]
    assert sorted((each[:8], each[-11:]) for each in ways) == [
        (NORTH[:8], NORTH[-11:]),
        (SOUTH[:8], SOUTH[-11:]),
    ]
    assert "peering link" in reserve(network, "a1", "c3", 10, 3, algorithm)
    assert_not_overbooked(network)
    for number in (1, 2):
        network.command("a1").flows.ingress.release(number)
    network.run(0.1)
    assert not any(network.pins.values())
    assert network.run_until(lambda: not leftovers(network), 10)


@pytest.mark.parametrize("algorithm", STRATEGIES)
def test_micro_probes_fan_out_only_where_the_algorithm_says(algorithm):
    network, counts = three(), set()

    def count(name, message):
        if isinstance(message, Probe):
            counts.add((name, message.count))
        return True

    tap_signalling(network, count)
    up(network, 1, algorithm=algorithm)
    strategy = STRATEGIES[algorithm]
    assert (("a2", 2) in counts) == strategy.probes
    assert (("b1", 2) in counts) == (strategy.inside == "pp")


def test_a_domain_may_use_its_own_algorithm_inside():
    network, counts = three("domains: {b: {algorithm: min-hop}}"), set()
    tap_signalling(network, lambda name, m: counts.add((name, getattr(m, "count", 0))) or True)
    up(network, 1)
    assert ("b1", 1) in counts
    assert ("b1", 2) not in counts


@pytest.mark.parametrize(
    ("algorithm", "publish", "expected"),
    [("g-sp", True, SOUTH), ("g-pp-sp", True, SOUTH), ("g-sp", False, NORTH), ("geo", True, NORTH)],
)
def test_real_lengths_count_only_where_they_are_published(algorithm, publish, expected):
    long_way = THREE.replace("endpoints: [b1, inner]", "endpoints: [b1, inner], delay: 30ms")
    network = settled_network(long_way + f"domains: {{b: {{publish_lengths: {publish}}}}}")
    assert way(network, 1, algorithm=algorithm) == expected


def test_a_delay_bound_holds_from_end_to_end():
    network = three()
    number = up(network, 0.1, delay_s=0.04)
    row = flow_views.own_reservation(
        network.routers["a1"], network.routers["a1"].flows.ingress.reservations[number], {}
    )
    # Seven hops: six of 100 Mbit/s measured at 1 ms or less, and a peering link of 20 Mbit/s.
    fixed_s = 12000 * (6 / 100e6 + 1 / 20e6) + 5 * 0.001
    assert row["reserve_bps"] == pytest.approx(8 * 12000 / (0.04 - fixed_s), rel=0.001)
    assert row["delay_bound_s"] == pytest.approx(0.04)
    assert {pin.rate_bps for pins in network.pins.values() for pin in pins.values()} == {
        row["reserve_bps"]
    }
    assert "least delay" in reserve(network, "a1", "c3", 0.1, 2, delay_s=0.006)


def test_a_probe_shows_our_domain_hop_by_hop_and_others_as_one_segment():
    network = three()
    asked = request(network, "c3", 5)
    outcome = outcome_of(network, "a1", network.command("a1").flows.looks.start(asked))
    winner, loser = flow_views.probe(network.routers["a1"], asked, outcome)["paths"]
    assert [
        (hop["from"], hop["domain"], hop["available_bps"] // MBIT) for hop in winner["hops"]
    ] == [
        ("a1", None, 75),
        ("a2", None, 15),
        ("b:198.19.16.1", "b", 75),
        ("b:198.19.16.6", None, 75),
        ("c:198.19.32.1", "c", 75),
    ]
    assert loser["path_names"][:2] == ["a1", "a3"]
    assert not any(network.pins.values())


def heard_by_source(network):
    """A list that fills with what reaches a1 other than a reservation."""
    heard = []

    def keep(name, message):
        if name in ("a2", "a3") and type(message).__name__ in ("Failure", "Report"):
            heard.append(message)
        return True

    tap_signalling(network, keep)
    return heard


def test_a_blocked_probe_backs_up_to_the_domains_ingress():
    network = three()
    reserve(network, "inner", "b3", 20)
    assert reserve(network, "inner", "b3", 54, 2) == "inner b3"  # Its news is held down.
    heard = heard_by_source(network)
    assert way(network, 5, algorithm="geo") == DETOUR
    assert not heard


def test_a_blocked_reservation_backs_up_to_the_domains_ingress():
    network, rivals = three(), []

    def keep(name, message):
        if name == "c3" and isinstance(message, Reserve) and not rivals:
            rivals.append(ask(network, "inner", "b3", 74, algorithm="min-hop"))
        return True

    tap_signalling(network, keep)
    number = up(network, 5)
    assert path_of(network, "inner", rivals[0]) == "inner b3"
    assert pinned_path(network, "a1", number) == DETOUR
    assert network.routers["a1"].flows.ingress.reservations[number].setup_s < 0.1


def test_a_failure_inside_a_domain_is_mended_there():
    network = three()
    number, heard = up(network, 5), heard_by_source(network)
    network.set_carrier(INNER_TO_B3, up=False)
    network.run(0.2)
    assert pinned_path(network, "a1", number) == DETOUR
    network.run(60)
    assert pinned_path(network, "a1", number) == DETOUR
    assert not heard
    assert not network.pins["inner"]


@pytest.mark.parametrize("silently", [False, True])
def test_a_failed_peering_link_reroutes_its_flows_and_they_keep_their_bandwidth(silently):
    network = three()
    number = up(network, 10)
    assert reserve(network, "b3", "c1", 65, 9) == "b c"  # The last peering link is now full.
    if silently:
        network.failed_links.add(NORTH_PEERING)
    else:
        network.set_carrier(NORTH_PEERING, up=False)
    assert network.run_until(
        lambda: pinned_path(network, "a1", number) == SOUTH, 4.3 if silently else 0.3
    )
    network.run(60)
    assert pinned_path(network, "a1", number) == SOUTH
    assert not network.pins["b1"]


@pytest.mark.parametrize("name", ["a2", "b1", "inner", "b3", "c1", "c3"])
def test_a_restart_on_the_way_heals(name):
    network = three()
    number = up(network, 5)
    network.start(name)
    network.run(70)
    assert pinned_path(network, "a1", number) in (NORTH, SOUTH, DETOUR)
    assert sum(map(len, network.pins.values())) == pinned_path(network, "a1", number).count(" ")


def test_a_peers_flow_cannot_preempt_ours():
    network = three()
    assert reserve(network, "c1", "c2", 74) == "c1 c2"
    assert "domain 64514" in reserve(network, "a1", "c3", 5, priority=0)
    assert path_of(network, "c1", 1) == "c1 c2"


def test_nothing_of_a_domains_inside_crosses_a_peering_link():
    network = VirtualNetwork(topology(THREE + "domains: {b: {publish_lengths: true}}"))
    seen = record_peering(network)
    network.run(15)
    for port, algorithm in enumerate(STRATEGIES, 1):
        up(network, 1, port, algorithm)
    network.command("a1").flows.looks.start(request(network, "c3", 90))
    reserve(network, "c2", "c3", 69)
    assert "no path there" in reserve(network, "a1", "c3", 5, 20)
    network.set_carrier(INNER_TO_B3, up=False)
    network.crash("c2")
    network.run(60)
    payloads = [datagram.payload for _, datagram in seen]
    kinds = {type(decode_envelope(each).content).__name__ for each in payloads}
    assert kinds == {"Greeting", "Announcement", "Probe", "Reserve", "Report", "Failure", "Release"}
    assert leaks(payloads, interior_secrets(network.addressing)) == {"c3"}  # the flows' destination


def assert_unharmed(network):
    assert forwarded(network, "b2", "detour1") == {"detour1"}
    assert forwarded(network, "inner", "c3") == {"c3"}
    assert reserve(network, "inner", "c3", 1, 99) == "b c"


def refusals(network, reason):
    counted = interface(network, "b1", NORTH_PEERING).dropped[f"peering-{reason}"]
    assert bool(counted) == bool(warnings(network, "b1"))
    return counted


def test_a_peer_with_a_wrong_key_is_refused():
    network = three()
    restart_border(network, "a2", key="sixteen-other-letters")
    assert refusals(network, "key")
    (row,) = domain_views.peers(network.routers["b1"])
    assert row["state"] == "down"
    assert "key is not ours" in row["problem"]
    assert way(network, 1) == SOUTH
    assert_unharmed(network)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_recording_is_of_no_use(restarted):
    network = VirtualNetwork(topology(THREE))
    seen = record_peering(network)
    network.run(15)
    number = up(network, 5)
    recording = [datagram for name, datagram in seen if name == "a2"]
    network.command("a1").flows.ingress.release(number)
    network.run(1)
    if restarted:
        network.start("b1")
    network.run(15)
    since = session(network, "b1", NORTH_PEERING).since
    for datagram in recording:
        network.inject("b1", datagram)
    network.run(0.5)
    assert refusals(network, "replay") >= len(recording) - 2  # less greetings that echo nothing
    assert not leftovers(network)
    assert session(network, "b1", NORTH_PEERING).since == since


def announce(network, number, path, prefixes=(), borders=()):
    domain = Domain(number, "liar", True, tuple(prefixes), tuple(borders))
    liar = session(network, "a2", NORTH_PEERING)
    network.command("a2")
    honest = liar.offer
    liar.offer = lambda offers: honest({**offers, number: Offer((*path, number), domain)})
    network.routers["a2"].area.peering_timer.soon()
    network.run(3)


def prefix(address, length):
    return Prefix(parse_address(address), length)


@pytest.mark.parametrize(
    ("reason", "number", "content"),
    [
        ("own-domain", 64513, {}),
        ("own-domain", 7, {"borders": [Border(parse_address("198.19.16.3"), None, (), ())]}),
        ("own-prefix", 7, {"prefixes": [prefix("198.19.16.0", 20)]}),
        ("own-prefix", 7, {"prefixes": [prefix("198.19.17.0", 24)]}),
        ("own-prefix", 7, {"prefixes": [prefix("0.0.0.0", 0)]}),
        ("own-prefix", 7, {"prefixes": [prefix("224.0.0.5", 32)]}),
        ("limit", 7, {"prefixes": [Prefix((10 << 24) + n, 32) for n in range(999)]}),
    ],
)
def test_a_peer_that_announces_what_it_may_not_is_refused(reason, number, content):
    network = three()
    before = network.routers["inner"].routing.table
    announce(network, number, [64512], **content)
    assert refusals(network, reason) == 1
    assert network.routers["inner"].routing.table == before
    assert set(network.routers["c3"].routing.directory.others) == {64512, 64513}
    assert way(network, 1) == NORTH
    assert_unharmed(network)


def test_an_honest_announcement_by_the_same_means_is_taken():
    network = three()
    announce(
        network, 7, [64512], [prefix("10.0.0.0", 8), prefix("10.0.0.0", 16), prefix("10.0.0.0", 32)]
    )
    learnt = {
        each for each in network.routers["c3"].routing.table.best_effort if each.address >> 24 == 10
    }
    assert len(learnt) == 3
    assert not warnings(network, "b1")


def test_a_peer_past_its_probe_rate_is_refused():
    network = three()
    restart_border(network, "b1", max_probes_per_s=20)
    for _ in range(50):
        network.command("a1").flows.looks.start(request(network, "c3", 1))
    network.run(0.1)
    assert refusals(network, "probe-rate") == 30
    assert_unharmed(network)


def test_a_peer_cannot_probe_for_a_destination_that_is_not_where_it_says():
    network = three()
    seen = record_peering(network)
    up(network, 1)
    probe = next(m for _, d in seen if isinstance(m := decode_envelope(d.payload).content, Probe))
    ours = Flow(network.addressing.router_ids["detour1"], 17, 7)
    network.command("a2")
    session(network, "a2", NORTH_PEERING).send(
        changed(probe, flow=ours, count=1, ticket=probe.ticket._replace(number=FOREIGN | 5))
    )
    network.run(1)
    assert any(b"not among the prefixes" in d.payload for name, d in seen if name == "b1")
    assert len(network.pins["inner"]) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_peer_that_garbles_its_messages_breaks_nothing(seed):
    network, random = three(), Random(seed)
    seen = record_peering(network)
    network.command("a1").flows.looks.start(request(network, "c3", 1))
    network.command("a1").flows.ingress.release(up(network, 1))
    reserve(network, "c3", "a1", 1)
    reserve(network, "c3", "a1", 50, 2)
    samples = [d for name, d in seen if name == "a2"]
    for _ in range(3000):
        payload = bytearray(random.choice(samples).payload)
        for _ in range(random.randint(1, 3)):
            payload[random.randrange(len(PEERING_V1) + 32, len(payload))] = random.choice(
                [0, 1, 2, random.randrange(256)]
            )
        try:
            content = decode_envelope(bytes(payload)).content
        except Malformed:
            continue
        network.command("a2")
        session(network, "a2", NORTH_PEERING).send(content)
        network.run(0.01)
        assert_not_overbooked(network)
    assert interface(network, "b1", NORTH_PEERING).dropped["peering-malformed"]
    assert forwarded(network, "b2", "detour1") == {"detour1"}


@pytest.mark.parametrize("seed", range(6))
def test_under_loss_and_crashes_nothing_is_overbooked_or_left_behind(seed):
    network = chaos(seed, random_domains(seed), list(STRATEGIES), 150)
    rough, network.impairment = network.impairment, Impairment()
    network.run(40)
    own = [
        (name, each)
        for name, r in network.routers.items()
        for each in r.flows.ingress.reservations.values()
    ]
    abroad = [
        (name, each) for name, each in own if each.state == "up" and not each.path.route[0].router
    ]
    assert abroad
    for name, each in abroad:
        last = pinned_path(network, name, each.number).split()[-1]
        assert network.addressing.router_ids[last] == each.request.flow.destination
    network.impairment = rough
    for name, each in own:
        network.command(name).flows.ingress.release(each.number)
    assert network.run_until(lambda: not leftovers(network), 90, 1), leftovers(network)
