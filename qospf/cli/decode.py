"""`qospf decode`."""

import json
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from qospf.cli.lsa_text import lsa_content
from qospf.cli.output import JsonFlag, say, warn
from qospf.errors import InputError
from qospf.units import format_rate


def _lsa_name(lsa: dict[str, Any]) -> str:
    return f"{lsa['kind']} {lsa['id']} by {lsa['advertising_router']}"


def _detail(record: dict[str, Any]) -> str:
    match record["type"]:
        case "hello":
            neighbors = ", ".join(record["neighbors"]) or "nobody"
            return (
                f"hello {record['hello_s']} s, dead {record['dead_s']} s, DR {record['dr']}, "
                f"hears {neighbors}"
            )
        case "description":
            flags = "+".join(record["flags"]) or "slave"
            return (
                f"{flags}, sequence {record['sequence']}, MTU {record['mtu']}, "
                f"{len(record['headers'])} headers"
            )
        case "request":
            return ", ".join(map(_lsa_name, record["requests"]))
        case "update":
            return "; ".join(
                f"{_lsa_name(lsa)} [{'flushed' if lsa['age'] >= 3600 else lsa_content(lsa)}]"
                for lsa in record["lsas"]
            )
        case "ack":
            return ", ".join(map(_lsa_name, record["headers"]))
        case "greeting":
            offered = ", ".join(map(str, record["offered"])) or "nothing"
            return f"from domain {record['from_domain']}, which offers {offered}"
        case "announcement":
            path, count = " ".join(map(str, record["path"])), len(record["prefixes"])
            return f"domain {record['domain']}, path {path}, {count} prefixes"
        case "echo":
            return "reply" if record["reply"] else "request"
        case "probe" | "reserve" | "report" | "failure" | "release":
            seen = ", ".join(
                format_rate(each["available_bps"]) for each in record.get("readings", ())
            )
            detail = record.get("reason") or (f"available: {seen}" if seen else None)
            return "; ".join(
                filter(None, (record["reservation"], " > ".join(record["path"]), detail))
            )
    return str(record["error"])


def _line(record: dict[str, Any]) -> str:
    addresses = f"{record['source']} > {record['destination']}"
    wrong = "" if record.get("checksum_ok", True) else " (wrong checksum)"
    return f"{record['frame']:>5}  {addresses:<33}  {record['type']:<11}  {_detail(record)}{wrong}"


def decode(
    file: Annotated[Path | None, typer.Argument(help="A pcap or pcapng file.")] = None,
    interface: Annotated[
        str | None,
        typer.Option(
            "--interface",
            "-i",
            help="Capture live on this interface, or on 'any', instead of reading a file.",
        ),
    ] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many packets.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Decode OSPFv2, OSPFv3 and qospf signalling packets, one per line.

    Example: qospf decode ospf.pcap --json
    """
    from qospf.capture.decoding import decode_packets
    from qospf.capture.reader import read_file, read_interface

    if (file is None) == (interface is None):
        raise InputError("give either a capture file or --interface")
    found = False
    for record in islice(
        decode_packets(read_file(file) if file else read_interface(interface or "")), count
    ):
        found = True
        say(json.dumps(record) if as_json else _line(record))
    if not found:
        warn(f"{file}: there is no OSPF packet in it")
