"""`qospf lab`."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qospf.cli import topology_options as options
from qospf.cli import trace as tracing
from qospf.cli.output import JsonFlag, print_json, print_table, progress, say, warn
from qospf.cli.view import PortOption, serve_map
from qospf.cli.words import AbbreviatedCommands
from qospf.errors import InputError

if TYPE_CHECKING:
    from qospf.lab.running import Lab

app = typer.Typer(
    cls=AbbreviatedCommands,
    no_args_is_help=True,
    help="Run a topology on this machine, as network namespaces.",
)

_WHICH = "A lab's name or its topology file. Not needed if only one lab is up."
LabArgument = Annotated[str | None, typer.Argument(help=_WHICH)]
LabOption = Annotated[str | None, typer.Option("--lab", "-l", help=_WHICH)]


class LinkState(StrEnum):
    up = "up"
    down = "down"


def _find(which: str | None) -> "Lab":
    from qospf.lab.record import lab_name, running_labs
    from qospf.lab.rootless import ensure_lab_privileges
    from qospf.lab.running import Lab
    from qospf.topology.loading import load_topology

    ensure_lab_privileges()
    if which is not None and which not in running_labs():
        which = lab_name(load_topology(which).name if Path(which).is_file() else which)
    return Lab.find(which)


def _addresses(owner: dict[str, Any]) -> str | None:
    both = (owner["address"], owner.get("ipv6_address") or owner.get("link_local"))
    return " ".join(dict.fromkeys(filter(None, both))) or None


def _print_status(status: dict[str, Any]) -> None:
    say(
        f"Lab {status['name']}: {'converged' if status['converged'] else 'not converged'}",
        bold=True,
    )
    say(f"Configurations and logs are in {status['directory']}.")
    say()
    rows = (
        [node["name"], node["kind"], _addresses(node), node["namespace"], node["state"]]
        for node in status["nodes"]
    )
    print_table(["Node", "Kind", "Address", "Namespace", "State"], rows)
    say()
    links = (
        [
            " - ".join(
                f"{end['node']}:{end['interface']} {_addresses(end)}" for end in link["endpoints"]
            ),
            link["state"],
        ]
        for link in status["links"]
    )
    print_table(["Link", "State"], links)


def _report(lab: "Lab", *, as_json: bool) -> None:
    from qospf.lab.status import describe_lab

    (print_json if as_json else _print_status)(describe_lab(lab))


@app.command()
def up(
    topology: Annotated[str, typer.Argument(help=options.TOPOLOGY_HELP)],
    name: Annotated[
        str | None, typer.Option(help="The lab's name. Default: the topology's name.")
    ] = None,
    wait: Annotated[bool, typer.Option(help="Return only once the routers have converged.")] = True,
    timeout: Annotated[
        float, typer.Option(min=0, help="Seconds to wait before giving up and cleaning up.")
    ] = 120,
    capacity: options.Capacity = None,
    seed: options.Seed = 0,
    unit: options.Unit = "bit",
    as_json: JsonFlag = False,
) -> None:
    """Build a lab and leave it running.

    Example: sudo qospf lab up examples/triangle.yaml
    """
    from qospf.lab.rootless import ensure_lab_privileges
    from qospf.lab.starting import start_lab

    described = options.open_topology(topology, capacity, seed, unit)
    ensure_lab_privileges()
    lab = start_lab(described, name=name, wait_s=timeout if wait else None, progress=progress)
    for note in lab.notes:
        warn(note)
    _report(lab, as_json=as_json)


@app.command()
def down(
    lab: LabArgument = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Remove every lab on this machine.")
    ] = False,
) -> None:
    """Stop a lab's processes, and remove its namespaces and files.

    Example: sudo qospf lab down
    """
    from qospf.lab.record import running_labs
    from qospf.lab.rootless import ensure_lab_privileges

    ensure_lab_privileges()
    for each in map(_find, running_labs() if everything else [lab]):
        each.down()
        progress(f"lab {each.record.name} is down")


@app.command()
def status(lab: LabArgument = None, as_json: JsonFlag = False) -> None:
    """Show a lab's nodes and links, and whether it has converged.

    Example: sudo qospf lab status
    """
    _report(_find(lab), as_json=as_json)


@app.command("exec", context_settings={"allow_interspersed_args": False})
def execute(
    node: Annotated[str, typer.Argument(help="The node to run on.")],
    command: Annotated[
        list[str] | None, typer.Argument(help="The command to run. Default: a shell.")
    ] = None,
    lab: LabOption = None,
) -> None:
    """Run a command on a node. qospf, vtysh and birdc talk to that node's daemon.

    Example: sudo qospf lab exec a qospf show routes
    """
    words = command or []
    words = words[1:] if words[:1] == ["--"] else words
    line = _find(lab).command(node, words or [os.environ.get("SHELL", "/bin/sh")])
    os.execv(line[0], line)


@app.command()
def link(
    first: Annotated[
        str, typer.Argument(help="The node at one end. On a LAN, the node to unplug.")
    ],
    second: Annotated[str, typer.Argument(help="The node at the other end.")],
    state: Annotated[LinkState, typer.Argument(help="down fails the link, and up restores it.")],
    number: Annotated[
        int | None, typer.Option(help="Which of several parallel links, counting from 1.")
    ] = None,
    lab: LabOption = None,
) -> None:
    """Fail or restore a link.

    Example: sudo qospf lab link a b down
    """
    _find(lab).set_link(first, second, up=state is LinkState.up, number=number)


@app.command()
def trace(
    lab: LabArgument = None,
    kind: tracing.Kinds = None,
    reservation: tracing.Reservation = None,
    count: tracing.Count = None,
    as_json: JsonFlag = False,
) -> None:
    """Follow the events of all a lab's qospf routers, in time order.

    Example: sudo qospf lab trace --kind probe
    """
    from qospf.lab.merged_trace import merged_trace

    tracing.print_events(merged_trace(_find(lab), kind or (), reservation), count, as_json=as_json)


@app.command()
def view(lab: LabArgument = None, port: PortOption = 0) -> None:
    """Serve a live map of a lab, until Ctrl-C. Open the address that it prints.

    Example: sudo qospf lab view
    """
    from qospf.view.lab_source import LabSource

    serve_map(LabSource(_find(lab)), port, "change the lab")


@app.command()
def export(
    topology: Annotated[str, typer.Argument(help=options.TOPOLOGY_HELP)],
    containerlab: Annotated[
        bool,
        typer.Option(
            "--containerlab", help="Export for containerlab. Required; it is the only format."
        ),
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The folder to write to. Default: the lab's name."),
    ] = None,
    image: Annotated[
        str, typer.Option(help="The qospf container image, as built from deploy/Dockerfile.")
    ] = "qospf:latest",
    force: Annotated[bool, typer.Option("--force", help="Overwrite files that differ.")] = False,
    capacity: options.Capacity = None,
    seed: options.Seed = 0,
    unit: options.Unit = "bit",
    as_json: JsonFlag = False,
) -> None:
    """Write a topology as a containerlab lab. Every node gets its configuration and addresses.

    Example: qospf lab export examples/mixed.yaml --containerlab --output mixed
    """
    from qospf.lab.export import containerlab_files, write_files
    from qospf.lab.record import lab_name

    if not containerlab:
        raise InputError("name the format: --containerlab")
    described = options.open_topology(topology, capacity, seed, unit)
    for note in described.notes:
        warn(note)
    files, folder = containerlab_files(described, image), output or Path(lab_name(described.name))
    write_files(files, folder, overwrite=force)
    paths = [str(folder / name) for name in files]
    if as_json:
        print_json({"topology": paths[0], "files": paths})
    else:
        say(f"Wrote {paths[0]} and {len(paths) - 1} configuration files.")
