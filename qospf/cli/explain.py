"""`qospf explain`."""

from typing import Annotated

import typer

from qospf.cli.output import Ipv4Flag, Ipv6Flag, JsonFlag, chosen_family, print_json, say
from qospf.cli.show import SocketOption
from qospf.control.client import Client


def _option(text: str) -> object:
    return typer.Option(help=text, show_default=False)


def explain(
    destination: Annotated[
        str, typer.Argument(help="The packet's destination: an address, or a router's host name.")
    ],
    dscp: Annotated[
        str | None,
        _option(
            "The packet's DiffServ code point (DSCP): a number, or a name such as ef (Expedited "
            "Forwarding). Default: 0."
        ),
    ] = None,
    source: Annotated[
        str | None, _option("The source address. Default: this router sends the packet.")
    ] = None,
    protocol: Annotated[
        str | None, _option("The IP protocol, by name or number. Default: udp.")
    ] = None,
    port: Annotated[int | None, _option("The destination port.")] = None,
    source_port: Annotated[int | None, _option("The source port.")] = None,
    interface: Annotated[
        str | None,
        _option(
            "The interface on which the packet arrives. Default: the one that leads to its source."
        ),
    ] = None,
    mark: Annotated[
        str | None, _option("The fwmark that your firewall sets on the packet.")
    ] = None,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
) -> None:
    """Say which rule, table, next hop and queue a packet gets.

    No packet is sent.

    Example: sudo qospf explain 198.19.0.3 --dscp ef
    """
    row = Client(socket).explain(
        destination,
        dscp=dscp,
        source=source,
        protocol=protocol,
        port=port,
        source_port=source_port,
        interface=interface,
        mark=mark,
        family=chosen_family(ipv4, ipv6),
    )
    if as_json:
        print_json(row)
        return
    origin = f"arriving by {row['arrives_by']}" if row["arrives_by"] else "sent by this router"
    say(f"{row['packet']}, {origin}, is {row['outcome']}.", bold=True)
    for number, reason in enumerate(row["reasons"], 1):
        say(f"  {number}. {reason}")
