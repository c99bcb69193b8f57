"""Elements of nftables sets and maps, as netlink messages.

These change with every reservation, and libnftables would take most of a millisecond each time.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from pyroute2.netlink import NLM_F_CREATE, NLM_F_DUMP
from pyroute2.netlink.nfnetlink import NFNL_SUBSYS_NFTABLES, nfgen_msg, nftsocket

from qospf.fib.codec import Message, Stamp, decode, encode, fixed_header, nested, request
from qospf.fib.netlink import Netlink
from qospf.fib.nft_syntax import NFPROTO, SYNTAX
from qospf.wire.address import Family

_BATCH_BEGIN, _BATCH_END = (
    encode(request(nfgen_msg, kind, res_id=NFNL_SUBSYS_NFTABLES)) for kind in (16, 17)
)
_GOTO = -4
_CHANGES_PER_BATCH = 120  # less than `Netlink` sends at once
_KIND_OF_TABLE = fixed_header(nfgen_msg, "nfgen_family")
_FAMILIES = {NFPROTO[syntax.ip]: family for family, syntax in SYNTAX.items()}


class Table(NamedTuple):
    kind: str  # ip, ip6 or inet
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class _InTable(nfgen_msg):
    """Any nftables event: its first attribute always names the table."""

    nla_map = ((1, "TABLE", "asciiz"),)


def table_named_in(event: bytes, beginning: str) -> str | None:
    """The name of the event's table, if it starts with `beginning`. A firewall may send many
    events, so those without that text are not decoded."""
    name = beginning.encode() in event and decode(_InTable, event).get_attr("TABLE")
    return name if isinstance(name, str) and name.startswith(beginning) else None


def family_named_in(event: bytes) -> Family | None:
    """The family of the event's table. None if the table is not for just one."""
    return _FAMILIES.get(_KIND_OF_TABLE.unpack_from(event)[0])


def _message(kind: int, how: int, table: Table, name: str, *element: tuple[str, object]) -> Message:
    attrs: list[tuple[str, object]] = [
        ("NFTA_SET_ELEM_LIST_TABLE", table.name),
        ("NFTA_SET_ELEM_LIST_SET", name),
    ]
    attrs += [("NFTA_SET_ELEM_LIST_ELEMENTS", [nested(*element)])] if element else []
    family, kind = nftsocket.nft_set_elem_list_msg, NFNL_SUBSYS_NFTABLES << 8 | kind
    return request(family, kind, how, attrs, nfgen_family=NFPROTO[table.kind])


@lru_cache(maxsize=1024)
def element_stamp(
    table: Table, name: str, sizes: tuple[int, ...], *, leads_on: bool = False, add: bool = True
) -> Stamp:
    """The template that adds or deletes an element. `sizes` are those of the key and of any value.
    With `leads_on`, the value is the name of a chain to go to."""

    def shape(key: bytes, value: bytes | None = None) -> Message:
        element = [("NFTA_SET_ELEM_KEY", nested(("NFTA_DATA_VALUE", key)))]
        if value and leads_on:
            verdict = nested(("NFTA_VERDICT_CODE", _GOTO), ("NFTA_VERDICT_CHAIN", value))
            element.append(("NFTA_SET_ELEM_DATA", nested(("NFTA_DATA_VERDICT", verdict))))
        elif value:
            element.append(("NFTA_SET_ELEM_DATA", nested(("NFTA_DATA_VALUE", value))))
        if add:
            return _message(nftsocket.NFT_MSG_NEWSETELEM, NLM_F_CREATE, table, name, *element)
        return _message(nftsocket.NFT_MSG_DELSETELEM, 0, table, name, *element)

    return Stamp(shape, *(f"{size}s" for size in sizes))


def add_element(table: Table, name: str, key: bytes, *, goto: str | None = None) -> bytes:
    if goto is None:
        return element_stamp(table, name, (len(key),))(key)
    return element_stamp(table, name, (len(key), len(goto)), leads_on=True)(key, goto.encode())


def add_mapping(table: Table, name: str, key: bytes, value: bytes) -> bytes:
    return element_stamp(table, name, (len(key), len(value)))(key, value)


def delete_element(table: Table, name: str, key: bytes) -> bytes:
    return element_stamp(table, name, (len(key),), add=False)(key)


@lru_cache(maxsize=16)
def _list_elements(table: Table, name: str) -> bytes:
    return encode(_message(nftsocket.NFT_MSG_GETSETELEM, NLM_F_DUMP, table, name))


@lru_cache(maxsize=8)  # The sets are polled, and seldom change.
def _keys_in(message: bytes) -> list[bytes]:
    listed = decode(nftsocket.nft_set_elem_list_msg, message)
    elements = listed.get_attr("NFTA_SET_ELEM_LIST_ELEMENTS") or ()
    return [each.get_attr("NFTA_SET_ELEM_KEY").get_attr("NFTA_DATA_VALUE") for each in elements]


def read_keys(netfilter: Netlink, table: Table, name: str) -> Iterator[bytes]:
    for message in netfilter.dump(_list_elements(table, name)):
        yield from _keys_in(message)


def commit(netfilter: Netlink, changes: Sequence[bytes]) -> None:
    for start in range(0, len(changes), _CHANGES_PER_BATCH):
        netfilter.apply([_BATCH_BEGIN, *changes[start : start + _CHANGES_PER_BATCH], _BATCH_END])
