"""`qospf reload`, `qospf restart`, `qospf drain` and `qospf doctor`."""

from typing import Annotated

import typer

from qospf.cli.output import JsonFlag, print_json, say
from qospf.cli.show import SocketOption
from qospf.control.client import Client
from qospf.control.rows import FindingRow
from qospf.errors import QospfError


def reload(socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Make a router read its file again, as SIGHUP does. A bad file changes nothing.

    Example: sudo qospf reload
    """
    changed = Client(socket).reload()
    if as_json:
        print_json({"changed": changed})
    else:
        say("Reloaded." if changed else "The file has not changed.")


def restart(socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Restart a router while it goes on forwarding.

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
    """Move all traffic off a router. What cannot move is named. It outlasts a restart.

    Example: sudo qospf drain
    """
    notes = Client(socket).drain(drained=not undo)
    if as_json:
        print_json({"drained": not undo} | ({"notes": notes} if notes else {}))
        return
    say("It carries transit traffic again." if undo else "Drained. End that with --undo.")
    for text in notes:
        say(f"But {text}.")


def doctor(socket: SocketOption = None, as_json: JsonFlag = False) -> None:
    """Say what is wrong with a router or its kernel, and what to do. Exits with 1 on a problem.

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
        say(f"{each['level']}: {each['subject']}: {each['text']}", bold=each["level"] == "problem")
        say(f"    {each['advice']}")
    if problems:
        raise QospfError(f"{problems} problem(s) found")
    if not as_json:
        say("No problem found.")
