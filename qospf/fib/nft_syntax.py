"""What nftables calls each address family, and the fields of its header.

In IPv6 the transport protocol may lie behind extension headers. So rules match it with `meta
l4proto` and `th`, which skip them, and never with `ip6 nexthdr`.
"""

from collections.abc import Collection
from typing import NamedTuple

from qospf.wire.address import IPV4, IPV6, Family

BOTH = "inet"  # the kind of table that sees the packets of both families
NFPROTO = {BOTH: 1, "ip": 2, "ip6": 10}  # each kind of table's number in netlink


class Syntax(NamedTuple):
    ip: str  # the kind of table, and the header, as in `ip6 daddr`
    address_type: str
    protocol: str
    hop_limit: str
    datagram: str  # what all the fragments of one datagram share
    is_first_fragment: str
    is_later_fragment: str
    is_whole: str


SYNTAX = {
    IPV4: Syntax(
        ip="ip",
        address_type="ipv4_addr",
        protocol="ip protocol",
        hop_limit="ip ttl",
        datagram="ip saddr . ip daddr . ip protocol . ip id",
        is_first_fragment="ip frag-off & 0x3fff == 0x2000",
        is_later_fragment="ip frag-off & 0x1fff != 0",
        is_whole="ip frag-off & 0x3fff == 0",
    ),
    IPV6: Syntax(
        ip="ip6",
        address_type="ipv6_addr",
        protocol="meta l4proto",
        hop_limit="ip6 hoplimit",
        datagram="frag id . ip6 saddr . ip6 daddr",
        is_first_fragment="frag frag-off 0 frag more-fragments 1",
        is_later_fragment="frag frag-off != 0",
        is_whole="exthdr frag missing",
    ),
}

# Solicitations, advertisements and redirects (RFC 4861). They may be between global addresses.
NEIGHBOUR_DISCOVERY = "icmpv6 type 133-137"


def filtered_families(running: Collection[Family]) -> tuple[Family, ...]:
    """The families whose packets the queues and the edge tell apart. They must be the same for
    both, or a DSCP that the edge ignores would buy a queue. IPv4 is among them even if it is not
    routed by OSPF, as the host may forward it anyway."""
    return (IPV4, IPV6) if IPV6 in running else (IPV4,)


def shared_kind(families: Collection[Family]) -> str:
    """The kind of table for what the families share, such as a meter."""
    return BOTH if IPV6 in families else SYNTAX[IPV4].ip
