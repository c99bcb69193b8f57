"""`qospf trace`, and the printing that `qospf lab trace` shares."""

import json
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import Annotated

import typer

from qospf.cli.output import Ipv4Flag, Ipv6Flag, JsonFlag, chosen_family, progress, say
from qospf.cli.show import SocketOption
from qospf.control.messages import ALL_FAMILIES
from qospf.control.rows import TRACE_KINDS, TraceRow

Kinds = Annotated[
    list[str] | None,
    typer.Option(
        "--kind",
        "-k",
        help=f"Only events of this kind. May be repeated. One of {', '.join(TRACE_KINDS)}.",
    ),
]
Reservation = Annotated[
    str | None, typer.Option(metavar="ID", help="Only events of this reservation.")
]
Count = Annotated[int | None, typer.Option(min=1, help="Stop after this many events.")]


def _line(event: TraceRow) -> str:
    when = datetime.fromtimestamp(event["time"]).strftime("%H:%M:%S.%f")
    about, text = str(event["data"].get("reservation", "")), event["text"]
    prefix = "" if about in text or about.endswith("-0") else f"{about}: "
    return (
        f"{when}  {event['hostname'] or event['router_id']:<12} {event['kind']:<11} {prefix}{text}"
    )


def print_events(events: Iterator[TraceRow], count: int | None, *, as_json: bool) -> None:
    progress("following events; Ctrl-C ends it")
    for event in islice(events, count):
        say(json.dumps(event) if as_json else _line(event))


def trace(
    socket: SocketOption = None,
    kind: Kinds = None,
    reservation: Reservation = None,
    count: Count = None,
    as_json: JsonFlag = False,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
) -> None:
    """Follow a router's events as they happen.

    Events include probes, admissions of reserved flows, LSAs and route changes.

    Example: sudo qospf trace --kind probe --kind admission
    """
    from qospf.control.client import Client

    family = chosen_family(ipv4, ipv6) or ALL_FAMILIES
    print_events(Client(socket).trace(kind or (), reservation, family), count, as_json=as_json)
