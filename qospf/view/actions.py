"""The actions that the page can take on a lab: probe, reserve, release, and fail a link."""

from collections.abc import Callable

from qospf.control.client import Client
from qospf.errors import InputError
from qospf.inputs.section import Section, parse_boolean, whole_number
from qospf.lab.running import Lab
from qospf.topology.model import NodeKind
from qospf.wire.address import Family


def _flow(lab: Lab, family: Family, request: Section) -> tuple[Client, str, str, str | None]:
    """The router that is asked, the destination's address, the bandwidth and the algorithm."""
    source, target = (lab.node(request.require(key, str, "a")) for key in ("from", "to"))
    if source.kind != NodeKind.QOSPF:
        raise InputError(f"{source.name} is not a qospf router; a flow must start at one")
    bandwidth = request.require("bandwidth", str, "5mbit")
    algorithm = request.optional("algorithm", str) or None
    return lab.client(source.name), lab.address(target.name, family), bandwidth, algorithm


def _probe(lab: Lab, family: Family, request: Section) -> object:
    client, address, bandwidth, algorithm = _flow(lab, family, request)
    return client.probe(address, bandwidth, algorithm=algorithm)


def _reserve(lab: Lab, family: Family, request: Section) -> object:
    client, address, bandwidth, algorithm = _flow(lab, family, request)
    port = request.require("port", whole_number(1, 0xFFFF), "5001")
    return client.reserve(address, bandwidth, port=port, algorithm=algorithm)


def _release(lab: Lab, _family: Family, request: Section) -> object:
    lab.client(request.require("node", str, "a")).release(request.require("id", str, "7"))
    return {}


def _set_link(lab: Lab, _family: Family, request: Section) -> object:
    place = request.require("link", whole_number(0, len(lab.record.links) - 1), "0")
    first = request.require("node", str, "a")
    second = next(port.node for port in lab.record.links[place] if port.node != first)
    if place not in (between := lab.links_between(first, second)):
        raise InputError(f"{first!r} is not on that link")
    lab.set_link(
        first,
        second,
        up=request.require("up", parse_boolean, "true"),
        number=between.index(place) + 1,
    )
    return {}


ACTIONS: dict[str, Callable[[Lab, Family, Section], object]] = {
    "probe": _probe,
    "reserve": _reserve,
    "release": _release,
    "link": _set_link,
}
