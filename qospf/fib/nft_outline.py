"""Counts what an nftables table holds, to detect that another program has changed it.

The counts are read by netlink. If another program commits while libnftables is reading, the library
may list a chain twice, and then keeps doing so from its cache.
"""

from functools import cache
from typing import NamedTuple

from pyroute2.netlink import NLM_F_DUMP
from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_NFTABLES, nftsocket

from qospf.fib.codec import decode, encode, request
from qospf.fib.netlink import Netlink
from qospf.fib.nft_syntax import NFPROTO

_GET_TABLE = NFNL_SUBSYS_NFTABLES << 8 | nftsocket.NFT_MSG_GETTABLE
_GET_RULES = NFNL_SUBSYS_NFTABLES << 8 | nftsocket.NFT_MSG_GETRULE


class Outline(NamedTuple):
    flags: int
    parts: int  # chains, sets and named counters
    rules: int


@cache
def _requests(kind: str, name: str) -> tuple[bytes, bytes]:
    of_table, of_rules = [("NFTA_TABLE_NAME", name)], [("NFTA_RULE_TABLE", name)]
    ip = NFPROTO[kind]
    return (
        encode(request(nftsocket.nft_table_msg, _GET_TABLE, 0, of_table, nfgen_family=ip)),
        encode(request(nftsocket.nft_rule_msg, _GET_RULES, NLM_F_DUMP, of_rules, nfgen_family=ip)),
    )


def outline_of(netfilter: Netlink, name: str, kind: str = "ip") -> Outline | None:
    """None if there is no such table."""
    get_table, get_rules = _requests(kind, name)
    if (reply := netfilter.get(get_table)) is None:
        return None
    table = decode(nftsocket.nft_table_msg, reply)
    # A commit to another table flags this dump as interrupted, but the dump is still complete.
    rules = sum(len(messages) for messages, _ in netfilter.dump_in_slices(get_rules))
    return Outline(table.get_attr("NFTA_TABLE_FLAGS"), table.get_attr("NFTA_TABLE_USE"), rules)
