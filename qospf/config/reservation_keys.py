"""The table `reservations`, of a router's configuration and of a topology."""

from collections.abc import Callable

from qospf.inputs.section import Section, one_of, parse_boolean, whole_number
from qospf.paths.lcc import LccTuning
from qospf.paths.loose import RESERVING_ALGORITHMS
from qospf.protocol.settings import ReservationSettings
from qospf.units import (
    exact_duration,
    exact_rate,
    exact_share,
    parse_duration,
    parse_rate,
    parse_share,
)
from qospf.wire.describe import Plain
from qospf.wire.signalling import MAX_PROBES


def _time(least_s: float, most_s: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if not least_s <= (time_s := parse_duration(text)) <= most_s:
            raise ValueError(f"{text!r} is out of range; give from {least_s:g}s to {most_s:g}s")
        return time_s

    return parse


def _number(most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if 0 < (number := float(text)) <= most:
                return number
        except ValueError:
            pass
        raise ValueError(f"{text!r} will not do; give a number above 0 and up to {most:g}")

    return parse


def read_reservations(section: Section) -> ReservationSettings:
    default = ReservationSettings()
    section.allow(*write_reservations(default))
    return ReservationSettings(
        algorithm=section.get("algorithm", one_of(RESERVING_ALGORITHMS), default.algorithm),
        probes=section.get("probes", whole_number(1, MAX_PROBES), default.probes),
        probe_wait_s=section.get("probe_wait", _time(0.001, 5), default.probe_wait_s),
        retries=section.get("retries", whole_number(0, 8), default.retries),
        refresh_s=section.get("refresh", _time(0.5, 3600), default.refresh_s),
        lcc=LccTuning(
            section.optional("alpha", _number(1e12)),
            section.get("beta", _number(8), default.lcc.beta),
            section.optional("g", parse_rate),
        ),
        improve=section.get("improve", parse_boolean, default.improve),
        threshold=float(section.get("threshold", parse_share, default.threshold)),
        hold_down_s=section.get("hold_down", _time(0, 600), default.hold_down_s),
        period_s=section.get("period", _time(1, 1800), default.period_s),
    )


def write_reservations(settings: ReservationSettings) -> Plain:
    return {
        "algorithm": settings.algorithm,
        "probes": settings.probes,
        "probe_wait": exact_duration(settings.probe_wait_s),
        "retries": settings.retries,
        "refresh": exact_duration(settings.refresh_s),
        "alpha": settings.lcc.alpha,
        "beta": settings.lcc.beta,
        "g": settings.lcc.g_bps and exact_rate(settings.lcc.g_bps),
        "improve": settings.improve,
        "threshold": exact_share(settings.threshold),
        "hold_down": exact_duration(settings.hold_down_s),
        "period": exact_duration(settings.period_s),
    }
