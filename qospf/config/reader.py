"""Reads a TOML file into validated settings. docs/configuration.md describes every key."""

import re
import socket
import tomllib
from collections.abc import Callable
from fnmatch import fnmatchcase
from ipaddress import ip_address
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from qospf.config.area_keys import (
    ROUTERS_AREA_KEYS,
    check_areas,
    parse_area,
    read_area,
    read_area_table,
    read_externals,
    read_limits,
)
from qospf.config.byte_rates import byte_rate_warnings
from qospf.config.diffserv_keys import read_shares, read_slas
from qospf.config.domain_keys import (
    POLICY_KEYS,
    parse_domain_name,
    parse_domain_number,
    read_peers,
    read_policy,
    read_position,
)
from qospf.config.families import (
    FAMILY_KEYS,
    NO_FAMILY,
    OPEN_IPV6_KEY,
    all_area_types,
    check_interface,
    check_ipv6_keys,
    check_matches,
    check_ranges,
    read_families,
    running_families,
)
from qospf.config.flow_request import read_entries
from qospf.config.kernel_keys import KERNEL_KEYS, read_kernel_keys
from qospf.config.names import parse_interface_name
from qospf.config.reservation_keys import read_reservations
from qospf.config.security_keys import BFD_KEYS, read_bfd, read_keys
from qospf.config.shared_keys import (
    INTERVAL_KEYS,
    LINK_KEYS,
    check_version,
    read_classes,
    read_intervals,
    read_link_keys,
)
from qospf.control.messages import RUN_DIRECTORY
from qospf.errors import InputError
from qospf.inputs.section import Section, duration_within, parse_boolean, parse_dotted, whole_number
from qospf.inputs.text import read_text
from qospf.paths.geography import is_on_earth
from qospf.protocol.diffserv import Sla
from qospf.protocol.settings import (
    BACKBONE,
    DEFAULT_CLASS,
    DEFAULT_GRACE_PERIOD_S,
    DEFAULT_UTILISATION_INTERVAL_S,
    AreaSettings,
    AreaType,
    BfdSettings,
    InterfaceSettings,
    Intervals,
    NetworkType,
    RouterSettings,
)
from qospf.units import parse_duration
from qospf.wire.address import (
    ALL_ONES,
    IPV4,
    IPV6,
    NOT_UNICAST,
    format_address,
    is_ipv6_link_local,
    parse_any_address,
)
from qospf.wire.authentication import Key

FORMAT_VERSION = 1
LOOPBACK_NAME = "lo"
METRICS_PORT = 9789
STATE_DIRECTORY = Path("/var/lib/qospf")

_TOP_KEYS = (
    *("version", "router_id", "hostname", "position", "area", "area_type", "diffserv"),
    *("control_socket", "control_group", "read_group", "state_dir", "drain", "helper", *BFD_KEYS),
    *("rfc1583_compatibility", "grace_period", "fast_reroute", "utilisation_interval"),
    *(*KERNEL_KEYS, *FAMILY_KEYS, OPEN_IPV6_KEY),
    *("timers", "reservations", "shares", "metrics", "limits", "domain"),
    *("interface", "class", "sla", "key", "external", "peer", "reservation"),
)
_INTERFACE_KEYS = (
    *("name", "passive", "priority", "queues", "shares", "area", "key"),
    *("address", "neighbors", "mtu_ignore", *FAMILY_KEYS),
    *(*BFD_KEYS, *LINK_KEYS, *INTERVAL_KEYS),
)
_HOSTNAME = re.compile(r"[ -~]{1,255}")


class Configuration(Struct, frozen=True):
    router: RouterSettings
    control_socket: Path
    state_dir: Path
    control_group: str | None = None
    metrics: tuple[str, int] | None = None
    warnings: tuple[str, ...] = ()
    read_group: str | None = None


