"""One `Router` with the database of a large area: its time for one change, and its memory.

It runs without a kernel, so installing the routes is not counted.
"""

import time
import tracemalloc
from random import Random

from msgspec.structs import replace

from benchmarks.networks import described
from qospf.cli.output import print_table
from qospf.lsdb.database import Entry
from qospf.paths.algorithms import ALGORITHMS
from qospf.protocol.flooding import install_and_flood
from qospf.protocol.router import Router
from qospf.protocol.settings import DEFAULT_CLASS
from qospf.sim.network import VirtualNetwork
from qospf.wire.address import ALL_ONES
from qospf.wire.base_lsas import LinkType, RouterLink, RouterLsa
from qospf.wire.bodies import Body
from qospf.wire.lsa import OPTION_QOS, Lsa, LsaKey, LsaType, OpaqueType
from qospf.wire.router_info import Capability, RouterInfoLsa
from qospf.wire.te import TeLink, TeLsa


def _hear(router: Router, key: LsaKey, body: Body, options: int = OPTION_QOS) -> None:
    install_and_flood(
        router.area, Entry(Lsa.build(key, options, 1, body.encode()), router.area.now)
    )


def _settle(router: Router) -> tuple[float, float]:
    """The processor's time until best effort is done, and until the class is too."""
    router.area.clock.now += 1
    started, times_s = time.process_time(), []
    while not router.routing.settled:
        router.compute()
        times_s.append(time.process_time() - started)
    return times_s[0], times_s[-1]


def _measure(size: int, foreign_share: float) -> list[object]:
    network = VirtualNetwork(
        described({"nodes": {"a": {}, "b": {}}, "links": [{"endpoints": ["a", "b"]}]})
    )
    network.run(2)
    router, gate, random = network.routers["a"], network.routers["b"].area.router_id, Random(1)
    ids = [gate, *range(1 << 24, (1 << 24) + size - 2)]
    links: dict[int, list[RouterLink]] = {each: [] for each in ids}
    links[gate] = list(router.routing.snapshot.map.routers[gate].links)
    for place, one in enumerate(ids[1:], 1):
        for other in {random.choice(ids[:place]) for _ in range(2)}:
            cost = random.choice([10, 100, 1000])
            links[one].append(RouterLink(LinkType.POINT_TO_POINT, other, len(links[one]) + 1, cost))
            links[other].append(
                RouterLink(LinkType.POINT_TO_POINT, one, len(links[other]) + 1, cost)
            )

    tracemalloc.start()
    information = RouterInfoLsa(capability=Capability(True, ALGORITHMS), classes=(DEFAULT_CLASS,))
    lsas = {
        each: RouterLsa(0, (RouterLink(LinkType.STUB, each, ALL_ONES, 0), *own))
        for each, own in links.items()
    }
    for each, own in links.items():
        ours = random.random() >= foreign_share or each == gate
        _hear(router, LsaKey(LsaType.ROUTER, each, each), lsas[each], OPTION_QOS * ours)
        if ours and each != gate:
            _hear(router, LsaKey.opaque(OpaqueType.ROUTER_INFORMATION, 0, each), information)
            for number, link in enumerate(own, 1):
                te = TeLink(link.type, link.id, (link.data,), max_bps=10**11 // link.metric)
                _hear(
                    router,
                    LsaKey.opaque(OpaqueType.TRAFFIC_ENGINEERING, number, each),
                    TeLsa(links=(te,)),
                )
    router.area.clock.now += 1
    router.compute()
    size_mb = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    while not router.routing.settled:
        router.compute()

    hub = ids[1]
    _hear(router, LsaKey(LsaType.ROUTER, hub, hub), replace(lsas[hub], links=lsas[hub].links[:-1]))
    times = [f"{each * 1000:.0f} ms" for each in _settle(router)]
    return [len(router.routing.snapshot.reach), f"{foreign_share:.0%}", *times, f"{size_mb:.0f} MB"]


def run() -> None:
    rows = [_measure(size, share) for size in (1000, 10_000) for share in (0, 0.3)]
    print_table(["Routers", "Foreign", "Best effort", "Premium too", "Memory"], rows)
