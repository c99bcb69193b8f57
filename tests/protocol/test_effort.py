"""A router skips work that is not needed, and skipping it changes no result."""

from random import Random

from msgspec.structs import replace

from qospf.lsdb import area_map
from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.link import LinkAddress
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.settings import ExternalSource
from qospf.wire.address import IPV6, Prefix
from qospf.wire.base_lsas import ExternalLsa
from qospf.wire.lsa import MAX_AGE, Lsa, LsaKey
from qospf.wire.lsa_kinds import LsaKind, kind_of
from qospf.wire.packets import Hello, Update
from tests.support.families import both_families, current_family
from tests.support.flows import reserve
from tests.support.lsas import make_lsa, twin_key
from tests.support.seeds import seeds_in_turn
from tests.support.topologies import random_description
from tests.support.virtual import (
    CHAIN,
    PAIR,
    assert_tables_as_if_fresh,
    database,
    flood_as,
    has_converged,
    interface,
    loopback,
    record_messages,
    reload_interfaces,
    send_as,
    settled_network,
    states,
)

pytestmark = both_families

TRIANGLE = CHAIN.replace("]}]}", "]}, {endpoints: [a, c]}]}")


def stranger():
    return make_lsa(LsaKey(5, 0x0A000000, 99), ExternalLsa(0xFF000000, 1))


def ring(size):
    links = [{"endpoints": [f"r{n}", f"r{(n + 1) % size}"], "delay": "1ms"} for n in range(size)]
    return settled_network({"nodes": {f"r{n}": {} for n in range(size)}, "links": links})


def count_calls(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


@seeds_in_turn("seed", range(12), quick=4)
def test_tables_kept_through_any_changes_are_those_of_a_fresh_start(seed):
    random = Random(seed)
    external = {"externals": [{"source": "static", "metric_type": 1 + seed % 2}]}
    description = random_description(seed, 7, (external,), lans=1)
    bandwidth = "unreserved" if seed % 3 == 0 else "capacity"
    description["classes"] = [{"name": "premium", "dscp": "ef", "bandwidth": bandwidth}]
    network = settled_network(description)

    def flap(_name):
        link = random.randrange(len(network.addressing.links))
        network.set_carrier(link, up=link in network.failed_links)

    def share_a_subnet(name):
        lo, first, *rest = network.links_of(name)
        shared = (*first.addresses, LinkAddress(0xCB007101, 24))
        network.set_links(name, [lo, replace(first, addresses=shared), *rest])

    def announce(name):
        prefixes = [Prefix(10 << 24 | n << 8, 24) for n in random.sample(range(5), 2)]
        routes = HostRoutes.fromkeys(prefixes, HostRoute(ExternalSource.STATIC))
        network.command(name).set_host_routes(routes, network.now)

    def change_links(name):
        figures = {"cost": random.randint(1, 4), "bandwidth_bps": random.randint(1, 99) * 10**7}
        reload_interfaces(network, name, **figures)

    for _ in range(12):
        change = random.choice([flap, flap, share_a_subnet, announce, change_links])
        change(random.choice(list(network.routers)))
        network.run(1.5)
        assert network.run_until(lambda: all(r.settled for r in network.routers.values()), 10)
        assert_tables_as_if_fresh(network)


def test_a_failure_is_read_only_at_its_ends_however_the_load_has_changed(monkeypatch):
    network = ring(10)
    reserve(network, "r2", "r6", 5000)
    network.run(3)
    network.command("r2").signalling.ingress.release(1)
    network.run(3)
    assert all(router.routing.load_changes for router in network.routers.values())
    read = count_calls(monkeypatch, area_map, "surroundings")
    network.set_carrier(0, up=False)
    network.run(0.1)
    ends = {network.addressing.router_ids[name] for name in ("r0", "r1")}
    assert {router for router, *_ in read} == ends


def test_a_route_is_computed_again_only_if_its_path_has_moved(monkeypatch):
    network = ring(11)
    computed = count_calls(monkeypatch, AreaSnapshot, "route_to")
    network.set_carrier(5, up=False)  # opposite r0, so none of its paths crosses it
    network.run(3)
    assert has_converged(network)
    own = network.addressing.router_ids["r0"]
    assert len([1 for snapshot, *_ in computed if snapshot.router_id == own]) <= 1


def test_a_failed_links_te_lsa_is_flushed_after_the_news():
    network = settled_network(TRIANGLE)
    messages = record_messages(network)
    network.set_carrier(0, up=False)

    def flooded():
        updates = (m for _, _, m in messages if isinstance(m, Update))
        return {
            (kind_of(lsa.header.key), lsa.header.age >= MAX_AGE) for m in updates for lsa in m.lsas
        }

    network.run(0.1)
    news = {(LsaKind.ROUTER, False)}
    if current_family() is IPV6:
        news.add((LsaKind.INTRA_AREA_PREFIX, False))
    assert flooded() == news
    runs = network.routers["c"].routing.runs
    network.run(1)
    assert flooded() == {*news, (LsaKind.TE, True)}
    assert network.routers["c"].routing.runs == runs


def test_an_lsa_that_two_neighbours_send_at_once_is_sent_to_neither():
    network = settled_network(CHAIN)
    messages, router = record_messages(network), network.routers["b"]
    for sender in "ac":
        send_as(network, sender, "b", Update((stranger(),)))
    network.run(0.5)
    sent = [type(m).__name__ for _, name, m in messages if name == "b" and not isinstance(m, Hello)]
    assert sent == ["Acknowledgment"] * 2
    assert router.settled


def test_a_storm_is_flooded_in_few_packets_and_does_not_delay_the_news_of_a_failure():
    network = settled_network(
        "{nodes: {a: , b: , c: , d: }, "
        "links: [{endpoints: [a, b]}, {endpoints: [b, c]}, {endpoints: [b, d]}]}"
    )
    messages, keys = record_messages(network), [LsaKey(5, n << 8, 99) for n in range(200)]
    for key in keys:
        send_as(network, "a", "b", Update((make_lsa(key, ExternalLsa(0xFFFFFF00, 1)),)))
        network.run(0.005)
    assert sum(name == "b" and isinstance(m, Update) for _, name, m in messages) <= 2 * 20
    network.set_carrier(2, up=False)
    network.run(0.003)
    assert loopback(network, "d") not in network.routers["c"].routing.table.best_effort
    network.run(0.1)
    assert database(network, "c").keys() >= set(map(twin_key, keys))


def test_a_damaged_copy_of_a_held_lsa_is_still_refused():
    network = settled_network(PAIR)
    flood_as(network, "a", "b", stranger(), Lsa(stranger().header, bytes(len(stranger().body))))
    assert interface(network, "b").dropped == {"bad-lsa": 1}


def test_rfc_4222_any_packet_keeps_a_neighbour_alive():
    network = settled_network(PAIR)
    network.crash("a")
    for _ in range(20):
        flood_as(network, "a", "b", stranger())
    assert states(network, "b") == ["Full"]
    network.run(4)
    assert states(network, "b") == []


def test_under_churn_a_slow_router_computes_less_often_and_then_recovers():
    network = settled_network(CHAIN)
    routing = network.routers["a"].routing

    def runs_in_30_s(took_s):
        before = routing.runs
        for _ in range(300):
            routing.note_duration(took_s)
            network.command("a").routing.topology_changed()
            network.run(0.1)
        return routing.runs - before

    runs_in_30_s(1)  # while the back-off grows
    assert runs_in_30_s(1) <= 8
    network.run(1.01)
    assert routing.settled, "it need not sit out its gap once the storm is over"
    assert runs_in_30_s(0.001) > 50