def _router_id(text: str) -> int:
    if ":" in text:
        raise ValueError(
            f'{text!r} will not do; even in OSPFv3 a router ID is written like "198.19.0.1"'
        )
    router_id = parse_dotted(text)
    if router_id in (0, ALL_ONES):
        raise ValueError(f"{text} is reserved; use one of the router's own addresses")
    return router_id


def _grace_period(text: str) -> int:
    return whole_number(1, 1800)(text.lower().removesuffix("s"))


def _hostname(text: str) -> str:
    if not _HOSTNAME.fullmatch(text):
        raise ValueError(f"{text!r} cannot be advertised; use 1 to 255 printable ASCII characters")
    return text


def _path(text: str) -> Path:
    if not text or "\0" in text:
        raise ValueError("give a path, or leave the key out")
    return Path(text)


def _link_local_address(text: str) -> int:
    if "%" in text:
        raise ValueError(f"{text!r} names an interface; leave out the % and the name")
    try:
        address = parse_any_address(text)
    except ValueError:
        raise ValueError(f'{text!r} is not an IPv6 address; write it like "fe80::1"') from None
    if not is_ipv6_link_local(address):
        raise ValueError(f'{text} is not link-local, as OSPFv3 needs; give one like "fe80::1"')
    return address


def _unicast_address(text: str) -> int:
    if ":" in text:
        return _link_local_address(text)
    address = parse_dotted(text)
    if any(each.holds(address) for each in NOT_UNICAST):
        raise ValueError(f"{text} is not an address that a router can have")
    return address


def _neighbors(section: Section, network: NetworkType | None) -> tuple[int, ...]:
    neighbors = tuple(dict.fromkeys(section.values("neighbors", _unicast_address)))
    if neighbors and network not in (NetworkType.NBMA, NetworkType.POINT_TO_MULTIPOINT):
        section.fail("neighbors", 'these need network = "nbma" or "point-to-multipoint"')
    return neighbors


def _area_tables(root: Section, router_id: int) -> list[tuple[Section, AreaSettings]]:
    tables = []
    for section in root.sections("area", "[[area]]") if isinstance(root.raw("area"), list) else ():
        section.allow(*ROUTERS_AREA_KEYS, "key")
        ends = tuple(dict.fromkeys(section.values("virtual_links", _router_id)))
        if router_id in ends:
            section.fail("virtual_links", "that is this router's own ID; give the other end's")
        tables.append((section, read_area_table(section, ends)))
    return tables


def _interfaces(
    root: Section, intervals: Intervals, area: int, keys_of: Callable[[int], tuple[Key, ...]]
) -> tuple[InterfaceSettings, ...]:
    interfaces: dict[str, InterfaceSettings] = {}
    bfd = read_bfd(root, BfdSettings())
    for section in root.sections("interface", "[[interface]]"):
        section.allow(*_INTERFACE_KEYS)
        own_area = section.get("area", parse_area, area)
        name = section.require("name", parse_interface_name, '"eth1"')
        if name in interfaces:
            section.fail("name", f"{name!r} is listed twice; merge the two entries")
        interfaces[name] = replace(
            link := read_link_keys(section, name),
            area=None if own_area == area else own_area,
            address=section.optional("address", _unicast_address),
            neighbors=_neighbors(section, link.network),
            mtu_ignore=section.get("mtu_ignore", parse_boolean, False),
            passive=section.get("passive", parse_boolean, False) or name == LOOPBACK_NAME,
            priority=section.get("priority", whole_number(0, 255), 1),
            queues=section.get("queues", parse_boolean, True),
            shares=read_shares(section.section("shares"), read_shares(root.section("shares"))),
            intervals=read_intervals(section, intervals),
            keys=read_keys(section, "key", keys_of(own_area)),
            bfd=read_bfd(section, bfd),
            ipv4=section.optional("ipv4", parse_boolean),
            ipv6=section.optional("ipv6", parse_boolean),
        )
    if not interfaces:
        root.fail("interface", 'there is none; add [[interface]] with name = "eth1"')
    return tuple(interfaces.values())


