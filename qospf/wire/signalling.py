"""The signalling messages that probe, set up and release reservations. See docs/wire-formats.md.

Each is one UDP datagram from a router to its neighbour: the signature and version, then a msgpack
map. The types here are the schema, and whatever does not fit them is malformed.
"""

from enum import StrEnum
from typing import Annotated, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from qospf.wire.address import Family
from qospf.wire.flow import PROTOCOLS as PROTOCOLS
from qospf.wire.flow import Flow as Flow
from qospf.wire.flow import Port as Port
from qospf.wire.flow import Word as Word
from qospf.wire.malformed import Malformed
from qospf.wire.te import PRIORITIES
from qospf.wire.tlv import SIGNATURE_V1

SIGNALLING_PORT = 7989
SIGNALLING_TTL = 255  # RFC 5082: only a neighbour's packet can arrive with this TTL.
MAX_MESSAGE_BYTES = 32 * 1024
MAX_ROUTERS_ON_PATH = 32
MAX_DOMAINS_ON_PATH = 16
MAX_RATE_BPS = 10**15
MAX_PROBES = 16
MAX_HINTS = 64
MAX_TEXT = 400
BYSTANDER = 0xFFFFFFFF  # the `entry` of a step whose router takes no part in signalling
ROUTED_V1 = b"QR\x01"  # precedes a sealed message that is routed past the neighbours

T = TypeVar("T")
Count = Annotated[int, Meta(ge=0, lt=1 << 62)]
Rate = Annotated[int, Meta(ge=1, le=MAX_RATE_BPS)]
Bytes = Annotated[int, Meta(ge=1, le=1 << 30)]
Seconds = Annotated[float, Meta(ge=0, le=86400)]
Moment = Annotated[float, Meta(ge=-1e12, le=1e12)]
Text = Annotated[str, Meta(max_length=MAX_TEXT)]


class Service(Struct, frozen=True, omit_defaults=True):
    """A flow's token bucket, and the bounds on delay, jitter and buffering that it asks for."""

    rate_bps: Rate
    burst_bytes: Bytes
    max_packet_bytes: Bytes
    delay_s: Seconds | None = None
    jitter_s: Seconds | None = None
    buffer_bytes: Bytes | None = None
    priority: Annotated[int, Meta(ge=0, lt=PRIORITIES)] = PRIORITIES - 1
    back_bps: Rate | None = None  # what the last router is to reserve in the reverse direction
    partial: bool = False  # The path may cross routers that cannot do admission control.


def is_beyond_first_release(flow: Flow, service: Service) -> bool:
    """Whether the request may be sent only to a router that advertises `wide_flows`."""
    return flow.is_wide or service.partial or service.back_bps is not None


class PathId(NamedTuple):
    """One path of one reservation."""

    ingress: Word
    number: Count
    attempt: Count  # rises at the ingress, across restarts too
    probe: Annotated[int, Meta(ge=0, lt=MAX_PROBES)]


class Step(NamedTuple):
    router: Word
    port: Word  # of its outgoing link, as in its router LSA; 0 if it has none
    entry: Word = 0  # the router's own index of the link on which the probe arrived


class Reading(NamedTuple):
    """What a router found on its outgoing link."""

    available_bps: Count
    capacity_bps: Rate
    delay_s: Seconds
    cost: Word
    time_s: Moment  # by its own clock, since 1970
    hops: Annotated[int, Meta(ge=0, le=MAX_ROUTERS_ON_PATH)] = 1  # for a summary of a domain


Route = Annotated[tuple[Step, ...], Meta(min_length=1, max_length=MAX_ROUTERS_ON_PATH)]
Readings = Annotated[tuple[Reading, ...], Meta(max_length=MAX_ROUTERS_ON_PATH)]


def is_same_way(first: Route, second: Route) -> bool:
    """Whether two routes have the same routers and outgoing links, ignoring each step's `entry`."""
    return [step[:2] for step in first] == [step[:2] for step in second]


class Purpose(StrEnum):
    RESERVE = "reserve"
    PROBE_ONLY = "look"


class Finding(Struct, frozen=True, omit_defaults=True):
    probe: int
    route: Route
    readings: Readings
    rate_bps: Count = 0  # the rate needed to meet the bounds on this route
    problem: Text | None = None


class WayBack(Struct, frozen=True, omit_defaults=True):
    """The state of a reservation's reverse direction, reported by the forward path's egress."""

    number: Count
    problem: Text | None = None
    path: Annotated[tuple[Word, ...], Meta(max_length=MAX_ROUTERS_ON_PATH)] = ()
    rate_bps: Count = 0
    delay_bound_s: float | None = None
    unprotected: Text | None = None


