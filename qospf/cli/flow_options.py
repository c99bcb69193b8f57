"""The options that say what a flow needs."""

from typing import Annotated

import typer

from qospf.paths.loose import RESERVING_ALGORITHMS

Destination = Annotated[str, typer.Argument(help="An address, or a router's host name.")]
Bandwidth = Annotated[str, typer.Option(metavar="RATE", help="The flow's rate, such as 5mbit.")]
Algorithm = Annotated[
    str | None,
    typer.Option(
        "--algorithm",
        "-a",
        help=f"{', '.join(RESERVING_ALGORITHMS)}. Default: the router's, which is pp.",
    ),
]
Approximate = Annotated[
    bool,
    typer.Option(
        "--approximate", help="Faster, for the algorithms from widest-shortest to min-bandwidth."
    ),
]
Burst = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Its token bucket, such as 8kb. Default: one packet."),
]
Delay = Annotated[
    str | None, typer.Option(metavar="TIME", help="A bound on its delay, such as 20ms.")
]
Jitter = Annotated[str | None, typer.Option(metavar="TIME", help="A bound on its jitter.")]
Buffer = Annotated[
    str | None, typer.Option(metavar="SIZE", help="A bound on what it may queue at any router.")
]
MaxPacket = Annotated[
    str | None, typer.Option(metavar="SIZE", help="The largest packet. Default: 1500.")
]
Priority = Annotated[
    int | None, typer.Option(help="From 0, which preempts all others, to 7, the default.")
]
Partial = Annotated[
    bool,
    typer.Option("--partial", help="Also pass routers that cannot reserve, such as FRR, as EF."),
]
BackBandwidth = Annotated[
    str | None,
    typer.Option(metavar="RATE", help="The rate of the way back. Default: that of the way there."),
]
Duration = Annotated[
    str | None, typer.Option(metavar="TIME", help="Release it after so long, such as 90min.")
]