def _slas(root: Section, interfaces: tuple[InterfaceSettings, ...]) -> tuple[Sla, ...]:
    slas = read_slas(sections := root.sections("sla", "[[sla]]"))
    for section, sla in zip(sections, slas, strict=True):
        pairs = ((sla.interface, each.pattern) for each in interfaces)
        if not any(a == b or fnmatchcase(a, b) or fnmatchcase(b, a) for a, b in pairs):
            section.fail(
                "interface",
                f"no [[interface]] entry matches {sla.interface!r}; add one, with passive = true",
            )
    return slas


def _with_domain(root: Section, settings: RouterSettings) -> RouterSettings:
    if "domain" not in root and "peer" not in root:
        return settings
    section = root.section("domain")
    section.allow("number", "name", *POLICY_KEYS)
    number = section.require("number", parse_domain_number, "65001")
    domain = read_policy(section, number, section.optional("name", parse_domain_name))
    peers = read_peers(root, number)
    interfaces = {each.pattern: each for each in settings.interfaces}
    if IPV4 not in running_families(settings):
        section.fail("", "domains peer only in IPv4, which is switched off; set ipv4 = true")
    if len(all_area_types(settings)) > 1:
        section.fail(
            "",
            "an area border router cannot be a domain's border router too; peer from another "
            "router",
        )
    if domain.routes and AreaType.STUB in settings.area_types.values():
        section.fail("routes", "a stub area takes no external routes; set this to false")
    for place, peer in enumerate(peers, 1):
        if (interface := settings.for_link(peer.interface)) is None:
            root.fail(
                f"peer[{place}].interface",
                f"no [[interface]] entry that runs IPv4 matches {peer.interface!r}; add one"
                if IPV6 in settings.families
                else f"no [[interface]] entry matches {peer.interface!r}; add one",
            )
        # OSPF must never cross a peering link.
        interfaces[peer.interface] = replace(interface, pattern=peer.interface, passive=True)
    return replace(
        settings, interfaces=tuple(interfaces.values()), domain=replace(domain, peers=peers)
    )


def _check_families(
    root: Section, settings: RouterSettings, tables: list[tuple[Section, AreaSettings]]
) -> None:
    sections = root.sections("interface", "[[interface]]")
    # A peering link that only a pattern matched has an entry at the end, and no section.
    for section, interface in zip(sections, settings.interfaces, strict=False):
        check_interface(root, section, settings, interface)
    families = running_families(settings)
    check_ranges(tables, families)
    check_matches(root, "external", settings.externals, families)
    check_matches(root, "sla", settings.slas, families)
    for section, area in tables:
        if area.virtual_links and IPV6 in families:
            check_ipv6_keys(root, section, "virtual_links", settings.virtual_link.keys)


def _listening_address(text: str) -> str:
    try:
        return str(ip_address(text))
    except ValueError:
        raise ValueError(f'{text!r} is not an IP address; write it like "127.0.0.1"') from None


def _metrics(root: Section) -> tuple[str, int] | None:
    if "metrics" not in root:
        return None
    section = root.section("metrics")
    section.allow("address", "port")
    address = section.get("address", _listening_address, "127.0.0.1")
    return address, section.get("port", whole_number(1, 0xFFFF), METRICS_PORT)


def _utilisation_interval(text: str) -> float:
    return parse_duration(text) and duration_within(1, 3600)(text)


def _parse_toml(text: str, path: Path) -> Section:
    try:
        return Section(tomllib.loads(text), str(path))
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        quote = f" in {line[:80]!r}" if line and not re.search(r"key|password", line) else ""
        hint = '; addresses, rates and names need straight quotes, like "100mbit"'
        unquoted = re.fullmatch(r"\w+\s*=\s*[^\"'\[{\s].*", line) and "overwrite" not in str(error)
        raise InputError(
            f"{path}: not valid TOML: {error}{quote}{hint if unquoted else ''}"
        ) from None


