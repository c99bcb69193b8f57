"""`qospf path`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from qospf.cli import flow_options as flow
from qospf.cli import topology_options as options
from qospf.cli.list_options import parse_algorithms
from qospf.cli.output import (
    Ipv4Flag,
    Ipv6Flag,
    JsonFlag,
    chosen_family,
    print_json,
    print_table,
    say,
    warn,
)
from qospf.errors import InputError
from qospf.inputs.section import Section
from qospf.paths.algorithms import ALGORITHMS, PLAIN_OSPF
from qospf.paths.flow_paths import FLOW_ALGORITHMS, PARALLEL_PROBE, Method
from qospf.paths.graph import Edge
from qospf.paths.guarantee import delay_bound_s, jitter_bound_s
from qospf.units import format_duration, format_rate

if TYPE_CHECKING:
    from qospf.topology.model import Topology

_NEED_CAPACITIES = ("wsp", "bsp", "ebsp", "balanced", *FLOW_ALGORITHMS)

_Steps = list[tuple[Edge, ...]]  # for each hop, the edge taken and then its equal-cost alternatives


def _flow_steps(
    topology: "Topology", source: str, destination: str, asked: Section
) -> tuple[_Steps, dict[str, Any]]:
    from qospf.config.flow_request import read_algorithm, read_service
    from qospf.protocol.reservations.explanations import needs_of
    from qospf.topology.flows import flow_path

    needs, settings = needs_of(read_service(asked)), topology.reservations
    method = Method(*read_algorithm(asked, PARALLEL_PROBE), settings.probes, settings.lcc)
    edges, hops, rate_bps = flow_path(topology, source, destination, needs, method)
    return [(edge,) for edge in edges], {
        "reserve_bps": rate_bps,
        "delay_bound_s": delay_bound_s(hops, needs, rate_bps),
        "jitter_bound_s": jitter_bound_s(hops, needs, rate_bps),
        "buffer_bytes": needs.backlog_bytes(len(hops)),
    }


def _describe_hop(topology: "Topology", step: tuple[Edge, ...]) -> dict[str, Any]:
    (edge, *others), routers = step, topology.routers
    link, name = topology.links[edge.port], routers[edge.source].name
    return {
        "from": name,
        "to": routers[edge.target].name,
        "capacity_bps": link.ends[link.nodes.index(name)].settings.bandwidth_bps,
        "cost": edge.cost,
        "capable": edge.capable,
        "equal_cost": [routers[other.target].name for other in others],
    }


def _print_path(report: dict[str, Any]) -> None:
    say(" > ".join(report["path"]), bold=True)
    rows = (
        [
            hop["from"],
            hop["to"],
            hop["capacity_bps"] and format_rate(hop["capacity_bps"]),
            hop["cost"],
            "yes" if hop["capable"] else "no",
            ", ".join(hop["equal_cost"]),
        ]
        for hop in report["hops"]
    )
    print_table(["From", "To", "Capacity", "Cost", "DiffServ", "Also by"], rows)
    if report["reserve_bps"]:
        bounds = (format_duration(report[key]) for key in ("delay_bound_s", "jitter_bound_s"))
        say(
            "Reserve {}, for a delay of at most {} and jitter of at most {}.".format(
                format_rate(report["reserve_bps"]), *bounds
            )
        )


def path(
    topology: Annotated[str, typer.Argument(help=options.TOPOLOGY_HELP)],
    source: str,
    destination: str,
    algorithm: Annotated[
        str | None,
        typer.Option(
            "--algorithm",
            "-a",
            help="A class algorithm (see 'qospf plan --help'), a flow algorithm (see 'qospf "
            "reserve --help'), or ospf. Default: ebsp (enhanced bandwidth-inversion shortest "
            "path), or with --bandwidth, pp (parallel probe).",
        ),
    ] = None,
    bandwidth: Annotated[
        str | None,
        typer.Option(
            metavar="RATE", help="Find a path for a reserved flow of this rate, such as 5mbit."
        ),
    ] = None,
    approximate: flow.Approximate = False,
    burst: flow.Burst = None,
    delay: flow.Delay = None,
    jitter: flow.Jitter = None,
    buffer: flow.Buffer = None,
    max_packet: flow.MaxPacket = None,
    capacity: options.Capacity = None,
    seed: options.Seed = 0,
    unit: options.Unit = "bit",
    area: options.Area = None,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
    fail: options.Fail = None,
    weights: options.Weights = None,
    as_json: JsonFlag = False,
) -> None:
    """Compute one path offline, for a class or for a flow.

    The source and the destination are nodes of the topology. Exits with 1 if there is no path.

    Example: qospf path examples/triangle.yaml a c --bandwidth 1mbit --delay 9ms
    """
    from qospf.topology.changes import require_capacities, with_failures
    from qospf.topology.graphs import class_problem
    from qospf.topology.routes import name_path, walk

    given = algorithm or (PARALLEL_PROBE if bandwidth else "ebsp")
    name, *more = parse_algorithms([given], (*ALGORITHMS, PLAIN_OSPF, *FLOW_ALGORITHMS))
    if more:
        raise InputError("--algorithm: give only one; 'qospf plan' compares several")
    needs = {
        "bandwidth": bandwidth,
        "burst": burst,
        "delay": delay,
        "jitter": jitter,
        "buffer": buffer,
    }
    asked = {
        key: value
        for key, value in (needs | {"max_packet": max_packet, "approximate": approximate}).items()
        if value
    }
    if asked and name not in FLOW_ALGORITHMS:
        raise InputError(
            f"{name} routes a class, and has no use for --{min(asked).replace('_', '-')}; a "
            f"flow's algorithms are {', '.join(FLOW_ALGORITHMS)}"
        )

    whole = options.open_topology(topology, capacity, seed, unit)
    part = options.select_part(whole, area, chosen_family(ipv4, ipv6))
    described = with_failures(part, fail or [])
    if name in _NEED_CAPACITIES:
        require_capacities(described)
    for note in described.notes:
        warn(note)
    if name in FLOW_ALGORITHMS:
        steps, figures = _flow_steps(
            described, source, destination, Section(asked | {"algorithm": name}, "")
        )
    else:
        problem = class_problem(described, name, weights=options.parse_weights(weights))
        steps, figures = walk(described, problem, source, destination), {"reserve_bps": None}
    nodes = name_path(described, [step[0] for step in steps], source, destination)
    report = {
        "algorithm": name,
        "path": nodes,
        "hops": [_describe_hop(described, step) for step in steps],
    }
    (print_json if as_json else _print_path)(report | figures)
