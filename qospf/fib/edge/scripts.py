"""Writes SLAs as nftables scripts. SLAs are numbered here, so their names never get in.

With IPv6 the table is of the kind that sees both families, so that an SLA has one meter for both.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from qospf.fib.nft_syntax import NEIGHBOUR_DISCOVERY, SYNTAX, shared_kind
from qospf.fib.nftables import remove_table
from qospf.fib.queue_tree import FIRST_FLOW_MINOR, ROOT_HANDLE
from qospf.fib.state import SHAPER_NAME
from qospf.fib.steering.classifying import IPV6_LINK_MULTICAST
from qospf.protocol.diffserv import COLOURS, Bucket, Sla
from qospf.wire.address import IPV4, IPV6, IPV6_LINK_LOCAL, Family
from qospf.wire.ip import OSPF_PROTOCOL

TABLE = "qospf_edge"

# By link index: the numbers of its SLAs (the first match wins), and whether it is trusted.
Assignment = Mapping[int, tuple[tuple[int, ...], bool]]

_LARGEST_PACKET_BYTES = 0xFFFF
_OWN_OSPF = f"ip protocol {OSPF_PROTOCOL} ip ttl 1 accept"  # It cannot be forwarded.
# IPv6 needs these packets as IPv4 needs ARP, so no SLA takes them. None of them is forwarded.
_FOR_THE_LINK = (
    f"ip6 saddr {IPV6_LINK_LOCAL}",
    f"ip6 daddr {IPV6_LINK_LOCAL}",
    f"ip6 daddr {IPV6_LINK_MULTICAST}",
    f"ip6 hoplimit 255 {NEIGHBOUR_DISCOVERY}",
)
# This only looked like neighbour discovery, and has passed no meter. Its receiver would discard it.
_FORWARDED_DISCOVERY = f"ip6 hoplimit 254 {NEIGHBOUR_DISCOVERY}"
_ARRIVING = {IPV4: "arriving", IPV6: "arriving6"}
_HTB = f"{ROOT_HANDLE >> 16:x}"


def _among(what: str, values: Iterable[object]) -> list[str]:
    listed = ", ".join(map(str, values))
    return [f"{what} {{ {listed} }}"] if listed else []


def _match(sla: Sla, family: Family) -> str:
    ip = SYNTAX[family].ip
    parts = [
        f"meta protocol {ip}",
        *_among(f"{ip} saddr", (each for each in sla.sources if each.family is family)),
        *_among(f"{ip} daddr", (each for each in sla.destinations if each.family is family)),
    ]
    parts += [] if sla.protocol is None else [f"meta l4proto {sla.protocol}"]
    for what, ranges in (("th sport", sla.source_ports), ("th dport", sla.ports)):
        parts += _among(what, (f"{low}-{high}" if low < high else low for low, high in ranges))
    return " ".join(parts + _among(f"{ip} dscp", sla.dscps))


def _limit(bytes_per_s: int, size_bytes: int) -> str:
    # The kernel adds one second of the rate to the burst.
    extra_bytes = min(size_bytes - bytes_per_s, 0xFFFFFFFF)
    return f"limit rate over {bytes_per_s} bytes/second burst {extra_bytes} bytes"


def _over(bucket: Bucket | None, verdict: str) -> list[str]:
    """The rules that apply `verdict` to packets that exceed the token bucket.

    An offloaded packet that is larger than the bucket could never conform. So it is checked only
    against a second bucket of the same rate, which is large enough for one such packet and which
    all packets draw on.
    """
    if bucket is None:
        return []
    bytes_per_s = bucket.rate_bps // 8
    size_bytes = max(bucket.burst_bytes, bytes_per_s)
    rule = f"{_limit(bytes_per_s, size_bytes)} {verdict}"
    if size_bytes >= _LARGEST_PACKET_BYTES:
        return [rule]
    return [
        f"meta length <= {size_bytes} {rule}",
        f"{_limit(bytes_per_s, _LARGEST_PACKET_BYTES)} {verdict}",
    ]


def meters_script(slas: Sequence[Sla], families: Collection[Family]) -> str:
    """A meter for each SLA. As in RFC 2698, a packet that exceeds the outer bucket is red, and
    takes no tokens from the committed bucket."""
    lines = []
    for mark in sorted({mark for sla in slas for mark in sla.marks if mark is not None}):
        lines += [
            f"chain dscp{mark} {{",
            *(f"{SYNTAX[f].ip} dscp set {mark}" for f in families),
            "}",
        ]
    for number, sla in enumerate(slas):
        green, yellow, red = (
            f"counter name sla{number}_{colour} {'drop' if mark is None else f'goto dscp{mark}'}"
            for colour, mark in zip(COLOURS, sla.marks, strict=True)
        )
        rules = _over(sla.outer, red) + _over(sla.committed, yellow if sla.outer else red)
        lines += [f"counter sla{number}_{colour} {{}}" for colour in COLOURS]
        lines += [f"chain sla{number} {{", *rules, green, "}"]
    # This runs before the classes' marks are set, as those depend on the DSCP that is set here.
    lines.append("chain arriving { type filter hook prerouting priority mangle + 5; }")
    if IPV6 in families:
        lines += [f"chain {_ARRIVING[IPV6]} {{ }}", "chain for_the_link { }"]
        lines.append("chain forwarded { type filter hook forward priority mangle + 5; }")
    return f"table {shared_kind(families)} {TABLE} {{\n" + "\n".join(lines) + "\n}\n"


def dispatch_script(
    slas: Sequence[Sla], assignment: Assignment, families: Collection[Family]
) -> str:
    """Rewrites the rules that send each packet to its SLA's meter. Meters and counters stay."""
    opening = [_OWN_OSPF]
    chains = {_ARRIVING[IPV4]: opening}
    if IPV6 in families:
        opening.insert(0, f"meta protocol ip6 goto {_ARRIVING[IPV6]}")
        chains |= _link_traffic_chains(assignment)
    if any(sla.shape for sla in slas):
        # Forwarding need not reset the shaper's class, which would then be a reserved flow's queue.
        shaped = f"{_HTB}:{FIRST_FLOW_MINOR:x}-{_HTB}:ffff"
        opening.insert(0, f"meta priority {shaped} meta priority set 0")
    for family in families:
        rules, ip = chains[_ARRIVING[family]], SYNTAX[family].ip
        for index, (numbers, trusted) in assignment.items():
            rules += [
                f"iif {index} {_match(slas[number], family)} goto sla{number}"
                for number in numbers
                if slas[number].covers(family)
            ]
            rules += [] if trusted else [f"iif {index} {ip} dscp != 0 {ip} dscp set 0"]
    table = f"{shared_kind(families)} {TABLE}"
    lines = [f"flush chain {table} {name}\n" for name in chains]
    lines += [f"add rule {table} {name} {rule}\n" for name in chains for rule in chains[name]]
    return "".join(lines)


