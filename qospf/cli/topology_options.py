"""The options of every command that reads a topology."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from qospf.cli.output import warn
from qospf.errors import InputError
from qospf.paths.lin import OrderWeights

if TYPE_CHECKING:
    from qospf.topology.model import Topology


def _warn_of_bytes(unit: str) -> str:
    if re.fullmatch(r"(?i)([kmgt]i?)?bps", unit):
        warn(f"--unit {unit} is bytes a second, as in tc; for bits, write {unit[:-3].lower()}bit")
    return unit


TOPOLOGY_HELP = (
    "A topology file in qospf's or another tool's format, a list of links, or a TopoHub name "
    "such as sndlib/geant."
)
Capacity = Annotated[
    str | None,
    typer.Option(
        metavar="RATE[:RATE]",
        help="The capacity of links that have none in the topology: a rate, or a range to draw "
        "from at random, such as 100mbit:1gbit.",
    ),
]
Seed = Annotated[int, typer.Option(help="The random seed. The same seed gives the same result.")]
Unit = Annotated[
    str,
    typer.Option(
        help="The unit of rates that a graph or CSV file gives as bare numbers.",
        callback=_warn_of_bytes,
    ),
]
Fail = Annotated[
    list[str] | None,
    typer.Option(metavar="NODE|A:B", help="Leave out a node or a link. May be repeated."),
]
Area = Annotated[
    str | None,
    typer.Option(metavar="ID", help="Use only this OSPF area, if the network has several."),
]
Weights = Annotated[
    str | None,
    typer.Option(
        metavar="CAPABLE:INCAPABLE",
        help="For the `order` algorithm: the weight of a link from a router with DiffServ, and "
        "from one without, such as 1:5. A link's own order number overrides it.",
    ),
]


def parse_weights(text: str | None) -> OrderWeights | None:
    if text is None:
        return None
    parts = text.replace(",", ":").split(":")
    if len(parts) != 2 or not all(part.isdecimal() and len(part) < 6 for part in parts):
        raise InputError(f"--weights {text}: give two whole numbers, like 1:5")
    return OrderWeights(*map(int, parts))


def select_area(topology: "Topology", area: str | None) -> "Topology":
    from qospf.topology.areas import only_area, parse_area_option, require_one_area

    if area is not None:
        return only_area(topology, parse_area_option(area))
    require_one_area(topology)
    return topology


def select_part(topology: "Topology", area: str | None, family: str | None) -> "Topology":
    """The links of one area that run one family."""
    from qospf.topology.families import only_family

    return only_family(select_area(topology, area), family)


def fill_capacities(topology: "Topology", capacity: str | None, seed: int, unit: str) -> "Topology":
    from qospf.topology.changes import with_capacities

    return topology if capacity is None else with_capacities(topology, capacity, seed, unit)


def open_topology(source: str, capacity: str | None, seed: int, unit: str) -> "Topology":
    from qospf.topology.loading import load_topology

    return fill_capacities(load_topology(source, unit=unit), capacity, seed, unit)
