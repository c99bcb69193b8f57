"""The opaque LSAs of adaptive classes: each router's measured traffic, and the leader's weights.

docs/wire-formats.md has the layout.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated, NamedTuple, Self
from zlib import crc32

import msgspec
from msgspec import Meta, Struct

from qospf.wire.address import IPV4, Family
from qospf.wire.lsa import OPAQUE_IN_AREA, LsaKey, OpaqueType
from qospf.wire.malformed import Malformed
from qospf.wire.signalling import Word, decode_as
from qospf.wire.tlv import SIGNATURE_V1, Tlv, decode_tlvs, encode_tlvs

CONFIRMATION_INSTANCE = 0
ROW_INSTANCES = range(1, 33)
PLAN_INSTANCES = range(0x1000, 0x1200)
MAX_EXITS = 48
MAX_WAYPOINTS = 100
MAX_DEMAND_BPS = 1 << 50

_TRAFFIC_TLV = 32768
_PAYLOAD_BYTES = 1100  # so that an LSA fits a packet, even in a tunnel

_Name = Annotated[str, Meta(max_length=255)]
_Rate = Annotated[int, Meta(ge=0, le=MAX_DEMAND_BPS)]
_Exits = Annotated[tuple[tuple[Word, Word], ...], Meta(min_length=1, max_length=MAX_EXITS)]
_Waypoints = Annotated[tuple[Word, ...], Meta(max_length=MAX_WAYPOINTS)]


def describes_traffic(key: LsaKey) -> bool:
    return key.type in OPAQUE_IN_AREA and key.id >> 24 == OpaqueType.TRAFFIC


def traffic_key(instance: int, router: int, family: Family = IPV4) -> LsaKey:
    return LsaKey.opaque(OpaqueType.TRAFFIC, instance, router, family)


class Demand(NamedTuple):
    """One class's traffic towards the prefixes that have these exits and waypoints."""

    name: _Name
    exits: _Exits
    waypoints: _Waypoints
    entering_bps: _Rate  # from hosts, from other areas and from the router itself
    relayed_bps: _Rate  # from foreign routers and over LANs, so perhaps counted already


class PlanId(NamedTuple):
    leader: Word
    serial: Word
    checksum: Word


class PlanPart(NamedTuple):
    plan: PlanId
    parts: Annotated[int, Meta(ge=1, le=len(PLAN_INSTANCES))]
    wants_confirmation: bool
    data: Annotated[bytes, Meta(max_length=_PAYLOAD_BYTES)]


class GoalWeights(NamedTuple):
    exits: _Exits
    waypoints: _Waypoints
    # `hops` are indexes into `ClassWeights.hops`.
    hops: Annotated[tuple[Annotated[int, Meta(ge=0)], ...], Meta(max_length=2000)]
    weights: Annotated[bytes, Meta(max_length=2000)]  # each weight minus 1


class ClassWeights(Struct, frozen=True, array_like=True):
    name: _Name
    hops: Annotated[tuple[tuple[Word, Word, Word], ...], Meta(max_length=4000)]
    goals: Annotated[tuple[GoalWeights, ...], Meta(max_length=1000)]

    def __post_init__(self) -> None:
        for each in self.goals:
            if len(each.hops) != len(each.weights) or max(each.hops, default=-1) >= len(self.hops):
                raise ValueError("a weight has no next hop")


class TrafficReport(Struct, frozen=True, omit_defaults=True):
    demands: Annotated[tuple[Demand, ...], Meta(max_length=128)] = ()
    part: PlanPart | None = None
    # The router has installed that plan or a later one, and no older.
    confirms: PlanId | None = None


_REPORT = msgspec.msgpack.Decoder(TrafficReport)
_PLAN = msgspec.msgpack.Decoder(tuple[ClassWeights, ...])


class TrafficLsa(Struct, frozen=True):
    """A report as an LSA. The opaque type is for private use, so another vendor's has no report."""

    report: TrafficReport | None
    unknown: tuple[Tlv, ...] = ()

    @classmethod
    def decode(cls, body: bytes) -> Self:
        report, unknown = None, []
        for tlv in decode_tlvs(body):
            if tlv.type == _TRAFFIC_TLV and tlv.value.startswith(SIGNATURE_V1) and report is None:
                report = decode_as(_REPORT, tlv.value[len(SIGNATURE_V1) :], "a traffic LSA")
            else:
                unknown.append(tlv)
        return cls(report, tuple(unknown))

    def encode(self) -> bytes:
        ours = [] if self.report is None else [SIGNATURE_V1 + msgspec.msgpack.encode(self.report)]
        return encode_tlvs([*(Tlv(_TRAFFIC_TLV, value) for value in ours), *self.unknown])


def split_row(demands: Iterable[Demand]) -> Iterator[TrafficReport]:
    part: list[Demand] = []
    size = 0
    for demand in demands:
        if (size := size + (own := len(msgspec.msgpack.encode(demand)))) > _PAYLOAD_BYTES and part:
            yield TrafficReport(tuple(part))
            part, size = [], own
        part.append(demand)
    if part:
        yield TrafficReport(tuple(part))


def split_plan(
    classes: Iterable[ClassWeights], leader: int, serial: int, *, wants_confirmation: bool
) -> list[PlanPart]:
    data = msgspec.msgpack.encode(tuple(classes))
    plan, starts = PlanId(leader, serial, crc32(data)), range(0, len(data), _PAYLOAD_BYTES)
    pieces = (data[start : start + _PAYLOAD_BYTES] for start in starts)
    return [PlanPart(plan, len(starts), wants_confirmation, piece) for piece in pieces]


def join_plan(parts: list[PlanPart]) -> tuple[ClassWeights, ...]:
    data = b"".join(part.data for part in parts)
    if crc32(data) != parts[0].plan.checksum:
        raise Malformed("a plan's parts do not match its checksum")
    return decode_as(_PLAN, data, "a plan")
