"""What lies beyond a storm's area: other areas behind foreign border routers, external routes with
several advertisers, and LANs that move. A model of each kernel traces packets to them."""

from copy import deepcopy
from math import inf
from random import Random

from msgspec.structs import replace

from qospf.protocol.host import HostRoute, HostRoutes
from qospf.protocol.link import LinkAddress
from qospf.protocol.output import NextHop
from qospf.protocol.settings import ExternalRule, ExternalSource
from qospf.sim.network import link_index
from qospf.wire.address import Prefix
from tests.support.families import twin
from tests.support.virtual import hop_names, reload

DEFAULT = Prefix(0, 0)
LANS, SUMMARIES, EXTERNALS = (
    [Prefix(100 << 24 | kind << 16 | n << 8, 24) for n in range(2)] for kind in (64, 65, 66)
)
STEADY = Prefix(100 << 24 | 67 << 16, 24)  # a LAN that stays, to which others add static routes
PREFIXES = [*LANS, STEADY, *SUMMARIES, *EXTERNALS, DEFAULT]
ARRIVED, DROPPED = "arrived", "dropped"

_UPLINK = NextHop(99, 0xC0000201)


def address_in(prefix):
    return twin((prefix.address or 0xCB007100) + 200)


def _twins(by_prefix):
    return {twin(prefix): each for prefix, each in by_prefix.items()}


