"""Flows: which packets a reservation is for.

A narrow flow goes to one address and one port, which in IPv4 is all that the first release can
express. Any other flow is wide: it may have prefixes, port ranges, a DSCP or any protocol.
"""

from typing import Annotated, NamedTuple, Self

from msgspec import Meta, Struct, field

from qospf.wire.address import (
    ALL_ONES,
    IPV4,
    IPV6,
    Family,
    Prefix,
    format_address,
    pack_address,
    unpack_address,
)
from qospf.wire.dscp import dscp_name
from qospf.wire.exemptions import ALL_PORTS, ANYWHERE, Exemption

ANY_PROTOCOL = 0
PROTOCOLS = {"tcp": 6, "udp": 17, "sctp": 132}  # those that have ports
IP_PROTOCOLS = PROTOCOLS | {"icmp": 1, "gre": 47, "esp": 50, "ah": 51, "icmpv6": 58}

_PROTOCOL_NAMES = {number: name for name, number in IP_PROTOCOLS.items()} | {ANY_PROTOCOL: "any"}

Word = Annotated[int, Meta(ge=0, lt=1 << 32)]
Port = Annotated[int, Meta(ge=1, le=0xFFFF)]
Ports = tuple[int, int]  # the first and the last
_Length = Annotated[int, Meta(ge=1, le=128)]
# msgpack has no integer that holds an IPv6 address. A release without IPv6 refuses the bytes.
_Packed = Word | Annotated[bytes, Meta(min_length=16, max_length=16)]
_OMITTED_LENGTH = 32


def protocol_name(number: int) -> str:
    return _PROTOCOL_NAMES.get(number) or str(number)


def ports_text(ports: Ports) -> str | None:
    low, high = ports
    return None if ports == ALL_PORTS else str(low) if low == high else f"{low}-{high}"


def prefix_text(prefix: Prefix) -> str | None:
    """The prefix as text: one host as a bare address, and None for `ANYWHERE`."""
    if prefix == ANYWHERE:
        return None
    return format_address(prefix.address) if prefix.is_host else str(prefix)


def end_text(prefix: Prefix, ports: Ports) -> str:
    """One end of a flow, such as `192.0.2.1:5004` or `[2001:db8::1]:5004`."""
    addresses, numbers = prefix_text(prefix) or "any", ports_text(ports)
    if numbers is None:
        return addresses
    return f"[{addresses}]:{numbers}" if prefix.family is IPV6 else f"{addresses}:{numbers}"


def ports_overlap(first: Ports, second: Ports) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def _ports_contain(outer: Ports, inner: Ports) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


class Selector(NamedTuple):
    """A set of packets. With ports but no protocol, it covers TCP, UDP and SCTP."""

    destination: Prefix
    source: Prefix = ANYWHERE
    protocol: int = ANY_PROTOCOL
    ports: Ports = ALL_PORTS
    source_ports: Ports = ALL_PORTS
    dscp: int | None = None

    @property
    def family(self) -> Family:
        return self.destination.family

    @property
    def has_ports(self) -> bool:
        return self.ports != ALL_PORTS or self.source_ports != ALL_PORTS

    def takes_protocol(self, protocol: int) -> bool:
        """Whether it matches some packets of `protocol`. Always true of `ANY_PROTOCOL`."""
        if self.protocol or not protocol:
            return protocol in (ANY_PROTOCOL, self.protocol)
        return not self.has_ports or protocol in PROTOCOLS.values()

    def contains(self, other: "Selector") -> bool:
        return (
            self.destination.contains(other.destination)
            and self.source.contains(other.source)
            and self.protocol in (ANY_PROTOCOL, other.protocol)
            and _ports_contain(self.ports, other.ports)
            and _ports_contain(self.source_ports, other.source_ports)
            and self.dscp in (None, other.dscp)
        )

    def overlaps(self, other: "Selector") -> bool:
        return (
            ports_overlap(self.ports, other.ports)
            and ports_overlap(self.source_ports, other.source_ports)
            and self.source.overlaps(other.source)
            and self.destination.overlaps(other.destination)
            and self.takes_protocol(other.protocol)
            and other.takes_protocol(self.protocol)
            and (self.dscp == other.dscp or None in (self.dscp, other.dscp))
        )

    def crosses(self, other: "Selector") -> bool:
        """Whether the two selectors share packets, and neither contains the other."""
        return self.overlaps(other) and not (self.contains(other) or other.contains(self))

    def meets(self, exemption: Exemption) -> bool:
        return self.overlaps(Selector(*exemption[:4]))

    def reversed(self) -> "Selector":
        ends = self.source, self.destination
        return Selector(*ends, self.protocol, self.source_ports, self.ports, self.dscp)

    def __str__(self) -> str:
        source = end_text(self.source, self.source_ports)
        destination = end_text(self.destination, self.ports)
        marked = "" if self.dscp is None else f" dscp {dscp_name(self.dscp)}"
        return f"{protocol_name(self.protocol)} {source} > {destination}{marked}"


