"""A storm: one seed's random network, put through rounds of faults and checked after each."""

from contextlib import suppress
from itertools import permutations, product
from math import inf
from random import Random

from msgspec.structs import replace
from pytest import MonkeyPatch

from qospf.paths.algorithms import ALGORITHMS
from qospf.paths.flow_paths import FLOW_ALGORITHMS
from qospf.protocol.reservations.bystanders import is_partial
from qospf.protocol.reservations.requests import Origin, Refusal
from qospf.sim.network import LOOPBACK_INDEX, Impairment, VirtualNetwork
from qospf.wire.address import IPV4, Prefix
from qospf.wire.flow import Flow
from qospf.wire.lsa import MAX_SEQUENCE, Lsa
from qospf.wire.packets import Update
from tests.storms.outside import PREFIXES, Outside, address_in
from tests.support.families import current_family
from tests.support.flows import (
    ask,
    ask_for,
    assert_not_overbooked,
    assert_ways_back_match,
    path_of,
    pinned_path,
    request,
    start_modifying,
)
from tests.support.foreign import Disguise
from tests.support.kernels import assert_backups_hold
from tests.support.lsas import router_key
from tests.support.topologies import random_description, topology
from tests.support.traffic import Traffic
from tests.support.virtual import assert_tables_as_if_fresh, database, routes_held

_ROUNDS, _CALM_ROUNDS = 2, 3


