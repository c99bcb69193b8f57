"""The topology that a running router's database describes."""

from collections import Counter

from qospf.control.client import Client
from qospf.control.messages import ALL_FAMILIES
from qospf.errors import InputError
from qospf.lsdb.area_map import AreaMap
from qospf.lsdb.classes import find_agreement
from qospf.lsdb.database import Database, Entry
from qospf.lsdb.hops import Hop, links_of
from qospf.paths.spf import shortest_paths
from qospf.protocol.settings import DEFAULT_RESERVABLE, InterfaceSettings, NetworkType
from qospf.topology.model import End, Link, Node, NodeKind, Topology
from qospf.wire.address import IPV4, IPV6, format_address, parse_address
from qospf.wire.lsa import Lsa


def _end(hop: Hop, name: str) -> End:
    near, far = hop.near, hop.far
    return End(
        name,
        InterfaceSettings(
            "",
            network=None if hop.lan_address is None else NetworkType.BROADCAST,
            bandwidth_bps=(near and near.max_bps) or (far and far.max_bps) or None,
            reservable=(near and near.reservable_bps) or DEFAULT_RESERVABLE,
            cost=max(1, hop.link.metric),
            delay_s=near.delay_us / 1e6 if near and near.delay_us is not None else None,
            order=near.order if near else None,
            groups=(near and near.admin_group) or 0,
        ),
    )


def _measured(
    client: Client, family: str | None, area: str, names: dict[int, str]
) -> dict[tuple[str, str], float]:
    """The measured traffic between routers, summed over the adaptive classes."""
    matrix: dict[tuple[str, str], float] = {}
    for row in client.demands(family):
        ends = [names.get(parse_address(each)) for each in (row["source"], row["destination"])]
        if row["area"] == area and ends[0] and ends[1]:
            matrix[ends[0], ends[1]] = matrix.get((ends[0], ends[1]), 0) + row["rate_bps"]
    return matrix


def _runs_ipv6(client: Client) -> bool:
    return any(row.get("family") == IPV6 for row in client.show("status", family=ALL_FAMILIES))


def read_live_topology(
    client: Client, area: int | None = None, family: str | None = None
) -> Topology:
    """One area of a running router as a topology, with the demands that routers have measured.
    The family is by default IPv4, unless the router runs only IPv6."""
    if family is None and not client.interfaces() and _runs_ipv6(client):
        family = IPV6
    own = client.status(family)
    if area is None and len(areas := own.get("areas", ())) > 1:
        raise InputError(f"this router is in the areas {', '.join(areas)}; choose one with --area")
    database = Database(IPV6 if family == IPV6 else IPV4)
    for lsa in map(Lsa.decode, client.show("raw-lsas", area=area, family=family)):
        database.install(Entry(Lsa(lsa.header.as_v3(), lsa.body) if family == IPV6 else lsa, 0))
    area_map = AreaMap(database.with_loads, family=database.family)
    reachable = sorted(shortest_paths(area_map.graph(), parse_address(own["router_id"])))
    agreement = find_agreement(area_map, reachable)
    classes = tuple(agreed.definition for agreed in agreement.classes)

    hostnames = {
        router: info.hostname for router in reachable if (info := area_map.information.get(router))
    }
    counts = Counter([*hostnames.values(), *map(format_address, reachable)])
    names = {
        router: name
        if (name := hostnames.get(router)) and counts[name] == 1
        else format_address(router)
        for router in reachable
    }
    hops = [hop for hop in area_map.hops if hop.source in names]
    with_te = {hop.source for hop in hops if hop.near}
    nodes = {}
    for router, name in names.items():
        capability = area_map.capability_of(router)
        if capability:
            nodes[name] = Node(name, diffserv=capability.diffserv, classes=classes)
        else:
            nodes[name] = Node(name, NodeKind.FRR, te=router in with_te)
    in_order = sorted(links_of(hops), key=lambda link: min(hop.link.data for hop in link))
    links = tuple(Link(tuple(_end(hop, names[hop.source]) for hop in link)) for link in in_order)
    notes = [
        f"{len(agreement.hidden)} qospf router(s) whose opaque LSAs do not reach this router count "
        "as "
        "foreign"
    ]
    asked = area_map.capability_of(parse_address(own["router_id"]))
    adapts = asked and asked.extended  # An earlier release has no demands to show.
    name = own["area"] if area is None else format_address(area)
    return Topology(
        f"area {name} as {own['router_id']} sees it",
        nodes,
        links,
        notes=tuple(notes) if agreement.hidden else (),
        demands=_measured(client, family, name, names) if adapts else None,
        demand_unit_bps=1,
        ipv4=family != IPV6,
        ipv6=family == IPV6,
    )
