"""Parses a flow's source and destination, and decides its family."""

import re
from collections.abc import Callable, Sequence

from qospf.config.names import parse_prefix
from qospf.inputs.section import Section, one_of
from qospf.protocol.reservations.explanations import switched_off
from qospf.wire.address import (
    IPV4,
    IPV6,
    IPV6_LINK_LOCAL,
    NOT_UNICAST,
    Family,
    Prefix,
    parse_any_address,
)
from qospf.wire.exemptions import ANYWHERE
from qospf.wire.flow import prefix_text

Resolver = Callable[[str], int]  # gives the address that a router's name stands for

_ENDS = "destination", "source"


def _family_written(text: str) -> Family | None:
    """The family that the text is meant to be an address or prefix of. None for a name."""
    if text.count(":") > 1:  # One colon is more likely a port after an IPv4 address.
        return IPV6
    return IPV4 if "/" in text or re.fullmatch(r"[0-9.]*", text) else None


def read_family(section: Section, families: Sequence[Family]) -> Family:
    """The family of a flow's addresses, or else the one that `family` asks for, or else the first
    of the `families` that the router runs."""
    to, source = (_family_written(section.get(key, str, "any")) for key in _ENDS)
    if to and source and to is not source:
        section.fail(
            "source",
            f"it is {source.label} and the destination is {to.label}; a flow cannot mix them",
        )
    key, written = ("destination", to) if to else ("source", source)
    asked = section.optional("family", lambda text: Family(one_of(list(map(str, Family)))(text)))
    if asked and written and asked is not written:
        section.fail(key, f"it is {written.label}, but {asked.label} was asked for")
    family = written or asked or next(iter(families), IPV4)
    if families and family not in families:
        section.fail(key if written else "family", switched_off(family))
    return family


def _prefix(text: str) -> Prefix:
    prefix = parse_prefix(text)
    if prefix.address != parse_any_address(text.partition("/")[0]):
        raise ValueError(f"{text!r} has bits set past its length; write {prefix}, or the address")
    return prefix


def _address(text: str, resolve: Resolver | None) -> int:
    if (family := _family_written(text)) is not IPV6 and resolve:
        return resolve(text)
    if "%" in text:
        raise ValueError(f"{text!r} names an interface, and a flow within one link is not routed")
    try:
        return parse_any_address(text)
    except ValueError:
        if family is IPV6:
            problem = "is not an IPv6 address; write it like 2001:db8::1, with no brackets or port"
            raise ValueError(f"{text!r} {problem}") from None
        raise ValueError(f"{text!r} is not an IPv4 address, a prefix or a name") from None


def parse_end(text: str, resolve: Resolver | None) -> Prefix | str:
    """Without `resolve`, a router's name stays as text."""
    if resolve is None and _family_written(text) is None:
        return text
    prefix = _prefix(text) if "/" in text else Prefix.host(_address(text, resolve))
    if IPV6_LINK_LOCAL.contains(prefix):
        raise ValueError(f"{prefix_text(prefix)} is link-local, so no router forwards its packets")
    if any(each.overlaps(prefix) for each in (*NOT_UNICAST, IPV6_LINK_LOCAL)):
        what = "is not a unicast address that" if prefix.is_host else "has addresses that never"
        raise ValueError(f"{prefix_text(prefix) or prefix} {what} can be routed")
    return prefix


def parse_source(text: str, resolve: Resolver | None) -> Prefix | str:
    is_any = text in ("any", *(str(family.default_route) for family in Family))
    return ANYWHERE if is_any else parse_end(text, resolve)
