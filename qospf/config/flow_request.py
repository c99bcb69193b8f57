"""A request for a flow, from the command line or the control socket."""

from collections.abc import Callable

from qospf.inputs.section import Section, duration_within, one_of, parse_boolean, whole_number
from qospf.paths.bellman_ford import CRITERIA
from qospf.paths.loose import RESERVING_ALGORITHMS
from qospf.protocol.reservations.requests import Request
from qospf.units import parse_rate, parse_size
from qospf.wire.address import NOT_UNICAST, format_address
from qospf.wire.signalling import PROTOCOLS, Flow, Service
from qospf.wire.te import PRIORITIES

DEFAULT_MAX_PACKET_BYTES = 1500
_bound = duration_within(1e-6, 3600)


def read_service(section: Section) -> Service:
    max_packet_bytes = section.get("max_packet", parse_size, DEFAULT_MAX_PACKET_BYTES)
    return Service(
        rate_bps=section.require("bandwidth", parse_rate, "5mbit"),
        burst_bytes=section.get("burst", parse_size, max_packet_bytes),
        max_packet_bytes=max_packet_bytes,
        delay_s=section.optional("delay", _bound),
        jitter_s=section.optional("jitter", _bound),
        buffer_bytes=section.optional("buffer", parse_size),
        priority=section.get("priority", whole_number(0, PRIORITIES - 1), PRIORITIES - 1),
    )


def read_algorithm(section: Section, default: str) -> tuple[str, bool]:
    algorithm = section.get("algorithm", one_of(RESERVING_ALGORITHMS), default)
    approximate = section.get("approximate", parse_boolean, False)
    if approximate and algorithm not in CRITERIA:
        section.fail(
            "approximate", f"{algorithm} has no approximation; only {', '.join(CRITERIA)} have"
        )
    return algorithm, approximate


def read_request(
    section: Section, resolve: Callable[[str], int], default_algorithm: str, *, needs_port: bool
) -> Request:
    def unicast(text: str) -> int:
        address = resolve(text)
        if any(prefix.holds(address) for prefix in NOT_UNICAST):
            raise ValueError(
                f"{format_address(address)} is not a unicast address that can be routed"
            )
        return address

    port = whole_number(1, 0xFFFF)
    if "source_port" in section and "source" not in section:
        section.fail("source_port", "it needs a source too")
    flow = Flow(
        destination=section.require("destination", unicast, "198.19.0.9"),
        protocol=PROTOCOLS[section.get("protocol", one_of(PROTOCOLS), "udp")],
        port=section.require("port", port, "5001") if needs_port else section.get("port", port, 9),
        source=section.optional("source", unicast),
        source_port=section.optional("source_port", port),
    )
    return Request(flow, read_service(section), *read_algorithm(section, default_algorithm))
