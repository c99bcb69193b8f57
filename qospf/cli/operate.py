"""`qospf reload`, `qospf restart`, `qospf drain`, `qospf clear` and `qospf doctor`."""

from typing import Annotated

import typer

from qospf.cli.output import Ipv4Flag, Ipv6Flag, JsonFlag, print_json, say
from qospf.cli.show import SocketOption
from qospf.cli.words import complete, split_protocol
from qospf.control.client import Client
from qospf.control.messages import ALL_FAMILIES
from qospf.control.rows import FindingRow
from qospf.errors import InputError, QospfError


def reload(socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Reload a router's configuration file, as SIGHUP does.

    If the file is invalid, nothing changes.

    Example: sudo qospf reload
    """
    changed = Client(socket).reload()
    if as_json:
        print_json({"changed": changed})
    else:
        say("Reloaded." if changed else "The file has not changed.")


def restart(socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Restart a router gracefully, while it keeps forwarding.

    Example: sudo qospf restart
    """
    Client(socket).restart()
    if as_json:
        print_json({"restarted": True})
    else:
        say("Restarted.")


def drain(
    undo: Annotated[bool, typer.Option("--undo", help="Carry transit traffic again.")] = False,
    socket: SocketOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Move transit traffic off a router, for maintenance.

    Reports any traffic that cannot move. The router stays drained until --undo, even across
    a restart.

    Example: sudo qospf drain
    """
    notes = Client(socket).drain(drained=not undo)
    if as_json:
        print_json({"drained": not undo} | ({"notes": notes} if notes else {}))
        return
    say(
        "The router carries transit traffic again."
        if undo
        else "Drained. To undo, run 'qospf drain --undo'."
    )
    for text in notes:
        say(f"But {text}.")


def clear(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="neighbor [WHICH]",
            help="A neighbour's name, router ID or address, or an interface. Default: all.",
        ),
    ],
    socket: SocketOption = None,
    as_json: JsonFlag = False,
    ipv4: Ipv4Flag = False,
    ipv6: Ipv6Flag = False,
) -> None:
    """Reset adjacencies, which then form again. Traffic takes other paths meanwhile.

    Example: sudo qospf clear neighbor 198.19.0.2
    """
    family, words = split_protocol(words, ipv4, ipv6)
    what, *which = words or [""]
    complete(what, ["neighbors"], {"neighbours": "neighbors"}, "way to clear")
    if len(which) > 1:
        raise InputError("give one neighbour or one interface")
    rows = Client(socket).clear_neighbors(which[0] if which else None, family or ALL_FAMILIES)
    if as_json:
        print_json({"cleared": rows})
        return
    for row in rows:
        version = " (OSPFv3)" * ("family" in row)
        say(f"Cleared {row['hostname'] or row['router_id']} on {row['interface']}{version}.")
    if not rows:
        say("This router has no neighbours.")


def doctor(socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Diagnose a router and its kernel, and suggest fixes. Exits with 1 on a problem.

    Example: sudo qospf doctor
    """
    from qospf.lab.features import missing_features

    found: list[FindingRow]
    try:
        found = Client(socket).show("doctor")
    except QospfError as error:
        found = [
            {
                "level": "problem",
                "subject": "daemon",
                "text": str(error),
                "advice": "start it, or give --socket",
            }
        ]
    found += missing_features()
    problems = sum(each["level"] == "problem" for each in found)
    if as_json:
        print_json({"ok": not problems, "findings": found})
    for each in () if as_json else found:
        subject = each["subject"] + " (IPv6)" * ("family" in each)
        say(f"{each['level']}: {subject}: {each['text']}", bold=each["level"] == "problem")
        say(f"    {each['advice']}")
    if problems:
        raise QospfError(f"{problems} problem(s) found")
    if not as_json:
        say("No problem found.")
