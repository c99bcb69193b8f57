"""A path as its ingress shows it: our own domain hop by hop, and each other as one leg."""

from collections.abc import Iterator
from itertools import chain, repeat
from typing import NamedTuple

from qospf.protocol.flows.courier import Courier
from qospf.protocol.flows.loose import is_loose
from qospf.wire.signalling import Finding, Reading, Reserve, Step


class Leg(NamedTuple):
    router: int  # at which it starts
    name: str
    reading: Reading | None
    domain: str | None = None  # whose whole inside it is


def legs(courier: Courier, path: Reserve | Finding, inside: Reserve | Finding | None) -> list[Leg]:
    """`inside` is the part of a loose route in our own domain, where that is known."""
    if not is_loose(path.route):
        return [
            Leg(step.router, courier.name(step.router), reading) for step, reading in _steps(path)
        ]
    here = courier.area.router_id
    found = legs(courier, inside, None) if inside else [Leg(here, courier.name(here), None)]
    for place, (step, reading) in list(enumerate(_steps(path)))[2:]:
        crossed = reading if reading and reading.hops else None
        if place % 2:
            found.append(Leg(step.router, courier.border_name(step), reading))
        elif step.port != step.router:  # It does not leave at the router where it entered.
            found.append(
                Leg(step.router, courier.border_name(step), crossed, courier.domain_name(step))
            )
    return found


def _steps(path: Reserve | Finding) -> Iterator[tuple[Step, Reading | None]]:
    return zip(path.route, chain(path.readings, repeat(None)), strict=False)
