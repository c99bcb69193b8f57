"""Routers that run both families on virtual time, as a daemon does."""

from collections import Counter
from math import inf

from qospf.daemon.store import Stored
from qospf.protocol.reservations.requests import Origin
from qospf.protocol.router import Router
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import IPV4, IPV6
from tests.support.topologies import topology


class _Half(VirtualNetwork):
    """One family's view, for the helpers that take a network. Running it runs both."""

    def __init__(self, whole, *arguments):
        self._whole = whole
        super().__init__(*arguments)

    def start(self, name, settings=None, epoch_s=0):
        pass  # `DualStack.start` makes a node's two routers together.

    def run(self, duration_s):
        self._whole.run(duration_s)

    def _turn(self, name, router):
        # Twice, as the second router's turn may give the first something to send.
        for half in self._whole.halves * 2:
            VirtualNetwork._turn(half, name, half.routers[name])


class DualStack:
    def __init__(self, description, seed=0, impairment=None):
        whole = topology(description)
        self.halves = [_Half(self, whole, seed, impairment, family) for family in (IPV4, IPV6)]
        self.v4, self.v6 = self.halves
        for node in whole.routers:
            self.start(node.name)

    def settings_of(self, name):
        addressing = self.v4.addressing
        return addressing.router_settings(addressing.topology.nodes[name])

    def start(self, name, handovers=(None, None), stored=None):
        router = None
        for half, handover in zip(self.halves, handovers, strict=True):
            router = Router(self.settings_of(name).for_family(half.family), half.now, beside=router)
            half.routers[name] = router
            if handover:
                router.take_over(handover)
            else:
                half.pins[name] = {}
        if stored:
            stored.restore({half.family: half.routers[name] for half in self.halves})
        for half in self.halves:
            half.set_links(name, half.links_of(name))

    def crash(self, name):
        for half in self.halves:
            half.crash(name)

    def restart_gracefully(self, name, pause_s):
        old = [half.command(name) for half in self.halves]
        for router in old:
            router.prepare_restart(self.v4.now)
        assert self.v4.run_until(lambda: all(each.finished for each in old), 10, 0.01)
        self.crash(name)
        self.run(pause_s)
        own = (each for r in old for each in r.signalling.ingress.reservations.values())
        kept = {each.number: each.request for each in own if each.origin is Origin.COMMAND}
        self.start(name, [each.handover for each in old], Stored.of(0, kept))

    def reconfigure(self, name, settings):
        for half in self.halves:
            own = settings.for_family(half.family)
            half.command(name).reconfigure(own, half.links_of(name), half.now)

    def set_carrier(self, link, *, up):
        for half in self.halves:
            half.set_carrier(link, up=up)

    def run(self, duration_s):
        end = self.v4.now + duration_s
        while (when := min(e._agenda[0][0] if e._agenda else inf for e in self.halves)) <= end:
            self.v4.now = self.v6.now = when
            for half in self.halves:
                VirtualNetwork.run(half, 0)
        self.v4.now = self.v6.now = end

    def assert_not_overbooked(self):
        """Sums both families' pins, independently of the ledger."""
        for name in self.v4.routers:
            rates, limits, booked = {}, {}, Counter()
            for half in self.halves:
                router = half.routers[name]
                limits |= {n: each.reservable_bps for n, each in router.ospf.interfaces.items()}
                # These flows leave by a backup's link, and have no queue there.
                away = {way for way, own in router.rerouting.flows.backups.items() if own.is_in_use}
                rates |= {
                    (pin.link_index, pin.owner): pin.rate_bps
                    for match, pin in half.pins[name].items()
                    if (pin.next_hop, match.flow.destination_prefix) not in away
                }
            for (link, _), rate_bps in rates.items():
                booked[link] += rate_bps
            assert all(rate_bps <= limits[link] for link, rate_bps in booked.items()), name
