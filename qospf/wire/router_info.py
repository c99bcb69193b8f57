"""The Router Information LSA (RFC 7770): the hostname (RFC 5642) and qospf's own TLVs.

docs/wire-formats.md has the layouts. An experimental TLV whose signature or version is not ours is
kept as unknown.
"""

from functools import lru_cache
from struct import Struct
from typing import Self

import msgspec

from qospf.wire.address import IPV6
from qospf.wire.dscp import BEST_EFFORT
from qospf.wire.exemptions import Exemption, encode_exemptions
from qospf.wire.malformed import Malformed, unpack_at
from qospf.wire.tlv import SIGNATURE_V1, Tlv, decode_tlvs, encode_tlvs

TLV_INFORMATIONAL = 1
TLV_HOSTNAME = 7
TLV_CAPABILITY = 32768
TLV_CLASS = 32769
TLV_EXEMPTIONS = 32770
TLV_COOKIE = 32771
TLV_IPV6_EXEMPTIONS = 32772
COOKIE_BYTES = 9
# RFC 7770 2.5
INFORMATIONAL_HELPER = 0x40000000
INFORMATIONAL_STUB_ROUTER = 0x20000000
INFORMATIONAL_TE = 0x10000000

_CAPABILITY = Struct("!3sB")
_CLASS = Struct("!3sBH2xQ")
_FLAG_DIFFSERV, _FLAG_SOME_QUEUES, _FLAG_GUARDED, _FLAG_EXTENDED = 0x01, 0x02, 0x04, 0x08
_FLAG_REROUTES, _FLAG_TURNS, _FLAG_WIDE_FLOWS = 0x10, 0x20, 0x40
_FURTHER_FLAGS = (
    _FLAG_SOME_QUEUES,
    _FLAG_GUARDED,
    _FLAG_EXTENDED,
    _FLAG_REROUTES,
    _FLAG_TURNS,
    _FLAG_WIDE_FLOWS,
)
_FLAG_CONFIGURED = 0x01
_FLAG_UNRESERVED = 0x02
_SUB_ALGORITHM = 1
_SUB_NAME = 2
_SUB_WEIGHTS = 3
_SUB_CONSTRAINTS = 4
_WEIGHTS = Struct("!HH")
_CONSTRAINTS = Struct("!QI")
# The first release would route an extended class by other rules, and cause loops. With this suffix
# it does not recognise the algorithm's name, and so follows plain OSPF.
_EXTENDED = "/2"


def _texts(tlvs: list[Tlv], kind: int) -> list[str]:
    # Latin-1 maps every byte to itself, so foreign text survives; printing escapes it.
    return [tlv.value.decode("latin-1") for tlv in tlvs if tlv.type == kind]


def _text_tlv(kind: int, text: str) -> Tlv:
    return Tlv(kind, text.encode("latin-1"))


class Capability(msgspec.Struct, frozen=True):
    diffserv: bool
    algorithms: tuple[str, ...]
    some_queues: bool = False  # Not `diffserv`, but links with a reservable rate protect flows.
    guarded: bool = False  # Its classes obey waypoints and exemptions, if all other routers' do.
    extended: bool = False  # It routes the classes that are `ClassDefinition.is_extended`.
    reroutes: bool = False  # It has backups, and updates each route in its update slot.
    turns: bool = False  # It makes U-turns, and installs U-turn routes for its neighbours'.
    wide_flows: bool = False  # It supports wide flows, and two-way and partial reservations.

    @classmethod
    def decode(cls, value: bytes) -> Self:
        _, flags = unpack_at(_CAPABILITY, value, 0, "a capability TLV")
        algorithms = _texts(decode_tlvs(value[_CAPABILITY.size :]), _SUB_ALGORITHM)
        further = (bool(flags & f) for f in _FURTHER_FLAGS)
        return cls(bool(flags & _FLAG_DIFFSERV), tuple(algorithms), *further)

    def encode(self) -> bytes:
        flags = (
            _FLAG_DIFFSERV * self.diffserv
            | _FLAG_SOME_QUEUES * self.some_queues
            | _FLAG_GUARDED * self.guarded
            | _FLAG_EXTENDED * self.extended
            | _FLAG_REROUTES * self.reroutes
            | _FLAG_TURNS * self.turns
            | _FLAG_WIDE_FLOWS * self.wide_flows
        )
        return _CAPABILITY.pack(SIGNATURE_V1, flags) + encode_tlvs(
            _text_tlv(_SUB_ALGORITHM, name) for name in self.algorithms
        )


