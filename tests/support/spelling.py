"""Rewrites text that was written for IPv4, such as `ip` and `nft` commands, for IPv6."""

import re
from functools import cache

from qospf.topology.addressing import as_ipv6, in_family
from qospf.wire.address import IPV6, Prefix, format_address, parse_address

_ADDRESS = re.compile(r"(?<![\w:.])(\d+\.\d+\.\d+\.\d+)(?:/(\d+))?")
_WORDS = (
    (re.compile(r"\bip (?:-4 )?(?=route |rule |-batch )"), "ip -6 "),
    (re.compile(r"\bip(?= (?:owner|saddr|daddr)\b)"), "ip6"),
    (re.compile(r"ipv4(?=/conf/\w+/forwarding)"), "ipv6"),
)


def _twin(match):
    address = parse_address(match[1])
    if match[2] is None:
        return format_address(in_family(address, IPV6))
    return str(as_ipv6(Prefix(address, int(match[2]))))


@cache
def in_ipv6(text):
    """The text with each address and prefix replaced by its twin, as in a lab."""
    for words, new in _WORDS:
        text = words.sub(new, text)
    return _ADDRESS.sub(_twin, text)
