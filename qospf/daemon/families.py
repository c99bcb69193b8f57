"""Which of a daemon's routers a request is for, and the addresses that it names."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from ipaddress import AddressValueError
from typing import TypeVar, cast

from qospf.config.families import running_families
from qospf.config.flow_ends import read_family
from qospf.control.messages import ALL_FAMILIES
from qospf.errors import InputError
from qospf.inputs.section import Section, one_of, suggest
from qospf.protocol.reservations.explanations import switched_off
from qospf.protocol.router import Router
from qospf.wire.address import (
    IPV4,
    IPV6,
    Family,
    parse_address,
    parse_any_address,
)

Routers = Mapping[Family, Router]
_Row = TypeVar("_Row")


def router_for(routers: Routers, family: Family) -> Router:
    if family not in routers:
        raise InputError(switched_off(family))
    return routers[family]


def is_idle(router: Router) -> bool:
    """Whether no interface runs its family. A network with only IPv6 has such an IPv4 router."""
    return router.family not in running_families(router.settings)


def running(routers: Routers) -> list[Router]:
    return [each for each in routers.values() if not is_idle(each)] or [routers[IPV4]]


def labelled(text: str, family: Family) -> str:
    """A line for the log or a trace, which says if it is about OSPFv3."""
    return f"OSPFv3: {text}" if family is IPV6 else text


def chosen(routers: Routers, request: Section, default: str = IPV4) -> list[Router]:
    """The routers of the request's `family`."""
    asked = request.get("family", one_of((*map(str, Family), ALL_FAMILIES)), default)
    return running(routers) if asked == ALL_FAMILIES else [router_for(routers, Family(asked))]


def tagged(row: _Row, family: Family) -> _Row:
    """An IPv6 row says its family. IPv4's rows are as they were before there was another."""
    if family is IPV6 and isinstance(row, dict):
        return cast(_Row, row | {"family": IPV6.value})
    return row


def _named(routers: list[Router], text: str, otherwise: str) -> int:
    named: dict[str, list[int]] = {}
    for router in reversed(routers):
        named |= router.routing.snapshot.routers_by_name
    if len(named.get(text, ())) == 1:
        return named[text][0]
    hint = "several routers have that name" if text in named else suggest(text, named)
    raise ValueError(f"{text!r} is neither {otherwise} nor one router's name; {hint}")


def router_id_of(routers: Routers, text: str) -> int:
    """Parses a router ID, or a router's host name."""
    with suppress(ValueError):
        return parse_address(text)
    return _named(list(routers.values()), text, "a router ID")


def resolver(routers: Routers, request: Section) -> Callable[[str], int]:
    """A parser for the addresses of a request's packet or flow, which all have one family. A
    router's name stands for its stable address in that family."""
    router = routers[read_family(request, running_families(routers[IPV4].settings))]

    def resolve(text: str) -> int:
        if text.count(":") > 1 and "%" not in text:
            with suppress(ValueError):
                return parse_any_address(text)
            raise ValueError(f"{text!r} is not an IPv6 address; write it like 2001:db8::1")
        with suppress(AddressValueError):  # An address with a scope has an error of its own.
            return parse_any_address(text)
        _named([router], text, f"an {router.family.label} address")  # for its better message
        return router.routing.snapshot.address_of(text)

    return resolve
