"""The table `reservations`, of a router's configuration and of a topology."""

from qospf.inputs.section import (
    Section,
    duration_within,
    number_within,
    one_of,
    parse_boolean,
    whole_number,
)
from qospf.paths.lcc import LccTuning
from qospf.paths.loose import RESERVING_ALGORITHMS
from qospf.protocol.settings import ReservationSettings
from qospf.units import (
    exact_duration,
    exact_rate,
    exact_share,
    parse_rate,
    parse_share,
)
from qospf.wire.describe import Plain
from qospf.wire.signalling import MAX_PROBES


def read_reservations(section: Section) -> ReservationSettings:
    default = ReservationSettings()
    section.allow(*write_reservations(default))
    return ReservationSettings(
        algorithm=section.get("algorithm", one_of(RESERVING_ALGORITHMS), default.algorithm),
        probes=section.get("probes", whole_number(1, MAX_PROBES), default.probes),
        probe_wait_s=section.get("probe_wait", duration_within(0.001, 5), default.probe_wait_s),
        retries=section.get("retries", whole_number(0, 8), default.retries),
        refresh_s=section.get("refresh", duration_within(0.5, 3600), default.refresh_s),
        lcc=LccTuning(
            section.optional("alpha", number_within(1e-12, 1e12)),
            section.get("beta", number_within(1e-12, 8), default.lcc.beta),
            section.optional("g", parse_rate),
        ),
        improve=section.get("improve", parse_boolean, default.improve),
        threshold=float(section.get("threshold", parse_share, default.threshold)),
        hold_down_s=section.get("hold_down", duration_within(0, 600), default.hold_down_s),
        period_s=section.get("period", duration_within(1, 1800), default.period_s),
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
