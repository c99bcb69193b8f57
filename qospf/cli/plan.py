"""`qospf plan`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
    share_text,
    warn,
)
from qospf.errors import InputError
from qospf.paths.algorithms import ADAPTIVE, ALGORITHMS, PLAIN_OSPF
from qospf.units import format_rate

if TYPE_CHECKING:
    from qospf.topology.model import Topology

_MOST_NAMED = 6


def _row(name: str, figures: dict[str, Any]) -> list[str]:
    bottleneck, worst = figures["bottleneck"], figures.get("worst_failure")
    return [
        name,
        format_rate(figures["saturate_bps"]),
        *([] if figures["scale"] is None else [f"{figures['scale']:.3g}x"]),
        f"{figures['share_of_bound']:.0%}",
        f"{figures['stretch']:.2f}",
        f"{figures['capable_share']:.0%}",
        share_text(figures["protected_share"]) or "-",
        f"{bottleneck['from']} > {', '.join(bottleneck['to'])} "
        f"({format_rate(bottleneck['capacity_bps'])})",
        *(
            [f"{format_rate(worst['saturate_bps'])} without {' - '.join(worst['link'])}"]
            if worst
            else []
        ),
    ]


def _next_hops(hops: list[str], shares: dict[str, float] | None) -> str:
    return ", ".join(f"{h} {shares[h]:.0%}" if shares and len(hops) > 1 else h for h in hops)


def _print_series(series: dict[str, Any]) -> None:
    rows = dict(series["algorithms"])
    if late := rows.get(ADAPTIVE, {}).get("with_previous_matrix"):
        rows[f"{ADAPTIVE}, one matrix late"] = late
    judged, count = len(series["bound_scales"]), series["matrices"]
    say()
    some = f"{judged} of " * (judged < count)
    say(f"The table above is for each pair's peak demand. Over {some}the {count} matrices:")
    print_table(
        ["Algorithm", "Of bound, mean", "Of bound, least", "Least scale"],
        (
            [
                name,
                f"{each['mean_share_of_bound']:.0%}",
                f"{each['least_share_of_bound']:.0%}",
                f"{each['least_scale']:.3g}x",
            ]
            for name, each in rows.items()
        ),
    )


def _print_unprotected(algorithms: dict[str, Any]) -> None:
    by_text: dict[str, list[str]] = {}
    for name, figures in algorithms.items():
        if links := sorted(f"{e['router']} > {', '.join(e['to'])}" for e in figures["unprotected"]):
            rest = f"; and {len(links) - _MOST_NAMED} more" * (len(links) > _MOST_NAMED)
            by_text.setdefault("; ".join(links[:_MOST_NAMED]) + rest, []).append(name)
    for text, names in by_text.items():
        which = "" if len(names) == len(algorithms) else f" under {', '.join(names)}"
        say(f"Some routes over these links have no backup{which}: {text}")


def _print_plan(report: dict[str, Any]) -> None:
    algorithms, matrix = report["algorithms"], report["demands"] == "matrix"
    say(f"{report['topology']}: {report['routers']} routers, {report['links']} links", bold=True)
    meaning = (
        "the mean demand, with the matrix scaled up"
        if matrix
        else "what every router can send to every other"
    )
    say(f"Saturate is {meaning} until a link is full.")
    say(f"No routing could exceed {format_rate(report['bound_bps'])}.")
    say()
    columns = [
        "Algorithm",
        "Saturate",
        *["Scale"] * matrix,
        "Of bound",
        "Stretch",
        "Capable",
        "Protected",
        "Bottleneck",
    ]
    worst = ["Worst link failure"] if algorithms[PLAIN_OSPF].get("worst_failure") else []
    print_table(columns + worst, (_row(name, figures) for name, figures in algorithms.items()))
    if splitting := report.get("splitting_links"):
        say(
            "Losing any of these splits the network: "
            f"{'; '.join(' - '.join(ends) for ends in splitting)}"
        )
    _print_unprotected(algorithms)
    if "series" in report:
        _print_series(report["series"])
    for name, figures in algorithms.items():
        if "next_hops" in figures:
            say()
            rows = (
                [to, node, _next_hops(hops, figures.get("shares", {}).get(to, {}).get(node))]
                for to, table in figures["next_hops"].items()
                for node, hops in table.items()
            )
            print_table([f"{name}: to", "At", "Next hops"], rows)
    say()
    say(
        f"Use {report['recommendation']['algorithm']}: {report['recommendation']['reason']}.",
        bold=True,
    )


def _open(
    source: str | None, socket: Path | None, unit: str, area: str | None, family: str | None
) -> "Topology":
    from qospf.control.client import Client
    from qospf.topology.areas import parse_area_option
    from qospf.topology.live import read_live_topology
    from qospf.topology.loading import load_topology

    if (source is None) == (socket is None):
        raise InputError("give either a topology or --socket")
    if source is None:
        number = None if area is None else parse_area_option(area)
        return read_live_topology(Client(socket), number, family)
    return options.select_part(load_topology(source, unit=unit), area, family)


def plan(
    topology: Annotated[str | None, typer.Argument(help=options.TOPOLOGY_HELP)] = None,
    socket: Annotated[
        Path | None,
        typer.Option(
            help="Read the network from the router at this control socket, instead of from a "
            "topology."
        ),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm",
            "-a",
            help="Compare only this algorithm with plain OSPF. May be repeated. One of "
            f"{', '.join(ALGORITHMS)}. sp is shortest path by hops, wsp is widest-shortest path, "
            "bsp is bandwidth-inversion shortest path, and ebsp is enhanced bsp.",
        ),
    ] = None,
    demands: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="A traffic matrix (CSV, SNDlib, REPETITA). Repeat it, or name a folder, for a "
            "series. Or 'bundled' for the topology's own matrix, 'measured' for what the routers "
            "measure (with --socket), or 'even' for equal traffic between all routers.",
        ),
    ] = None,
    both_ways: Annotated[
        bool,
        typer.Option(
            "--both-ways",
            help="Copy each demand to the reverse direction, where the matrix lists none.",
        ),
    ] = False,
    capacity: options.Capacity = None,
    seed: options.Seed = 0,
    unit: options.Unit = "bit",
    area: options.Area = None,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
    fail: options.Fail = None,
    worst_failure: Annotated[
        bool,
        typer.Option(
            "--worst-failure", help="Also fail each link, one at a time, and report the worst case."
        ),
    ] = False,
    upgrade: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE|all", help="Plan as if this router ran qospf. May be repeated."),
    ] = None,
    weights: options.Weights = None,
    routes: Annotated[bool, typer.Option("--routes", help="Also print every next hop.")] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the link loads into this PNG, SVG or PDF file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the routing algorithms for a traffic class, offline.

    Shows how much traffic each algorithm can carry on the network, and recommends one.

    Example: qospf plan sndlib/geant --capacity 100mbit:1gbit --plot geant.png
    """
    from qospf.cli.demand_options import read_series
    from qospf.cli.progress import progress_bar
    from qospf.plan.network import PlanNetwork
    from qospf.plan.planner import PlanOptions, make_plan
    from qospf.plan.plot import draw_plan
    from qospf.plan.plot_files import check_plot_target
    from qospf.topology.changes import with_failures, with_qospf_on
    from qospf.topology.demands import peaks_of

    chosen = parse_algorithms(algorithm, (*ALGORITHMS, PLAIN_OSPF))
    if plot:
        check_plot_target(plot)
    opened = _open(topology, socket, unit, area, chosen_family(ipv4, ipv6))
    whole = options.fill_capacities(opened, capacity, seed, unit)
    described = with_failures(with_qospf_on(whole, upgrade or ()), fail or [])
    if fail:
        described = replace(described, name=f"{whole.name} without {', '.join(fail)}")
    notes = list(described.notes)
    series = read_series(
        whole, demands or (), unit, notes, is_live=bool(socket), is_symmetric=both_ways
    )
    network = PlanNetwork(replace(described, notes=tuple(notes)), peaks_of(series) or None)
    with progress_bar() as progress:
        result = make_plan(
            network,
            PlanOptions(
                chosen or ALGORITHMS, options.parse_weights(weights), routes, worst_failure, series
            ),
            progress,
        )
    for note in result.report["notes"]:
        warn(note)
    (print_json if as_json else _print_plan)(result.report)
    if plot:
        drawn = [PLAIN_OSPF, *(chosen or [result.report["recommendation"]["algorithm"]])]
        draw_plan(network, result, list(dict.fromkeys(drawn)), plot)
