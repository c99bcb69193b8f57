"""The class definitions that all routers of an area agree on, and which routers route each class.

A class is a set of DSCPs with a path algorithm. A router that does not route a class is "foreign"
to it, and forwards it by plain OSPF.
"""

from collections.abc import Collection, Mapping

from msgspec import Struct
from msgspec.structs import replace

from qospf.lsdb.area_map import AreaMap
from qospf.paths.graph import Edge, Graph
from qospf.wire.exemptions import MAX_EXEMPTIONS, Exemption
from qospf.wire.router_info import ClassDefinition, RouterInfoLsa
from qospf.wire.te import as_advertised


class AgreedClass(Struct, frozen=True):
    definition: ClassDefinition  # without the DSCPs that a higher-ranked class took
    origin: int
    foreign: frozenset[int]


class Agreement(Struct, frozen=True):
    classes: tuple[AgreedClass, ...] = ()
    # qospf routers whose opaque LSAs do not reach us, because a router in between does not flood
    # them. They cannot see ours either, so both sides use only hops that get nearer by OSPF cost.
    hidden: frozenset[int] = frozenset()
    # Whether waypoints and exemptions apply. They would cause loops unless every router that routes
    # classes supports them.
    guarded: bool = True
    exemptions: tuple[Exemption, ...] = ()


def excluded_by(definition: ClassDefinition, graph: Graph) -> frozenset[Edge]:
    # A link of exactly the minimum bandwidth may be advertised as a little less.
    least_bps, groups = as_advertised(definition.least_bandwidth_bps), definition.excluded_groups
    edges = graph.edges() if least_bps or groups else ()
    return frozenset(e for e in edges if e.bandwidth_bps < least_bps or e.groups & groups)


def agree_on_classes(
    speakers: Mapping[int, RouterInfoLsa], routers: Collection[int]
) -> tuple[AgreedClass, ...]:
    """For each name the highest-ranked definition wins, and for each DSCP the highest-ranked class.
    A configured definition ranks first, then the higher priority, then the higher router ID."""
    offers = [
        (definition, router) for router in speakers for definition in speakers[router].classes
    ]
    offers.sort(key=lambda offer: (offer[0].configured, offer[0].priority, offer[1]), reverse=True)
    named: set[str] = set()
    taken: set[int] = set()
    agreed = []
    for definition, origin in offers:
        if definition.name in named:
            continue
        named.add(definition.name)
        if dscps := tuple(dscp for dscp in definition.dscps if dscp not in taken):
            taken.update(dscps)
            followers = {
                router
                for router, information in speakers.items()
                if information.capability
                and definition.algorithm in information.capability.algorithms
                and (information.capability.extended or not definition.is_extended)
            }
            agreed.append(
                AgreedClass(
                    replace(definition, dscps=dscps), origin, frozenset(routers) - followers
                )
            )
    return tuple(sorted(agreed, key=lambda each: each.definition.name))


def find_agreement(area_map: AreaMap, reachable: Collection[int]) -> Agreement:
    claiming = area_map.class_routers.intersection(reachable)
    speakers = {router: own for router, own in area_map.information.items() if router in claiming}
    capabilities = (each.capability for each in speakers.values())
    guarded = all(each.guarded for each in capabilities if each and each.algorithms)
    listed = (each for own in speakers.values() for each in own.exemptions[:MAX_EXEMPTIONS])
    asked = {each for each in listed if each.family in (None, area_map.family)}
    return Agreement(
        agree_on_classes(speakers, reachable),
        frozenset(claiming - speakers.keys()),
        guarded,
        tuple(sorted(asked)) if guarded else (),
    )
