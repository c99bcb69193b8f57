"""`qospf reserve`, `qospf modify`, `qospf probe` and `qospf release`."""

import time
from typing import Annotated

import typer

from qospf.cli import flow_options as options
from qospf.cli.output import (
    Ipv4Flag,
    Ipv6Flag,
    JsonFlag,
    chosen_family,
    print_json,
    print_table,
    say,
)
from qospf.cli.show import SocketOption
from qospf.cli.show_tables import flow_text
from qospf.control.client import Client
from qospf.control.rows import ProbePathRow, ReservationRow
from qospf.errors import QospfError
from qospf.units import format_duration, format_rate

_BAR_CELLS = 10


_Reservation = Annotated[
    str,
    typer.Argument(
        metavar="ID", help="The reservation's ID, as `qospf reserve` printed it, or its name."
    ),
]


def _print_reservation(verb: str, row: ReservationRow) -> None:
    named = f" ({name})" if (name := row.get("name")) else ""
    say(f"{verb} {row['id']}{named}: {flow_text(row)}", bold=True)
    if row["state"] != "up":
        say(f"  It is {row['state']}: {row['problem']}.")
        return
    say(f"  {format_rate(row['reserve_bps'] or 0)} by {' > '.join(row['path_names'])}")
    set_up = f"set up in {format_duration(row['setup_s'] or 0)}"
    if row["delay_bound_s"] is None:
        links = [f"{each['from']} > {each['to']}" for each in row["links"] if each["guaranteed"]]
        say(f"  guaranteed only on {', '.join(links)}, so with no bound on delay; {set_up}")
    else:
        delay, jitter = (format_duration(row[k] or 0) for k in ("delay_bound_s", "jitter_bound_s"))
        say(f"  delay at most {delay}, jitter at most {jitter}; {set_up}")
    if unprotected := row.get("unprotected"):
        say(f"  Not protected: {unprotected}.")
    if back := row.get("way_back"):
        by = f" by {' > '.join(back['path_names'])}" * bool(back["path"])
        up = f"{format_rate(back['reserve_bps'] or 0)}{by}"
        say(f"  Reverse direction: {f'down: {problem}' if (problem := back['problem']) else up}")
        if back["unprotected"]:
            say(f"  Not protected in the reverse direction: {back['unprotected']}.")
    if until_s := row.get("until_s"):
        say(f"  It ends at {time.strftime('%Y-%m-%d %H:%M:%S', time.localtime(until_s))}.")


def reserve(
    destination: Annotated[
        str, typer.Argument(help="An address, a prefix, or a router's host name.")
    ],
    bandwidth: options.Bandwidth,
    port: Annotated[
        str | None,
        typer.Option(metavar="N|LO-HI", help="Only packets to these ports. Default: any."),
    ] = None,
    protocol: Annotated[
        str | None,
        typer.Option(
            help="udp, tcp, sctp, icmp, icmpv6, gre, esp, ah, a number, or any. "
            "Default: udp if a port is given, and otherwise any."
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(help="Only packets from this address or prefix. Default: any.")
    ] = None,
    source_port: Annotated[
        str | None, typer.Option(metavar="N|LO-HI", help="Only packets from these ports.")
    ] = None,
    dscp: Annotated[
        str | None,
        typer.Option(
            help="Only packets with this DiffServ code point (DSCP): a number, or a name such as "
            "ef (Expedited Forwarding)."
        ),
    ] = None,
    both_ways: Annotated[
        bool, typer.Option("--both-ways", help="Reserve the reverse direction too. Needs --source.")
    ] = False,
    back_bandwidth: options.BackBandwidth = None,
    partial: options.Partial = False,
    name: Annotated[
        str | None,
        typer.Option(
            help="A name for the reservation. `modify` and `release` accept it in place of the ID."
        ),
    ] = None,
    duration: options.Duration = None,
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
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
) -> None:
    """Reserve bandwidth for a flow that starts at this router.

    A router's name stands for its IPv4 address, or with -6 for its IPv6 address.

    Example: sudo qospf reserve 198.19.0.9 --bandwidth 5mbit --delay 20ms --protocol udp --port 5001
    """
    row = Client(socket).reserve(
        destination, bandwidth, port=port, protocol=protocol,
        source=source, source_port=source_port, dscp=dscp,
        both_ways=both_ways or back_bandwidth is not None, back_bandwidth=back_bandwidth,
        partial=partial, name=name, duration=duration,
        algorithm=algorithm, approximate=approximate, priority=priority,
        burst=burst, delay=delay, jitter=jitter, buffer=buffer, max_packet=max_packet,
        family=chosen_family(ipv4, ipv6),
    )  # fmt: skip
    if as_json:
        print_json(row)
    else:
        _print_reservation("Reserved", row)


def modify(
    reservation: _Reservation,
    bandwidth: Annotated[
        str | None, typer.Option(metavar="RATE", help="The new rate, such as 8mbit.")
    ] = None,
    back_bandwidth: options.BackBandwidth = None,
    burst: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="The new size of the token bucket, such as 8kb."),
    ] = None,
    delay: options.Delay = None,
    jitter: options.Jitter = None,
    buffer: options.Buffer = None,
    duration: options.Duration = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Change a reservation without losing packets.

    If the change is refused, the reservation stays as it was. Options that you leave out keep
    their values. The value `none` removes a limit on delay, jitter, buffer or duration.

    Example: sudo qospf modify 198.19.0.1-7 --bandwidth 8mbit
    """
    row = Client(socket).modify(
        reservation, bandwidth=bandwidth, back_bandwidth=back_bandwidth, burst=burst,
        delay=delay, jitter=jitter, buffer=buffer, duration=duration,
    )  # fmt: skip
    if as_json:
        print_json(row)
    else:
        _print_reservation("Modified", row)


def _print_probed(path: ProbePathRow) -> None:
    say()
    say(" > ".join(path["path_names"]), bold=True)
    rows = []
    for hop in path["hops"]:
        available = f"{format_rate(hop['available_bps'])} across {hop['domain']}"
        if not hop.get("guaranteed", True):
            available = "not guaranteed"
        elif capacity_bps := hop["capacity_bps"]:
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
        bound_s = path["delay_bound_s"]
        bound = (
            "no bound on delay"
            if bound_s is None
            else f"a delay of at most {format_duration(bound_s)}"
        )
        say(f"  Wins: it would reserve {rate}, for {bound}.")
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
    partial: options.Partial = False,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
) -> None:
    """Probe the paths that a flow could take, and reserve nothing.

    Shows the bandwidth available on each link. Exits with 1 if no path meets the flow's needs.

    Example: sudo qospf probe 198.19.0.9 --bandwidth 5mbit
    """
    row = Client(socket).probe(
        destination, bandwidth, algorithm=algorithm, approximate=approximate, priority=priority,
        burst=burst, delay=delay, jitter=jitter, buffer=buffer, max_packet=max_packet,
        partial=partial, family=chosen_family(ipv4, ipv6),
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
    reservation: _Reservation,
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
