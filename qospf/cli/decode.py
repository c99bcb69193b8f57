"""`qospf decode`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from qospf.cli.lsa_text import lsa_content
from qospf.cli.output import JsonFlag, say, warn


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
    return str(record["error"])


def _line(record: dict[str, Any]) -> str:
    addresses = f"{record['source']} > {record['destination']}"
    wrong = "" if record.get("checksum_ok", True) else " (wrong checksum)"
    return f"{record['frame']:>5}  {addresses:<33}  {record['type']:<11}  {_detail(record)}{wrong}"


def decode(
    file: Annotated[Path, typer.Argument(help="A pcap or pcapng file.")], as_json: JsonFlag = False
) -> None:
    """Decode the OSPF packets in a capture, one to a line.

    Example: qospf decode ospf.pcap --json
    """
    from qospf.capture.decoding import decode_capture

    found = False
    for record in decode_capture(file):
        found = True
        say(json.dumps(record) if as_json else _line(record))
    if not found:
        warn(f"{file}: there is no OSPFv2 packet in it")