def load_configuration(path: Path) -> Configuration:
    return parse_configuration(read_text(path), path)


def parse_configuration(text: str, path: Path) -> Configuration:
    root = _parse_toml(text, path)
    check_version(root, FORMAT_VERSION)
    root.allow(*_TOP_KEYS)
    router_id = root.require("router_id", _router_id, '"198.19.0.1"')
    timers = root.section("timers")
    timers.allow(*INTERVAL_KEYS, "lsa_arrival")
    system_name = socket.gethostname()
    position, (area, area_type) = read_position(root), read_area(root)
    if position and not is_on_earth(position):
        root.fail("position", "give a longitude and then a latitude, like [-95.4, 29.8]")
    tables, intervals = _area_tables(root, router_id), read_intervals(timers, Intervals())
    keys = read_keys(root, "key")
    by_area = {each.id: read_keys(section, "key", keys) for section, each in tables}
    interfaces = _interfaces(root, intervals, area, lambda number: by_area.get(number, keys))
    ipv4, ipv6 = read_families(root)
    settings = RouterSettings(
        router_id=router_id,
        ipv4=ipv4,
        ipv6=ipv6,
        hostname=root.get(
            "hostname", _hostname, system_name if _HOSTNAME.fullmatch(system_name) else None
        ),
        area=area,
        area_type=area_type,
        areas=tuple(each for _, each in tables if each != AreaSettings(each.id)),
        rfc1583_compatibility=root.get("rfc1583_compatibility", parse_boolean, False),
        grace_period_s=root.get("grace_period", _grace_period, DEFAULT_GRACE_PERIOD_S),
        drain=root.get("drain", parse_boolean, False),
        fast_reroute=root.get("fast_reroute", parse_boolean, True),
        utilisation_interval_s=root.get(
            "utilisation_interval", _utilisation_interval, DEFAULT_UTILISATION_INTERVAL_S
        ),
        helper=root.get("helper", parse_boolean, True),
        limits=read_limits(root.section("limits")),
        diffserv=root.get("diffserv", parse_boolean, True),
        classes=read_classes(root.sections("class", "[[class]]"))
        if "class" in root
        else (DEFAULT_CLASS,),
        interfaces=interfaces,
        slas=_slas(root, interfaces),
        min_lsa_arrival_s=timers.get("lsa_arrival", parse_duration, 0.0),
        reservations=read_reservations(root.section("reservations")),
        position=position,
    )
    if not (families := running_families(settings)):
        root.fail("ipv4" if "ipv4" in root else "interface", NO_FAMILY)
    entries = root.sections("reservation", "[[reservation]]")
    algorithm = settings.reservations.algorithm
    settings = replace(settings, reservation_entries=read_entries(entries, algorithm, families))
    check_areas(tables, area_types := all_area_types(settings))
    if any(each.virtual_links for each in settings.areas):
        virtual = InterfaceSettings("", intervals=intervals, keys=by_area.get(BACKBONE, keys))
        settings = replace(settings, virtual_link=virtual)
    only_stubs = set(area_types.values()) == {AreaType.STUB}
    externals = read_externals(root, "external", AreaType.STUB if only_stubs else AreaType.NORMAL)
    settings = _with_domain(root, replace(settings, externals=externals))
    _check_families(root, settings, tables)
    settings = replace(settings, kernel=read_kernel_keys(root, len(settings.classes)))
    name, folder = format_address(router_id), path.absolute().parent
    return Configuration(
        settings,
        control_socket=folder / root.get("control_socket", _path, RUN_DIRECTORY / f"{name}.sock"),
        state_dir=folder / root.get("state_dir", _path, STATE_DIRECTORY / name),
        control_group=root.optional("control_group", str),
        read_group=root.optional("read_group", str),
        metrics=_metrics(root),
        warnings=byte_rate_warnings(root),
    )
