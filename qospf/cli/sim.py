"""`qospf sim`."""

from itertools import product
from typing import TYPE_CHECKING, Annotated

import typer

from qospf.cli import sim_report as shared
from qospf.cli.output import JsonFlag
from qospf.cli.sim_report import Output, named, parse_list, parse_range, positive, several
from qospf.cli.topology_options import TOPOLOGY_HELP, Capacity, Seed, Unit, open_topology
from qospf.errors import InputError
from qospf.inputs.section import whole_number
from qospf.paths.algorithms import ALGORITHMS, PLAIN_OSPF
from qospf.paths.bellman_ford import CRITERIA
from qospf.paths.flow_paths import FLOW_ALGORITHMS
from qospf.units import format_rate, parse_duration, parse_rate, parse_size

if TYPE_CHECKING:
    from qospf.topology.model import Topology

app = typer.Typer(
    no_args_is_help=True, help="Repeat the papers' experiments, on the daemon's own algorithms."
)

Algorithms = Annotated[list[str] | None, several("Default: the paper's.", "--algorithm", "-a")]
Loads = Annotated[list[str] | None, several("Offered traffic, as a share of full load.")]

_SEARCHES = ("exact", "approximate")
_MOST_SESSIONS_AT_ONCE = 2_000_000


def _topology(source: str, capacity: str | None, seed: int, unit: str) -> "Topology":
    from qospf.sim.study_networks import BUILT_IN

    return BUILT_IN[source]() if source in BUILT_IN else open_topology(source, capacity, seed, unit)


def _capacity(text: str) -> int:
    return parse_rate(f"{text}mbit" if text.replace(".", "", 1).isdecimal() else text)


