"""The traffic of an area's adaptive classes, which the leader plans for and `show` reports."""

from collections.abc import Generator, Iterator, Mapping
from typing import NamedTuple

from qospf.paths.adaptive.traffic import Loading, Traffic
from qospf.paths.hop_by_hop import ClassNetwork
from qospf.paths.loads import Interface
from qospf.protocol.adaptive.capacity import (
    add_taken,
    class_capacities,
    is_expedited,
    within_reason,
)
from qospf.protocol.adaptive.matrix import Matrix, read_matrix
from qospf.protocol.adaptive.other_family import OtherFamilysLoad
from qospf.protocol.routing.area_classes import class_problem
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.wire.router_info import ClassDefinition


class ClassLoad(NamedTuple):
    name: str
    matrix: Matrix
    traffic: Traffic
    loading: Loading


def planned_classes(area: AreaSnapshot) -> Iterator[tuple[ClassDefinition, ClassNetwork]]:
    """The adaptive classes to plan for. EF comes first, as its queue has priority."""
    for agreed in sorted(area.adaptive_classes, key=lambda each: not is_expedited(each.definition)):
        if not (problem := class_problem(area, agreed)).too_large:
            yield agreed.definition, problem.network()


def read_traffic(
    area: AreaSnapshot,
    definition: ClassDefinition,
    network: ClassNetwork,
    taken: Mapping[Interface, float],
) -> Generator[int, None, tuple[Matrix, Traffic]]:
    matrix = yield from read_matrix(area, definition.name, network)
    capacities = class_capacities(area.loaded_map(), area.graph, definition, taken)
    return matrix, Traffic(network, capacities, within_reason(matrix.demands, area.graph))


def other_familys_load(
    area: AreaSnapshot, other: AreaSnapshot | None, *, with_weights: bool = True
) -> Generator[int, None, OtherFamilysLoad]:
    """`other` is the same area in the other family, if we are in it there too."""
    load = OtherFamilysLoad(area.graph)
    if other is None:
        return load
    for definition, network in planned_classes(other):
        _, traffic = yield from read_traffic(other, definition, network, {})
        plan = other.plan_for(definition.name) if with_weights else {}
        load.add(definition, (yield from traffic.load(plan)).flows)
    return load


def class_loads(
    area: AreaSnapshot, other: AreaSnapshot | None = None
) -> Generator[int, None, list[ClassLoad]]:
    """Each adaptive class's traffic and link loads under the published plan."""
    taken: dict[Interface, float] = {}
    found, beside = [], (yield from other_familys_load(area, other))
    for definition, network in planned_classes(area):
        by_both = beside.taken_from(definition, taken)
        matrix, traffic = yield from read_traffic(area, definition, network, by_both)
        loading = yield from traffic.load(area.plan_for(definition.name))
        add_taken(taken, loading.flows)
        found.append(ClassLoad(definition.name, matrix, traffic, loading))
    return found
