"""`qospf path`."""

from typing import Annotated, Any

import typer

from qospf.cli import topology_options as options
from qospf.cli.output import JsonFlag, print_json, print_table, say, warn
from qospf.inputs.units import format_rate

_NEED_CAPACITIES = ("wsp", "bsp", "ebsp", "balanced")


def path(
    topology: Annotated[str, typer.Argument(help=options.TOPOLOGY_HELP)],
    source: str,
    destination: str,
    algorithm: Annotated[
        str, typer.Option("--algorithm", "-a", help="A class algorithm, or ospf.")
    ] = "ebsp",
    capacity: options.Capacity = None,
    seed: options.Seed = 0,
    unit: options.Unit = "bit",
    fail: options.Fail = None,
    weights: options.Weights = None,
    as_json: JsonFlag = False,
) -> None:
    """Compute one path offline. The exit status is 1 if there is none.

    Example: qospf path examples/triangle.yaml a c --algorithm ebsp
    """
    from qospf.topology.changes import require_capacities, with_failures
    from qospf.topology.graphs import class_problem
    from qospf.topology.routes import name_path, walk

    described = with_failures(options.open_topology(topology, capacity, seed, unit), fail or [])
    problem = class_problem(described, algorithm.lower(), weights=options.parse_weights(weights))
    if problem.algorithm in _NEED_CAPACITIES:
        require_capacities(described)
    for note in described.notes:
        warn(note)
    steps = walk(described, problem, source, destination)
    names = [node.name for node in described.routers]
    hops = [
        {
            "from": names[edge.source],
            "to": names[edge.target],
            "capacity_bps": next(
                e.settings.bandwidth_bps
                for e in described.links[edge.port].ends
                if e.node == names[edge.source]
            ),
            "cost": edge.cost,
            "capable": edge.capable,
            "equal_cost": [names[other.target] for other in others],
        }
        for edge, *others in steps
    ]
    nodes = name_path(described, [each[0] for each in steps], source, destination)
    if as_json:
        print_json({"algorithm": problem.algorithm, "path": nodes, "hops": hops})
        return
    say(" > ".join(nodes), bold=True)
    print_table(["From", "To", "Capacity", "Cost", "DiffServ", "Also by"], map(_row, hops))


def _row(hop: dict[str, Any]) -> list[object]:
    capacity = hop["capacity_bps"] and format_rate(hop["capacity_bps"])
    return [
        hop["from"],
        hop["to"],
        capacity,
        hop["cost"],
        "yes" if hop["capable"] else "no",
        ", ".join(hop["equal_cost"]),
    ]
