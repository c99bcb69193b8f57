"""`qospf import`."""

import os
from contextlib import closing
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Annotated

import typer

from qospf.cli.output import JsonFlag, print_json, warn
from qospf.errors import InputError, QospfError


def _addresses_of_host() -> dict[str, list[IPv4Interface]]:
    from qospf.fib.links import Links
    from qospf.fib.netlink import Netlink

    with closing(Netlink()) as netlink:
        return {
            link.name: [IPv4Interface((each.local, each.length)) for each in link.addresses]
            for link in Links(netlink).select(bool)
        }


def _write_new(path: Path, text: str) -> None:
    """Creates a file that only its owner and group can read, as it may hold keys."""
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o640), "wb") as file:
            file.write(text.encode())
    except FileExistsError:
        raise InputError(f"{path} exists; move it away, or give another --output") from None
    except OSError as error:
        raise QospfError(f"{path}: cannot write it: {error.strerror}") from None


def import_configuration(
    file: Annotated[Path, typer.Argument(help="An frr.conf, an ospfd.conf or an ospf6d.conf.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Write the result to this new file. Default: print it."
        ),
    ] = None,
    this_host: Annotated[
        bool,
        typer.Option(
            "--this-host",
            help="Also match the 'network' lines against this machine's addresses. Use it on the "
            "router itself, if the file does not give the interfaces' addresses.",
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Convert the OSPF part of an frr.conf to a qospf configuration.

    Lists each line that could not be converted, with the reason.

    Example: qospf import /etc/frr/frr.conf --this-host --output qospf.toml
    """
    from qospf.config.frr.importing import describe, import_frr

    text, left = import_frr(file, _addresses_of_host() if this_host else {})
    if output:
        _write_new(output, text)
    if as_json:
        lines = [{"line": e.number, "text": e.shown, "reason": e.why_left} for e in left]
        print_json({"configuration": text, "left": lines})
        return
    if not output:
        typer.echo(text, nl=False)
    for line in left:
        warn(f"not carried over: {describe(line)}")
