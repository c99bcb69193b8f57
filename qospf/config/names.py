"""Parsers for values that several tables use. Each ValueError says how to fix the value."""

import re
from ipaddress import IPv4Network, IPv6Network

from qospf.inputs.section import suggest, whole_number
from qospf.wire.address import Prefix, unpack_address
from qospf.wire.dscp import DSCP_BY_NAME
from qospf.wire.flow import IP_PROTOCOLS

_LABEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
_MAX_INTERFACE_NAME = 15


def parse_label(text: str) -> str:
    if not _LABEL.fullmatch(text):
        raise ValueError(f"{text!r} is not a valid name; use up to 32 letters, digits, '-' and '_'")
    return text


def parse_interface_name(text: str) -> str:
    too_long = len(text.encode()) > _MAX_INTERFACE_NAME and not set(text) & set("*?[")
    if not text or too_long or re.search(r"[\s/]", text):
        raise ValueError(
            f'{text!r} can match no interface; give a name like "eth1" or a pattern like "eth*"'
        )
    return text


def parse_dscp(text: str) -> int:
    if text.lower() in DSCP_BY_NAME:
        return DSCP_BY_NAME[text.lower()]
    if text.isdecimal():
        return whole_number(0, 63)(text)
    raise ValueError(
        f"{text!r} is not a DSCP name or a number up to 63; {suggest(text, DSCP_BY_NAME)}"
    )


def parse_prefix(text: str) -> Prefix:
    """Parses a prefix of either family. An address alone stands for just itself."""
    is_ipv6 = ":" in text
    if is_ipv6 and "%" in text:
        raise ValueError(f"{text!r} names an interface; leave out the % and the name")
    try:
        network = (IPv6Network if is_ipv6 else IPv4Network)(text, strict=False)
    except ValueError:
        family, example = ("IPv6", "2001:db8::/32") if is_ipv6 else ("IPv4", "192.0.2.0/24")
        raise ValueError(f'{text!r} is not an {family} prefix; write it like "{example}"') from None
    return Prefix(unpack_address(network.network_address.packed), network.prefixlen)


def parse_protocol(text: str) -> int:
    if text.isdecimal():
        return whole_number(0, 255)(text)
    if text.lower() not in IP_PROTOCOLS:
        raise ValueError(
            f"{text!r} is not a protocol's name or number; {suggest(text, IP_PROTOCOLS)}"
        )
    return IP_PROTOCOLS[text.lower()]
