"""A storm in a network of several areas, in which some routers forward as foreign routers do."""

from contextlib import suppress
from itertools import product
from random import Random

from msgspec.structs import replace

from qospf.paths.algorithms import ALGORITHMS
from qospf.protocol.host import Host, HostRoute, HostRoutes
from qospf.protocol.reservations.bystanders import is_partial, stretches
from qospf.protocol.reservations.path_selection import Refusal
from qospf.protocol.settings import ExternalSource
from qospf.sim.network import Impairment
from qospf.wire.address import Prefix
from qospf.wire.dscp import EF
from tests.storms.storm import Storm
from tests.support.areas import all_arrive, random_areas, ways
from tests.support.families import twin
from tests.support.flows import pinned_path
from tests.support.kernels import assert_backups_hold
from tests.support.virtual import assert_tables_as_if_fresh

_OUTSIDE = [Prefix(0x0A000000 + (n << 16), 16) for n in range(2)]


class AreaStorm(Storm):
    def _describe(self):
        random = Random(-self.seed)
        description = random_areas(self.seed, networks=(None, "nbma", "point-to-multipoint"))
        stubs = {area["id"] for area in description["areas"] if area.get("type") == "stub"}
        self.plain = {name for name in description["nodes"] if random.random() < 0.25}
        self.hosts_routes = {}
        for name, node in description["nodes"].items():
            if node["area"] not in stubs and random.random() < 0.3:
                figures = {"metric": random.randint(1, 3), "metric_type": random.randint(1, 2)}
                node["externals"] = [{"source": "static"} | figures]
                self.hosts_routes[name] = random.choice(_OUTSIDE)
            elif random.random() < 0.3:  # so that the areas may group the DSCPs differently
                dscps, algorithm = ["ef", "af41"], random.choice(ALGORITHMS)
                node["classes"] = [{"name": "own", "dscp": dscps, "algorithm": algorithm}]
        return description

    def run(self):
        for name in self.names:
            self._set_up(name)
        self.network.run(6 * self.hello_s)
        self._check()
        self._check_all_arrive()
        self._run()
        self._heal(None)
        for name in self.names:
            if name not in self.network.routers:
                self._start(name)
        self.network.impairment = Impairment()
        self.network.run(20 * self.hello_s)
        self._check()
        self._check_all_arrive()

    def _set_up(self, name):
        router, now = self.network.command(name), self.network.now
        router.set_host(replace(Host(), steers=name not in self.plain), now)
        if prefix := self.hosts_routes.get(name):
            router.set_host_routes(
                HostRoutes({twin(prefix): HostRoute(ExternalSource.STATIC)}), now
            )

    def _start(self, name):
        super()._start(name)
        self._set_up(name)

    def _strike(self, name):
        if name in self.network.routers and self.random.random() < 0.15:
            self.drained.discard(name)
            self.network.restart_gracefully(name, self.random.uniform(0, 5) * self.hello_s)
            self._set_up(name)
        else:
            with suppress(Refusal):  # A router that is restarting refuses commands.
                super()._strike(name)

    def _addresses(self):
        up = self.network.routers
        outside = {prefix.address + 1 for name, prefix in self.hosts_routes.items() if name in up}
        return [*(self.network.addressing.router_ids[name] for name in up), *sorted(outside)]

    def _check_all_arrive(self):
        for name, to in product(self.network.routers, self._addresses()):
            assert all_arrive(ways(self.network, name, to)), "best effort does not arrive"

    def _check(self):
        network = self.network
        # Helpers keep a router that has crashed in its restart until its grace period ends.
        if helpers := [router for router in network.routers.values() if router.ospf.helped]:
            network.run(helpers[0].settings.grace_period_s + 5 * self.hello_s)
        assert network.run_until(self._databases_agree, 2), "databases differ"
        assert network.run_until(
            lambda: all(r.routing.settled for r in network.routers.values()), 9
        )
        assert_tables_as_if_fresh(network)
        for name, to in product(network.routers, self._addresses()):
            if all_arrive(ways(network, name, to)):
                assert all_arrive(ways(network, name, to, EF)), "a class is worse off"
        wanted = set()
        for name, router in network.routers.items():
            for number, reservation in router.signalling.ingress.reservations.items():
                if path := reservation.path:
                    routers = pinned_path(network, name, number).split()
                    ids = [network.addressing.router_ids[each] for each in routers]
                    # A partial reservation is pinned only up to the first router that cannot admit
                    # it, and must be reported as partial.
                    pinned = next(stretches(path.route), (len(path.route),))[0] + 1
                    assert ids == [step.router for step in path.route[:pinned]], "a pin is wrong"
                    if is_partial(path.route):
                        assert path.service.partial
                        assert "as EF" in router.signalling.transport.unprotected_on(path)
                    else:
                        assert twin(ids[-1]) == path.flow.destination, "a reservation ends too soon"
                    wanted.add(path.path_id)
        held = {each for r in network.routers.values() for each in r.signalling.admission.by_path}
        assert held <= wanted, "a reservation has leaked"
        assert_backups_hold(network)

    def _databases_agree(self):
        by_id = {router.router_id: router for router in self.network.routers.values()}

        def live(database):
            return {e.key: e.lsa.header.sequence for e in database if not e.withdrawn}

        return all(
            live(ours) == live(theirs)
            for router in by_id.values()
            for neighbor in router.ospf.neighbors()
            if neighbor.adjacent
            for area in [neighbor.interface.area]
            for ours, theirs in zip(
                area.databases, by_id[neighbor.router_id].ospf.areas[area.id].databases, strict=True
            )
        )
