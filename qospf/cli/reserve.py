"""`qospf reserve`, `qospf probe` and `qospf release`."""

from typing import Annotated

import typer

from qospf.cli import flow_options as options
from qospf.cli.output import JsonFlag, print_json, print_table, say
from qospf.cli.show import SocketOption, flow_text
from qospf.control.client import Client
from qospf.control.rows import ProbePathRow
from qospf.errors import QospfError
from qospf.units import format_duration, format_rate

_BAR_CELLS = 10


def reserve(
    destination: options.Destination,
    bandwidth: options.Bandwidth,
    port: Annotated[int, typer.Option(help="The flow's destination port.")],
    protocol: Annotated[str, typer.Option(help="udp, tcp or sctp.")] = "udp",
    source: Annotated[
        str | None, typer.Option(help="Only packets from this address. Default: any.")
    ] = None,
    source_port: Annotated[int | None, typer.Option(help="Only packets from this port.")] = None,
    algorithm: options.Algorithm = None,
    approximate: options.Approximate = False,
    priority: options.Priority = None,
    burst: options.Burst = None,
    delay: options.Delay = None,
    jitter: options.Jitter = None,
    buffer: options.Buffer = None,
    max_packet: options.MaxPacket = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Reserve bandwidth for a flow that starts at this router.

    Example: sudo qospf reserve 198.19.0.9 --bandwidth 5mbit --delay 20ms --protocol udp --port 5001
    """
    row = Client(socket).reserve(
        destination, bandwidth, port=port, protocol=protocol,
        source=source, source_port=source_port,
        algorithm=algorithm, approximate=approximate, priority=priority,
        burst=burst, delay=delay, jitter=jitter, buffer=buffer, max_packet=max_packet,
    )  # fmt: skip
    if as_json:
        print_json(row)
        return
    say(f"Reserved {row['id']}: {flow_text(row)}", bold=True)
    say(f"  {format_rate(row['reserve_bps'] or 0)} by {' > '.join(row['path_names'])}")
    bounds = (
        format_duration(row[key] or 0) for key in ("delay_bound_s", "jitter_bound_s", "setup_s")
    )
    say("  delay at most {}, jitter at most {}; set up in {}".format(*bounds))
    if unprotected := row.get("unprotected"):
        say(f"  Not protected: {unprotected}.")


def _print_probed(path: ProbePathRow) -> None:
    say()
    say(" > ".join(path["path_names"]), bold=True)
    rows = []
    for hop in path["hops"]:
        available = f"{format_rate(hop['available_bps'])} across {hop['domain']}"
        if capacity_bps := hop["capacity_bps"]:
            free = round(_BAR_CELLS * min(1, hop["available_bps"] / capacity_bps))
            rates = f"{format_rate(hop['available_bps'])} of {format_rate(capacity_bps)}"
            available = f"[{'#' * free:.<{_BAR_CELLS}}] {rates}"
        rows.append(
            [
                f"{hop['from']} > {hop['to']}",
                available,
                format_duration(hop["delay_s"]),
                f"{hop['passed_s'] * 1e3:+.2f}ms",
            ]
        )
    if rows:
        print_table(["Link", "Available", "Delay", "Passed at"], rows, indent="  ")
    if path["winner"]:
        rate = format_rate(path["reserve_bps"] or 0)
        bound = format_duration(path["delay_bound_s"] or 0)
        say(f"  Wins: it would reserve {rate}, for a delay of at most {bound}.")
    else:
        say(f"  Loses: {path['reason']}.")


def probe(
    destination: options.Destination,
    bandwidth: options.Bandwidth,
    algorithm: options.Algorithm = None,
    approximate: options.Approximate = False,
    priority: options.Priority = None,
    burst: options.Burst = None,
    delay: options.Delay = None,
    jitter: options.Jitter = None,
    buffer: options.Buffer = None,
    max_packet: options.MaxPacket = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Probe the paths that a flow could take, and reserve nothing. Exits with 1 if none will do.

    Example: sudo qospf probe 198.19.0.9 --bandwidth 5mbit
    """
    row = Client(socket).probe(
        destination, bandwidth, algorithm=algorithm, approximate=approximate, priority=priority,
        burst=burst, delay=delay, jitter=jitter, buffer=buffer, max_packet=max_packet,
    )  # fmt: skip
    if as_json:
        print_json(row)
    else:
        say(
            f"Probed {len(row['paths'])} path(s) to {destination} in "
            f"{format_duration(row['round_trip_s'])}."
        )
        for path in row["paths"]:
            _print_probed(path)
    if row["path"] is None:
        raise QospfError(f"no path will do: {row['paths'][0]['reason']}")


def release(
    reservation: Annotated[
        str, typer.Argument(metavar="ID", help="As `qospf reserve` printed it.")
    ],
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """End a reservation, at the router that made it.

    Example: sudo qospf release 198.19.0.1-7
    """
    Client(socket).release(reservation)
    if as_json:
        print_json({"id": reservation, "released": True})
    else:
        say(f"Released {reservation}")