class Storm:
    def __init__(self, seed, algorithms=ALGORITHMS):
        self.seed, self.outside = seed, None
        self.random = random = Random(seed)
        # With slow timers, hours pass, and LSAs are refreshed and age out.
        self.hello_s = 100 if seed % 20 == 0 else 3
        description = self._describe()
        for link in description["links"]:
            link["delay"] = "1ms"
        if current_family() is not IPV4:
            description["ipv6"] = True
            for link in Random(f"links {seed}").sample(description["links"], 2):
                link["link_local_only"] = True
        drawn = random.choice(algorithms)
        description |= {
            "timers": {"hello": self.hello_s, "dead": 3 * self.hello_s},
            "reservations": {"refresh": f"{self.hello_s}s"},
            "classes": [{"name": "premium", "dscp": "ef", "algorithm": drawn}],
            "keys": [
                {"algorithm": "md5" if current_family() is IPV4 else "hmac-sha-256", "key": "storm"}
            ]
            * (seed % 4 == 1),
        }
        self.rough = Impairment(random.choice([0, 0.1]), random.choice([0, 0.1]), jitter_s=0.02)
        self.network = network = VirtualNetwork(topology(description), seed)
        self.names, self.links = list(network.routers), network.addressing.topology.links
        self.deaf = set()  # pairs of a link and the router whose packets it drops
        self.drained = set()
        self.ports = iter(range(1, 9999))
        self.traffic, self._traffic_random = Traffic(network), Random(-seed)
        self._flow_random = Random(f"flows {seed}")
        network.tap = lambda name, d: (
            None if (d.link_index - LOOPBACK_INDEX - 1, name) in self.deaf else d
        )

    def _describe(self):
        random, kinds = self.random, ({}, {}, {"diffserv": False})
        return random_description(self.seed, random.randint(3, 5), kinds, lans=random.randint(0, 1))

    def run(self):
        with MonkeyPatch.context() as monkeypatch:
            if self.seed % 2:
                self.outside = Outside(self.network, self.seed, Disguise(monkeypatch))
                self._move_prefixes_in_calm()
            self._run()

    def _move_prefixes_in_calm(self):
        """Moves prefixes while the network is still whole and stable. After a storm, too few links
        may be left for a class to differ from best effort."""
        self.network.run(4 * self.hello_s)
        for _ in range(_CALM_ROUNDS):
            for act in (self._reserve_outside, self.outside.move_a_prefix):
                for name in self.names:
                    act(name)
                self.network.run(2)
            self._check_outside(*self._shortest_paths())
        # One change at a time, or the computation for a later change would hide a missed one.
        for name in self.names * 2 * self.outside.by_events:
            self.outside.move_a_prefix(name)
            self.network.run(2)
            self._check_outside(*self._shortest_paths())

    def _run(self):
        network = self.network
        network.run(self.random.uniform(0, 4) * self.hello_s)
        for _ in range(_ROUNDS):
            network.impairment = self.rough
            for _ in range(self.random.randint(2, 7)):
                self._strike(self.random.choice(self.names))
                self._measure_new_traffic()
                network.run(self.random.expovariate(1) * self.random.choice([0.01, self.hello_s]))
                assert_not_overbooked(network)
            network.impairment = Impairment()
            network.run(15 * self.hello_s if self.hello_s == 3 else 4500)
            self._check()

    def _measure_new_traffic(self):
        """Draws enough traffic to fill links, and counts it for a whole measurement window."""
        random = self._traffic_random
        pairs = (tuple(random.sample(self.names, 2)) for _ in self.names)
        self.traffic.mbit = {pair: random.choice([5, 40, 300]) for pair in pairs}
        self.traffic.count(over_s=10)

    def _strike(self, name):
        if name not in self.network.routers:
            self._start(name)
            return
        faults = (
            self._carrier,
            self._one_way,
            self._partition,
            self._heal,
            self._crash,
            self._start,
        )
        faults += (
            self._stall,
            self._wrap,
            self._drain,
            self._reserve,
            self._reserve,
            self._release,
        )
        if self.outside:
            faults += (self.outside.move_a_prefix, self._reserve_outside) * 5
        self._modify()  # The fault comes while the probes are on their way.
        self.random.choice(faults)(name)

    def _link_of(self, name):
        return self.random.choice(self.network.addressing.ports[name]).link

    def _carrier(self, name):
        link = self._link_of(name)
        self.network.set_carrier(link, up=link in self.network.failed_links)

    def _one_way(self, name):
        """Makes a link drop packets in one direction, or in both, without losing carrier."""
        if not self.links[link := self._link_of(name)].is_lan:
            self.deaf |= {
                (link, end) for end in self.random.choice([[name], self.links[link].nodes])
            }

    def _partition(self, _name):
        side = set(self.random.sample(self.names, len(self.names) // 2))
        for number, link in enumerate(self.links):
            if side & set(link.nodes) and set(link.nodes) - side:
                self.network.set_carrier(number, up=False)

    def _heal(self, _name):
        self.deaf.clear()
        for link in sorted(self.network.failed_links):
            self.network.set_carrier(link, up=True)

    def _crash(self, name):
        self.network.crash(name)

    def _start(self, name):
        """Starts a router with its wall clock at a random time, as after a reboot."""
        self.drained.discard(name)
        self.network.start(name, epoch_s=self.random.uniform(0, 1e6))
        if self.outside:
            self.outside.set_up(name)

    def _stall(self, name):
        """Pauses a router so that its clock jumps, as when a machine is suspended."""
        router = self.network.routers.pop(name)
        self.network.run(lag_s := self.random.uniform(0, 6) * self.hello_s)
        self.network.routers[name] = router
        router.note_lag(lag_s, self.network.now)
        self.network.command(name)

    def _wrap(self, name):
        """Sends a neighbour its own router LSA, at one of the last two sequence numbers."""
        ospf = self.network.command(name).ospf
        for neighbor in list(ospf.neighbors())[:1]:
            key = router_key(neighbor.router_id)
            sequence = MAX_SEQUENCE - self.random.randint(0, 1)
            if entry := neighbor.interface.area.database.get(key):
                options = 2 if current_family() is IPV4 else 0
                ospf.send_to(neighbor, Update((Lsa.build(key, options, sequence, entry.lsa.body),)))

    def _drain(self, name):
        self.drained ^= {name}
        self.network.command(name).drain(drained=name in self.drained)

    def _reserve(self, name):
        random = self.random
        options = random.choice([1, 7, 30]), next(self.ports), random.choice(FLOW_ALGORITHMS)
        ask(self.network, name, random.choice(self.names), *options, priority=random.randrange(8))
        random, port = self._flow_random, 10_000 + 20 * options[1]
        keys = {"source": name, "both_ways": random.random() < 0.5, "priority": random.randrange(8)}
        # With UDP, the reverse directions would overlap the other flows.
        keys |= {"protocol": "tcp"}
        keys |= {"port": f"{port}-{port + random.randrange(30)}", "partial": random.random() < 0.5}
        to = random.choice([each for each in self.names if each != name])
        with suppress(Refusal):
            ask_for(self.network, name, to, random.choice([1, 7]), **keys)

    def _modify(self):
        random = self._flow_random
        own = [
            (name, number)
            for name, router in self.network.routers.items()
            for number, each in router.signalling.ingress.reservations.items()
            if each.origin is Origin.COMMAND
        ]
        for name, number in random.sample(own, min(2, len(own))):
            with suppress(Refusal):
                bandwidth = f"{random.choice([1, 3, 7, 30])}mbit"
                start_modifying(self.network, name, number, bandwidth=bandwidth)
        self.network.run(random.choice([0, 0.002, 0.005]))

    def _reserve_outside(self, name):
        if name in self.outside.borders:
            return
        asked = request(self.network, name, self.random.choice([1, 7]), next(self.ports))
        to = Prefix.host(address_in(self.random.choice(PREFIXES)))
        flow = Flow.of(asked.flow.selector._replace(destination=to))
        self.network.command(name).signalling.ingress.reserve(replace(asked, flow=flow))

    def _release(self, name):
        ingress = self.network.command(name).signalling.ingress
        own = [n for n, each in ingress.reservations.items() if each.origin is Origin.COMMAND]
        for number in own[:1]:
            ingress.release(number)

    def _shortest_paths(self):
        """The distances and next hops by Floyd-Warshall, independent of the routers' code."""
        up, costs = list(self.network.routers), {}
        for number, link in enumerate(self.links):
            if number not in self.network.failed_links and all(n != number for n, _ in self.deaf):
                for near, far in permutations([end for end in link.ends if end.node in up], 2):
                    cost = 0xFFFF if near.node in self.drained else near.settings.cost
                    costs[near.node, far.node] = min(cost, costs.get((near.node, far.node), inf))
        far = {(a, b): 0 if a == b else costs.get((a, b), inf) for a in up for b in up}
        for via in up:
            far = {(a, b): min(cost, far[a, via] + far[via, b]) for (a, b), cost in far.items()}
        return far, {
            to: {
                a: sorted(b for b in up if costs.get((a, b), inf) + far[b, to] == far[a, to])
                for a in up
                if 0 < far[a, to] < inf
            }
            for to in up
        }

    def _check(self):
        network, (distances, expected) = self.network, self._shortest_paths()
        # A refresh may be on its way just now.
        assert network.run_until(
            lambda: all(
                database(network, a) == database(network, b) for a in expected for b in expected[a]
            ),
            1,
        ), "databases differ"
        assert routes_held(network) == expected, "routes are wrong"
        for to, hops in routes_held(network, "premium").items():
            for name in self.outside.borders if self.outside else ():
                if name in expected[to]:
                    hops[name] = expected[to][name]
            assert hops.keys() == expected[to].keys(), "a class lacks a route"
            reached = set(hops)
            for _ in self.names:
                reached = {after for each in reached - {to} for after in hops[each]}
            assert reached <= {to}, "a class loops"
        assert_tables_as_if_fresh(network)
        wanted = set()
        for name, router in network.routers.items():
            for number, reservation in router.signalling.ingress.reservations.items():
                if path := reservation.path:
                    assert path.service == reservation.request.service, "a rate is wrong"
                    assert is_partial(path.route) or (
                        pinned_path(network, name, number) == path_of(network, name, number)
                    ), "a pin is wrong"
                    wanted.add(path.path_id)
        held = {
            path_id
            for router in network.routers.values()
            for path_id in router.signalling.admission.by_path
        }
        assert held <= wanted, "a reservation has leaked"
        assert_ways_back_match(network)
        if self.outside:
            self._check_outside(distances, expected)
        else:  # Not with `outside`: its disguised routers still forward by class.
            assert_backups_hold(network)

    def _check_outside(self, distances, next_hops):
        network, outside = self.network, self.outside
        for name, prefix in product(network.routers, PREFIXES):
            if name not in outside.borders:
                expected = outside.expected_next_hops(name, prefix, distances, next_hops)
                assert outside.held_next_hops(name, prefix) == expected, "an outside route is wrong"
            if not outside.arrives(name, prefix):
                continue
            assert outside.arrives(name, prefix, in_class=True), "a class is worse off"
            for number, reservation in network.routers[
                name
            ].signalling.ingress.reservations.items():
                if reservation.path and reservation.path.flow.destination == address_in(prefix):
                    egress = pinned_path(network, name, number).split()[-1]
                    assert outside.arrives(egress, prefix), "a reserved flow is worse off"
                    assert outside.leaves_at(egress, prefix), "a reservation ends too soon"
