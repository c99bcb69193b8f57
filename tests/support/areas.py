"""Networks of several areas, and where their packets go."""

from random import Random

from qospf.wire.address import Prefix, parse_address
from tests.support.families import twin
from tests.support.topologies import RATES_MBIT
from tests.support.virtual import hop_names

_KINDS = (
    *({}, {}, {"type": "stub"}, {"type": "stub", "summaries": False}),
    *({"type": "nssa"}, {"type": "nssa", "summaries": False, "default_cost": 7}),
)


def prefix(text):
    start, length = text.split("/")
    return twin(Prefix(parse_address(start), int(length)))


def random_areas(seed, *, networks=(None,), most=3):
    """A backbone, with areas attached to one or two of its routers. Behind a normal area there may
    be another, joined by a virtual link."""
    random = Random(seed)
    nodes, links, areas = {}, [], []

    def link(ends, area):
        network = random.choice(networks) if len(ends) > 2 else None
        links.append(
            {
                "endpoints": ends,
                "area": area,
                "cost": [random.randint(1, 4) for _ in ends],
                "bandwidth": f"{random.choice(RATES_MBIT)}mbit",
                "delay": "1ms",
            }
            | ({"network": network} if network else {})
        )

    def grow(area, borders, size):
        own = [f"a{area}r{n}" for n in range(size)]
        nodes.update({name: {"area": area} for name in own})
        members = [*own, *borders]
        for place in range(1, len(members)):
            link([members[place], random.choice(members[:place])], area)
        for _ in range(len(members) // 2 + 1):
            link(
                random.sample(members, 3 if len(members) > 2 and random.random() < 0.3 else 2), area
            )
        return own

    backbone = grow(0, [], random.randint(2, most + 1))
    for area in range(1, random.randint(2, 3)):
        borders, kind = random.sample(backbone, random.randint(1, 2)), random.choice(_KINDS)
        own = grow(area, borders, random.randint(1, most))
        areas.append({"id": area} | kind)
        if not kind and random.random() < 0.5:
            areas[-1]["virtual_links"] = [[borders[0], own[0]]]
            grow(area + 10, own[:1], 1)
    return {"nodes": nodes, "links": links, "areas": areas}


def next_routers(network, name, to, dscp=0):
    """The routers to which `name` forwards a packet, by longest match. The list is empty if the
    packet has arrived. None means no route, or a discard route."""
    router, to = network.routers[name], twin(to)
    if to in router.ospf.own_addresses:
        return []
    table = router.routing.table
    own = [each.routes for each in table.classes if dscp in each.dscps and router.host.steers]
    exempt = {each.destination for each in table.exemptions if each.is_route}
    owners = {twin(port.address): port.node for ports in network.addressing.links for port in ports}
    for each in Prefix.host(to).covering():
        if each in router.runtime.host_routes:
            return []
        if each in table.discards:
            return None
        if route := table.best_effort.get(each):
            hops = own[0].get(each, ()) if own and each not in exempt else route.next_hops
            return hop_names(network, hops) or sorted({owners.get(to)} - {None})
    return None


def ways(network, name, to, dscp=0):
    """Every path that a packet may take, as text. A failing path ends in "loops" or "lost"."""
    found, waiting = set(), [[name]]
    while waiting:
        way = waiting.pop()
        onward = next_routers(network, way[-1], to, dscp) if way[-1] in network.routers else None
        if way[-1] in way[:-1] or not onward:
            ending = ["loops"] if way[-1] in way[:-1] else ["lost"] * (onward is None)
            found.add(" ".join(way + ending))
        else:
            waiting += ([*way, each] for each in onward)
    return sorted(found)


def all_arrive(found):
    return not any(way.endswith((" lost", " loops")) for way in found)
