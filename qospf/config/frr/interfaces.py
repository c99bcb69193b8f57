"""Converts an FRR `interface` block to a qospf `[[interface]]` table."""

import re
from collections.abc import Mapping
from ipaddress import IPv4Interface

from qospf.config.area_keys import parse_area
from qospf.config.frr.dialects import Dialect
from qospf.config.frr.lines import Block, Line
from qospf.inputs.section import number_within, one_of, whole_number
from qospf.units import MAX_RATE_BPS, MIN_RATE_BPS, exact_duration, exact_rate
from qospf.wire.authentication import LONGEST_SECRETS, PASSWORD
from qospf.wire.describe import Plain
from qospf.wire.te import group_numbers

DEFAULT_REFERENCE_MBPS = 100_000

_NETWORKS = {"broadcast": "broadcast", "non-broadcast": "nbma"} | {
    each: each for each in ("point-to-point", "point-to-multipoint")
}
# FRR runs any other kind of link as a LAN, even a /31.
_POINT_TO_POINT_DEVICE = re.compile(r"(tun|wg|gre(?!tap)|ppp|ipip|vti).*")
_seconds = whole_number(1, 0xFFFF)


def _address(text: str) -> IPv4Interface:
    try:
        return IPv4Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address with its length") from None


def addresses_in(block: Block) -> list[IPv4Interface]:
    found = []
    for line, match in block.take(r"ip address (\S+)( peer \S+)?.*"):
        found.append(line.parse(match[1], _address))
    for line, _ in block.take(r"ip(v6)? address .*"):
        line.why_left = "qospf sets no addresses; configure this one on the host"
    return found


def area_in(block: Block, dialect: Dialect) -> int | None:
    return block.last(f"{dialect.ospf} area", parse_area)


def _timers(block: Block, ospf: str) -> Plain:
    keys: Plain = {
        "hello": block.last(f"{ospf} hello-interval", _seconds),
        "dead": block.last(f"{ospf} dead-interval", _seconds),
        "retransmit": block.last(f"{ospf} retransmit-interval", _seconds),
    }
    if hellos := block.last(f"{ospf} dead-interval minimal hello-multiplier", whole_number(1, 20)):
        keys |= {"hello": f"{min(999, 1000 // hellos)}ms", "dead": 1}
    return keys


def _rate(bytes_per_s: float | None) -> str | None:
    return exact_rate(round(8 * bytes_per_s)) if bytes_per_s else None


def _traffic_engineering(block: Block) -> Plain:
    """`link-params` gives rates in bytes a second, and delays in microseconds."""
    rate = number_within(MIN_RATE_BPS / 8, MAX_RATE_BPS / 8)
    block.has("enable")
    delay_us = block.last("delay", whole_number(0, 0xFFFFFF))
    groups = block.last("admin-grp", lambda text: int(text, 16))
    for line, _ in block.take(r"unrsv-bw .*"):
        line.why_left = "qospf computes the unreserved bandwidth itself"
    return {
        "bandwidth": _rate(block.last("max-bw", rate)),
        "reservable": _rate(block.last("max-rsv-bw", rate)),
        "delay": None if delay_us is None else exact_duration(delay_us / 1e6),
        "groups": group_numbers(groups or 0) or None,
    }


def _cost(block: Block, ospf: str, reference_mbps: int) -> int | None:
    """FRR's `bandwidth` becomes a cost, as qospf's `bandwidth` would also shape the link."""
    mbps = block.last("bandwidth", whole_number(1, 10**7))
    cost = block.last(f"{ospf} cost", _seconds)
    return cost or (mbps and min(0xFFFF, max(1, int(reference_mbps / mbps + 0.5))))


def interface_keys(block: Block, dialect: Dialect, name: str, reference_mbps: int) -> Plain:
    ospf = dialect.ospf
    network = block.last(f"{ospf} network", one_of(_NETWORKS))
    has_peer = block.first(f"{dialect.ip} address.* peer .*")
    if not (network or name == "lo" or has_peer or _POINT_TO_POINT_DEVICE.fullmatch(name)):
        network = "broadcast"
    block.has("description .*")
    keys = {
        "network": network and _NETWORKS[network],
        "cost": _cost(block, ospf, reference_mbps),
        "priority": block.last(f"{ospf} priority", whole_number(0, 255)),
        "mtu_ignore": block.has(f"{ospf} mtu-ignore") or None,
    }
    if block.has(f"{ospf} bfd"):
        keys |= {"bfd": True, "bfd_interval": "300ms"}  # FRR's default
    return keys | _timers(block, ospf) | _traffic_engineering(block)


def _chain_keys(chain: Block) -> list[Plain]:
    keys: list[Plain] = []
    for line, match in chain.take(r"(key|key-string|cryptographic-algorithm) (.+)"):
        if match[1] == "key":
            keys.append({"id": line.parse(match[2], whole_number(0, 255))})
        elif not keys:
            line.fail("this line must follow a 'key' line")
        else:
            keys[-1]["key" if match[1] == "key-string" else "algorithm"] = match[2]
    if chain.opening:
        chain.opening.is_read = True
    return keys


def _named_chain(line: Line, name: str, chains: Mapping[str, Block]) -> list[Plain]:
    if name not in chains:
        line.fail("there is no such key chain")
    keys = _chain_keys(chains[name])
    if not all(len(each) == 3 for each in keys) or not keys:
        line.fail("each key of that chain needs a key-string and a cryptographic-algorithm")
    return keys


def trailer_keys(block: Block, chains: Mapping[str, Block]) -> list[Plain]:
    """The keys of OSPFv3's authentication trailer."""
    for line, match in block.take(r"ipv6 ospf6 authentication keychain (\S+)"):
        return _named_chain(line, match[1], chains)
    own = block.take(r"ipv6 ospf6 authentication key-id (\S+) hash-algo (\S+) key (\S+)")
    return [
        {
            "id": line.parse(match[1], whole_number(0, 0xFFFF)),
            "algorithm": match[2],
            "key": match[3],
        }
        for line, match in own
    ][-1:]


def authentication_keys(
    block: Block, of_area: str | None, chains: Mapping[str, Block]
) -> list[Plain]:
    """`of_area` is the area's kind of authentication. Long keys are truncated, as in FRR."""
    kind = of_area
    for _, match in block.take(r"ip ospf authentication( message-digest| null)?"):
        kind = (match[1] or PASSWORD).strip()
    for line, match in block.take(r"ip ospf authentication key-chain (\S+)"):
        return _named_chain(line, match[1], chains)
    passwords: list[Plain] = [
        {"algorithm": PASSWORD, "key": match[1][: LONGEST_SECRETS[PASSWORD]]}
        for _, match in block.take(r"ip ospf authentication-key (\S+)")
    ]
    digests: list[Plain] = [
        {"id": line.parse(match[1], whole_number(0, 255)), "algorithm": "md5"}
        | {"key": match[2][: LONGEST_SECRETS["md5"]]}
        for line, match in block.take(r"ip ospf message-digest-key (\S+) md5 (\S+)")
    ]
    return {PASSWORD: passwords[-1:], "message-digest": digests}.get(kind or "", [])
