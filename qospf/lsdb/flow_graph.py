"""The links on which a flow can be reserved."""

from collections.abc import Callable

from qospf.lsdb.area_map import AreaMap
from qospf.lsdb.hops import Hop
from qospf.paths.flow_paths import PARALLEL_PROBE
from qospf.paths.graph import Edge, Graph


def flow_graph(
    area_map: AreaMap, usable: Callable[[Hop], bool], priority: int | None, own: int
) -> Graph:
    """With no `priority`, as if nothing were reserved yet."""
    protects = {
        router: capability.diffserv or capability.some_queues
        for router in area_map.class_routers
        if (capability := area_map.capability_of(router))
        if PARALLEL_PROBE in capability.algorithms
    }
    edges = []
    for hop in area_map.hops:
        te = hop.near
        if (
            protects.get(hop.source)
            and hop.target in protects
            and te
            and te.max_bps
            and usable(hop)
        ):
            loads = te.unreserved_bps
            available_bps = loads[priority] if loads and priority is not None else te.reservable_bps
            ends = hop.source, hop.target, hop.link.data
            cost, delay_s = max(1, hop.link.metric), (te.delay_us or 0) / 1e6
            edges.append(
                Edge(*ends, cost, te.max_bps, available_bps=available_bps or 0, delay_s=delay_s)
            )
    return Graph({own, *protects}, edges)
