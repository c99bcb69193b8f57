"""The keys `ipv4` and `ipv6`, and the checks that a file's addresses and keys suit them."""

from collections.abc import Collection, Iterable

from qospf.config.area_keys import RANGE_KEYS
from qospf.inputs.section import Section, parse_boolean
from qospf.protocol.diffserv import Sla
from qospf.protocol.settings import (
    AreaSettings,
    AreaType,
    ExternalRule,
    InterfaceSettings,
    RouterSettings,
)
from qospf.wire.address import IPV4, IPV6, Family, Prefix, family_of, format_address
from qospf.wire.authentication import Key

FAMILY_KEYS = ("ipv4", "ipv6")
OPEN_IPV6_KEY = "unauthenticated_ipv6"
NO_FAMILY = "neither IPv4 nor IPv6 would run; set ipv6 = true, or remove ipv4 = false"


def read_families(root: Section) -> tuple[bool, bool]:
    """Whether IPv4 and IPv6 run."""
    root.optional(OPEN_IPV6_KEY, parse_boolean)  # A wrong value fails even where none is needed.
    return root.get("ipv4", parse_boolean, True), root.get("ipv6", parse_boolean, False)


def families_on(settings: RouterSettings, interface: InterfaceSettings) -> tuple[Family, ...]:
    return tuple(family for family in Family if settings.runs(family, interface))


def running_families(settings: RouterSettings) -> tuple[Family, ...]:
    """The families that run on any interface."""
    return tuple(f for f in Family if any(settings.runs(f, e) for e in settings.interfaces))


def all_area_types(settings: RouterSettings) -> dict[int, AreaType]:
    """The type of every area that the router is in, in either family."""
    each = (settings.for_family(family).area_types for family in running_families(settings))
    return dict(sorted(item for types in each for item in types.items()))


def _switched_off(what: str, family: Family) -> str:
    return f"{what} is {family.label}, which is switched off; set {family} = true, or remove it"


def _check_prefixes(
    section: Section, key: str, prefixes: Iterable[Prefix], families: Collection[Family]
) -> None:
    for prefix in prefixes:
        if prefix.family not in families:
            text = format_address(prefix.address) if prefix.is_host else str(prefix)
            section.fail(key, _switched_off(text, prefix.family))


def check_ranges(
    tables: Iterable[tuple[Section, AreaSettings]], families: Collection[Family]
) -> None:
    for section, area in tables:
        for key in RANGE_KEYS:
            _check_prefixes(section, key, getattr(area, key), families)


def check_matches(
    parent: Section,
    key: str,
    entries: Iterable[ExternalRule | Sla],
    families: Collection[Family],
) -> None:
    """Checks the prefixes of the entries that were read from the list `key`."""
    for place, entry in enumerate(entries, 1):
        matched: dict[str, Iterable[Prefix]]
        if isinstance(entry, ExternalRule):
            matched = {"prefixes": entry.prefixes}
        else:
            matched = {"source": entry.sources, "destination": entry.destinations}
        for name, prefixes in matched.items():
            _check_prefixes(parent, f"{key}[{place}].{name}", prefixes, families)


def _has_only_ipv4_keys(keys: tuple[Key, ...]) -> bool:
    return bool(keys) and not InterfaceSettings("", keys=keys).for_family(IPV6).keys


def leaves_ipv6_open(settings: RouterSettings) -> bool:
    """Whether OSPFv3 runs without authentication somewhere that has keys."""
    speaking = [e for e in settings.interfaces if settings.runs(IPV6, e) and not e.passive]
    speaking += [settings.virtual_link] * (IPV6 in settings.families)
    return any(_has_only_ipv4_keys(each.keys) for each in speaking)


def check_ipv6_keys(root: Section, section: Section, name: str, keys: tuple[Key, ...]) -> None:
    if not root.get(OPEN_IPV6_KEY, parse_boolean, False) and _has_only_ipv4_keys(keys):
        section.fail(
            name,
            f"OSPFv3 cannot use a key of type {keys[0].algorithm}, and would run without "
            f"authentication; give it an hmac-sha-256 key, or set {OPEN_IPV6_KEY} = true",
        )


def check_interface(
    root: Section, section: Section, settings: RouterSettings, own: InterfaceSettings
) -> None:
    if not (families := families_on(settings, own)):
        section.fail("", NO_FAMILY)
    for key, addresses in (("address", filter(None, [own.address])), ("neighbors", own.neighbors)):
        _check_prefixes(section, key, map(Prefix.host, addresses), families)
    if own.passive:
        return
    for family in families if own.neighbors else ():
        if family not in map(family_of, own.neighbors):
            which = "addresses" if family is IPV4 else "link-local addresses"
            section.fail(
                "neighbors",
                f"{family.label} runs here, but no neighbour is listed for it; add their "
                f"{which}, or set {family} = false on this interface",
            )
    if IPV6 in families:
        check_ipv6_keys(root, section, "", own.keys)