def _link_traffic_chains(assignment: Assignment) -> dict[str, list[str]]:
    """The rules for IPv6 packets that no SLA takes. They lose an untrusted DSCP all the same, as
    the router's answer to a ping would copy it."""
    untrusted = (index for index, (_, trusted) in assignment.items() if not trusted)
    return {
        _ARRIVING[IPV6]: [f"{each} goto for_the_link" for each in _FOR_THE_LINK],
        "for_the_link": [f"{on} ip6 dscp != 0 ip6 dscp set 0" for on in _among("iif", untrusted)],
        "forwarded": [f"{_FORWARDED_DISCOVERY} {on} drop" for on in _among("iif", assignment)],
    }


def shaping_script(
    slas: Sequence[Sla],
    assignment: Assignment,
    names: Mapping[int, str],
    families: Collection[Family],
) -> str:
    """Redirects the traffic to be shaped to the ifb device, which then hands it back as input."""
    script = remove_table(TABLE, "netdev")
    exempt = [_OWN_OSPF, *(f"{each} accept" for each in _FOR_THE_LINK if IPV6 in families)]
    shaped = f'meta priority set {_HTB}:{{:x}} fwd to "{SHAPER_NAME}"'
    for index, (numbers, _) in assignment.items():
        if any(slas[number].shape for number in numbers):
            rules = [
                f"{_match(slas[n], family)} "
                f"{shaped.format(FIRST_FLOW_MINOR + n) if slas[n].shape else 'accept'}"
                for family in families
                for n in numbers
                if slas[n].covers(family)
            ]
            hook = f'type filter hook ingress device "{names[index]}" priority filter;'
            script += (
                f"table netdev {TABLE} {{ chain link{index} {{ {hook}\n"
                + "\n".join([*exempt, *rules])
                + "\n}\n}\n"
            )
    return script
