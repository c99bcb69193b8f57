"""The load that the other family's adaptive classes put on an area's links.

IPv4 and IPv6 share each link's queues, but each has a leader and a plan of its own. IPv4's leader
plans around IPv6's traffic as that would go without weights. IPv6's leader plans around IPv4's as
it really goes. So neither chases the other, and each plan improves on the loads before it.
"""

from collections.abc import Mapping

from qospf.paths.graph import Edge, Graph
from qospf.paths.loads import Interface
from qospf.protocol.adaptive.capacity import is_expedited
from qospf.wire.router_info import ClassDefinition


def _counterparts(edge: Edge, graph: Graph) -> list[Edge]:
    """Our family's edges that may be the same link. No identifier is common to both versions of
    OSPF, so parallel links are told apart only by their cost and bandwidth."""
    parallel = [each for each in graph.leaving.get(edge.source, ()) if each.target == edge.target]
    figures = edge.cost, edge.bandwidth_bps
    return [each for each in parallel if (each.cost, each.bandwidth_bps) == figures] or parallel


class OtherFamilysLoad:
    def __init__(self, graph: Graph) -> None:
        """`graph` is our own family's."""
        self._graph = graph
        self._expedited: dict[Interface, float] = {}
        self._all: dict[Interface, float] = {}

    def add(self, definition: ClassDefinition, flows: Mapping[Edge, float]) -> None:
        totals = (self._all, self._expedited) if is_expedited(definition) else (self._all,)
        for edge, flow in flows.items():
            for each in (same := _counterparts(edge, self._graph)):
                for total in totals:
                    interface = each.source, each.port
                    total[interface] = total.get(interface, 0) + flow / len(same)

    def taken_from(
        self, definition: ClassDefinition, by_own: Mapping[Interface, float]
    ) -> dict[Interface, float]:
        """What both families take from a class's links. Only EF takes any from EF."""
        other = self._expedited if is_expedited(definition) else self._all
        return {each: other.get(each, 0) + by_own.get(each, 0) for each in {*other, *by_own}}
