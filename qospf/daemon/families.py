"""Which of a daemon's routers a request is for, and the addresses that it names."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TypeVar, cast

from qospf.config.families import running_families
from qospf.control.messages import ALL_FAMILIES
from qospf.errors import InputError
from qospf.inputs.section import Section, one_of, suggest
from qospf.protocol.router import Router
from qospf.wire.address import (
    IPV4,
    IPV6,
    Family,
    family_of,
    parse_address,
    parse_any_address,
)

Routers = Mapping[Family, Router]
_Row = TypeVar("_Row")

_NO_IPV6 = "this router does not run IPv6; set ipv6 = true in its configuration, and restart it"


def router_for(routers: Routers, family: Family) -> Router:
    if family not in routers:
        raise InputError(_NO_IPV6)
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


def _family_of_names(routers: Routers, request: Section) -> Family:
    if asked := request.optional("family", one_of([*map(str, Family)])):
        return Family(asked)
    for key in ("destination", "source"):
        with suppress(ValueError):
            address = parse_any_address(str(request.raw(key)).strip().partition("/")[0])
            return family_of(address)
    return running(routers)[0].family


def resolver(routers: Routers, request: Section) -> Callable[[str], int]:
    """A parser for the request's addresses. A router's name stands for its stable address, in the
    family that the request names, or else in that of the request's other address."""
    family = _family_of_names(routers, request)
    router = router_for(routers, family)

    def resolve(text: str) -> int:
        try:
            address = parse_any_address(text)
        except ValueError as error:
            if ":" in text:
                why = error if "%" in text else f"{text!r} is not an IPv6 address"
                raise ValueError(why) from None
            _named([router], text, f"an {family.label} address")  # for its better message
            return router.routing.snapshot.address_of(text)
        if "family" in request and (own := family_of(address)) is not family:
            raise ValueError(f"{text} is an {own.label} address, but {family.label} was asked for")
        router_for(routers, family_of(address))
        return address

    return resolve