@app.command()
def saturate(
    topology: Annotated[
        str | None, typer.Argument(help="Draw only capacities, on this one.")
    ] = None,
    nodes: Annotated[list[str] | None, several("Default: 20.")] = None,
    degree: Annotated[
        list[str] | None, several("The most neighbours that a node picks. Default: 8.")
    ] = None,
    capacity: Annotated[
        list[str] | None, several("LO:HI, in Mbit/s if bare. Default: 100:1000,100:10000.")
    ] = None,
    algorithm: Algorithms = None,
    samples: Annotated[int, typer.Option(min=1, help="Networks drawn for each point.")] = 1000,
    slow_samples: Annotated[
        int, typer.Option(min=1, help="Those of them tried with balanced and bound.")
    ] = 100,
    seed: Seed = 1,
    workers: shared.Workers = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Saturate bandwidth on random networks, against that of sp (Wang and Nahrstedt).

    Example: qospf sim saturate --nodes 20 --degree 8 --capacity 100:1000 --samples 1000 --seed 1
    """
    from qospf.sim.output import Chart, varying
    from qospf.sim.saturate import BOUND, PAPERS_ALGORITHMS, SLOW, Saturation, Shape
    from qospf.topology.graphs import advertised_graph

    output, count = Output(as_json, csv, plot, workers), whole_number(0, 10**6)
    known = named((*ALGORITHMS, PLAIN_OSPF, BOUND))
    algorithms = parse_list("--algorithm", algorithm, known, (*PAPERS_ALGORITHMS, *SLOW))
    ranges = parse_list(
        "--capacity", capacity, parse_range(_capacity), [(10**8, 10**9), (10**8, 10**10)]
    )
    sizes: list[tuple[int, int | None]] = list(
        product(
            parse_list("--nodes", nodes, count, [20]), parse_list("--degree", degree, count, [8])
        )
    )
    links = None
    if topology:
        if nodes or degree:
            raise InputError(
                "a topology has its own nodes and links; leave out --nodes and --degree"
            )
        graph = advertised_graph(_topology(topology, None, seed, "mbit"))
        links = tuple(
            (edge.source, edge.target) for edge in graph.edges() if edge.source < edge.target
        )
        sizes = [(len(graph.leaving), None)]
    study = Saturation(tuple(algorithms), samples, slow_samples, seed, links)
    shapes = [Shape(*size, *ends) for size, ends in product(sizes, ranges)]
    for shape in shapes:
        study.check(shape)
    sweep = output.sweep(study, shapes, study.runs)
    rows = [row for shape, runs in sweep.results.items() for row in study.rows(shape, runs)]
    first = {row["algorithm"]: row for row in rows[: len(algorithms)]}
    report = {"seed": seed, "complete": sweep.complete, "algorithms": first, "points": rows}
    x = next(iter(varying(rows, ("degree", "nodes"))), "high_bps")
    label = {"high_bps": "highest capacity, bit/s"}.get(x, x)
    chart = Chart(
        x, "speedup", label, "speedup over sp", [key for key in Shape._fields if key != x]
    )
    output.report("Saturate bandwidth", report, Shape._fields, [chart])


@app.command()
def guaranteed(
    topology: Annotated[str, typer.Argument(help=f"mci, cluster, or: {TOPOLOGY_HELP}")] = "mci",
    load: Loads = None,
    algorithm: Algorithms = None,
    traffic: Annotated[list[str] | None, several("even, uneven. Default: even.")] = None,
    search: Annotated[list[str] | None, several("exact, approximate. Default: both.")] = None,
    burst: Annotated[str, typer.Option(metavar="LO:HI", help="Token buckets.")] = "4kb:8kb",
    delay: Annotated[str, typer.Option(metavar="LO:HI", help="Delay bounds.")] = "80ms:120ms",
    best_effort: Annotated[float, typer.Option(min=0, max=0.99, help="Its share of the load.")] = 0,
    update: Annotated[str, typer.Option(metavar="TIME", help="How stale link state gets.")] = "30s",
    retries: shared.Retries = 0,
    timed: Annotated[
        bool, typer.Option("--time", help="Add the time to find a path, which no seed fixes.")
    ] = False,
    sessions: shared.Sessions = 2000,
    runs: shared.Runs = 3,
    capacity: Capacity = None,
    unit: Unit = "mbit",
    seed: Seed = 1,
    workers: shared.Workers = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Blocking of flows with delay bounds, and best effort beside them (Ma and Steenkiste).

    Example: qospf sim guaranteed cluster --load 0.6,0.8 --traffic even,uneven --plot blocking.png
    """
    from qospf.inputs.section import one_of
    from qospf.sim.guaranteed import GuaranteedStudy, Scenario
    from qospf.sim.output import Chart

    output = Output(as_json, csv, plot, workers)
    scenarios = [
        Scenario(each, spread == "uneven", name, way == "approximate" and name in CRITERIA)
        for spread, name, way, each in product(
            parse_list("--traffic", traffic, one_of(("even", "uneven")), ["even"]),
            parse_list("--algorithm", algorithm, named(FLOW_ALGORITHMS), list(CRITERIA)),
            parse_list("--search", search, one_of(_SEARCHES), _SEARCHES),
            sorted(parse_list("--load", load, positive(10), [0.6, 0.8, 1.0])),
        )
    ]
    network = _topology(topology, capacity, seed, unit)
    study = GuaranteedStudy(
        network,
        burst_bytes=parse_list("--burst", [burst], parse_range(parse_size), [])[0],
        delay_s=parse_list("--delay", [delay], parse_range(parse_duration), [])[0],
        best_effort_share=best_effort,
        update_s=parse_list("--update", [update], parse_duration, [])[0],
        retries=retries,
        sessions=sessions,
        seed=seed,
    )
    sweep = output.sweep(study, scenarios, runs)
    rows = [study.row(scenario, done, timed=timed) for scenario, done in sweep.results.items()]
    report = {"topology": network.name, "seed": seed, "complete": sweep.complete, "points": rows}
    series = ("uneven", "approximate")
    charts = [Chart("load", "blocking", "load", "share of calls blocked", series)]
    if best_effort:
        charts.append(
            Chart("load", "best_effort_bps", "load", "throughput of a transfer, bit/s", series)
        )
    output.report(
        f"Guaranteed service on {network.name}", report, (*series, "load", "offered_bps"), charts
    )


@app.command()
def blocking(
    topology: Annotated[
        str, typer.Argument(help=f"cities, providers, or: {TOPOLOGY_HELP}")
    ] = "cities",
    load: Loads = None,
    algorithm: Algorithms = None,
    request: Annotated[
        list[str] | None,
        several("Its rate. Default: 5 % of the smallest link; 20mbit across domains."),
    ] = None,
    update: Annotated[
        list[str] | None, several("Of link state. Default: 60s; 30s across domains.")
    ] = None,
    peering: Annotated[list[str] | None, several("A factor on peering links' capacity.")] = None,
    probe_delay: Annotated[
        list[str] | None, several("From choosing a path to reserving it.")
    ] = None,
    hide_destination: Annotated[
        bool, typer.Option("--hide-destination", help="Know only its domain, as a daemon does.")
    ] = False,
    retries: shared.Retries = 0,
    sessions: shared.Sessions = 10_000,
    runs: shared.Runs = 3,
    capacity: Capacity = None,
    unit: Unit = "mbit",
    seed: Seed = 1,
    workers: shared.Workers = None,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
    as_json: JsonFlag = False,
) -> None:
    """Rejection against load, within a domain or across several (Norden and Turner).

    Example: qospf sim blocking providers --algorithm pp,geo --update 15s,60s --csv rows.csv
    """
    from qospf.sim import blocking as experiment
    from qospf.sim.internet import INTER_DOMAIN_ALGORITHMS
    from qospf.sim.output import Chart
    from qospf.sim.study_networks import DESIGNED
    from qospf.sim.traffic import as_designed, at_most, weights_of
    from qospf.topology.flows import flow_graph

    output, network = Output(as_json, csv, plot, workers), _topology(topology, capacity, seed, unit)
    traffic = (
        as_designed(network) if topology in DESIGNED else at_most(network, weights_of(network))
    )
    across = len(network.domains) > 1
    if retries if across else peering or hide_destination:
        raise InputError(
            "--retries is for one domain, and --peering and --hide-destination for several"
        )
    smallest_bps = min(edge.available_bps for edge in flow_graph(network).edges())
    usual_bps = (
        min(20_000_000, smallest_bps // 4)
        if across
        else int(experiment.LINK_FRACTION * smallest_bps)
    )
    usual = INTER_DOMAIN_ALGORITHMS if across else experiment.WITHIN_A_DOMAIN
    requests = parse_list("--request", request, parse_rate, [max(1, usual_bps)])
    loads = sorted(parse_list("--load", load, positive(10), [0.1, 0.2, 0.4, 0.6, 0.8, 1.0]))
    scenarios = [
        experiment.Scenario(*values)
        for values in product(
            parse_list(
                "--algorithm", algorithm, named(usual if across else FLOW_ALGORITHMS), usual
            ),
            requests,
            parse_list("--update", update, parse_duration, [30.0 if across else 60.0]),
            parse_list("--peering", peering, positive(100), [1.0]),
            parse_list("--probe-delay", probe_delay, parse_duration, [0.0]),
            loads,
        )
    ]
    if (at_once := loads[-1] * traffic.full_load_bps / min(requests)) > _MOST_SESSIONS_AT_ONCE:
        raise InputError(
            f"requests of {format_rate(min(requests))} would make {at_once:,.0f} sessions at once; "
            "give a larger --request"
        )
    study = experiment.BlockingStudy(
        network,
        traffic,
        sessions=sessions,
        seed=seed,
        retries=retries,
        hide_destination=hide_destination,
    )
    sweep = output.sweep(study, scenarios, runs)
    report = {
        "topology": network.name,
        "seed": seed,
        "complete": sweep.complete,
        "full_load_bps": round(traffic.full_load_bps),
        "points": [experiment.row_of(*each) for each in sweep.results.items()],
        "thresholds": experiment.thresholds(sweep.results),
    }
    parameters = experiment.Scenario._fields[1:]
    chart = Chart(
        "load", "rejection", "load", "share of requests rejected", parameters[:-1], logarithmic=True
    )
    output.report(f"Rejection on {network.name}", report, parameters, [chart])