class ClassDefinition(msgspec.Struct, frozen=True):
    name: str
    dscps: tuple[int, ...]
    algorithm: str
    use_unreserved: bool = False
    priority: int = 0
    configured: bool = True
    # The weights of a capable and an incapable link. Empty for the defaults.
    order_weights: tuple[int, ...] = ()
    # The class avoids links with less bandwidth, and links in an administrative group of this mask.
    least_bandwidth_bps: int = 0
    excluded_groups: int = 0

    @property
    def is_extended(self) -> bool:
        return bool(BEST_EFFORT in self.dscps or self.least_bandwidth_bps or self.excluded_groups)

    @classmethod
    def decode(cls, value: bytes) -> Self:
        _, flags, priority, dscp_bits = unpack_at(_CLASS, value, 0, "a class TLV")
        parts = decode_tlvs(value[_CLASS.size :])
        names, algorithms = _texts(parts, _SUB_NAME), _texts(parts, _SUB_ALGORITHM)
        if not names or not algorithms:
            raise Malformed("a class TLV lacks its name or its algorithm")
        weights = [
            unpack_at(_WEIGHTS, tlv.value, 0, "a weights TLV")
            for tlv in parts
            if tlv.type == _SUB_WEIGHTS
        ]
        constraints = [
            unpack_at(_CONSTRAINTS, tlv.value, 0, "a constraints TLV")
            for tlv in parts
            if tlv.type == _SUB_CONSTRAINTS
        ]
        least_bps, groups = constraints[0] if constraints else (0, 0)
        algorithm = algorithms[0]
        if not algorithm.endswith(_EXTENDED):  # Read it as the first release does.
            dscp_bits, least_bps, groups = dscp_bits & ~(1 << BEST_EFFORT), 0, 0
        elif dscp_bits >> BEST_EFFORT & 1 or least_bps or groups:
            algorithm = algorithm.removesuffix(_EXTENDED)
        return cls(
            name=names[0],
            dscps=tuple(dscp for dscp in range(64) if dscp_bits >> dscp & 1),
            algorithm=algorithm,
            use_unreserved=bool(flags & _FLAG_UNRESERVED),
            priority=priority,
            configured=bool(flags & _FLAG_CONFIGURED),
            order_weights=weights[0] if weights else (),
            least_bandwidth_bps=least_bps,
            excluded_groups=groups,
        )

    def encode(self) -> bytes:
        flags = _FLAG_CONFIGURED * self.configured | _FLAG_UNRESERVED * self.use_unreserved
        dscp_bits = sum(1 << dscp for dscp in set(self.dscps))
        algorithm = self.algorithm + _EXTENDED * self.is_extended
        parts = [_text_tlv(_SUB_ALGORITHM, algorithm), _text_tlv(_SUB_NAME, self.name)]
        if self.order_weights:
            parts.append(Tlv(_SUB_WEIGHTS, _WEIGHTS.pack(*self.order_weights)))
        if any(constraints := (self.least_bandwidth_bps, self.excluded_groups)):
            parts.append(Tlv(_SUB_CONSTRAINTS, _CONSTRAINTS.pack(*constraints)))
        return _CLASS.pack(SIGNATURE_V1, flags, self.priority, dscp_bits) + encode_tlvs(parts)


# Cached, as most routers of an area advertise the same.
_capability = lru_cache(maxsize=16)(Capability.decode)
_class_definition = lru_cache(maxsize=64)(ClassDefinition.decode)


class RouterInfoLsa(msgspec.Struct, frozen=True):
    informational: int | None = None
    hostname: str | None = None
    capability: Capability | None = None
    classes: tuple[ClassDefinition, ...] = ()
    unknown: tuple[Tlv, ...] = ()
    exemptions: tuple[Exemption, ...] = ()
    cookie: bytes | None = None  # Routed signalling to this router must prove that it knows this.

    @classmethod
    def decode(cls, body: bytes) -> Self:
        informational = hostname = capability = cookie = None
        classes, unknown = [], []
        exemptions: tuple[Exemption, ...] = ()
        for tlv in decode_tlvs(body):
            ours = tlv.value.startswith(SIGNATURE_V1)
            if tlv.type == TLV_INFORMATIONAL and len(tlv.value) == 4:
                informational = int.from_bytes(tlv.value)
            elif tlv.type == TLV_HOSTNAME:
                hostname = tlv.value.decode("latin-1")
            elif tlv.type == TLV_CAPABILITY and ours:
                capability = _capability(tlv.value)
            elif tlv.type == TLV_CLASS and ours:
                classes.append(_class_definition(tlv.value))
            elif tlv.type == TLV_EXEMPTIONS and ours:
                exemptions += Exemption.decode_all(tlv.value)
            elif tlv.type == TLV_IPV6_EXEMPTIONS and ours:
                exemptions += Exemption.decode_all(tlv.value, IPV6)
            elif tlv.type == TLV_COOKIE and ours:
                cookie = tlv.value[len(SIGNATURE_V1) :]
            else:
                unknown.append(tlv)
        lists = tuple(classes), tuple(unknown), exemptions
        return cls(informational, hostname, capability, *lists, cookie)

    def encode(self) -> bytes:
        tlvs = []
        if self.informational is not None:
            tlvs.append(Tlv(TLV_INFORMATIONAL, self.informational.to_bytes(4)))
        if self.hostname is not None:
            tlvs.append(_text_tlv(TLV_HOSTNAME, self.hostname))
        if self.capability is not None:
            tlvs.append(Tlv(TLV_CAPABILITY, self.capability.encode()))
        tlvs += [Tlv(TLV_CLASS, definition.encode()) for definition in self.classes]
        for kind, is_ipv6 in ((TLV_EXEMPTIONS, False), (TLV_IPV6_EXEMPTIONS, True)):
            if some := tuple(each for each in self.exemptions if (each.family is IPV6) == is_ipv6):
                tlvs.append(Tlv(kind, encode_exemptions(some)))
        if self.cookie is not None:
            tlvs.append(Tlv(TLV_COOKIE, SIGNATURE_V1 + self.cookie))
        return encode_tlvs([*tlvs, *self.unknown])
