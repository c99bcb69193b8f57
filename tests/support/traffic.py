"""Traffic on virtual time. It follows the routers' tables, and is counted as a kernel counts it."""

from collections import Counter, defaultdict
from functools import cache, partial

import networkx as nx

from qospf.sim.network import VirtualNetwork
from qospf.wire.address import Prefix
from qospf.wire.dscp import EF
from tests.support.topologies import topology
from tests.support.virtual import owner_of

MBIT = 10**6
READ_EVERY_S = 2
ADAPTIVE_EF = [{"name": "premium", "dscp": "ef", "algorithm": "adaptive"}]


class Traffic:
    def __init__(self, network, dscp=EF):
        self.network, self.dscp = network, dscp
        self.mbit = {}  # by source and destination
        # If this router is a next hop it gets all the traffic, as if that were one large flow.
        self.hashed_to = None
        self._owner = cache(partial(owner_of, network))

    def _lookup(self, name, address):
        """The next hops for an address, the class table's `counting`, and the entry under which the
        packet is counted."""
        router = self.network.routers.get(name)
        if router is None or address in router.ospf.own_addresses:
            return (), None, None
        table = router.routing.table
        own = next((each for each in table.classes if self.dscp in each.dscps), None)
        prefix = next((p for p in Prefix.host(address).covering() if p in table.best_effort), None)
        if own and router.host.steers and prefix in own.routes:
            return own.routes[prefix], own.counting, own.counting and own.counting[0].get(prefix)
        return table.best_effort[prefix].next_hops if prefix else (), None, None

    def shares(self, name, destination):
        hops = self._lookup(
            name, self.network.addressing.address_of(destination, self.network.family)
        )[0]
        shares = Counter()
        for hop in hops:
            shares[self._owner(hop)] += hop.weight / sum(h.weight for h in hops)
        return dict(shares)

    def forwarding(self, destination):
        return nx.DiGraph((a, b) for a in self.network.routers for b in self.shares(a, destination))

    def loops(self):
        routers = self.network.routers
        return [to for to in routers if not nx.is_directed_acyclic_graph(self.forwarding(to))]

    def _hops(self):
        """Yields each hop of the traffic: the router, the incoming link, the next hop, the next
        router, the two counting values of `_lookup`, and Mbit/s."""
        for destination in sorted({to for _, to in self.mbit}):
            address = self.network.addressing.address_of(destination, self.network.family)
            arriving = {(a, None): r for (a, to), r in self.mbit.items() if to == destination}
            for _ in self.network.routers:
                onward = Counter()
                for (name, came_by), rate in arriving.items():
                    hops, counting, counted = self._lookup(name, address)
                    unlucky = [h for h in hops if self._owner(h) == self.hashed_to]
                    for hop in unlucky or hops:
                        part = rate * hop.weight / sum(each.weight for each in unlucky or hops)
                        after = self._owner(hop)
                        yield name, came_by, hop, after, counting, counted, part
                        onward[after, hop.link_index] += part
                arriving = onward

    def loads(self):
        """The load between routers in Mbit/s, keyed by their joined names, such as "ab"."""
        loads = Counter()
        for name, _, _, after, _, _, rate in self._hops():
            loads[name + after] += rate
        return loads

    def count(self, over_s=READ_EVERY_S):
        counts = defaultdict(lambda: defaultdict(lambda: [0, 0]))
        splits = defaultdict(lambda: defaultdict(Counter))
        for name, came_by, hop, _, counting, counted, rate in self._hops():
            if counted:
                inner, relaying = counting.links[counted.area]
                size = round(rate * MBIT * over_s / 8)
                splits[name][counted][hop._replace(weight=1)] += size
                if came_by not in inner and hop.link_index in inner | relaying:
                    counts[name][counted][came_by in relaying] += size
        for name in self.network.routers:
            router = self.network.command(name)
            router.count_traffic(counts[name], splits[name], over_s, self.network.now)

    def run(self, duration_s):
        for _ in range(round(duration_s / READ_EVERY_S)):
            self.network.run(READ_EVERY_S)
            self.count()

    def tables(self):
        return {name: router.routing.table for name, router in self.network.routers.items()}

    def plans_since(self, since=0):
        events = self.network.events
        return [name for at, name, event in events if at > since and event.topic == "adaptive"]


def traffic_on(links, classes=ADAPTIVE_EF, dscp=EF, **common):
    """Builds a network and its `Traffic`. A link is like "ab", or ("ab", {"cost": 5})."""
    common = {"bandwidth": "100mbit", "reservable": "15mbit", "cost": 1, "delay": "1ms"} | common
    pairs = [(each, {}) if isinstance(each, str) else each for each in links]
    description = {
        "nodes": {name: {} for name in sorted({name for ends, _ in pairs for name in ends})},
        "links": [common | {"endpoints": list(ends)} | own for ends, own in pairs],
        "classes": classes,
    }
    network = VirtualNetwork(topology(description))
    network.run(15)
    return Traffic(network, dscp)
