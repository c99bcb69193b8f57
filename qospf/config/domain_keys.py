"""The tables `domain` and `peer` of a border router, and a router's `position`."""

from math import isfinite

from qospf.config.names import parse_interface_name, parse_prefix
from qospf.config.secrets import read_key
from qospf.inputs.section import Section, one_of, parse_boolean, parse_dotted, whole_number
from qospf.paths.flow_paths import FLOW_ALGORITHMS
from qospf.paths.geography import Position
from qospf.protocol.domain_settings import DomainSettings, PeerSettings
from qospf.wire.address import NOT_UNICAST, Prefix, format_address
from qospf.wire.describe import Plain
from qospf.wire.domains import MAX_LENGTH_KM, MAX_NAME, MAX_PEERING_LINKS, MAX_PREFIXES
from qospf.wire.te import PRIORITIES

POLICY_KEYS = ("prefixes", "transit", "routes", "publish_lengths", "algorithm")
parse_domain_number = whole_number(1, 0xFFFFFFFF)
parse_length_km = whole_number(0, MAX_LENGTH_KM)

_SHORTEST_KEY = 16


def _coordinate(text: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a number; write a position like [-95.4, 29.8]")


def read_position(section: Section) -> Position | None:
    position = section.values("position", _coordinate)
    if len(position) not in (0, 2):
        section.fail("position", "give two numbers, like [-95.4, 29.8]")
    return (position[0], position[1]) if position else None


def parse_domain_name(text: str) -> str:
    if not (text.isprintable() and 0 < len(text) <= MAX_NAME):
        raise ValueError(f"{text[:60]!r} will not do; use 1 to {MAX_NAME} printable characters")
    return text


def _ipv4_only(text: str) -> str:
    if text.count(":") > 1:
        raise ValueError(f"{text} is IPv6, and domains peer and exchange routes only in IPv4")
    return text


def _announced(text: str) -> Prefix:
    prefix = parse_prefix(_ipv4_only(text))
    if any(each.holds(prefix.address) or prefix.holds(each.address) for each in NOT_UNICAST):
        raise ValueError(f"{text} has addresses that are not unicast, and peers would refuse it")
    return prefix


def read_policy(section: Section, number: int, name: str | None) -> DomainSettings:
    prefixes = tuple(sorted(set(section.values("prefixes", _announced))))
    if len(prefixes) > MAX_PREFIXES:
        section.fail("prefixes", f"there are more than {MAX_PREFIXES}; aggregate some of them")
    return DomainSettings(
        number,
        name,
        prefixes,
        transit=section.get("transit", parse_boolean, True),
        routes=section.get("routes", parse_boolean, True),
        publish_lengths=section.get("publish_lengths", parse_boolean, False),
        algorithm=section.optional("algorithm", one_of(FLOW_ALGORITHMS)),
    )


def read_peers(root: Section, own: int) -> tuple[PeerSettings, ...]:
    peers: dict[str, PeerSettings] = {}
    for section in root.sections("peer", "[[peer]]"):
        section.allow(*write_peer(default := PeerSettings("", 0, 0, "")), "key_file")
        peer = PeerSettings(
            section.require("interface", parse_interface_name, '"eth3"'),
            section.require("domain", parse_domain_number, "65002"),
            section.require("address", lambda text: parse_dotted(_ipv4_only(text)), '"192.0.2.2"'),
            read_key(section, _SHORTEST_KEY),
            section.optional("length_km", parse_length_km),
            section.get("max_prefixes", whole_number(0, 10**6), default.max_prefixes),
            section.get("max_probes", whole_number(1, 10**6), default.max_probes_per_s),
            section.get("priority", whole_number(0, PRIORITIES - 1), default.priority),
        )
        if peer.domain == own:
            section.fail(
                "domain",
                "this is our own domain; a peer must be in another, as routers within one use OSPF",
            )
        if peer.interface in peers or set(peer.interface) & set("*?["):
            section.fail("interface", "each peer needs an interface of its own, named exactly")
        peers[peer.interface] = peer
    if len(peers) > MAX_PEERING_LINKS:
        root.fail(
            "peer",
            f"a router can have {MAX_PEERING_LINKS} peers at most; move some to another router",
        )
    return tuple(peers.values())


def write_domain(domain: DomainSettings) -> Plain:
    return {
        "number": domain.number,
        "name": domain.name,
        "prefixes": list(map(str, domain.prefixes)),
        "transit": domain.transit,
        "routes": domain.routes,
        "publish_lengths": domain.publish_lengths,
        "algorithm": domain.algorithm,
    }


def write_peer(peer: PeerSettings) -> Plain:
    return {
        "interface": peer.interface,
        "domain": peer.domain,
        "address": format_address(peer.address),
        "key": peer.key,
        "length_km": peer.length_km,
        "max_prefixes": peer.max_prefixes,
        "max_probes": peer.max_probes_per_s,
        "priority": peer.priority,
    }
