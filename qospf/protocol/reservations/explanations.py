"""The text that describes reservations, flows and refusals to users."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qospf.paths.guarantee import Hop, Needs, delay_bound_s, least_rate_bps
from qospf.paths.shortfall import Shortfall
from qospf.protocol.reservations.bystanders import is_partial, stretches
from qospf.protocol.reservations.loose import FOREIGN, each_hop, is_loose
from qospf.units import format_duration, format_rate
from qospf.wire.address import Family, format_address
from qospf.wire.signalling import Probe, Reserve, Route, Service

Namer = Callable[[int], str]

PARTIAL_ADVICE = (
    "with 'qospf reserve --partial' the flow would cross that router marked as EF, with no "
    "guarantee there"
)


def needs_of(service: Service) -> Needs:
    return Needs(
        service.rate_bps,
        service.burst_bytes,
        service.max_packet_bytes,
        service.delay_s,
        service.jitter_s,
        service.buffer_bytes,
    )


def delay_bound_of(path: Reserve) -> float | None:
    """The path's end-to-end delay bound, or None if one of its links gives no guarantee."""
    if is_not_guaranteed(path):
        return None
    hops = each_hop((path.outer or path).readings)
    return delay_bound_s(hops, needs_of(path.service), path.rate_bps)


def is_not_guaranteed(path: Reserve) -> bool:
    return (path.outer or path).partial or (not is_loose(path.route) and is_partial(path.route))


def explain_bystanders(route: Route, name: Namer) -> Iterator[str]:
    for first, after in stretches(route):
        end = "on" if after is None else f"to {name(route[after].router)}"
        yield (
            f"the path from {name(route[first].router)} {end}, where the flow is only marked as EF"
        )


def reservation_id(ingress: int, number: int) -> str:
    if number & FOREIGN:
        return f"AS{ingress}-{number ^ FOREIGN:x}"
    return f"{format_address(ingress)}-{number}"


def about(probe: Probe) -> dict[str, Any]:
    """The fields that every trace event of a probe carries."""
    return {
        "reservation": reservation_id(*probe.path_id[:2]),
        "probe": probe.path_id.probe,
        "attempt": (probe.outer or probe).path_id.attempt,
        "segment": len(probe.outer.readings) // 2 if probe.outer else 0,
        "macro": probe.outer.path_id.probe if probe.outer else None,
        "refresh": (probe.outer or probe).refresh,
    }


def switched_off(family: Family) -> str:
    return f"{family.label} is switched off on this router; set {family} = true, and restart it"


def link_name(names: Sequence[str], place: int) -> str:
    return (
        f"the link from {names[place]} to "
        f"{names[place + 1] if place + 1 < len(names) else 'the destination'}"
    )


def too_little(link: str, available_bps: float, needed_bps: int) -> str:
    return (
        f"{link} has {format_rate(available_bps)} left, and the flow needs "
        f"{format_rate(needed_bps)}"
    )


def path_problem(hops: Sequence[Hop], names: Sequence[str], needs: Needs) -> str | None:
    """Why the flow cannot take this path."""
    if not hops:
        return None
    rate_bps = least_rate_bps(hops, needs)
    narrowest = min(range(len(hops)), key=lambda place: hops[place].available_bps)
    width_bps = hops[narrowest].available_bps
    if width_bps < needs.rate_bps or (rate_bps and width_bps < rate_bps):
        return too_little(link_name(names, narrowest), width_bps, rate_bps or needs.rate_bps)
    if rate_bps:
        return None
    if needs.buffer_bytes is not None and needs.backlog_bytes(len(hops)) > needs.buffer_bytes:
        return (
            f"the path's {len(hops)} hops need a buffer of {needs.backlog_bytes(len(hops))} "
            "bytes, which is more than --buffer allows"
        )
    return (
        "the least delay possible on this path is "
        f"{format_duration(delay_bound_s(hops, needs, width_bps))}"
    )


def explain_shortfall(shortfall: Shortfall, needs: Needs, name: Namer) -> str:
    what, best, edge = shortfall
    if edge is not None:
        link = link_name([name(edge.source), name(edge.target)], 0)
        return f"no path is wide enough: on the widest, {too_little(link, best, needs.rate_bps)}"
    least = f"{best:.0f} bytes" if what == "buffer" else format_duration(best)
    return f"no path meets the bound: the least {what} possible is {least}"


def explain_detour(
    names: Sequence[str], kinds: Sequence[str], *, bounded: bool = False, partial: bool = False
) -> str:
    """Explains why no path can be reserved, by naming the obstacle on OSPF's own path. `names` and
    `kinds` describe the routers on that path."""
    obstacles = {
        "foreign": (
            "the destination is reachable only through a router that does not run qospf, and so "
            "cannot reserve"
        ),
        "older": (
            "the destination is reachable only through a router with an older qospf, which "
            "reserves only one-way flows to one address and port"
        ),
        "incapable": (
            "the destination is reachable only through a router without DiffServ queues, which "
            "cannot protect a flow"
        ),
    }
    if bounded:
        advice = (
            "--partial can cross such a router, but guarantees no bound on delay, jitter or buffer"
        )
    elif partial:
        advice = (
            "even --partial cannot cross it: it would route the flow back, or its routes are "
            "not known"
        )
    else:
        advice = PARTIAL_ADVICE
    for obstacle, text in obstacles.items():
        in_the_way = names[:-1] if obstacle == "incapable" else names
        for name, kind in zip(in_the_way, kinds, strict=False):
            if kind == obstacle:
                return f"{text}: {name}; {advice}"
    return "no path leads there"
