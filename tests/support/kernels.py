"""A model of what a virtual network's kernels would do with a packet.

It uses only the routes and pins that the routers have installed, and knows nothing of how backups
are chosen.
"""

from functools import cache, partial
from itertools import product

from qospf.protocol.output import FlowWay
from qospf.protocol.settings import NetworkType
from qospf.sim.network import LOOPBACK_INDEX
from qospf.wire.address import IPV6
from tests.support.virtual import loopback, owner_of

ARRIVES, DROPPED, LOOPS = "arrives", "dropped", "loops"
BEST_EFFORT, PREMIUM = (), (46,)


class Kernels:
    def __init__(self, network):
        self._network = network
        self._owner = cache(partial(owner_of, network))

    def links_used(self, name, prefix, table=BEST_EFFORT, flow=None):
        used = set()
        self.fates(name, prefix, table, flow=flow, used=used)
        return used

    def fates(self, name, prefix, table=BEST_EFFORT, *, cut=(), flow=None, used=None):
        """The outcomes of all the paths that a packet may take. The `cut` links lose carrier, and
        no daemon knows of that yet."""
        dead = {LOOPBACK_INDEX + 1 + link for link in (*cut, *self._network.failed_links)}
        known = {}

        def follow(node, entry):
            if (node, entry) not in known:
                known[node, entry] = {LOOPS}
                hops = self._next_hops(node, entry, prefix, table, dead, flow)
                if used is not None and not isinstance(hops, str):
                    used.update(hop.link_index - LOOPBACK_INDEX - 1 for hop in hops)
                known[node, entry] = (
                    {hops}
                    if isinstance(hops, str)
                    else set().union(*(follow(self._owner(h), h.link_index) for h in hops))
                )
            return known[node, entry]

        return follow(name, None)

    def _next_hops(self, node, entry, prefix, table, dead, flow):
        if not (router := self._network.routers.get(node)):
            return DROPPED
        route = router.rerouting.table.best_effort.get(prefix)
        if prefix == loopback(self._network, node) or (route and not route.next_hops):
            return ARRIVES
        for hops, backup in self._lookups(node, router, entry, prefix, table, flow):
            if live := [hop for hop in hops if hop.link_index not in dead]:
                return live
            if hops and backup and backup.kind is None:
                return DROPPED
            if live := [h for h in backup.next_hops if h[0] not in dead] if hops and backup else ():
                return live
        return DROPPED

    def _lookups(self, node, router, entry, prefix, table, flow):
        """The routes that the node's policy rules would look up, each with its backup."""
        rerouting, pins = router.rerouting, self._network.pins[node]
        route, backups = rerouting.table.best_effort.get(prefix), rerouting.backups
        main = route.next_hops if route else (), backups.of(BEST_EFFORT).backups.get(prefix)
        interface = router.ospf.interfaces.get(entry)
        is_direct = interface and interface.network is NetworkType.POINT_TO_POINT
        pin = pins.get((flow, entry)) or pins.get((flow, None))
        if pin and pin.next_hop and not (is_direct and pin.next_hop.link_index == entry):
            own = rerouting.flows.backups.get(FlowWay(pin.next_hop, flow.destination_prefix))
            hops = own.backup.next_hops if own and own.is_in_use else (pin.next_hop,)
            return [(hops, own and own.backup), main]
        classes = {
            each.dscps: each.routes for each in rerouting.table.classes if router.host.steers
        }
        table = next((dscps for dscps in classes if set(table) & set(dscps)), BEST_EFFORT)
        if not table:
            first, is_checked = main, entry in backups.of(BEST_EFFORT).turns
        else:
            first = classes[table].get(prefix, ()), backups.of(table).backups.get(prefix)
            if any(e.is_route and e.destination == prefix for e in rerouting.table.exemptions):
                first = main
            is_checked = is_direct
        if is_checked and any(hop.link_index == entry for hop in first[0]):
            turn = backups.of(table).turns.get(entry, {}).get(prefix, ())
            if router.family is IPV6:  # Linux 6.1 turns only the flows that hash to the way back.
                others = tuple(hop for hop in first[0] if hop.link_index != entry)
                turn = (*(turn or (main[0] if table else ())), *others)
            first = turn, None
        return [first, main]


def assert_no_cut_loops(network, prefixes):
    kernels = Kernels(network)
    for name, prefix, table in product(network.routers, prefixes, (BEST_EFFORT, PREMIUM)):
        used = set()
        if LOOPS not in kernels.fates(name, prefix, table, used=used):
            for link in used:
                assert LOOPS not in kernels.fates(name, prefix, table, cut=[link]), "a backup loops"


def assert_backups_hold(network):
    """Waits until the network is stable, then checks that no cut of one link causes a loop."""
    routers = network.routers.values()
    assert network.run_until(lambda: all(r.rerouting.settled for r in routers), 30), "no backups"
    assert all(r.rerouting.table == r.routing.table for r in routers), "a route still waits"
    assert_no_cut_loops(network, [loopback(network, name) for name in network.routers])


def after_every_turn(network, check):
    """Calls `check(name)` whenever a router has given its kernel new routes or backups."""
    turn = network._turn

    def watched(name, router):
        before = router.rerouting.table, router.rerouting.backups
        turn(name, router)
        if router.rerouting.table is not before[0] or router.rerouting.backups is not before[1]:
            check(name)

    network._turn = watched
