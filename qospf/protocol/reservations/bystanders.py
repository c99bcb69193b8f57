"""Routers on a partial reservation's route that take no part in it, as in RFC 2205, 2.9.

Their steps only say which way the flow goes. Signalling passes them as ordinary packets, from the
last router before them to the first one after. Where none comes after, the one before is the last.
"""

from collections.abc import Iterator

from qospf.wire.signalling import BYSTANDER, MAX_RATE_BPS, Reading, Readings, Route, Step


def is_bystander(step: Step) -> bool:
    return step.entry == BYSTANDER


def is_partial(route: Route) -> bool:
    return any(step.entry == BYSTANDER for step in route)


def nearest_place(route: Route, place: int, direction: int) -> int | None:
    """Of the next router that takes part, onward with 1 and back with -1."""
    place += direction
    while 0 <= place < len(route):
        if route[place].entry != BYSTANDER:
            return place
        place += direction
    return None


def last_place(route: Route) -> int:
    return nearest_place(route, len(route), -1) or 0


def readings_after(route: Route, place: int, time_s: float) -> Readings:
    """For the bystanders that follow it. They stand in no flow's way."""
    count = (nearest_place(route, place, 1) or len(route)) - place - 1
    return (Reading(MAX_RATE_BPS, MAX_RATE_BPS, 0, 0, time_s),) * count


def stretches(route: Route) -> Iterator[tuple[int, int | None]]:
    """Where each run of bystanders begins, and where the flow is picked up again."""
    for place in range(1, len(route)):
        if is_bystander(route[place]) and not is_bystander(route[place - 1]):
            yield place, nearest_place(route, place, 1)