class Outside:
    def __init__(self, network, seed, disguise):
        self.by_events = seed % 4 == 3
        self.network, self.random, self._disguise = network, Random(f"outside {seed}"), disguise
        random, names = self.random, list(network.routers)
        self.borders = {name: {} for name in random.sample(names[1:], random.randint(0, 2))}
        self.lans = {prefix: [] for prefix in LANS} | {STEADY: names[:1]}
        self.routes = {name: {} for name in names}  # each router's host routes
        self.metrics = {name: (random.choice([1, 2]), random.choice([1, 5, 20])) for name in names}
        self.always = {name for name in names if random.random() < 0.2}
        plain_links = network.links_of
        network.links_of = lambda name: self._with_lans(name, plain_links(name))
        for _ in range(8):
            self.move_a_prefix(random.choice(names))
        for name in names:
            self.set_up(name)

    def _with_lans(self, name, links):
        lo, first, *rest = links
        host = list(self.routes).index(name) + 1
        own = [
            twin(LinkAddress(p.address + host, 24))
            for p, names in self.lans.items()
            if name in names
        ]
        return [lo, replace(first, addresses=(*first.addresses, *own)), *rest]

    def set_up(self, name):
        """Gives a router its outside prefixes, at the start and again after each restart."""
        if name in self.borders:
            self._disguise.as_border(self.network, name, _twins(self.borders[name]))
        if name in self.network.routers:
            metric_type, metric = self.metrics[name]
            figures = {"metric": metric, "metric_type": metric_type}
            rules = (
                ExternalRule(ExternalSource.STATIC, tuple(map(twin, EXTERNALS)), **figures),
                ExternalRule(ExternalSource.DEFAULT, always=name in self.always, **figures),
            )
            reload(self.network, name, externals=rules)
            routes = HostRoutes(_twins(self.routes[name]))
            self.network.command(name).set_host_routes(routes, self.network.now)

    def move_a_prefix(self, name):
        """Adds a random prefix to this router, or removes it."""
        random, prefix = self.random, self.random.choice(PREFIXES)
        before = deepcopy((self.lans, self.borders))
        if prefix in LANS:
            self.lans[prefix] = sorted({*random.choice([[], self.lans[prefix]])} ^ {name})
        elif prefix in SUMMARIES and self.borders and random.random() < 0.8:
            summaries = self.borders[random.choice(sorted(self.borders))]
            if summaries.pop(prefix, None) is None:
                summaries[prefix] = random.randint(1, 6)
        elif prefix == STEADY:
            for other in self.routes.keys() - self.borders.keys() - {*self.lans[STEADY]}:
                self.routes[other].pop(prefix, None)
                if other == name:
                    self.routes[name][prefix] = HostRoute(
                        ExternalSource.STATIC,
                        random.choice([self._to_a_neighbor(name), (), (_UPLINK,)]),
                    )
        elif not self.routes[name].pop(prefix, None):
            next_hops = random.choice([(_UPLINK,), (_UPLINK,), ()])
            if prefix in SUMMARIES:  # a static route to a neighbour, which nobody announces
                next_hops = () if name in self.borders else self._to_a_neighbor(name)
            if next_hops or prefix not in SUMMARIES:
                self.routes[name][prefix] = HostRoute(ExternalSource.STATIC, next_hops)
        for each in self.routes:
            if self.by_events and before == (self.lans, self.borders):
                self._tell_changes(each)
            else:
                self.set_up(each)

    def _tell_changes(self, name):
        """Updates the host's routes in place and reports the changed prefixes, as a daemon does."""
        if name in self.network.routers:
            router = self.network.command(name)
            table = router.runtime.host_routes
            routes = _twins(self.routes[name])
            changed = {prefix for prefix, _ in table.items() ^ routes.items()}
            table.clear()
            table.update(routes)
            router.host_routes_changed(changed, self.network.now)

    def _to_a_neighbor(self, name):
        addressing = self.network.addressing
        port = self.random.choice(addressing.ports[name])
        far = self.random.choice([each for each in addressing.links[port.link] if each is not port])
        return (NextHop(link_index(port), far.speaks_from(self.network.family)),)

    def _attached(self, prefix):
        ports, failed = self.network.addressing.ports, self.network.failed_links
        return [name for name in self.lans.get(prefix, ()) if ports[name][0].link not in failed]

    def _offers(self, prefix, viewer):
        """Each route to the prefix as its rank, its advertiser and the cost beyond the advertiser,
        by RFC 2328 16.1, 16.2 and 16.4."""
        ports = self.network.addressing.ports
        for name in self._attached(prefix):
            yield (0, 0), name, ports[name][0].settings.cost
        for name, summaries in self.borders.items():
            if prefix in summaries:
                yield (1, 0), name, summaries[prefix]
        for name, routes in self.routes.items() if prefix in (*EXTERNALS, DEFAULT) else ():
            if name != viewer and (prefix in routes or (prefix == DEFAULT and name in self.always)):
                kind, metric = self.metrics[name]
                yield ((2, 0), name, metric) if kind == 1 else ((3, metric), name, 0)

    def expected_next_hops(self, name, prefix, distances, next_hops):
        """The correct next hops, derived from the paths between routers without qospf's code."""
        offers = [
            (rank, distances[name, to] + cost, to)
            for rank, to, cost in self._offers(prefix, name)
            if distances.get((name, to), inf) < inf
        ]
        if name in self._attached(prefix):
            return []
        best = [to for *order, to in offers if tuple(order) == min(offers)[:2]]
        return sorted({hop for to in best for hop in next_hops[to].get(name, ())})

    def held_next_hops(self, name, prefix):
        route = self.network.routers[name].routing.table.best_effort.get(twin(prefix))
        return hop_names(self.network, route.next_hops) if route else []

    def _step(self, name, prefix, in_class):
        """What that router's kernel does with a packet."""
        if name not in self.network.routers:
            return [DROPPED]
        if name in self._attached(prefix) or prefix in self.borders.get(name, ()):
            return [ARRIVED]
        table = self.network.routers[name].routing.table
        for each in dict.fromkeys((prefix, DEFAULT)):
            if route := self.routes[name].get(each):
                return self._by_host_route(route, prefix)
            if twin(each) in table.best_effort:
                if name in self.borders and each in SUMMARIES:
                    return [DROPPED]  # RFC 2328 16.2: an ABR ignores this area's summaries.
                exempt = any(asked.destination == twin(prefix) for asked in table.exemptions)
                if in_class and table.classes and name not in self.borders and not exempt:
                    return hop_names(self.network, table.classes[0].routes[twin(each)])
                return self.held_next_hops(name, each)
        return [DROPPED]

    def _by_host_route(self, route, prefix):
        if route.next_hops == (_UPLINK,):
            return [ARRIVED if prefix in (*EXTERNALS, DEFAULT) else DROPPED]
        neighbors = {
            (index, neighbor.address)
            for router in self.network.routers.values()
            for index, interface in router.ospf.interfaces.items()
            for neighbor in interface.neighbors.values()
        }
        heard = [hop for hop in route.next_hops if hop[:2] in neighbors]
        return hop_names(self.network, heard) or [DROPPED]

    def leaves_at(self, name, prefix):
        by_host_route = prefix in self.routes[name] or DEFAULT in self.routes[name]
        return by_host_route or name in self._attached(prefix)

    def arrives(self, name, prefix, *, in_class=False):
        """Whether a packet arrives over every one of its equal-cost paths."""
        places = {name}
        for _ in range(4 * len(self.routes)):
            places = {after for each in places for after in self._step(each, prefix, in_class)}
            places.discard(ARRIVED)
            if not places or DROPPED in places:
                break
        return not places
