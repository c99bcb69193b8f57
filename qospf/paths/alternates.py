"""The alternate paths that Parallel Probe tries (Norden and Turner, 2002).

The paper takes the shortest path by way of each router. By way of each link gives those too, and
also the paths over parallel links. They depend on costs alone, so they seldom change.
"""

from qospf.paths.graph import Graph
from qospf.paths.trees import Path, Tree


def alternate_paths(graph: Graph, outward: Tree, target: int) -> list[Path]:
    """Shortest first. `outward` is the source's tree by cost."""
    inward = Tree(graph, target, lambda edge: edge.cost, inward=True)
    found: set[Path] = set()
    for edge in graph.edges():
        before, after = outward.path(edge.source), inward.path(edge.target)
        if before is not None and after is not None:
            path = (*before, edge, *after)
            if len({path[0].source, *(each.target for each in path)}) > len(path):
                found.add(path)
    return sorted(found, key=lambda path: (sum(edge.cost for edge in path), len(path), path))
