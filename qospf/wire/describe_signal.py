"""Signalling as plain data, for `qospf decode`."""

from msgspec.structs import asdict

from qospf.wire.address import format_address
from qospf.wire.describe import Plain, describe_offer
from qospf.wire.flow import Flow
from qospf.wire.peering import Announcement, Envelope, Greeting
from qospf.wire.signalling import Echo, Failure, Probe, Readings, Report, Reserve, Route, Signal


def _path(route: Route) -> list[str]:
    return [format_address(step.router) for step in route]


def _readings(readings: Readings) -> list[Plain]:
    return [reading._asdict() for reading in readings]


def _flow(flow: Flow) -> Plain:
    sent = {name.removeprefix("packed_"): value for name, value in asdict(flow).items()}
    source = None if flow.source is None else format_address(flow.source)
    return sent | {"destination": format_address(flow.destination), "source": source}


def describe_signal(message: Signal) -> Plain:
    described: Plain = {"type": type(message).__name__.lower()}
    if isinstance(message, Echo):
        return described | asdict(message)
    path_id = message.path_id
    described |= {
        "reservation": f"{format_address(path_id.ingress)}-{path_id.number}",
        "attempt": path_id.attempt,
        "probe": path_id.probe,
        "path": _path(message.route),
    }
    if isinstance(message, Probe | Reserve):
        described["flow"] = _flow(message.flow)
        described |= {"service": asdict(message.service), "readings": _readings(message.readings)}
    if message.outer:
        described["outer"] = describe_signal(message.outer)
    match message:
        case Probe():
            described |= {"count": message.count, "purpose": message.purpose.value}
        case Reserve():
            described |= {"reserve_bps": message.rate_bps, "unprotected": message.unprotected}
        case Failure():
            described |= {"at": format_address(message.at.router), "reason": message.reason}
        case Report():
            described["findings"] = [
                {
                    "path": _path(each.route),
                    "readings": _readings(each.readings),
                    "problem": each.problem,
                }
                for each in message.findings
            ]
    return described


def describe_envelope(envelope: Envelope) -> Plain:
    sender: Plain = {"from_domain": envelope.domain, "router_id": format_address(envelope.router)}
    match content := envelope.content:
        case Greeting():
            return {"type": "greeting"} | sender | asdict(content)
        case Announcement():
            return {"type": "announcement"} | sender | describe_offer(content.offer)
        case _:
            return describe_signal(content) | sender
