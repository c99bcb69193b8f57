"""GML, as the Topology Zoo and NetworkX write it.

NetworkX's own reader refuses much of the Zoo, for its repeated labels and parallel links.
"""

import re
from html import unescape
from typing import Any

from qospf.errors import InputError
from qospf.topology.plain_graph import Attributes, PlainEdge, PlainGraph

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]"]|[^\s\[\]"]+')

_Pairs = list[tuple[str, Any]]


def _parse(text: str, file: str) -> _Pairs:
    stack: list[_Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token.replace("-", "_").isidentifier():
            key = token
        elif key is not None and token not in ("]", '"'):
            value: Any = [] if token == "[" else unescape(token.strip('"'))
            stack[-1].append((key, value))
            if token == "[":
                stack.append(value)
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{file}: line {line}: not valid GML: {token[:40]!r} has no place here"
            )
    if len(stack) > 1 or key is not None:
        raise InputError(f"{file}: not valid GML: it ends before its last ']'")
    return stack[0]


def _attributes(pairs: _Pairs) -> Attributes:
    drawn = [
        pair
        for key, value in pairs
        if key == "graphics" and isinstance(value, list)
        for pair in value
    ]
    plain: Attributes = {key: value for key, value in drawn + pairs if isinstance(value, str)}
    return plain | {"pos": [value for key, value in pairs if key == "pos"]}


def read_gml(text: str, file: str, name: str) -> PlainGraph:
    graphs = [
        value for key, value in _parse(text, file) if key == "graph" and isinstance(value, list)
    ]
    if len(graphs) != 1:
        raise InputError(
            f"{file}: it holds {len(graphs)} GML graphs; it needs one, like graph [ node [ id 0 ] ]"
        )
    graph = PlainGraph(file, name, directed=("directed", "1") in graphs[0])
    for kind, pairs in graphs[0]:
        if kind in ("node", "edge") and isinstance(pairs, list):
            attributes = _attributes(pairs)
            needed = ["id"] if kind == "node" else ["source", "target"]
            if not attributes.keys() >= set(needed):
                number = len(graph.nodes if kind == "node" else graph.edges) + 1
                raise InputError(f"{file}: {kind} number {number} needs {' and '.join(needed)}")
            if kind == "node":
                graph.nodes.append((str(attributes["id"]), attributes))
            else:
                graph.edges.append(
                    PlainEdge(str(attributes["source"]), str(attributes["target"]), attributes)
                )
    return graph
