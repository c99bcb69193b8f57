"""GraphML, as the Topology Zoo and NetworkX write it."""

from xml.etree import ElementTree

from qospf.errors import InputError
from qospf.inputs.xml_text import parse_xml
from qospf.topology.plain_graph import Attributes, PlainEdge, PlainGraph


def read_graphml(text: str, file: str, name: str) -> PlainGraph:
    root = parse_xml(text, file)
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"{file}: it holds {len(graphs)} GraphML graphs; it needs one")
    keys = root.findall("{*}key")
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults: dict[str, Attributes] = {
        kind: {
            names[key.get("id")]: key.findtext("{*}default")
            for key in keys
            if key.get("for", "all") in (kind, "all") and key.findtext("{*}default")
        }
        for kind in ("node", "edge")
    }

    def attributes(element: ElementTree.Element, kind: str) -> Attributes:
        own = element.findall("{*}data")
        return defaults[kind] | {
            names.get(data.get("key"), ""): (data.text or "").strip() for data in own
        }

    graph = PlainGraph(file, name, directed=True)
    graph.nodes = [
        (node.get("id", ""), attributes(node, "node")) for node in graphs[0].findall("{*}node")
    ]
    usually_directed = str(graphs[0].get("edgedefault") == "directed").lower()
    for edge in graphs[0].findall("{*}edge"):
        source, target = edge.get("source", ""), edge.get("target", "")
        graph.edges.append(PlainEdge(source, target, attributes(edge, "edge")))
        if edge.get("directed", usually_directed) != "true" and source != target:
            graph.edges.append(PlainEdge(target, source, attributes(edge, "edge")))
    return graph