class _Message(Struct, frozen=True, omit_defaults=True, tag_field="type", tag=str.lower):
    """A signalling message. An `outer` is an inter-domain message on its way across our domain."""


class Probe(_Message, frozen=True):
    path_id: PathId = field(name="ticket")
    route: Route
    flow: Flow
    service: Service
    count: Annotated[int, Meta(ge=1, le=MAX_PROBES)]
    wait_s: Annotated[float, Meta(ge=0, le=10)]  # how long the last hop waits for other probes
    lifetime_s: Seconds
    purpose: Purpose = Purpose.RESERVE
    improve: bool = False
    refresh: bool = False  # Its reservation is up on this route already.
    readings: Readings = ()
    inside: Annotated[str, Meta(max_length=32)] | None = None  # the algorithm asked of the others
    outer: "Probe | None" = None
    # If the route's last router is an area border router, it may extend the route into the next
    # area. A router of the first release leaves this field out when it passes a probe on.
    extensible: bool = False
    # What earlier probes found on links that the ingress cannot see: router, port and bandwidth.
    hints: Annotated[tuple[tuple[Word, Word, Count], ...], Meta(max_length=MAX_HINTS)] = ()


class Reserve(_Message, frozen=True):
    """Travels back to the ingress. Each router admits the flow before passing the message on."""

    path_id: PathId = field(name="ticket")
    route: Route
    flow: Flow
    service: Service
    rate_bps: Rate
    lifetime_s: Seconds
    readings: Readings
    outer: "Reserve | None" = None
    unprotected: Text | None = None  # the parts of the path on which nothing is reserved
    # The index in the route of the first area border router, beyond the receiver, that extended the
    # route.
    border: Annotated[int, Meta(ge=0, lt=MAX_ROUTERS_ON_PATH)] = 0
    way_back: WayBack | None = None
    partial: bool = False  # On a route between domains: it has bystanders inside some domain.


class Report(_Message, frozen=True):
    """Travels back to the ingress with what the probes found, when nothing was reserved."""

    path_id: PathId = field(name="ticket")
    route: Route
    findings: Annotated[tuple[Finding, ...], Meta(max_length=MAX_PROBES)]  # the best first
    outer: "Report | None" = None


class Failure(_Message, frozen=True):
    """Travels back to the ingress from a router that cannot, or can no longer, carry the flow."""

    path_id: PathId = field(name="ticket")
    route: Route
    at: Step
    available_bps: Count
    reason: Text
    chosen: bool = False  # This path had won, so no other probe will be answered.
    outer: "Failure | None" = None
    final: bool = False  # No other path to the same router would fare better.


class Release(_Message, frozen=True):
    path_id: PathId = field(name="ticket")
    route: Route
    outer: "Release | None" = None


class Echo(_Message, frozen=True):
    sent_s: Moment
    reply: bool = False
    held_s: Seconds = 0  # how long the request waited for its answer


Routed = Probe | Reserve | Report | Failure | Release
Signal = Routed | Echo

_ENCODER = msgspec.msgpack.Encoder()
_DECODER: msgspec.msgpack.Decoder[Signal] = msgspec.msgpack.Decoder(Signal)


def decode_as(decoder: msgspec.msgpack.Decoder[T], data: bytes, what: str) -> T:
    try:
        return decoder.decode(data)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Malformed(f"{what}: {str(error)[:100]}") from None


def require_family(message: Routed, family: Family) -> None:
    """A flow is signalled in its own family, whose databases and links its route refers to."""
    for each in (message, message.outer):
        if isinstance(each, Probe | Reserve) and each.flow.family is not family:
            raise Malformed(f"an {each.flow.family.label} flow was signalled over {family.label}")


def encode_signal(message: Signal) -> bytes:
    return SIGNATURE_V1 + _ENCODER.encode(message)


def decode_signal(data: bytes) -> Signal:
    if len(data) > MAX_MESSAGE_BYTES:
        raise Malformed(f"a signalling message of {len(data)} bytes is too large")
    if not data.startswith(SIGNATURE_V1):
        raise Malformed("not version 1 of qospf's signalling")
    message = decode_as(_DECODER, data[len(SIGNATURE_V1) :], "signalling")
    route = () if isinstance(message, Echo) else message.route
    if len({step.router for step in route}) < len(route):
        raise Malformed("a route visits a router twice")
    return message
