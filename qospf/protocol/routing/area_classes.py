"""The classes of one area: their choosers, and the routes that come of them."""

from collections.abc import Iterable, Iterator
from itertools import chain

from qospf.lsdb.classes import AgreedClass
from qospf.paths.algorithms import ALGORITHMS, BALANCED, ClassProblem
from qospf.paths.choosers import Chooser, SweptChooser, chooser_for
from qospf.paths.graph import Goal
from qospf.paths.lin import OrderWeights
from qospf.protocol.output import NextHops
from qospf.protocol.routing.area_snapshot import AreaSnapshot
from qospf.protocol.routing.class_routes import ClassRoutes, chosen_next_hops
from qospf.protocol.runtime import Runtime
from qospf.wire.address import Prefix
from qospf.wire.router_info import ClassDefinition


def _known_classes(area: AreaSnapshot) -> list[AgreedClass]:
    return [each for each in area.agreement.classes if each.definition.algorithm in ALGORITHMS]


def _problem(area: AreaSnapshot, agreed: AgreedClass) -> ClassProblem:
    definition = agreed.definition
    return ClassProblem(
        (definition.use_unreserved and area.unreserved_graph) or area.graph,
        definition.algorithm,
        agreed.foreign,
        OrderWeights(*definition.order_weights),
        downhill=bool(area.agreement.hidden),
        drained=area.map.drained,
    )


class AreaClasses:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._choosers: dict[str, Chooser] = {}  # of the last search that finished
        self._usable: dict[str, Chooser | None] = {}
        self._class_routes: dict[str, ClassRoutes] = {}
        self.definitions: list[ClassDefinition] = []
        self.routes: dict[str, dict[Prefix, NextHops]] = {}

    def search(self, area: AreaSnapshot, more_goals: Iterable[Goal] = ()) -> Iterator[int]:
        """Yields now and then about how many nodes it has visited."""
        choosers: dict[str, Chooser] = {}
        for agreed in _known_classes(area):
            name, problem = agreed.definition.name, _problem(area, agreed)
            earlier = *choosers.values(), *self._choosers.values()
            known = (each for each in earlier if each.problem == problem)
            choosers[name] = next(known, None) or chooser_for(problem, area.router_id)
            if problem.too_large:
                text = (
                    f"class {name}: the area is too large for {problem.algorithm}, so it follows "
                    "plain OSPF"
                )
                self._runtime.report(f"too large {name}", text, warning=True)
            swept = isinstance(choosers[name], SweptChooser)
            yield from choosers[name].prepare(chain(area.goals(skip_plain=swept), more_goals))
        self._choosers = choosers

    def update(self, area: AreaSnapshot, *, is_plain: bool, is_border: bool) -> None:
        """It must be given every snapshot in turn. With `is_plain` all follow best effort."""
        before, agreed_classes = self._class_routes, _known_classes(area)
        self.definitions = [each.definition for each in agreed_classes]
        self._class_routes, self._usable, self.routes = {}, {}, {}
        for agreed in agreed_classes:
            name, algorithm = agreed.definition.name, agreed.definition.algorithm
            chooser = None if is_plain else self._choosers.get(name)
            balanced = chooser and BALANCED in (algorithm, chooser.problem.algorithm)
            if chooser and balanced and chooser.problem != _problem(area, agreed):
                chooser = None
            self._usable[name] = chooser
            routes = self._class_routes[name] = before.get(name) or ClassRoutes(is_border=is_border)
            self.routes[name] = routes.update(area, chooser)

    def next_hops(self, name: str, area: AreaSnapshot, goal: Goal) -> NextHops:
        """Empty where the class follows best effort."""
        return chosen_next_hops(area, self._usable[name], goal)