def _is_narrow(selector: Selector) -> bool:
    destination, source, protocol, (port, last_port), source_ports, dscp = selector
    if (destination.host_bits, port, dscp) != (0, last_port, None) or not port:
        return False
    one_source_port = source.is_host and source_ports[0] == source_ports[1] != 0
    has_plain_source = (source.is_host or not source.length) and source_ports == ALL_PORTS
    return protocol in PROTOCOLS.values() and (one_source_port or has_plain_source)


def _packed(address: int) -> int | bytes:
    return pack_address(address) if address > ALL_ONES else address


class Flow(Struct, frozen=True, omit_defaults=True):
    """A selector as it is sent and stored. Make one with `of`.

    A narrow IPv4 flow has only the first five fields. A wide flow has no `port`, so the first
    release, which would ignore the other fields, rejects it as malformed instead of misreading it.
    """

    packed_destination: _Packed = field(name="destination")
    protocol: Annotated[int, Meta(ge=0, le=255)]
    port: Port | None
    packed_source: _Packed | None = field(name="source", default=None)
    source_port: Port | None = None
    destination_length: _Length = _OMITTED_LENGTH
    source_length: _Length = _OMITTED_LENGTH
    ports: Ports = ALL_PORTS
    source_ports: Ports = ALL_PORTS
    dscp: Annotated[int, Meta(ge=0, le=63)] | None = None

    def __post_init__(self) -> None:
        bits, source = self.family.bits, self.packed_source
        if source is not None and type(source) is not type(self.packed_destination):
            raise ValueError("a flow mixes IPv4 and IPv6")
        if max(self.destination_length, self.source_length) > bits:
            raise ValueError("a flow's prefix is longer than its address")
        further = self.destination_length, self.source_length, self.ports, self.source_ports
        narrow = bits, _OMITTED_LENGTH if source is None else bits, ALL_PORTS, ALL_PORTS
        if self.port is None:
            self._check_wide()
        elif self.protocol not in PROTOCOLS.values():
            raise ValueError(f"protocol {self.protocol} has no ports")
        elif self.source_port is not None and source is None:
            raise ValueError("a source port needs a source")
        elif further != narrow or self.dscp is not None:
            raise ValueError("a flow with the field 'port' may not have prefixes, ranges or a DSCP")

    def _check_wide(self) -> None:
        """Requires the canonical form, so that flows of the same packets compare equal."""
        selector = self.selector
        if not all(0 <= low <= high <= 0xFFFF for low, high in (self.ports, self.source_ports)):
            raise ValueError("a port range is reversed, or outside 0-65535")
        if selector.has_ports and self.protocol not in (ANY_PROTOCOL, *PROTOCOLS.values()):
            raise ValueError(f"protocol {self.protocol} has no ports")
        has_host_bits = any(Prefix.holding(*each) != each for each in selector[:2])
        has_idle_length = self.source is None and self.source_length != _OMITTED_LENGTH
        if has_host_bits or has_idle_length or self.source_port or _is_narrow(selector):
            raise ValueError("a flow is not in its canonical form")

    @classmethod
    def of(cls, selector: Selector) -> Self:
        destination, source, protocol, ports, source_ports, dscp = selector
        to, sender = (
            _packed(destination.address),
            _packed(source.address) if source.length else None,
        )
        lengths = destination.length, source.length or _OMITTED_LENGTH
        if _is_narrow(selector):
            return cls(to, protocol, ports[0], sender, source_ports[0] or None, *lengths)
        return cls(to, protocol, None, sender, None, *lengths, ports, source_ports, dscp)

    @property
    def family(self) -> Family:
        return IPV6 if isinstance(self.packed_destination, bytes) else IPV4

    @property
    def destination(self) -> int:
        packed = self.packed_destination
        return unpack_address(packed) if isinstance(packed, bytes) else packed

    @property
    def source(self) -> int | None:
        packed = self.packed_source
        return unpack_address(packed) if isinstance(packed, bytes) else packed

    @property
    def is_wide(self) -> bool:
        return self.port is None

    @property
    def destination_prefix(self) -> Prefix:
        return Prefix(self.destination, self.destination_length)

    @property
    def source_prefix(self) -> Prefix:
        return ANYWHERE if (source := self.source) is None else Prefix(source, self.source_length)

    @property
    def selector(self) -> Selector:
        return Selector(
            self.destination_prefix,
            self.source_prefix,
            self.protocol,
            (self.port, self.port) if self.port else self.ports,
            (self.source_port, self.source_port) if self.source_port else self.source_ports,
            self.dscp,
        )
